"""Least squares on the levels of large factors, without their dummy columns.

The factor with most levels has orthogonal dummies, so it is swept out by taking means. What is left
is a system in the levels of the other factors: the Schur complement. It is solved directly if it is
small, and by conjugate gradients if not (Gaure, 2013).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from uresiduals.conventions.validation import Array

_MOST_DIRECT = 3000  # levels beyond the largest factor's, for which the system is held densely
_BLOCK_CELLS = 4_000_000
_CACHED_CELLS = 200_000  # few enough to stay in the processor's cache
_DEPENDENT = 1e-10  # a level with a smaller share of its squared length left is in the span
_TOLERANCE = 1e-11


def conjugate_gradients(product: Callable[[Array], Array], targets: Array) -> Array:
    """Solve A x = targets for each column at once. A is semidefinite, with a diagonal near 1."""
    solution, left, direction = np.zeros_like(targets), targets.copy(), targets.copy()
    squares = (left**2).sum(axis=0)
    enough = _TOLERANCE**2 * squares
    for _ in range(10 * len(targets)):
        moved = product(direction)
        curvature = (direction * moved).sum(axis=0)
        # A direction without curvature is rounding error in the null space.
        active = (squares > enough) & (curvature > 1e-13 * (direction**2).sum(axis=0))
        if not active.any():
            break
        step = np.divide(squares, curvature, out=np.zeros_like(squares), where=active)
        solution += step * direction
        left -= step * moved
        before, squares = squares, (left**2).sum(axis=0)
        ratio = np.divide(squares, before, out=np.zeros_like(squares), where=active)
        direction = (left + ratio * direction) * active
    return solution


def _renumbered(codes: Array) -> Array:
    return (np.cumsum(np.bincount(codes) > 0) - 1)[codes].astype(np.int32)


@dataclass(frozen=True, eq=False)
class Levels:
    """The span of the dummies of some factors, once each row is multiplied by its `scale`.

    With over 3,000 levels outside the largest factor, `leverage` and `hat_block` treat those levels
    as orthogonal, and `rank` can be too large if there are also three factors or more.
    """

    codes: tuple[Array, ...]  # for each factor, 0, 1, … with none unused
    scale: Array

    @classmethod
    def of(cls, codes: Sequence[Array], scale: Array | float = 1.0) -> "Levels":
        """`codes` holds an array of whole numbers, 0 or more, for each factor."""
        renumbered = tuple(_renumbered(np.asarray(each)) for each in codes)
        return cls(renumbered, np.broadcast_to(np.asarray(scale, float), len(renumbered[0])))

    def __getstate__(self) -> dict:
        return {"codes": self.codes, "scale": self.scale}

    def weighted(self, factors: Array | float) -> "Levels":
        return Levels(self.codes, self.scale * factors)

    def unweighted(self) -> "Levels":
        return self if (self.scale == 1).all() else Levels(self.codes, np.ones(len(self.scale)))

    def take(self, rows: Array) -> "Levels":
        return Levels.of([each[rows] for each in self.codes], self.scale[rows])

    @cached_property
    def sizes(self) -> list[int]:
        return [int(each.max()) + 1 for each in self.codes]

    @cached_property
    def _order(self) -> Array:
        return np.argsort(np.negative(self.sizes), kind="stable")

    @cached_property
    def _inverse_lengths(self) -> list[Array]:
        lengths = [np.sqrt(np.bincount(each, self.scale**2)) for each in self.codes]
        return [np.divide(1, each, out=np.zeros_like(each), where=each > 0) for each in lengths]

    def _dummies(self, factors: Array) -> sparse.csr_array:
        n, start = len(self.scale), 0
        values, places = np.empty((n, len(factors))), np.empty((n, len(factors)), np.int32)
        for j, k in enumerate(factors):
            values[:, j] = self.scale * self._inverse_lengths[k][self.codes[k]]
            places[:, j] = start + self.codes[k]
            start += self.sizes[k]
        pointers = np.arange(n + 1, dtype=np.int32) * len(factors)
        return sparse.csr_array((values.ravel(), places.ravel(), pointers), shape=(n, start))

    @cached_property
    def first(self) -> sparse.csr_array:
        """The dummies of the largest factor, each of length 1."""
        return self._dummies(self._order[:1])

    @cached_property
    def others(self) -> sparse.csr_array:
        """Those of the other factors."""
        return self._dummies(self._order[1:])

    @cached_property
    def _stacked(self) -> sparse.csr_array:
        """Both side by side, so that a product takes one pass over the rows."""
        return self.first if len(self.codes) == 1 else self._dummies(self._order)

    @cached_property
    def _cross(self) -> sparse.csr_array:
        return sparse.csr_array(self.first.T @ self.others)

    @cached_property
    def _others_gram(self) -> sparse.csr_array:
        return sparse.csr_array(self.others.T @ self.others)

    @property
    def _is_crossed_densely(self) -> bool:
        return self._cross.shape[0] * self._cross.shape[1] <= 8 * self._cross.nnz

    @property
    def is_direct(self) -> bool:
        return self.others.shape[1] <= _MOST_DIRECT

    @cached_property
    def _factorised(self) -> tuple[Array, Array]:
        """The other levels that are independent, and the Cholesky factor of their system."""
        cross = self._cross
        if self._is_crossed_densely:
            dense = cross.toarray()
            shared = dense.T @ dense
        else:
            shared = (cross.T @ cross).toarray()
        schur = self._others_gram.toarray() - shared
        if schur.diagonal().max(initial=0.0) <= _DEPENDENT:
            return np.empty(0, int), np.empty((0, 0))
        root, pivots, rank, _ = linalg.lapack.dpstrf(schur, tol=_DEPENDENT, lower=1)
        return pivots[:rank] - 1, np.tril(root[:rank, :rank])

    def _solve(self, totals: Array) -> Array:
        """A solution of the system in the other levels, for each column of `totals`."""
        if not self.is_direct:
            cross, gram = self._cross, self._others_gram
            return conjugate_gradients(lambda x: gram @ x - cross.T @ (cross @ x), totals)
        kept, root = self._factorised
        solution = np.zeros_like(totals)
        if len(kept):
            solution[kept] = linalg.cho_solve((root, True), totals[kept], check_finite=False)
        return solution

    def independent(self) -> tuple[sparse.csr_array, float]:
        """Dummies D that are a basis of the span, and log |DᵀD|. Only if `is_direct`."""
        kept, root = self._factorised
        used = np.flatnonzero(self._inverse_lengths[self._order[0]])
        dummies = sparse.hstack([self.first[:, used], self.others[:, kept]], format="csr")
        return dummies, 2 * float(np.log(np.diag(root)).sum())

    @cached_property
    def rank(self) -> int:
        first, *others = self._order
        rank = int(np.count_nonzero(self._inverse_lengths[first]))
        if self.is_direct:
            return rank + len(self._factorised[0])
        for j, k in enumerate(others, start=1):
            # Two factors share one direction for each connected set of their levels.
            rank += self.sizes[k] - max(self.connected_sets(i, k)[0] for i in self._order[:j])
        return rank

    def connected_sets(self, j: int, k: int) -> tuple[int, Array]:
        """Into how many sets the rows join the levels of factors j and k, and each level's set."""
        size = self.sizes[j] + self.sizes[k]
        ends = (self.codes[j], self.sizes[j] + self.codes[k])
        graph = sparse.coo_array((np.ones(len(self.scale)), ends), shape=(size, size))
        return connected_components(graph, directed=False)

    def _totals(self, columns: Array | sparse.sparray) -> tuple[Array, Array]:
        """Products with the first dummies, and with the others once the first are swept out."""
        first = self.first.T @ columns
        return first, self.others.T @ columns - self._cross.T @ first

    def _coefficients(self, columns: Array) -> tuple[Array, Array]:
        totals = self._stacked.T @ np.ascontiguousarray(columns.reshape(len(columns), -1))
        first, others = np.split(totals, [self.first.shape[1]])
        others = self._solve(others - self._cross.T @ first)
        return first - self._cross @ others, others

    def effects(self, columns: Array) -> list[Array]:
        """Least-squares coefficients of each factor's levels: one solution among the many."""
        stacked = np.concatenate(self._coefficients(columns))
        parts = np.split(stacked, np.cumsum([self.sizes[k] for k in self._order])[:-1])
        places = np.argsort(self._order)
        return [parts[j] * self._inverse_lengths[k][:, None] for k, j in enumerate(places)]

    def project(self, columns: Array) -> Array:
        return (self._stacked @ np.concatenate(self._coefficients(columns))).reshape(columns.shape)

    def solve_weighted(self, weights: Array, columns: Array) -> Array:
        """D (DᵀWD)⁻¹ Dᵀ columns, for the unscaled dummies D. Some weights may be negative."""
        root = np.sqrt(np.abs(weights))[:, None]
        levels = Levels(self.codes, root[:, 0])
        if weights.min() > 0:
            return levels.project(columns / root) / root
        dummies = sparse.hstack([levels.first, levels.others], format="csr")
        signs, totals = np.sign(weights)[:, None], dummies.T @ (columns / root)
        solution = conjugate_gradients(lambda x: dummies.T @ (signs * (dummies @ x)), totals)
        return dummies @ solution / root

    def residualise(self, columns: Array) -> Array:
        fitted = self.project(columns)
        return np.subtract(columns, fitted, out=fitted)

    def fitted_gram(self, columns: Array | sparse.sparray) -> Array:
        first, others = self._totals(columns)
        gram = first.T @ first
        if sparse.issparse(columns):
            gram, others = gram.toarray(), others.toarray()  # type: ignore[attr-defined]
        solved = self._solve(others if others.ndim > 1 else others[:, None])
        return gram + others.T @ solved.reshape(others.shape)

    def cumulative_squares(self, columns: sparse.sparray) -> Array:
        """sᵀHs for each running sum s of the columns."""
        first, others = self.first.T @ columns, self.others.T @ columns
        by_level = sparse.csr_array(first)
        by_level.sort_indices()
        running = np.concatenate([[0.0], np.cumsum(by_level.data)])
        before = running[:-1] - np.repeat(running[by_level.indptr[:-1]], np.diff(by_level.indptr))
        rises = by_level.data * (2 * before + by_level.data)
        squares = np.bincount(by_level.indices, rises, minlength=columns.shape[1]).cumsum()
        others, carried = sparse.csc_array(others), np.zeros((others.shape[0], 1))
        by_column = sparse.csr_array(first.T)
        cross = self._cross.toarray() if self._is_crossed_densely else self._cross
        step = max(_CACHED_CELLS // max(others.shape[0], 1), 256)
        for start in range(0, len(squares), step):
            sums = others[:, start : start + step].toarray(order="C")
            shared = by_column[start : start + step] @ cross
            sums -= (shared.toarray() if sparse.issparse(shared) else shared).T
            sums[:, :1] += carried
            np.cumsum(sums, axis=1, out=sums)
            solved = self._inverse @ sums if self.is_direct else self._solve(sums)
            squares[start : start + step] += np.einsum("ij,ij->j", sums, solved)
            carried = sums[:, -1:]
        return squares

    @cached_property
    def _inverse(self) -> Array | sparse.csr_array:
        """The inverse of the system in the other levels, or of its diagonal if it is large."""
        if self.is_direct:
            return self._solve(np.eye(self.others.shape[1]))
        left = self._others_gram.diagonal() - self._cross.power(2).sum(axis=0)
        inverse = np.divide(1, left, out=np.zeros_like(left), where=left > _DEPENDENT)
        share = (self.rank - self.first.shape[1]) / max(np.count_nonzero(inverse), 1)
        return sparse.diags_array(share * inverse, format="csr")

    @cached_property
    def leverage(self) -> Array:
        unit, groups = self.first.data, self.first.indices
        leverage, (n, width) = unit**2, self.others.shape
        if not width:
            return leverage
        values, places = self.others.data.reshape(n, -1).T, self.others.indices.reshape(n, -1).T
        step = max(1, _BLOCK_CELLS // width) if self.is_direct else self.first.shape[1]
        for start in range(0, self.first.shape[1], step):
            rows = np.flatnonzero((groups >= start) & (groups < start + step))
            cross, own = self._cross[start : start + step], groups[rows] - start
            solved = cross @ self._inverse
            part = unit[rows] ** 2 * (cross * solved).sum(axis=1)[own]
            for value, place in zip(values[:, rows], places[:, rows], strict=True):
                part -= 2 * unit[rows] * value * solved[own, place]
                for other, other_place in zip(values[:, rows], places[:, rows], strict=True):
                    part += value * other * self._inverse[place, other_place]
            leverage[rows] += part
        return np.minimum(leverage, 1.0)

    def hat_block(self, rows: Array) -> Array:
        first = self.first[rows]
        swept = self.others[rows] - first @ self._cross
        rest = swept @ (swept @ self._inverse).T
        return (first @ first.T).toarray() + (rest.toarray() if sparse.issparse(rest) else rest)
