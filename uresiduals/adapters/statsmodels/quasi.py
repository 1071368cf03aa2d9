"""statsmodels' fits that claim a mean and no distribution: quasi-likelihood, and GEE."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from uresiduals.adapters import estimating_equations
from uresiduals.adapters.statsmodels.classes import library_class
from uresiduals.adapters.statsmodels.glm import FAMILY_NAMES, link_of
from uresiduals.adapters.statsmodels.translation import (
    Translation,
    design_of,
    offset_arguments,
    offset_of,
)
from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array, enough_rows, vector
from uresiduals.data.responses import on_count_scale, positive_weights
from uresiduals.families.links import LINKS
from uresiduals.models.mean_only import MeanOnly
from uresiduals.models.null_model import MEAN

_DISCRETE = ("Poisson", "Binomial", "NegativeBinomial")
_TWEEDIE_POWERS = {0.0: "Gaussian", 1.0: "Poisson", 2.0: "Gamma", 3.0: "InverseGaussian"}
_CLASSES = ("GLM", "Poisson", "Logit")


def _family(model: Any) -> Any:
    from statsmodels.genmod import families

    implied = {"Poisson": families.Poisson, "Logit": families.Binomial}
    name = library_class(model)
    return implied[name]() if name in implied else model.family


def _family_class(family: Any) -> str:
    name = library_class(family) or type(family).__name__
    return _TWEEDIE_POWERS.get(float(family.var_power), name) if name == "Tweedie" else name


def _user_weights(model: Any) -> Array:
    weights = np.ones(len(model.endog))
    if library_class(model) == "GEE":
        return weights if model.weights is None else weights * np.asarray(model.weights, float)
    if library_class(model) == "GLM":
        return weights * model.var_weights * model.freq_weights
    return weights


def _trials(model: Any) -> Array:
    return np.asarray(model.n_trials if library_class(model) == "GLM" else 1, dtype=float)


def claims_mean_alone(results: Any, name: str, assume: str | None) -> bool:
    """Whether the fit has no likelihood, or has one only if its weights are precisions."""
    if name not in _CLASSES:
        return name == "GEE"
    model = results.model
    family, y = _family(model), np.asarray(model.endog, dtype=float)
    kind, weights = _family_class(family), _user_weights(model)
    if assume == MEAN and (weights != 1).any():
        return True
    if library_class(family) == "Tweedie" and kind in ("Poisson", "Tweedie"):
        return not 1 < family.var_power < 2
    if kind not in _DISCRETE:
        return assume == MEAN and kind != "Gaussian" and bool((y <= 0).any())
    if name == "GLM" and results.scale != 1:
        return True
    # A rate or a proportion is a count again once it is multiplied by its exposure or trials.
    sizes = weights if kind == "Binomial" else getattr(model, "var_weights", np.ones(1))
    counts = on_count_scale(y, sizes * _trials(model)) if name == "GLM" else y
    return bool((counts % 1).any() and (assume == MEAN or (y % 1).any()))


def _names(family: Any, link: str) -> tuple[str, str | None]:
    """What to call the family, and the family of `fit` that estimates the same mean."""
    kind = _family_class(family)
    if kind in ("Poisson", "Binomial"):
        return (f"quasi-{kind.lower()}",) * 2
    if kind in ("NegativeBinomial", "Tweedie"):
        return f"{FAMILY_NAMES.get(kind, 'tweedie')} variance", "quasi-poisson"
    return FAMILY_NAMES.get(kind, kind), FAMILY_NAMES.get(kind) if link in LINKS else None


def translate(results: Any, name: str) -> Translation:
    model = results.model
    family, x = _family(model), design_of(model)
    y, weights = vector(model.endog, "The response"), positive_weights(_user_weights(model))
    enough_rows(len(y), x.shape[1])
    offsets = ("offset",) if name == "Logit" else ("offset", "exposure")
    offset = offset_of(model, offsets)
    eta = x @ results.params + offset
    mean = family.link.inverse(eta)
    unit_variance = _unit_variance(family, mean)
    null = MeanOnly.of(
        y=y,
        mean=mean,
        slope=family.link.inverse_deriv(eta),
        variance=unit_variance / (weights * _trials(model)),
        design=x,
    )
    null = replace(null, offset=offset)
    theirs = results.fittedvalues if name in ("GLM", "GEE") else results.predict()
    estimating_equations.require_same_fit(null, np.asarray(theirs) - mean, name)
    details: tuple[str, ...] = ()
    if name == "GEE":
        if len(model.group_labels) < 2:
            raise InputError("This GEE has a single group. Its errors need at least two.")
        step = _gee_step(results, null, x, np.sqrt(unit_variance), weights)
        estimating_equations.require_short_step(step, name)
        details = (f"GEE with {type(model.cov_struct).__name__} working correlation",)
    else:
        estimating_equations.require_solved(null, name)

    link = link_of(family.link).name
    label, ours = _names(family, link)
    arguments = {"family": ours, "link": link} | offset_arguments(model, offsets)
    if (weights != 1).any():
        arguments["weights"] = weights
    return Translation(
        model=null,
        family=label,
        link=link,
        likelihoods=None,
        arguments=None if ours is None else arguments,
        details=details,
    )


def _unit_variance(family: Any, mean: Array) -> Array:
    """A binomial family remembers the trials of its latest fit, which need not be this one."""
    if library_class(family) == "Binomial":
        return np.maximum(mean * (1 - mean), np.finfo(float).eps)
    return np.asarray(family.variance(mean))


def _working_correlation(results: Any) -> Any:
    """A copy of it as it was in this fit. A later fit may have used the same object."""
    model, structure = results.model, copy.copy(results.model.cov_struct)
    estimate = results.fit_history["dep_params"][-1]
    if structure.model is not model:
        model = copy.copy(model)
        model.update_cached_means(results.params)
        structure.initialize(model)
    structure.dep_params = estimate
    return structure


def _groups(model: Any) -> Iterator[tuple[int, Array]]:
    return enumerate(np.asarray(model.group_indices[label]) for label in model.group_labels)


def _gee_step(results: Any, null: MeanOnly, x: Array, spread: Array, weights: Array) -> float:
    """The length of one more step of Liang and Zeger's (1986) iteration, in standard errors."""
    structure = _working_correlation(results)
    derivatives, residuals = null.slope[:, None] * x, null.y - null.mean
    information, score = np.zeros((x.shape[1],) * 2), np.zeros(x.shape[1])
    for group, rows in _groups(results.model):
        weighted = (derivatives[rows] * weights[rows, None], residuals[rows] * weights[rows])
        solved = structure.covariance_matrix_solve(null.mean[rows], group, spread[rows], weighted)
        if solved is None:
            return np.inf
        information += derivatives[rows].T @ solved[0]
        score += derivatives[rows].T @ solved[1]
    units = np.sqrt(np.abs(np.diag(information))) + np.finfo(float).tiny
    step = np.linalg.lstsq(information / np.outer(units, units), score / units, rcond=1e-12)[0]
    dispersion = np.mean(residuals**2 / null.variance)
    return float(np.sqrt(abs(step @ (score / units)) / dispersion))
