"""Whether a repair changes any conclusion, and which."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesgof.faults import wording
from bayesgof.remedies.search import Stage
from uresiduals.models.class_residuals import classes_of
from uresiduals.models.residual_set import Residuals
from uresiduals.numerics.tails import NARROW

_GOOD_PART = 0.1  # of an estimate, and it must also be one standard error
_WIDER = 1.5
_REAL_MOVE = 0.5  # in standard errors; an interval that merely grazed zero has changed nothing
_LARGE_PRODUCT = 0.3  # in residual standard deviations
_COVERAGE = (0.9, 0.99)
_Z = 1.96
_TOO_PRECISE, _MORE_PRECISE = "looked too precise", "is now known more precisely"
_SOME_LEVELS = "some levels of"
_IN_A_PERIOD = ", (?:up to|from|after) time "


class Interval(NamedTuple):
    """An estimate with its 95% interval."""

    value: float
    low: float
    high: float

    @classmethod
    def around(cls, value: float, error: float) -> "Interval":
        return cls(value, value - _Z * error, value + _Z * error)

    @property
    def error(self) -> float:
        return (self.high - self.low) / (2 * _Z)

    @property
    def is_clear(self) -> bool:
        return self.low * self.high > 0


class Reading(NamedTuple):
    """How to read a table of effects."""

    are_ratios: bool = False
    is_for_tails: bool = False  # whether heavy tails made them effects on the median
    nuisance: tuple[str, ...] = ()  # factors whose levels are not conclusions
    turning: tuple[str, ...] = ()  # numbers with a contrast on each side of a turn
    in_products: tuple[str, ...] = ()  # predictors that the repair multiplied by another
    in_parts: tuple[str, ...] = ()  # numbers with several contrasts, or several periods

    @property
    def change(self) -> str:
        return "ratio of" if self.are_ratios else "change in"

    def of_interest(self, effects: pd.DataFrame) -> pd.DataFrame:
        return effects[~effects.predictor.isin(self.nuisance)]

    def around_zero(self, effects: pd.DataFrame) -> pd.DataFrame:
        """The effects of interest, with ratios as their logs."""
        effects = self.of_interest(effects)
        numbers = effects.select_dtypes("number") if self.are_ratios else {}
        return effects.assign(**{name: np.log(numbers[name]) for name in numbers})


_DIFFERENCES = Reading()


def has_moved(before: Interval, after: Interval, error: float) -> bool:
    """By more than a standard error and a good part of itself, unless both may well be zero."""
    least = max(error, _GOOD_PART * max(abs(before.value), abs(after.value)))
    return abs(after.value - before.value) > least and (before.is_clear or after.is_clear)


def zero_has_crossed(before: Interval, after: Interval) -> bool:
    """Whether zero has clearly entered or left the interval."""
    if before.is_clear == after.is_clear or after.error == 0:
        return before.is_clear != after.is_clear
    return abs(after.value / after.error - before.value / before.error) > _REAL_MOVE


def is_wider(one: Interval, other: Interval) -> bool:
    return one.error > _WIDER * other.error


def _intervals(row: Any) -> tuple[Interval, Interval]:
    before = Interval(row.before, row.before_low, row.before_high)
    return before, Interval(row.after, row.after_low, row.after_high)


def _change_in(row: Any) -> str | None:
    return change_between(*_intervals(row))


def change_between(before: Interval, after: Interval) -> str | None:
    """What happened to one effect, as the end of a sentence about it."""
    if not np.isfinite([before.error, after.error]).all():
        return None
    if before.error == 0:
        return "was left out, and is clear" if after.is_clear else None
    if not (before.is_clear or after.is_clear):
        return None
    if zero_has_crossed(before, after):
        return "was hidden, and is now clear" if after.is_clear else "is no longer clear"
    if has_moved(before, after, after.error):
        if before.value * after.value < 0:
            return "had the wrong sign"
        return "was understated" if abs(after.value) > abs(before.value) else "was overstated"
    if is_wider(after, before):
        return _TOO_PRECISE
    return _MORE_PRECISE if after.error > 0 and is_wider(before, after) else None


def _coverage(residuals: Residuals) -> float:
    """The share of the rows inside the model's 95% prediction intervals. A count may be partly."""
    lower, upper = (special.ndtr(end) for end in residuals.bounds)
    is_point = ~(upper - lower > NARROW**2)
    overlap = (np.minimum(upper, 0.975) - np.maximum(lower, 0.025)).clip(min=0)
    inside = np.abs(upper - 0.5) < 0.475
    return float(
        np.mean(np.where(is_point, inside, overlap / np.where(is_point, 1, upper - lower)))
    )


def _on_coverage(residuals: Residuals) -> list[str]:
    if residuals.is_mean_only or classes_of(residuals) or residuals.cox is not None:
        return []  # it gives no prediction intervals
    covered = round(_coverage(residuals), 2)
    is_chance = abs(covered - 0.95) < 2.6 * np.sqrt(0.95 * 0.05 / len(residuals))
    if is_chance or _COVERAGE[0] <= covered <= _COVERAGE[1]:
        return []
    return [f"the first model's 95% prediction intervals hold {covered:.0%} of the rows"]


