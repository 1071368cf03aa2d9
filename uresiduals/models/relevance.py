"""Choosing among many predictors without looking at the residuals."""

import numpy as np

from uresiduals.data.bases import main_effect
from uresiduals.data.predictors import Predictor
from uresiduals.models.residual_set import Residuals


def by_relevance(residuals: Residuals) -> list[Predictor]:
    """The predictors, those most related to the fitted value first.

    The residuals play no part, so a test on the first few needs no allowance for the choice.
    """
    fitted = residuals.fitted_predictor
    if fitted is None:
        return residuals.encoded
    scores = fitted.scores
    return sorted(residuals.encoded, key=lambda p: -np.sum((scores @ main_effect(p)) ** 2))
