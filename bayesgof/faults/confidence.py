"""Predictions that are too extreme, or too timid, for rows that the model has not seen.

No new term or link mends that. It is a fault of the estimates, and not of the model's form.
"""

import numpy as np

from bayesgof.faults import wording
from bayesgof.faults.case import Case
from bayesgof.faults.changes import Change
from bayesgof.faults.evidence.alternatives import Alternative
from bayesgof.faults.sizes.calibration import Estimate, slope_of
from uresiduals.data.predictors import FITTED

SHRINK = "recalibrating the predictions, or shrinking them with a penalty or a simpler model"
SHARPEN = "recalibrating the predictions, or a weaker penalty"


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
    return [Change(words=SHRINK if slope.value < 1 else SHARPEN)]
