"""Accepts or refuses a statsmodels result, and joins its null model to its data.

Dispatch is on the nearest class of statsmodels' own: GEE and GLMGam are subclasses of GLM, and
would pass for one. A user's subclass is read as its parent, if the guard finds no difference.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from uresiduals.adapters.estimating_equations import INSTRUMENTAL, QUANTILE
from uresiduals.adapters.statsmodels import counts, glm, guard, linear, mixed, multinomial, quasi
from uresiduals.adapters.statsmodels.classes import library_class
from uresiduals.adapters.statsmodels.data import named_separation, with_data
from uresiduals.adapters.statsmodels.guard import WAY_OUT
from uresiduals.adapters.statsmodels.translation import Translation
from uresiduals.conventions.errors import FitError, UnsupportedModelError
from uresiduals.models.adapted import Adapted
from uresiduals.models.separation import SeparationError

TRANSLATORS: dict[str, Callable[[Any], Translation]] = {
    "OLS": linear.least_squares,
    "WLS": linear.least_squares,
    "GLS": linear.generalised_least_squares,
    "MixedLM": mixed.mixed,
    "GLM": glm.glm,
    "BetaModel": glm.beta,
    "Logit": glm.binary,
    "Probit": glm.binary,
    "OrderedModel": glm.ordered,
    "MNLogit": multinomial.multinomial,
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
    "QuantReg": QUANTILE,
    **dict.fromkeys(("IV2SLS", "IVGMM", "LinearIVGMM", "NonlinearIVGMM"), INSTRUMENTAL),
    "NominalGEE": _NO_LIKELIHOOD,
    "OrdinalGEE": f"{_NO_LIKELIHOOD}; use OrderedModel",
    "GLMGam": "is penalised, and a refit would lose the penalty; use GLM with bs() terms",
    "PenalizedMixin": "is penalised, and a refit would lose the penalty",
    "GLSAR": "drops rows and estimates its correlation apart; use GLS with that covariance",
    "PHReg": "was fitted with a penalty, which a refit would lose; use fit()",
    "GenericLikelihoodModel": "has a likelihood of your own, and gives no CDF; give it y and "
    "cdf(y), as CustomModel describes",
}

# statsmodels accepts any keyword and keeps it on the model, whether or not the class uses it.
_WEIGHTS = ("weights", "var_weights", "freq_weights")
_OFFSETS = ("offset", "exposure")
_IGNORED = {
    "OLS": (*_WEIGHTS, *_OFFSETS),
    "WLS": ("var_weights", "freq_weights", *_OFFSETS),
    "GLS": (*_WEIGHTS, *_OFFSETS),
    "MixedLM": (*_WEIGHTS, *_OFFSETS),
    "GLM": (),  # its `weights` are overwritten by those of the last iteration
    "GEE": (),
    "BetaModel": (*_WEIGHTS, *_OFFSETS),
    "Logit": (*_WEIGHTS, "exposure"),
    "Probit": (*_WEIGHTS, "exposure"),
    "MNLogit": (*_WEIGHTS, *_OFFSETS),
    "OrderedModel": (*_WEIGHTS, "exposure"),
}


def adapt(results: Any, assume: str | None = None) -> Adapted:
    model = getattr(results, "model", None)
    if model is None or not hasattr(results, "params"):
        raise UnsupportedModelError(
            f"This {type(results).__name__} is not a fitted result. Pass what .fit() returns."
        )
    name = library_class(model) or type(model).__qualname__
    if name not in (*TRANSLATORS, "GEE") or library_class(model) is None:
        reason = REFUSALS.get(name, "is not supported")
        raise UnsupportedModelError(f"{type(model).__name__} {reason}. {WAY_OUT}")
    results = getattr(results, "_results", results)
    _refuse_other_estimators(results, name)
    if model.endog is None or (getattr(model, "exog", 0) is None and name != "OrderedModel"):
        raise UnsupportedModelError(
            "This result has no data: remove_data() was called on it. Fit the model again."
        )
    doubts: tuple[str, ...]
    with np.errstate(all="ignore"):
        if quasi.claims_mean_alone(results, name, assume):
            translation, doubts = quasi.translate(results, name), ()
        else:
            translation = _translated(results, name)
            doubts = guard.verify(translation, name)
    notes = (*translation.notes, *doubts, *_ignored(model, name))
    return with_data(results, translation._replace(notes=notes))


def _translated(results: Any, name: str) -> Translation:
    converged = _converged(results)
    # A separated fit also fails to converge; translating first lets the more useful error win.
    may_be_separated = name in ("Logit", "MNLogit", "Probit", "GLM", "Poisson", "NegativeBinomial")
    if (converged or may_be_separated) and np.isfinite(results.params).all():
        try:
            translation = TRANSLATORS[name](results)
        except SeparationError as error:
            raise named_separation(error, results.model) from None
        if converged:
            return translation
    raise FitError(
        f"The {name} fit did not converge. Raise maxiter, try another method, or rescale the "
        "predictors, and fit again."
    )


def _refuse_other_estimators(results: Any, name: str) -> None:
    """A slight penalty would pass the guard, so the known signs of one are looked for too."""
    kind = library_class(results) or ""
    signs = [
        kind.startswith(("Regularized", "L1")),
        getattr(results, "regularized", False),
        getattr(results, "constraints", None) is not None,
        getattr(results.model, "constraint", None) is not None,  # a GEE's
    ]
    if name == "MixedLM":
        signs += [
            not hasattr(results, "reml"),  # which only fit_regularized leaves out
            getattr(results, "cov_pen", None) is not None,
            getattr(results, "freepat", None) is not None,
            getattr(results.model, "fe_pen", None) is not None,
        ]
    if any(signs):
        raise UnsupportedModelError(
            "This is a regularised, penalised or constrained fit, and a plain refit would be "
            f"another estimator. Check the result of a plain .fit() instead. {WAY_OUT}"
        )


def _converged(results: Any) -> bool:
    """IRLS reports in one place and the other optimisers in another, a hurdle with a list."""
    from_optimiser = (getattr(results, "mle_retvals", None) or {}).get("converged", True)
    return bool(np.all(getattr(results, "converged", True)) and np.all(from_optimiser))


def _ignored(model: Any, name: str) -> list[str]:
    notes = []
    for option in _IGNORED.get(name, _WEIGHTS):
        value = getattr(model, option, None)
        # OLS sets weights of 1 for itself.
        if value is not None and (option in _OFFSETS or np.any(value != 1)):
            notes.append(f"{name} ignores {option}=, so it was fitted and checked without.")
    return notes
