"""`residuals`: finds the adapter for whatever the user has fitted."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from uresiduals.adapters import custom, distributions, held_out
from uresiduals.adapters import simulations as simulated
from uresiduals.adapters.structured import with_structure
from uresiduals.conventions.errors import InputError, UnsupportedModelError
from uresiduals.conventions.seeds import RandomState, resolve_seed
from uresiduals.data.predictors import as_numbers
from uresiduals.data.row_labels import in_order_of, labels_of
from uresiduals.fitting.fitted_model import FittedModel
from uresiduals.fitting.nonlinear_fit import LeastSquaresFit
from uresiduals.formulas.parsing import columns_of
from uresiduals.models.adapted import Adapted
from uresiduals.models.residual_set import Residuals

FAMILY = "gaussian"
FOLDS = 5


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
    family: str = FAMILY,
    cv: Any = FOLDS,
    time: Any = None,
    groups: Any = None,
    space: Any = None,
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
    family : the distribution of y about a regressor's prediction. A classifier is binomial.
    cv : a number of shuffled folds, or a splitter: copies of the estimator predict each row out of
        fold. None takes the estimator as fitted.
    time, groups, space : when, in which group and where each row was observed, so that the checks
        can look for correlation. Each is a column's name or an array; `space` takes a pair.

    Examples
    --------
    >>> from scipy import stats
    >>> found = residuals(y=[8, 9, 10, 12, 15], dist=stats.norm(10, 2))
    >>> found.u.round(2)
    array([-1. , -0.5,  0. ,  1. ,  2.5])
    """
    sources = [source for source in (model, dist, simulations) if source is not None]
    estimator = _is_estimator(model, X)
    if len(sources) != 1 or ((y is None) == (model is None) and not estimator):
        raise InputError(
            "Give either a model, or y= with exactly one of dist= and simulations=. Only a "
            "scikit-learn estimator takes X= and y=."
        )
    _refuse_idle_keywords(
        model, estimator=estimator, var_name=var_name, data=data, X=X, family=family, cv=cv
    )
    seed = model.seed if isinstance(model, Residuals) and rng is None else resolve_seed(rng)
    if dist is not None:
        adapted = distributions.adapt(y, dist, in_order_of(labels_of(y), predictors, "predictors"))
    elif simulations is not None:
        adapted = simulated.adapt(y, simulations)
    elif estimator:
        adapted = _adapt_estimator(model, X, y, family=family, cv=cv, groups=groups, seed=seed)
    else:
        adapted = _adapt(model, data, var_name, seed)
    if model is None:
        adapted = Adapted(replace(adapted.residuals, labels=labels_of(y)))
    adapted = with_structure(adapted, time=time, groups=groups, space=space)
    result = adapted.residuals
    if predictors is not None:
        result = _without_response(adapted.with_predictors(predictors), result)
    return replace(result, seed=seed).validated()


def prepare(
    model: Any, rng: RandomState, predictors: Any = None, **keywords: Any
) -> tuple[Residuals, int]:
    """The residuals and the seed for one run. A `Residuals` keeps its own randomisation.

    The other keywords are those of `residuals`.
    """
    seed = resolve_seed(rng)
    if isinstance(model, Residuals):
        defaults = residuals.__kwdefaults__ or {}
        unchanged = predictors is None and all(
            _is_default(value, defaults[name]) for name, value in keywords.items()
        )
        return (model if unchanged else residuals(model, predictors=predictors, **keywords)), seed
    if model is None:
        raise UnsupportedModelError("Pass a fitted model, not None.")
    return residuals(model, predictors=predictors, rng=seed, **keywords), seed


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


def _libraries(value: Any) -> set[str]:
    return {kind.__module__.partition(".")[0] for kind in type(value).__mro__}


def _is_default(value: Any, default: Any) -> bool:
    return type(value) is type(default) and value == default


def _is_estimator(model: Any, X: Any) -> bool:
    """A user's own class may be built on an estimator, and is one only when it is given X."""
    own_class = X is None and isinstance(model, custom.CustomModel)
    return hasattr(type(model), "__sklearn_tags__") and not own_class


