"""Proves at run time that the model we rebuilt is the one that statsmodels fitted.

The two log likelihoods must agree, and the estimates must be at the maximum. Together those catch
options, subclasses and broken fits that no list of known cases could.
"""

from dataclasses import replace

import numpy as np

from uresiduals.adapters.statsmodels.translation import Translation
from uresiduals.conventions.errors import FitError, UnsupportedModelError
from uresiduals.families.binomial import Binomial
from uresiduals.families.negative_binomial import NegativeBinomial
from uresiduals.families.ordered import Ordered
from uresiduals.models.dependent.base import DependentModel
from uresiduals.models.mean_only import MeanOnly
from uresiduals.models.regression import Regression

WAY_OUT = "If you can simulate from it, use residuals(y=..., simulations=...)."

# A shortfall in log likelihood of 0.5 leaves the estimates within one standard error.
_HARMLESS_SHORTFALL = 0.5
_MOST_SHORTFALL = 2.0
# The loosest optimisers stop on a change of 1e-4 in the mean log likelihood of a row.
_MOST_SHORTFALL_A_ROW = 3e-4
_CLIPPED_BELOW = -30.0  # statsmodels keeps a probability above about exp(-36)


def verify(translation: Translation, name: str) -> tuple[str, ...]:
    """Raise if the translation is not the fit of the class `name`. Returns notes for the user."""
    _reconcile(translation, name)
    null = translation.model
    assert not isinstance(null, MeanOnly)
    shortfall = _shortfall(null)
    if not shortfall > _HARMLESS_SHORTFALL:
        return ()
    short = f"the maximum of its log likelihood, which is {shortfall:.3g} higher"
    if _has_clipped_rows(null):  # such rows are what the user most needs to hear about
        return (f"statsmodels gave up on rows that it found all but impossible, short of {short}.",)
    if shortfall <= max(_MOST_SHORTFALL, _MOST_SHORTFALL_A_ROW * len(null.y)):
        return (f"The fit stopped short of {short}. It was checked as it stands.",)
    cause = translation.known_trap or (
        "Either it is penalised, constrained or edited, or it did not converge. Try another "
        "method or other starting values, or rescale the predictors, and fit again."
    )
    raise FitError(f"This {name} fit is not at {short}. {cause}")


def _reconcile(translation: Translation, name: str) -> None:
    if translation.likelihoods is None:
        return
    theirs, ours = translation.likelihoods
    null = translation.model
    assert not isinstance(null, MeanOnly)
    # statsmodels' sum overflows on some sound fits. The maximum is then the only evidence.
    if not np.isfinite(theirs) or abs(theirs - ours) <= _rounding(null, ours):
        return
    if theirs > ours and _has_clipped_rows(null):
        return
    cause = translation.known_trap or (
        "An option, a subclass or an edit after the fit has made it another model."
    )
    raise UnsupportedModelError(
        f"statsmodels gives this fit a log likelihood of {theirs:.3f}, but a plain {name} with "
        f"the same estimates has {ours:.3f}. {cause} {WAY_OUT}"
    )


def _rounding(null: Regression | DependentModel, log_likelihood: float) -> float:
    """How far two computations of one log likelihood may differ."""
    allowed = 1e-3 + 1e-6 * abs(log_likelihood)
    if isinstance(null, DependentModel):
        return allowed
    # statsmodels subtracts log gammas of the counts, and of 1 / alpha, which can be huge.
    largest = float(np.max(null.y)) if null.family.discrete else 0.0
    parts = [null.family, getattr(null.family, "count", None), getattr(null.family, "gate", None)]
    if any(isinstance(part, NegativeBinomial) for part in parts):
        constants = [eta[0] for eta in null.eta[1:] if len(eta) == 1]
        largest += float(np.exp(-min(constants, default=0.0)))
    return allowed + 1e-14 * largest * len(null.y)


def _has_clipped_rows(null: Regression | DependentModel) -> bool:
    if isinstance(null, DependentModel) or not isinstance(null.family, Binomial | Ordered):
        return False
    return bool(null.family.logpdf(null.y, null.eta, null.weights).min() < _CLIPPED_BELOW)


def _shortfall(null: Regression | DependentModel) -> float:
    """How far the log likelihood can still rise. From a maximum, this takes one Newton step."""
    theta, _ = null.refit(null.y[None])
    if isinstance(null, DependentModel):
        return null.at(theta[0]).criterion() - null.criterion()
    return replace(null, theta=theta[0]).log_likelihood() - null.log_likelihood()
