"""Between which two values each predictor is compared, and in which rows.

A number goes from its lower to its upper quartile, and a factor from its first level to another,
while the other predictors keep each row's values. Where that would make rows unlike any that were
observed, the contrast is narrowed, is kept to some rows, or takes other columns along with it.
"""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesgof.remedies.overlap import MOST_LEVELS, Overlap
from uresiduals.conventions.validation import Array


class Contrast(NamedTuple):
    predictor: str
    start: Any
    end: Any
    rows: Array | None = None  # a mask of those that support it, unless all do
    along: tuple["Contrast", ...] = ()  # the columns that cannot stay as they are
    period: tuple[float, float] = (-np.inf, np.inf)  # of follow-up, for a hazard ratio

    def __str__(self) -> str:
        since, until = self.period
        if np.isinf(since):
            return self._ends if np.isinf(until) else f"{self._ends}, up to time {until:g}"
        if np.isinf(until):
            return f"{self._ends}, after time {since:g}"
        return f"{self._ends}, from time {since:g} to {until:g}"

    @property
    def _ends(self) -> str:
        if not isinstance(self.start, float):
            return f"{_shown(self.start)} → {_shown(self.end)}"
        # Far from zero, as timestamps are, six digits would not show how far apart the ends lie.
        size = max(abs(self.start), abs(self.end)) / (abs(self.end - self.start) or 1.0)
        digits = max(6, int(np.log10(max(size, 1.0))) + 4)
        return f"{self.start:.{digits}g} → {self.end:.{digits}g}"


def _shown(value: Any) -> str:
    return str(value).removesuffix(" 00:00:00") if isinstance(value, pd.Timestamp) else str(value)


def rows_at(values: Array, among: Array, shares: Collection[float]) -> list[int]:
    """The rows at these quantiles. Values that occur suit a model that treats them as levels."""
    rows = np.flatnonzero(among)
    rows = rows[np.argsort(values[rows], kind="stable")]
    return [int(rows[round(share * (len(rows) - 1))]) for share in shares]


def _quartile_rows(values: Array, among: Array) -> list[int]:
    low, high = rows_at(values, among, (0.25, 0.75))
    return [low, high] if values[low] < values[high] else rows_at(values, among, (0, 1))


def _narrowed(values: Array, residuals: Array, among: Array) -> tuple[list[int], Array]:
    """Around the median, by as much as the predictor varies while the others stay the same."""
    centre = values[rows_at(values, among, [0.5])[0]]
    down, up = np.quantile(residuals, [0.25, 0.75])
    below = np.flatnonzero(among & (values < values[among].max()))
    low = below[np.argmin(np.abs(values[below] - centre - down))]
    above = np.flatnonzero(among & (values > values[low]))
    high = above[np.argmin(np.abs(values[above] - centre - up))]
    expected = values - residuals
    beyond = np.maximum(
        residuals.min() - (values[low] - expected), values[high] - expected - residuals.max()
    )
    # On a coarse grid no row may reach both ends. Those that come nearest are then taken.
    return [int(low), int(high)], among & (beyond <= max(0.0, np.quantile(beyond[among], 0.05)))


def _rounded(contrast: Contrast, values: Array) -> Contrast:
    """Ends with many digits are moved to two digits of the distance between them, unless the model
    may need values that occur."""
    ends = contrast.start, contrast.end
    if not isinstance(contrast.start, float) or contrast.along:
        return contrast
    places = 1 - int(np.floor(np.log10(contrast.end - contrast.start)))
    if all(round(end, places + 1) == end for end in ends) or len(np.unique(values)) <= MOST_LEVELS:
        return contrast
    start, end = (round(each, places) + 0.0 for each in ends)
    is_inside = values.min() <= start and end <= values.max()
    return contrast._replace(start=start, end=end) if is_inside else contrast


class Contrasts:
    """The contrasts of a table of predictors, in which `factors` are taken as categories."""

    def __init__(self, table: pd.DataFrame, factors: Collection[str]) -> None:
        self.table, self.overlap = table, Overlap(table, factors)

    def of(self, name: str) -> list[Contrast]:
        overlap = self.overlap
        if name in overlap.functions:
            return []
        if name in overlap.codes:
            count = min(overlap.codes[name].max() + 1, MOST_LEVELS)
            return [self._of_level(name, level) for level in range(1, count)]
        return [self._of_number(name)] if np.ptp(overlap.numbers[name]) > 0 else []

    def between(self, name: str, ends: Collection[int], rows: Array | None) -> Contrast:
        """From a predictor's value in one row to that in another, with its functions."""
        functions = [each for each, source in self.overlap.functions.items() if source == name]
        along = tuple(self.between(each, ends, None) for each in functions)
        start, end = self.table[name].iloc[list(ends)].tolist()
        return Contrast(name, start, end, None if rows is None or rows.all() else rows, along)

    def _of_level(self, name: str, level: int) -> Contrast:
        overlap = self.overlap
        members = [overlap.codes[name] == each for each in (0, level)]
        rows, along = np.ones(len(self.table), dtype=bool), []
        for other, common in overlap.common_rows(name, (0, level)).items():
            if (rows & common).any():
                rows &= common
            else:
                ends = [self._typical_row(other, each) for each in members]
                along.append(self.between(other, ends, None))
        contrast = self.between(name, [int(each.argmax()) for each in members], rows)
        return contrast._replace(along=(*contrast.along, *along))

    def _typical_row(self, name: str, among: Array) -> int:
        if (codes := self.overlap.codes.get(name)) is not None:
            return int(np.argmax(codes == np.bincount(codes[among]).argmax()))
        return rows_at(self.overlap.numbers[name], among, [0.5])[0]

    def _of_number(self, name: str) -> Contrast:
        overlap, values = self.overlap, self.overlap.numbers[name]
        rows = np.ones(len(values), dtype=bool)
        ends = _quartile_rows(values, rows)
        limits = overlap.limits_by_row(name)
        if limits is not None:
            low, high = limits
            rows = (low <= values[ends[0]]) & (values[ends[1]] <= high)
            if not rows.any() and (low < high).any():
                # No level spans the quartiles, so take those of the commonest range.
                ranges, counts = np.unique(
                    np.array(limits)[:, low < high], axis=1, return_counts=True
                )
                least, most = ranges[:, counts.argmax()]
                ends = _quartile_rows(values, (least <= values) & (values <= most))
                rows = (low <= values[ends[0]]) & (values[ends[1]] <= high)
            if not rows.any():  # the factors fix its value, so the model has no slope for it
                return self.between(name, ends, None)
        residuals = overlap.collinear.get(name)
        if residuals is not None and np.ptp(values[rows]) > 0:
            ends, rows = _narrowed(values, residuals, rows)
        contrast = self.between(name, ends, rows)
        return _rounded(contrast, values) if limits is None and residuals is None else contrast


def over_whole_periods(contrast: Contrast, length: float) -> Contrast:
    """Ending in the season in which it starts, so that it measures the trend."""
    is_date, span = isinstance(contrast.start, pd.Timestamp), contrast.end - contrast.start
    distance = length * max(round((span / pd.Timedelta(days=1) if is_date else span) / length), 1)
    if is_date:
        return contrast._replace(end=contrast.start + pd.Timedelta(days=round(distance)))
    is_whole = isinstance(contrast.start, int)
    return contrast._replace(end=contrast.start + (round(distance) if is_whole else distance))