def _is_pair(model: Any) -> bool:
    return (
        isinstance(model, tuple)
        and len(model) == 2
        and bool(_libraries(model[0]) & {"pymc", "bambi"})
    )


def _refuse_idle_keywords(
    model: Any, *, estimator: bool, var_name: str | None, data: Any, X: Any, family: str, cv: Any
) -> None:
    if var_name is not None and not _is_pair(model):
        raise InputError("var_name= applies only to a PyMC fit, given as (model, idata).")
    for name, value, default in (("X", X, None), ("family", family, FAMILY), ("cv", cv, FOLDS)):
        if not estimator and not _is_default(value, default):
            raise InputError(
                f"{name}= applies only to a scikit-learn estimator. To check another model on new "
                "rows, give them as data=."
            )
    if data is not None and estimator:
        raise InputError("Give a scikit-learn estimator its new rows as X= and y=, with cv=None.")
    if data is not None and model is None:
        raise InputError("data= applies only to a model. With y=, give the table as predictors=.")


def _adapt_estimator(
    estimator: Any, X: Any, y: Any, *, family: str, cv: Any, groups: Any, seed: int
) -> Adapted:
    from uresiduals.adapters.scikit_learn import estimators

    if X is None or y is None:
        raise InputError("A scikit-learn estimator keeps no data. Use check(estimator, X=X, y=y).")
    return estimators.adapt(estimator, X, y, family=family, cv=cv, groups=groups, seed=seed)


def _adapt_pair(model: Any, idata: Any, data: Any, var_name: str | None, seed: int) -> Adapted:
    if "bambi" in _libraries(model):
        from uresiduals.adapters.pymc import bambi_fits

        if data is None:
            return bambi_fits.adapt(model, idata, var_name, seed)
        return bambi_fits.adapt_new_rows(model, idata, data, var_name, seed)
    if data is not None:
        raise UnsupportedModelError(
            "A PyMC model has no formula to apply to data=. Draw the new rows' responses with "
            "pm.sample_posterior_predictive, and use residuals(y=..., simulations=...)."
        )
    from uresiduals.adapters.pymc import fits as pymc_fits

    return pymc_fits.adapt(model, idata, var_name, seed)


def _adapt(model: Any, data: Any, var_name: str | None, seed: int) -> Adapted:
    if _is_pair(model):
        return _adapt_pair(model[0], model[1], data, var_name, seed)
    if "lifelines" in _libraries(model):
        from uresiduals.adapters import lifelines_fits

        return lifelines_fits.adapt(model, data)
    if data is None:
        return _adapt_fitted(model)
    if isinstance(model, FittedModel):
        return held_out.adapt(model, data)
    if "statsmodels" in _libraries(model):
        from uresiduals.adapters.statsmodels import held_out as statsmodels_held_out

        return statsmodels_held_out.adapt(model, data)
    _adapt_fitted(model)  # which says so if it is no model at all
    raise UnsupportedModelError(
        f"A {type(model).__name__} cannot be applied to new rows. data= is for the results of "
        "fit, and for statsmodels' formula fits, Bambi and lifelines."
    )


def _adapt_fitted(model: Any) -> Adapted:
    if isinstance(model, Residuals):
        return Adapted(model)
    if isinstance(model, FittedModel | LeastSquaresFit):
        return model._adapted
    if "statsmodels" in _libraries(model):
        from uresiduals.adapters.statsmodels import fits as statsmodels_fits

        return statsmodels_fits.adapt(model)
    if _libraries(model) & {"pymc", "bambi", "arviz", "xarray"}:
        raise UnsupportedModelError("Pass a PyMC or Bambi fit as a pair: (model, idata).")
    if isinstance(model, custom.CustomModel):
        return custom.adapt(model)
    raise UnsupportedModelError(
        f"A {type(model).__name__} is not a supported model. For any model, use "
        "residuals(y=..., simulations=...) or residuals(y=..., dist=...), or wrap it in an object "
        "with y and cdf(y). For ready-made residuals, use Residuals.from_scores(u)."
    )
