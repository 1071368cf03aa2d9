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


def left_out(what: str, kept: list[str], residuals: Residuals) -> list[str]:
    """A note that names the predictors which a check had no room for, if there are any."""
    dropped = [predictor.name for predictor in residuals.encoded if predictor.name not in kept]
    if not dropped:
        return []
    names = ", ".join(dropped[:6])
    if len(dropped) > 6:
        names += f" and {len(dropped) - 6} more"
    rule = "first" if residuals.fitted_predictor is None else "most related to the fitted value"
    return [
        f"{what} the {len(kept)} of {len(residuals.encoded)} predictors that are {rule}, and left "
        f"out {names}."
    ]
