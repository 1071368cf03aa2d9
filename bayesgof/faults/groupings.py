"""The groups within which rows may be alike: those that were named, and those that they imply."""

import numpy as np

from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import MAX_LEVELS, Predictor
from uresiduals.data.structure import are_same_groups
from uresiduals.formulas.parsing import quote
from uresiduals.models.relevance import by_relevance
from uresiduals.models.residual_set import Residuals

_FEWEST_TIMES = 5
_MOST_FACTORS = 5


def codes_of(groups: Predictor) -> Array:
    return np.unique(groups.values, return_inverse=True)[1]


def varies_within(x: Array, codes: Array) -> bool:
    means = np.bincount(codes, x) / np.bincount(codes)
    return bool(np.var(x - means[codes]) > 0.02 * np.var(x))


def columns_of(residuals: Residuals, name: str) -> list[str]:
    """The columns of the user's table that a grouping such as "site:plot" is made of."""
    table = residuals.predictors if residuals.origin is None else residuals.origin.data
    return [name] if name in table.columns else name.split(":")


def spelled(residuals: Residuals, *names: str) -> str:
    """As it is written after the bar of a random term."""
    columns = (column for name in names for column in columns_of(residuals, name))
    return ":".join(map(quote, dict.fromkeys(columns)))


def _is_new(residuals: Residuals, codes: Array) -> bool:
    return not any(are_same_groups(codes, each.values) for each in residuals.structure.groupings)


def cells(groups: Predictor, factor: Predictor) -> Predictor:
    """A group for each group and level of the factor."""
    levels = factor.levels or ()
    found, codes = np.unique(groups.values * len(levels) + factor.values, return_inverse=True)
    pairs = (divmod(int(each), len(levels)) for each in found)
    labels = tuple(f"{(groups.levels or ())[j]}:{levels[k]}" for j, k in pairs)
    return Predictor(f"{groups.name}:{factor.name}", codes.astype(float), labels)


def splitting_factors(residuals: Residuals, groups: Predictor) -> list[Predictor]:
    """The factors that split these groups into cells that are no grouping yet."""
    codes = codes_of(groups)
    factors = [
        axis
        for axis in by_relevance(residuals)
        if 0 < len(axis.levels or ()) < MAX_LEVELS and varies_within(axis.values, codes)
    ][:_MOST_FACTORS]
    return [each for each in factors if _is_new(residuals, codes * MAX_LEVELS + each.values)]


def shared_times(residuals: Residuals) -> Predictor | None:
    """The given times as groups, if rows share them and they are no grouping yet."""
    time = residuals.structure.time
    if time is None:
        return None
    times, codes = np.unique(time.values, return_inverse=True)
    if not _FEWEST_TIMES <= len(times) <= len(codes) / 2 or not _is_new(residuals, codes):
        return None
    days = times.astype("datetime64[D]") if time.is_date else ()
    labels = map(str, days) if time.is_date else (f"{each:g}" for each in times)
    return Predictor(time.name, codes.astype(float), tuple(labels))


def named(residuals: Residuals, name: str, by: str | None = None) -> Predictor | None:
    """A grouping or the shared times, or their cells by a factor."""
    known = (*residuals.structure.groupings, shared_times(residuals))
    groups = next((each for each in known if each is not None and each.name == name), None)
    if groups is None or by is None:
        return groups
    factor = next((each for each in residuals.encoded if each.name == by and each.levels), None)
    return None if factor is None else cells(groups, factor)
