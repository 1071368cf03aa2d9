"""`residuals`: hands whatever the user has fitted to its adapter."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from uresiduals.adapters.assumption import assuming
from uresiduals.adapters.protocol import Adapter
from uresiduals.adapters.request import FAMILY, FOLDS, Request
from uresiduals.adapters.structured import with_structure
from uresiduals.adapters.table import adapter_for
from uresiduals.conventions.errors import GofError, InputError, UnsupportedModelError
from uresiduals.conventions.seeds import RandomState, resolve_seed
from uresiduals.conventions.validation import choice
from uresiduals.data.predictors import as_numbers
from uresiduals.formulas.parsing import columns_of
from uresiduals.models.null_model import DISTRIBUTION, MEAN
from uresiduals.models.residual_set import Residuals

_FOR_EVERY_MODEL = ("predictors", "time", "groups", "space", "assume")
_ONE_SOURCE = (
    "Give either a model, or y= with exactly one of dist= and simulations=. Only a "
    "scikit-learn estimator takes X= and y=."
)


def residuals(
    model: Any = None,
    *,
    predictors: Any = None,
    rng: RandomState = None,
    y: Any = None,
    dist: Any = None,
    simulations: Any = None,
    var_name: str | None = None,
    data: Any = None,
    X: Any = None,
    family: str | None = FAMILY,
    cv: Any = FOLDS,
    exposure: Any = None,
    offset: Any = None,
    weights: Any = None,
    time: Any = None,
    groups: Any = None,
    space: Any = None,
    assume: str | None = None,
) -> Residuals:
    """Compute universal residuals, u = Φ⁻¹(F(y | x)) (Brockwell, 2007).

    They are standard normal and independent of x exactly when the model is right. Give either
    `model`, or `y` with one of `dist` and `simulations`.

    Parameters
    ----------
    model : a statsmodels result, a result of `fit` or `least_squares`, a PyMC or Bambi model with
        its draws as ``(model, idata)``, a scikit-learn estimator, a parametric regression from
        lifelines, an object that follows `CustomModel`, or a `Residuals`
    predictors : column names, or a table, to check along. They replace the default, which is the
        raw columns behind the formula. A name may be any column of the model's data.
    rng : seeds the randomisation of a discrete response
    y : the observed response, for `dist`, `simulations` or a scikit-learn estimator
    dist : a SciPy distribution with one set of parameters a row, or a function from the table of
        predictors to one
    simulations : responses drawn from any model, with shape (simulations, rows)
    var_name : which observed variable to check, in a PyMC model that has several
    data : rows that the model has not seen, to check it on in place of its own. lifelines keeps
        no rows, and always needs these.
    X : a scikit-learn estimator's features
    family : the distribution of y about a regressor's prediction. By default it is that of the
        estimator's loss, or else gaussian. A classifier is binomial.
    cv : a number of shuffled folds, or a splitter: copies of the estimator predict each row out of
        fold. None takes the estimator as fitted.
    exposure, offset, weights : for an estimator, each an array or a column of X. With an exposure,
        the estimator predicts a rate and y is the total. An offset is added on the scale of the
        link, and the weights are its `sample_weight`.
    time, groups, space : when, in which group and where each row was observed, so that the checks
        can look for correlation. Each is a column's name or an array; `space` takes a pair.
    assume : "mean" gives Pearson residuals, on which the mean alone is judged. The default is
        "distribution" wherever the model has one.

    Examples
    --------
    >>> from scipy import stats
    >>> found = residuals(y=[8, 9, 10, 12, 15], dist=stats.norm(10, 2))
    >>> found.u.round(2)
    array([-1. , -0.5,  0. ,  1. ,  2.5])
    """
    request = Request(
        model=model,
        predictors=predictors,
        y=y,
        dist=dist,
        simulations=simulations,
        var_name=var_name,
        data=data,
        X=X,
        family=family,
        cv=cv,
        exposure=exposure,
        offset=offset,
        weights=weights,
        time=time,
        groups=groups,
        space=space,
        assume=assume,
    )
    return _residuals_of(request, rng)


def prepare_request(request: Request, rng: RandomState) -> tuple[Residuals, int]:
    """The residuals and the seed for one run. A `Residuals` keeps its own randomisation."""
    seed = resolve_seed(rng)
    if isinstance(request.model, Residuals):
        return (_residuals_of(request, None) if request.keywords else request.model), seed
    if request.model is None:
        raise UnsupportedModelError("Pass a fitted model, not None.")
    return _residuals_of(request, seed), seed


def prepare(
    model: Any, rng: RandomState, predictors: Any = None, **structure: Any
) -> tuple[Residuals, int]:
    """As `prepare_request`, for a test or a plot. `structure` is any of time, groups and space."""
    return prepare_request(Request(model=model, predictors=predictors, **structure), rng)


def _residuals_of(request: Request, rng: RandomState) -> Residuals:
    model = request.model
    if model is None and (request.y is None or not {"dist", "simulations"} & {*request.keywords}):
        raise InputError(_ONE_SOURCE)
    if request.assume is not None:
        choice(request.assume, "assume", (DISTRIBUTION, MEAN))
    adapter = adapter_for(request)
    if request.family == "gaussian" and "family" not in adapter.keywords:
        request = replace(request, family=FAMILY)  # any model accepts this, which asks for nothing
    for keyword in request.keywords:
        if keyword not in (*_FOR_EVERY_MODEL, *adapter.keywords):
            raise _refusal(keyword, adapter, model)
    seed = model.seed if isinstance(model, Residuals) and rng is None else resolve_seed(rng)
    adapted = with_structure(
        adapter.adapt(request, seed), time=request.time, groups=request.groups, space=request.space
    )
    result = adapted.residuals
    if request.predictors is not None:
        result = _without_response(adapted.with_predictors(request.predictors), result)
    return replace(assuming(result, request.assume), seed=seed).validated()


def _refusal(keyword: str, adapter: Adapter, model: Any) -> GofError:
    """The error for a keyword that the adapter would otherwise ignore."""
    if keyword in adapter.refusals:
        error, message = adapter.refusals[keyword]
        return error(message)
    match keyword:
        case "y" | "dist" | "simulations":
            return InputError(_ONE_SOURCE)
        case "var_name":
            return InputError("var_name= applies only to a PyMC fit, given as (model, idata).")
        case "X" | "family" | "cv":
            return InputError(
                f"{keyword}= applies only to a scikit-learn estimator. To check another model on "
                "new rows, give them as data=."
            )
        case "exposure" | "offset" | "weights":
            return InputError(
                f"{keyword}= applies only to a scikit-learn estimator. Any other model keeps the "
                f"{keyword} that it was fitted with."
            )
        case "data":
            return UnsupportedModelError(
                f"A {type(model).__name__} cannot be applied to new rows. data= is for the results "
                "of fit, and for statsmodels' formula fits, Bambi and lifelines."
            )
    return InputError(f"{keyword}= does not apply to a {type(model).__name__}.")


def _without_response(offered: Residuals, own: Residuals) -> Residuals:
    """Every model's residuals follow its response, so that is no axis to check along."""
    left = own.specification.parsed().response
    in_response = columns_of(f"{left} ~ 1", offered.predictors.columns) if left else []

    def is_response(name: str, column: pd.Series) -> bool:
        if name in own.predictors.columns:
            return False
        values = as_numbers(column)
        is_copy = values is not None and np.array_equal(values, own.response)  # type: ignore[arg-type]
        return name in in_response or is_copy

    found = [str(name) for name, column in offered.predictors.items() if is_response(name, column)]
    if not found:
        return offered
    note = f"Nothing was tested along {', '.join(found)}, which the response is made of."
    table = offered.predictors.drop(columns=found)
    return replace(offered, predictors=table, remarks=(*offered.remarks, note))
