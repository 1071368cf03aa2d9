"""The correlation of residuals in time, within groups and in space, for many data sets at once.

Each takes time in proportion to the rows, and none depends on the order in which they came.
"""

from typing import Any, NamedTuple

import numpy as np

from freqgof.resampling import Draws, Statistic
from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array, whole
from uresiduals.data.predictors import Predictor
from uresiduals.models.residual_set import Residuals
from uresiduals.numerics.neighbours import nearest_neighbours

NEIGHBOURS = 8


class NothingToCorrelateError(InputError):
    """The column is valid, but gives no pairs of rows whose correlation is free to vary."""


class Correlation(NamedTuple):
    along: str
    statistic: Statistic
    details: dict[str, Any]
    notes: tuple[str, ...] = ()


def _standardised(u: Array) -> Array:
    """Each data set centred, with a sum of squares of 1."""
    centred = u - u.mean(axis=1, keepdims=True)
    return centred / (np.sqrt(np.vecdot(centred, centred))[:, None] + 1e-300)


def in_time(residuals: Residuals) -> Correlation:
    """The lag-one autocorrelation, averaged over every order of the rows that share a time."""
    time = residuals.structure.time
    groups = residuals.structure.groups
    if time is None:
        raise InputError(
            "serial needs the order of the rows. Give time=, as a column's name or an array; "
            "np.arange(len(data)) stands for the order of the table."
        )
    n = len(residuals)
    series = np.zeros(n) if groups is None else groups.values
    order = np.lexsort([time.values, series])
    new_series = np.append(True, np.diff(series[order]) != 0)
    starts = np.flatnonzero(new_series | np.append(True, np.diff(time.values[order]) != 0))
    counts = np.diff(starts, append=n)
    follows = ~new_series[starts[1:]]
    along = time.name if groups is None else f"{time.name} within {groups.name}"
    if not follows.any():
        raise NothingToCorrelateError(f"There are no two different values of {along}.")
    pairs = n - np.count_nonzero(new_series)
    tied = int(counts[counts > 1].sum())

    def statistic(draws: Draws) -> Array:
        u = _standardised(draws.values)[:, order]
        means = u
        products = np.zeros(len(u))
        if tied:
            means = np.add.reduceat(u, starts, axis=1) / counts
            # The m − 1 successive pairs among m tied rows are any of their m (m − 1) ordered pairs.
            products += means**2 @ counts - u**2 @ np.repeat(1 / counts, counts)
        products += np.vecdot(means[:, :-1] * follows, means[:, 1:])
        return products * n / (pairs + 1)

    notes = []
    if tied:
        advice = " If they belong to separate series, give groups=." if groups is None else ""
        notes.append(
            f"{tied:,} rows share their value of {along} with another row, so the autocorrelation "
            f"is averaged over their possible orders.{advice}"
        )
    details = {"pairs": int(pairs), "tied_rows": tied}
    return Correlation(along=along, statistic=statistic, details=details, notes=tuple(notes))


def _levels_are_fitted(residuals: Residuals, groups: Predictor) -> bool:
    """Whether the mean can follow any level for each group, judged by one irregular pattern."""
    pattern = residuals.directions.shift * np.cos((1 + groups.values) ** 2)
    explained = residuals.directions.fitted.fitted_gram(pattern)
    return bool(explained > (1 - 1e-10) * (pattern @ pattern))


def within_groups(residuals: Residuals) -> Correlation:
    """The intraclass correlation, from a one-way analysis of variance with unequal groups."""
    groups = residuals.structure.groups
    if groups is None:
        raise InputError("intraclass needs groups=, as a column's name or an array.")
    n = len(residuals)
    order = np.argsort(groups.values)
    _, starts, counts = np.unique(groups.values[order], return_index=True, return_counts=True)
    count = len(counts)
    if count == 1:
        raise NothingToCorrelateError(f"All rows are in one group of {groups.name}.")
    if count == n:
        raise NothingToCorrelateError(f"Each row is alone in its group of {groups.name}.")
    if count <= residuals.directions.fitted.width and _levels_are_fitted(residuals, groups):
        raise NothingToCorrelateError(
            f"The model already fits a level for each group of {groups.name}."
        )
    typical_size = (n - counts @ counts / n) / (count - 1)

    def statistic(draws: Draws) -> Array:
        totals = np.add.reduceat(_standardised(draws.values)[:, order], starts, axis=1)
        explained = totals**2 @ (1 / counts)
        between = explained / (count - 1)
        within = (1 - explained) / (n - count)
        return (between - within) / (between + (typical_size - 1) * within)

    details = {"groups": count, "group_size": float(typical_size)}
    return Correlation(along=groups.name, statistic=statistic, details=details)


def in_space(residuals: Residuals, neighbours: int = NEIGHBOURS) -> Correlation:
    """Moran's I, with equal weights that sum to 1 on each row's nearest neighbours."""
    space = residuals.structure.space
    if not space:
        raise InputError('moran needs coordinates. Give space=, such as space=("east", "north").')
    along = ", ".join(axis.name for axis in space)
    k = whole(neighbours, "neighbours")
    if k >= len(residuals) - 1:
        raise NothingToCorrelateError(
            f"With {len(residuals)} rows and {k} neighbours, every row is a neighbour of every "
            "other. Ask for fewer neighbours."
        )
    near = nearest_neighbours(np.column_stack([axis.values for axis in space]), k)
    locations = near.weights.shape[0]
    if locations == 1:
        raise NothingToCorrelateError(f"All rows have the same value of {along}.")

    def statistic(draws: Draws) -> Array:
        u = _standardised(draws.values)
        return np.vecdot(u, near.average(u))

    details = {"neighbours": k, "locations": locations}
    return Correlation(along=along, statistic=statistic, details=details)
