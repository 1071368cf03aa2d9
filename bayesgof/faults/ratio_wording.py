"""A predictor's hazard ratios by period, or its odds ratios by cut point, in words."""

from typing import NamedTuple

import numpy as np

from bayesgof.faults import wording
from bayesgof.faults.evidence.cut_points import CutPoints
from bayesgof.faults.evidence.periods import Periods
from bayesgof.faults.sizes.ratios import Ratios, ratios_of
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import Predictor
from uresiduals.models.residual_set import Residuals

_MOST_CUTS_LISTED = 4


class Course(NamedTuple):
    """One predictor's effect, at the few steps that a sentence describes."""

    axis: Predictor
    steps: CutPoints | Periods
    ratios: Ratios


def _splits(residuals: Residuals, axis: Predictor) -> list[float]:
    """The times at which the model itself changes this predictor's effect."""
    columns = () if residuals.cox is None else residuals.cox.described
    starts = {each.start for each in columns if axis.name in each.predictors}
    return sorted(starts - {-np.inf})


def course_of(residuals: Residuals, steps: CutPoints | Periods, axis: Predictor) -> Course:
    """The data agree with a model across its own periods, so each of those is halved."""
    if isinstance(steps, Periods):
        steps = steps.halves(_splits(residuals, axis))
    return Course(axis, steps, ratios_of(residuals, steps, axis))


def _ratio(log_ratio: float) -> str:
    if np.isnan(log_ratio):
        return "unknown"
    ratio = np.exp(log_ratio)
    return f"{ratio:.2f}" if 0.1 <= ratio < 2 else wording.ratio(ratio)


def level_names(residuals: Residuals, values: Array) -> list[str]:
    """What the user's table calls these values of an ordinal response."""
    origin, y = residuals.origin, residuals.response
    name = residuals.specification.parsed().response
    if origin is None or y is None or name not in origin.data.columns:
        return [f"{value:g}" for value in values]
    rows = [residuals.rows[np.argmax(y == value)] for value in values]
    return [f"{x:g}" if isinstance(x, float) else str(x) for x in origin.data[name].iloc[rows]]


def _why_unknown(axis: Predictor, cuts: CutPoints, k: int, cut: str) -> str:
    is_above = cuts.levels > k
    if axis.levels is not None:
        for level, rows in zip(axis.levels, axis.indicators()[cuts.rows].T > 0, strict=True):
            if is_above[rows].all() or not is_above[rows].any():
                how_many = "every" if is_above[rows].all() else "no"
                return f"{how_many} row with {axis.name} {level} is above {cut}"
    return "the predictors separate the rows on its two sides"


def _at_cuts(residuals: Residuals, axis: Predictor, cuts: CutPoints, ratios: Ratios) -> str:
    is_logit = cuts.link.name == "logit"
    names = level_names(residuals, cuts.below)
    shown = list(range(len(names)))
    if len(names) > _MOST_CUTS_LISTED:  # the ends, and wherever the effect is largest and smallest
        known = np.where(np.isnan(ratios.by_step), ratios.in_model, ratios.by_step)
        shown = sorted({0, len(names) - 1, int(known.argmin()), int(known.argmax())})

    def figure(effect: float) -> str:
        return _ratio(effect) if is_logit or np.isnan(effect) else f"{effect:z.2f}"

    def at_cut(k: int) -> str:
        words = f"{figure(ratios.by_step[k])} above {names[k]}"
        if np.isnan(ratios.by_step[k]):
            words += f" (since {_why_unknown(axis, cuts, k, names[k])})"
        return words

    what = "odds ratio" if is_logit else "effect on the scale of the link"
    return (
        f"for {ratios.contrast} the {what} is {wording.listed([at_cut(k) for k in shown])}, where "
        f"the model has {figure(ratios.in_model[0])}"
    )


def _in_periods(splits: list[float], periods: Periods, ratios: Ratios) -> str:
    """For the one of the model's own periods in which the data differ most from it."""
    ends, part = periods.ends, np.searchsorted(splits, periods.ends)
    departures = np.nan_to_num(((ratios.by_step - ratios.in_model) / ratios.errors) ** 2)
    shown = np.flatnonzero(part == np.bincount(part, departures).argmax()).tolist()

    def in_period(k: int) -> str:
        if k == 0:
            when = f"up to time {ends[0]:.6g}"
        elif k < len(ends) - 1:
            when = f"from time {ends[k - 1]:.6g} to {ends[k]:.6g}"
        else:
            when = "after it" if k - 1 in shown else f"after time {ends[k - 1]:.6g}"
        why = " (for lack of events)" if np.isnan(ratios.by_step[k]) else ""
        return f"{_ratio(ratios.by_step[k])} {when}{why}"

    figures = wording.listed([in_period(k) for k in shown])
    in_model = wording.listed(list(dict.fromkeys(map(_ratio, ratios.in_model[shown]))))
    return f"for {ratios.contrast} the hazard ratio is {figures}, where the model has {in_model}"


def in_words(residuals: Residuals, course: Course) -> str:
    axis, steps, ratios = course
    if isinstance(steps, CutPoints):
        return _at_cuts(residuals, axis, steps, ratios)
    return _in_periods(_splits(residuals, axis), steps, ratios)
