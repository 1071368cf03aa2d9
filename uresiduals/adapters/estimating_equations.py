"""Proves at run time that a fit with no likelihood is the one that we take it for.

Its fitted values must follow from its coefficients, and those must solve its estimating equations.
Together they catch options, subclasses and edits that no list of known cases could.
"""

import numpy as np

from uresiduals.conventions.errors import FitError, UnsupportedModelError
from uresiduals.conventions.validation import Array
from uresiduals.models.mean_only import MeanOnly

_SAME_FIT = 1e-3  # in standard deviations of a residual; iterative demeaning stops near 1e-6
_ONE_STANDARD_ERROR = 1.0

INSTRUMENTAL = (
    "is fitted by instrumental variables, so its residuals are meant to depend on the endogenous "
    "predictors, and a check of its mean would say nothing"
)
QUANTILE = "is a quantile regression, which has no likelihood and does not estimate a mean"


def require_same_fit(model: MeanOnly, differences: Array, name: str) -> None:
    """`differences` are between the library's fitted means and those that we rebuilt."""
    gap = np.mean(differences**2 / model.variance)
    if not gap <= _SAME_FIT**2 * np.mean((model.y - model.mean) ** 2 / model.variance):
        raise UnsupportedModelError(
            f"The fitted values of this {name} fit do not follow from its coefficients and its "
            "data. An option, a subclass or an edit after the fit has made it another model."
        )


def require_solved(model: MeanOnly, name: str) -> None:
    """For a fit that weights its rows as independent."""
    step = model.directions().fitted.fitted_gram(model.pearson)
    require_short_step(float(np.sqrt(max(float(step), 0.0))), name)


def require_short_step(length: float, name: str) -> None:
    """`length` is that of one more scoring step, in the model's own standard errors."""
    if not length <= _ONE_STANDARD_ERROR:
        raise FitError(
            f"The estimates of this {name} fit do not solve its estimating equations: they are "
            f"{length:.1f} standard errors from a solution. Either it did not converge, so raise "
            "maxiter or rescale the predictors, or a penalty or an edit has made it another model."
        )
