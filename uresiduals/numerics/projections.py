"""The projection on what a model has fitted, as an operator.

The fitted space has two parts. A few columns are explicit, and have a dense basis. The rest is
absorbed: the levels of a large factor, say, whose basis would not fit in memory. So the hat matrix
is H = H₀ + BBᵀ, where H₀ projects on the absorbed part and the basis B is orthogonal to that.
Only the explicit columns have coefficients that anyone asks about.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from uresiduals.conventions.validation import Array
from uresiduals.numerics.designs import orthonormal
from uresiduals.numerics.precisions import Precision

_ROUNDING = 1e-11  # a column with a smaller share of its length left is already in the span


class Projection(Protocol):
    """Wherever a method takes columns, a single vector will do."""

    @property
    def df(self) -> int:
        """The rank of H."""

    @property
    def width(self) -> int:
        """The number of columns and absorbed levels: a bound on `df` that costs nothing."""

    @property
    def leverage(self) -> Array:
        """The diagonal of H."""

    @property
    def columns(self) -> Array:
        """The explicit columns. Those of a model's own projection are as the model gave them."""

    @property
    def basis(self) -> Array:
        """B. It spans the whole fitted space only if nothing is absorbed."""

    @property
    def absorbed(self) -> "Projection":
        """H₀."""

    def residualise(self, columns: Array) -> Array:
        """(I − H) columns."""

    def fitted_gram(self, columns: Array) -> Array:
        """columnsᵀ H columns."""

    def cumulative_squares(self, columns: sparse.sparray) -> Array:
        """sᵀHs for each running sum s of the columns. No row is in more than one of them."""

    def hat_block(self, rows: Array) -> Array:
        """H[rows, rows], for a few rows."""

    def hat_product(self, rows: Array, values: Array) -> Array:
        """H[:, rows] values."""

    def integrate_absorbed(
        self, columns: Array, precision: Callable[[], Precision]
    ) -> tuple[float, Array | float]:
        """What integrating out the absorbed coefficients does to a normal likelihood.

        For an orthonormal basis D of the absorbed part and the columns A, it adds log |DᵀΣ⁻¹D| to
        log |Σ|, and takes AᵀΣ⁻¹D (DᵀΣ⁻¹D)⁻¹ DᵀΣ⁻¹A from AᵀΣ⁻¹A. Returns those two.
        """

    def weighted(self, factors: Array) -> "Projection":
        """The projection once each row of the fitted space is multiplied by its factor."""

    def take(self, rows: Array) -> "Projection":
        """The projection for a fit to these rows alone."""

    def with_columns(self, columns: Array) -> "Projection":
        """The projection with more explicit columns."""


@dataclass(frozen=True, eq=False)
class DenseProjection:
    """Every column is explicit. The basis is found when it is first needed."""

    columns: Array
    is_orthonormal: bool = False

    @cached_property
    def basis(self) -> Array:
        return self.columns if self.is_orthonormal else orthonormal(self.columns)[0]

    @property
    def df(self) -> int:
        return self.basis.shape[1]

    @property
    def width(self) -> int:
        return self.columns.shape[1]

    @cached_property
    def leverage(self) -> Array:
        return np.einsum("ij,ij->i", self.basis, self.basis)

    @property
    def absorbed(self) -> Projection:
        return DenseProjection(np.empty((len(self.columns), 0)), is_orthonormal=True)

    def residualise(self, columns: Array) -> Array:
        # Transposed so that a batch of replicates, one to a row, keeps its layout in memory.
        return columns - (columns.T @ self.basis @ self.basis.T).T

    def fitted_gram(self, columns: Array) -> Array:
        coefficients = self.basis.T @ columns
        return coefficients.T @ coefficients

    def cumulative_squares(self, columns: sparse.sparray) -> Array:
        return ((columns.T @ self.basis).cumsum(axis=0) ** 2).sum(axis=1)

    def hat_block(self, rows: Array) -> Array:
        part = self.basis[rows]
        return part @ part.T

    def hat_product(self, rows: Array, values: Array) -> Array:
        return self.basis @ (self.basis[rows].T @ values)

    def integrate_absorbed(
        self, columns: Array, precision: Callable[[], Precision]
    ) -> tuple[float, Array | float]:
        return 0.0, 0.0

    def weighted(self, factors: Array) -> Projection:
        # Only the basis is kept, since the weighted columns would double the memory.
        basis = orthonormal(factors[:, None] * self.columns)[0]
        return DenseProjection(basis, is_orthonormal=True)

    def take(self, rows: Array) -> Projection:
        return DenseProjection(self.columns[rows])

    def with_columns(self, columns: Array) -> Projection:
        columns = columns.reshape(len(columns), -1)
        free = self.residualise(columns)
        is_new = np.linalg.norm(free, axis=0) > _ROUNDING * np.linalg.norm(columns, axis=0)
        basis = np.hstack([self.basis, orthonormal(free[:, is_new])[0]])
        return DenseProjection(basis, is_orthonormal=True)
