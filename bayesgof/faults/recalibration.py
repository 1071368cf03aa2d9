"""Faults that a recalibration mends: a wrong level, and predictions that are too extreme or too
timid for rows that the model has not seen.

They are faults of the estimates and not of the model's form, so no new term or link is advised.
"""

from dataclasses import replace

import numpy as np

from bayesgof.faults import wording
from bayesgof.faults.case import Case
from bayesgof.faults.changes import Change
from bayesgof.faults.evidence.alternatives import Alternative
from bayesgof.faults.evidence.baseline import unrefittable
from bayesgof.faults.evidence.shifts import Shifts
from bayesgof.faults.sizes.calibration import Estimate, slope_of
from uresiduals.conventions.errors import GofError
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import FITTED
from uresiduals.models.regression import Regression
from uresiduals.models.residual_set import Residuals

_ROWS_FOR_A_COEFFICIENT = 10
_SHRINK = "recalibrating the predictions, or shrinking them with a penalty or a simpler model"
_SHARPEN = "recalibrating the predictions, or a weaker penalty"


def wrong_slope(case: Case, alternative: Alternative) -> Estimate | None:
    """The calibration slope, if it is clearly not 1 and is what this curve in the mean amounts to.

    A wrong slope leaves a trend along every strong predictor too. It is the better account of such
    a curve if it gains as much, by the BIC.
    """
    found = case.residuals.expectations
    if not case.is_out_of_sample or isinstance(found, str):
        return None
    if alternative.columns is None or alternative.among is not None:
        return None
    slope = slope_of(case.residuals, found)
    if isinstance(slope, str) or slope.low <= 1 <= slope.high:
        return None
    if alternative.predictors == (FITTED,):
        return slope
    predictor = found.linear_predictor
    gain = case.shifts.bic_gain((predictor - predictor.mean())[:, None])
    rival = case.shifts.bic_gain(alternative.columns())
    return slope if gain >= rival or np.isclose(gain, rival) else None


def effect(slope: Estimate) -> str:
    word = "overconfident" if slope.value < 1 else "underconfident"
    return f"the predictions are {word} (calibration slope {wording.apart(slope.value, 1, 2)})"


def changes(slope: Estimate) -> list[Change]:
    return [Change(words=_SHRINK if slope.value < 1 else _SHARPEN)]


def _under(model: Regression, residuals: Residuals) -> Residuals:
    """The residuals, and what is expected, under a refit of their model."""
    moved, found = unrefittable(residuals, model.bounds()), residuals.expectations
    if isinstance(found, str) or getattr(model.family, "timed", False):
        return moved
    return replace(moved, known_expectations=replace(found, expected=model.fitted))


def without_level(shifts: Shifts) -> Residuals:
    """A shift of u is on another scale than the link's, so a large one would leave a curve behind
    in a discrete response. That gets an exact intercept."""
    baseline = shifts.baseline
    if not baseline.wide.all() or baseline.with_level is None:
        return shifts.without()
    return _under(baseline.with_level, baseline.residuals)


def _main_effects(residuals: Residuals) -> list[Array]:
    columns = [
        each.indicators()[:, 1:] if each.levels else each.values[:, None]
        for each in residuals.encoded
    ]
    if sum(each.shape[1] for each in columns) * _ROWS_FOR_A_COEFFICIENT > len(residuals):
        return []
    return columns


def without(case: Case, alternative: Alternative) -> Residuals | None:
    """The residuals with a fault in the mean taken out.

    To flatten noisy predictions flattens their real effects too, which a better fit would keep. So
    the main effects go with an overconfidence, and are not then named as faults of their own.
    """
    slope, found = wrong_slope(case, alternative), case.residuals.expectations
    if slope is None or slope.value > 1 or isinstance(found, str):
        return alternative.without()
    columns = np.column_stack([found.linear_predictor, *_main_effects(case.residuals)])
    columns = (columns - columns.mean(axis=0)) / np.maximum(columns.std(axis=0), 1e-300)
    if not case.baseline.wide.all() or case.baseline.with_level is None:
        return case.shifts.without(columns)
    try:
        return _under(case.baseline.with_level.with_columns(columns), case.residuals)
    except GofError:
        return None
