"""Which values of a table's predictors occur together."""

from collections.abc import Collection, Iterator
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg, special

from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import as_numbers

MOST_LEVELS = 12  # a factor with more is there to be adjusted for, and not to be read
_EXACT = 1e-6  # the share of a column's variance that rounding may leave unexplained
_RIDGE = 1e-9
_HIGH_INFLATION = 5.0  # the customary limit for a variance inflation factor
_CHANCE = 0.01  # that a level of a factor seems confined to some values, when it is not


def _standardised(columns: Array) -> Array:
    centred = columns - columns.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    return centred / np.where(lengths > 0, lengths, 1.0)


def _powers(values: Array) -> Iterator[Array]:
    """A polynomial of so low a degree that it cannot pass through just any points."""
    degree = min(3, len(np.unique(values)) - 3)
    yield _standardised(values)[:, None] ** np.arange(1, max(degree, 1) + 1)


def _transforms(values: Array) -> Iterator[Array]:
    if values.min() >= 0:
        yield from (np.sqrt(values)[:, None], np.log1p(values)[:, None])
    if values.min() > 0:
        yield from (np.log(values)[:, None], 1 / values[:, None])


def _log_choices(n: Array | int, k: int) -> Array:
    return special.gammaln(n + 1) - special.gammaln(n - k + 1) - special.gammaln(k + 1)


class Overlap:
    """A column of two values counts as a factor, whatever its type."""

    def __init__(self, table: pd.DataFrame, factors: Collection[str]) -> None:
        self.numbers: dict[str, Array] = {}
        self.codes: dict[str, Array] = {}
        self._size = len(table)
        for name, column in table.items():
            values = None if name in factors else as_numbers(column)
            if values is None or len(np.unique(values)) == 2:
                self.codes[str(name)] = pd.factorize(column, sort=True)[0]
            else:
                self.numbers[str(name)] = values
        self.large = [name for name, codes in self.codes.items() if codes.max() >= MOST_LEVELS]

    @cached_property
    def functions(self) -> dict[str, str]:
        """The columns that are a power or a log of another, as agesq is of age, with that other."""
        names = [name for name, values in self.numbers.items() if np.ptp(values) > 0]
        found: dict[str, str] = {}
        if len(names) < 2:
            return found
        columns = _standardised(np.column_stack([self.numbers[name] for name in names]))
        for bases_of in (_powers, _transforms):
            for name in names:
                for basis in () if name in found else bases_of(self.numbers[name]):
                    explained = np.sum((linalg.orth(_standardised(basis)).T @ columns) ** 2, axis=0)
                    for k in np.flatnonzero(explained > 1 - _EXACT):
                        if names[k] != name:
                            found.setdefault(names[k], name)
        return found

    @cached_property
    def _columns(self) -> tuple[Array, Array]:
        """The numbers and the small factors' indicators, and the predictor behind each."""
        columns = [(name, x) for name, x in self.numbers.items() if name not in self.functions]
        for name, codes in self.codes.items():
            if name not in self.large:
                columns += [(name, codes == level) for level in range(codes.max() + 1)]
        matrix = np.array([values for _, values in columns], dtype=float).reshape(-1, self._size)
        return matrix.T, np.array([name for name, _ in columns], dtype=object)

    @cached_property
    def collinear(self) -> dict[str, Array]:
        """For each number that the other predictors nearly determine, what they leave of it."""
        matrix, owners = self._columns
        if not self.numbers:
            return {}
        within = _standardised(matrix)
        for name in self.large:
            within = (
                within - pd.DataFrame(within).groupby(self.codes[name]).transform("mean").values
            )
        # With a slight ridge, a column that others determine exactly is left with nearly nothing.
        precision = np.linalg.inv(within.T @ within + _RIDGE * np.eye(len(owners)))
        fitted = len(owners) + sum(self.codes[name].max() for name in self.large)
        freedom = max(self._size - fitted, 0) / self._size  # many columns explain much by chance
        return {
            name: within @ precision[k] / precision[k, k] * matrix[:, k].std() * self._size**0.5
            for k, name in enumerate(owners)
            if name in self.numbers
            and _HIGH_INFLATION / max(freedom, _EXACT) < precision[k, k] < 1 / _EXACT
        }

    @cached_property
    def _ranges(self) -> dict[tuple[str, int], dict[int, tuple[float, float]]]:
        """For each level of a small factor, the columns in which its rows keep to a range that is
        too narrow for chance, with that range."""
        matrix, _ = self._columns
        distinct = np.array([len(np.unique(column)) for column in matrix.T])
        found = {}
        for name, codes in self.codes.items():
            others = self._columns[1] != name
            for level in () if name in self.large else range(codes.max() + 1):
                own = matrix[codes == level]
                low, high = own.min(axis=0), own.max(axis=0)
                inside = ((low <= matrix) & (matrix <= high)).sum(axis=0)
                places = np.minimum(self._size - inside + 1, distinct) * len(distinct)
                chance = _log_choices(inside, len(own)) - _log_choices(self._size, len(own))
                confined = np.flatnonzero(others & (chance + np.log(places) < np.log(_CHANCE)))
                found[name, level] = {int(k): (low[k], high[k]) for k in confined}
        return found

    def common_rows(self, factor: str, levels: Collection[int]) -> dict[str, Array]:
        """For each predictor that these levels confine, the rows with values that all allow."""
        matrix, owners = self._columns
        common: dict[str, Array] = {}
        for level in levels:
            for k, (low, high) in self._ranges.get((factor, level), {}).items():
                inside = (low <= matrix[:, k]) & (matrix[:, k] <= high)
                common[owners[k]] = inside & common.get(owners[k], True)
        return common

    def limits_by_row(self, name: str) -> tuple[Array, Array] | None:
        """The range to which each row's levels confine a number; None if none does."""
        place, values = int(np.argmax(self._columns[1] == name)), self.numbers[name]
        confining = {key: each[place] for key, each in self._ranges.items() if place in each}
        if not confining:
            return None
        low, high = np.full(self._size, values.min()), np.full(self._size, values.max())
        for (factor, level), (least, most) in confining.items():
            rows = self.codes[factor] == level
            low[rows], high[rows] = np.maximum(low[rows], least), np.minimum(high[rows], most)
        return low, high