def _about(names: list[str], change: str, effect: str = "effect") -> str:
    if len(names) == 1 and not names[0].startswith(_SOME_LEVELS):
        return f"the {effect} of {names[0]} {change}"
    plural = change.replace("was ", "were ").replace("is ", "are ")
    return f"the {effect}s of {wording.listed(names, 4)} {plural}"


def _on_products(stages: Sequence[Stage]) -> list[str]:
    """An average effect hardly moves when it turns out to depend on another predictor."""
    return [
        f"the effect of {pair[0].column} depends on {pair[1].column}, which an average hides"
        for stage in stages
        if stage.remedy is not None
        and (pair := stage.remedy.change.product)
        and stage.hypothesis.alternative.size() > _LARGE_PRODUCT
    ]


def _without_periods(effects: pd.DataFrame) -> pd.Series:
    return effects.contrast.str.replace(f"{_IN_A_PERIOD}.*", "", regex=True)


def _differs_by_period(rows: pd.DataFrame) -> bool:
    """Whether the new model has periods for a contrast, and one ratio would not do for them all."""
    if rows.before.nunique() >= rows.after.nunique():
        return False
    periods = [_intervals(row)[1] for row in rows.itertuples()]
    if not all(0 < each.error < np.inf for each in periods):
        return True
    weights = np.array([each.error**-2 for each in periods])
    value = float(np.average([each.value for each in periods], weights=weights))
    pooled = Interval.around(value, weights.sum() ** -0.5)
    return any(has_moved(pooled, each, each.error) for each in periods)


def _changing_with_time(effects: pd.DataFrame, reading: Reading) -> dict[str, str]:
    if effects.empty or not reading.are_ratios:
        return {}
    periods = effects[effects.contrast.str.contains(_IN_A_PERIOD)]
    return {
        str(name): f"the hazard ratio of {name} changes with time"
        for (name, _), rows in periods.groupby(["predictor", _without_periods(periods)], sort=False)
        if _differs_by_period(rows)
    }


def _new_turns(effects: pd.DataFrame, reading: Reading) -> dict[str, str]:
    """The curves that turn as the first model's did not, each with its shape."""
    turns = {}
    for name in reading.turning:
        sides = effects[effects.predictor == name]
        sides = sides.groupby(_without_periods(sides), sort=False).head(1)
        if not (sides.before * sides.after > 0).all():
            falls_first = sides.after.iloc[0] < sides.after.iloc[1]
            turn = _without_periods(sides).iloc[0].partition(" → ")[2]
            shape = "falls and then rises" if falls_first else "rises and then falls"
            turns[name] = f"the effect of {name} {shape}, with the turn near {turn}"
    return turns


def reasons_it_matters(
    effects: pd.DataFrame,
    first: Residuals,
    stages: Sequence[Stage],
    reading: Reading = _DIFFERENCES,
) -> list[str]:
    """Each way in which a conclusion changes, in words; none if they all stand."""
    effects = reading.around_zero(effects)
    turns = _new_turns(effects, reading)
    turns |= _changing_with_time(effects, reading)
    changed: dict[tuple[str, str], dict[str, None]] = {}
    for predictor, rows in effects.groupby("predictor", sort=False):
        changes = [] if predictor in turns else list(map(_change_in, rows.itertuples()))
        if set(changes) - {None, _TOO_PRECISE, _MORE_PRECISE}:
            # Beside a level whose estimate changed, the widths of the others are a detail.
            changes = [None if each in (_TOO_PRECISE, _MORE_PRECISE) else each for each in changes]
        effect = "average effect" if predictor in reading.in_products else "effect"
        for k, change in enumerate(changes):
            if len(set(changes)) == 1:
                name = str(predictor)
            elif predictor in reading.in_parts:
                name = f"{predictor} ({rows.contrast.iloc[k]})"
            else:
                name = f"{_SOME_LEVELS} {predictor}"
            if change is not None:
                changed.setdefault((change, effect), {})[name] = None
    reasons = [_about(list(names), *words) for words, names in changed.items()]
    return [*turns.values(), *reasons, *_on_products(stages), *_on_coverage(first)]


def what_stands(effects: pd.DataFrame, reading: Reading) -> list[str]:
    """The effects that the repair leaves as they were, in words."""
    effects = reading.around_zero(effects)
    turns = _new_turns(effects, reading) | _changing_with_time(effects, reading)
    same: dict[str, list[str]] = {"is much the same": [], "is unclear in both models": []}
    for name, table in effects.groupby("predictor", sort=False):
        rows = list(table.itertuples())
        intervals = [each for row in rows for each in _intervals(row)]
        is_known = all(0 < each.error < np.inf for each in intervals)
        if not is_known or name in turns or any(map(_change_in, rows)):
            continue
        is_clear = any(each.is_clear for each in intervals)
        if name not in reading.in_products:
            same["is much the same" if is_clear else "is unclear in both models"].append(str(name))
    return [_about(names, words) for words, names in same.items() if names]
