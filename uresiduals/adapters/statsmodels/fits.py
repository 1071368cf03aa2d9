"""Accepts or refuses a statsmodels result, and joins its null model to its data.

Dispatch is on the exact class: GEE and GLMGam are subclasses of GLM, and would pass for one.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from uresiduals.adapters.statsmodels import counts, glm, linear
from uresiduals.adapters.statsmodels.data import Translation, with_data
from uresiduals.conventions.errors import FitError, UnsupportedModelError
from uresiduals.models.adapted import Adapted

TRANSLATORS: dict[str, Callable[[Any], Translation]] = {
    "OLS": linear.least_squares,
    "WLS": linear.least_squares,
    "GLS": linear.generalised_least_squares,
    "MixedLM": linear.mixed,
    "GLM": glm.glm,
    "BetaModel": glm.beta,
    "Logit": glm.binary,
    "Probit": glm.binary,
    "OrderedModel": glm.ordered,
    "Poisson": counts.plain,
    "NegativeBinomial": counts.plain,
    "NegativeBinomialP": counts.plain,
    "GeneralizedPoisson": counts.plain,
    "ZeroInflatedPoisson": counts.zero_inflated,
    "ZeroInflatedNegativeBinomialP": counts.zero_inflated,
    "ZeroInflatedGeneralizedPoisson": counts.zero_inflated,
    "TruncatedLFPoisson": counts.truncated,
    "TruncatedLFNegativeBinomialP": counts.truncated,
    "HurdleCountModel": counts.hurdle,
}

_NO_LIKELIHOOD = "has no likelihood, so it gives no distribution for a row"
REFUSALS = {
    "RLM": f'{_NO_LIKELIHOOD}; for heavy tails, use fit(..., family="student-t")',
    "QuantReg": _NO_LIKELIHOOD,
    "GEE": f"{_NO_LIKELIHOOD}; use GLM or MixedLM",
    "NominalGEE": _NO_LIKELIHOOD,
    "OrdinalGEE": f"{_NO_LIKELIHOOD}; use OrderedModel",
    "GLMGam": "is penalised, and a refit would lose the penalty; use GLM with bs() terms",
    "GLSAR": "drops rows and estimates its correlation apart; use GLS with that covariance",
    "MNLogit": "has unordered outcomes, which have no CDF",
    "PHReg": "has a partial likelihood and censored rows",
}
_WAY_OUT = "If you can simulate from it, use residuals(y=..., simulations=...)."


def adapt(results: Any) -> Adapted:
    model = getattr(results, "model", None)
    if model is None or not hasattr(results, "params"):
        raise UnsupportedModelError(
            f"This {type(results).__name__} is not a fitted result. Pass what .fit() returns."
        )
    name = type(model).__name__
    if name not in TRANSLATORS:
        reason = REFUSALS.get(name, "is not supported")
        raise UnsupportedModelError(f"{name} {reason}. {_WAY_OUT}")
    results = getattr(results, "_results", results)
    _refuse_other_estimators(results)
    if model.endog is None or (getattr(model, "exog", 0) is None and name != "OrderedModel"):
        raise UnsupportedModelError(
            "This result has no data: remove_data() was called on it. Fit the model again."
        )
    converged = _converged(results)
    # A separated fit also fails to converge; translating first lets the more useful error win.
    if converged or name in ("Logit", "Probit", "GLM"):
        with np.errstate(all="ignore"):
            translation = TRANSLATORS[name](results) if np.isfinite(results.params).all() else None
        if converged and translation is not None:
            return with_data(model, translation)
    raise FitError(
        f"The {name} fit did not converge. Raise maxiter, try another method, or rescale the "
        "predictors, and fit again."
    )


def _refuse_other_estimators(results: Any) -> None:
    kind = type(results).__name__
    penalised = kind.startswith(("Regularized", "L1")) or getattr(results, "regularized", False)
    if penalised or getattr(results, "constraints", None) is not None:
        raise UnsupportedModelError(
            "This is a regularised or constrained fit, and a plain refit would be another "
            f"estimator. Check the result of .fit() instead. {_WAY_OUT}"
        )


def _converged(results: Any) -> bool:
    """IRLS reports in one place and the other optimisers in another, a hurdle with a list."""
    from_optimiser = (getattr(results, "mle_retvals", None) or {}).get("converged", True)
    return bool(np.all(getattr(results, "converged", True)) and np.all(from_optimiser))
