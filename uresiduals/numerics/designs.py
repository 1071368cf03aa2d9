"""The design of one linear predictor, held as an orthogonal basis.

Fitting in that basis makes badly scaled and collinear columns harmless.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from uresiduals.conventions.validation import Array

_MAX_CACHED_PRODUCTS = 4_000_000
_FEW_PROBLEMS = 3  # as the starts of one fit, which takes less time than making the products does


def orthonormal(columns: Array, tolerance: float = 1e-11) -> tuple[Array, Array]:
    """Return an orthonormal basis of the columns' span, and the map from its coefficients to
    theirs. A column that earlier ones already span gets a row of zeros in the map."""
    n, width = columns.shape
    norms = np.abs(columns).max(axis=0, initial=0.0)
    kept = np.flatnonzero(norms > 0)
    q, r = np.empty((n, 0)), np.empty((0, 0))
    if kept.size:
        q, r = linalg.qr(columns[:, kept] / norms[kept], mode="economic", check_finite=False)
    independent = _independent_columns(r, tolerance)
    if len(independent) < len(kept):
        turn, r = linalg.qr(r[:, independent], mode="economic")
        q, kept = q @ turn, kept[independent]
    transform = np.zeros((width, len(kept)))
    if kept.size:
        transform[kept] = linalg.solve_triangular(r, np.eye(len(kept))) / norms[kept, None]
    return q, transform


def _independent_columns(r: Array, tolerance: float) -> list[int]:
    sizes = np.linalg.norm(r, axis=0)
    if r.shape[0] == r.shape[1] and np.all(np.abs(np.diag(r)) > tolerance * sizes):
        return list(range(r.shape[1]))
    basis = np.empty((len(r), 0))
    chosen = []
    for k, column in enumerate(r.T):
        for _ in range(2):  # the second pass removes the rounding error of the first
            column = column - basis @ (basis.T @ column)
        if np.linalg.norm(column) > tolerance * sizes[k]:
            basis = np.column_stack([basis, column / np.linalg.norm(column)])
            chosen.append(k)
    return chosen


@dataclass(frozen=True, eq=False)
class Design:
    """η = offset + basis · θ. A basis with one row stands for that row repeated."""

    basis: Array  # columns orthogonal, with mean square 1
    offset: Array
    transform: Array  # from θ to the coefficients of the user's own columns

    @classmethod
    def of(cls, columns: Array, offset: Array | None = None) -> "Design":
        if (columns == columns[0]).all():
            columns = columns[:1]
        q, transform = orthonormal(columns)
        root = np.sqrt(len(columns))
        return cls(
            basis=q * root,
            offset=np.zeros(1) if offset is None else offset,
            transform=transform * root,
        )

    @classmethod
    def constant(cls) -> "Design":
        return cls(basis=np.ones((1, 1)), offset=np.zeros(1), transform=np.ones((1, 1)))

    @classmethod
    def fixed(cls, values: Array | float) -> "Design":
        """A linear predictor with nothing to estimate."""
        return cls(basis=np.empty((1, 0)), offset=np.atleast_1d(values), transform=np.empty((0, 0)))

    @property
    def size(self) -> int:
        return self.basis.shape[1]

    @property
    def rank(self) -> int:
        """The number of coefficients, with those of any absorbed levels."""
        return self.size

    def columns(self, n: int) -> Array:
        return np.broadcast_to(self.basis, (n, self.size))

    def eta(self, theta: Array) -> Array:
        eta = theta @ self.basis.T
        return eta + self.offset if self.offset.any() else eta

    def project(self, eta: Array | float) -> Array:
        """The θ whose linear predictor is nearest to `eta`."""
        if not self.size:
            return np.empty(0)
        target = np.atleast_1d(eta - self.offset)
        if len(self.basis) == 1:
            return self.basis[0] * target.mean()
        return np.broadcast_to(target, len(self.basis)) @ self.basis / len(self.basis)

    def coordinates(self, columns: Array) -> Array:
        """The θ that is nearest to each column, without the offset."""
        return self.columns(len(columns)).T @ columns / len(columns)

    def with_columns(self, columns: Array) -> "Design":
        return Design.of(np.column_stack([self.columns(len(columns)), columns]), self.offset)

    def take(self, rows: Array) -> "Design":
        basis, offset = (a if len(a) == 1 else a[rows] for a in (self.basis, self.offset))
        return Design.of(basis, offset)

    def total(self, values: Array) -> Array:
        """Σ_i values[b, i] · basis[i], for each b."""
        if len(self.basis) == 1:
            return values.sum(axis=1, keepdims=True) * self.basis
        return np.ascontiguousarray(values) @ self.basis

    def gram(self, weights: Array, other: "Design") -> Array:
        """Σ_i weights[b, i] · basis[i] other.basis[i]ᵀ, for each b."""
        if len(other.basis) == 1:
            return self.total(weights)[:, :, None] * other.basis
        if len(self.basis) == 1:
            return other.gram(weights, self).transpose(0, 2, 1)
        is_small = self.basis.size * self.size <= _MAX_CACHED_PRODUCTS
        if other is self and is_small and len(weights) > _FEW_PROBLEMS:
            products, places = self._products
            return (np.ascontiguousarray(weights) @ products)[:, places]
        return np.stack([(self.basis.T * row) @ other.basis for row in weights])

    @cached_property
    def _products(self) -> tuple[Array, Array]:
        """Products of pairs of columns, which turn a batch of Gram matrices into one product."""
        first, second = np.triu_indices(self.size)
        places = np.empty((self.size, self.size), dtype=int)
        places[first, second] = places[second, first] = np.arange(len(first))
        return self.basis[:, first] * self.basis[:, second], places
