"""The projection on some explicit columns and the levels of large factors (Frisch and Waugh)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from uresiduals.conventions.validation import Array
from uresiduals.numerics.correlated_levels import integrate_levels
from uresiduals.numerics.levels import Levels
from uresiduals.numerics.precisions import Precision
from uresiduals.numerics.projections import DenseProjection, Projection

_CACHED_ROWS = 8192  # taken at a time, so that no temporary array leaves the processor's cache
_SWALLOWED = 1e-9  # a column with a smaller share of its length left is in the levels' span


def swept(levels: Levels, columns: Array) -> Array:
    """What the levels leave of each column. One that they swallow becomes exactly zero."""
    free = levels.residualise(columns)
    left, whole = (np.einsum("ij,ij->j", each, each) for each in (free, columns))
    free[:, left <= _SWALLOWED**2 * whole] = 0.0
    return free


@dataclass(frozen=True, eq=False)
class AbsorbedProjection:
    levels: Levels
    columns: Array  # each row already multiplied by the levels' scale

    @classmethod
    def of(
        cls, codes: Sequence[Array], columns: Array, weights: Array | float = 1.0
    ) -> "AbsorbedProjection":
        """The projection of weighted least squares: it acts on rows multiplied by √weights.

        `codes` has an array of whole numbers, 0 or more, for each factor. `columns` are unweighted.
        """
        levels = Levels.of(codes, np.sqrt(weights))
        return cls(levels, levels.scale[:, None] * columns)

    @cached_property
    def _explicit(self) -> DenseProjection:
        basis = DenseProjection(swept(self.levels, self.columns)).basis
        return DenseProjection(basis, is_orthonormal=True)

    @property
    def basis(self) -> Array:
        return self._explicit.basis

    @property
    def df(self) -> int:
        return self.levels.rank + self._explicit.df

    @property
    def width(self) -> int:
        return sum(self.levels.sizes) + self.columns.shape[1]

    @cached_property
    def leverage(self) -> Array:
        return np.minimum(self.levels.leverage + self._explicit.leverage, 1.0)

    @property
    def absorbed(self) -> Projection:
        return AbsorbedProjection(self.levels, self.columns[:, :0])

    def residualise(self, columns: Array) -> Array:
        free = self.levels.residualise(columns)
        coefficients = self.basis.T @ free
        for start in range(0, len(free), _CACHED_ROWS):
            rows = slice(start, start + _CACHED_ROWS)
            free[rows] -= self.basis[rows] @ coefficients
        return free

    def fitted_gram(self, columns: Array) -> Array:
        return self.levels.fitted_gram(columns) + self._explicit.fitted_gram(columns)

    def cumulative_squares(self, columns: sparse.sparray) -> Array:
        return self.levels.cumulative_squares(columns) + self._explicit.cumulative_squares(columns)

    def hat_block(self, rows: Array) -> Array:
        return self.levels.hat_block(rows) + self._explicit.hat_block(rows)

    def hat_product(self, rows: Array, values: Array) -> Array:
        spread = np.zeros((len(self.columns), *values.shape[1:]))
        np.add.at(spread, rows, values)
        return self.levels.project(spread) + self._explicit.hat_product(rows, values)

    def integrate_absorbed(
        self, columns: Array, precision: Callable[[], Precision]
    ) -> tuple[float, Array | float]:
        return integrate_levels(self.levels, columns, precision())

    def weighted(self, factors: Array) -> Projection:
        return AbsorbedProjection(self.levels.weighted(factors), factors[:, None] * self.columns)

    def take(self, rows: Array) -> Projection:
        return AbsorbedProjection(self.levels.take(rows), self.columns[rows])

    def with_columns(self, columns: Array) -> Projection:
        return AbsorbedProjection(self.levels, np.column_stack([self.columns, columns]))
