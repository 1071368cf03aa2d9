"""`residuals`: finds the adapter for whatever the user has fitted."""

from dataclasses import replace
from typing import Any

from uresiduals.adapters import custom, distributions
from uresiduals.adapters import simulations as simulated
from uresiduals.adapters.structured import with_structure
from uresiduals.conventions.errors import InputError, UnsupportedModelError
from uresiduals.conventions.seeds import RandomState, resolve_seed
from uresiduals.data.row_labels import in_order_of, labels_of
from uresiduals.fitting.fitted_model import FittedModel
from uresiduals.fitting.nonlinear_fit import LeastSquaresFit
from uresiduals.models.adapted import Adapted
from uresiduals.models.residual_set import Residuals


def residuals(
    model: Any = None,
    *,
    predictors: Any = None,
    rng: RandomState = None,
    y: Any = None,
    dist: Any = None,
    simulations: Any = None,
    var_name: str | None = None,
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
        its draws as ``(model, idata)``, an object that follows `CustomModel`, or a `Residuals`
    predictors : column names, or a table, to check along. They replace the default, which is the
        raw columns behind the formula. A name may be any column of the model's data.
    rng : seeds the randomisation of a discrete response
    y : the observed response
    dist : a SciPy distribution with one set of parameters a row, or a function from the table of
        predictors to one
    simulations : responses drawn from any model, with shape (simulations, rows)
    var_name : which observed variable to check, in a PyMC model that has several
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
    if len(sources) != 1 or (y is None) == (model is None):
        raise InputError("Give either a model, or y= with exactly one of dist= and simulations=.")
    seed = model.seed if isinstance(model, Residuals) and rng is None else resolve_seed(rng)
    if dist is not None:
        adapted = distributions.adapt(y, dist, in_order_of(labels_of(y), predictors, "predictors"))
    elif simulations is not None:
        adapted = simulated.adapt(y, simulations)
    else:
        adapted = _adapt(model, var_name, seed)
    if y is not None:
        adapted = Adapted(replace(adapted.residuals, labels=labels_of(y)))
    adapted = with_structure(adapted, time=time, groups=groups, space=space)
    result = adapted.residuals if predictors is None else adapted.with_predictors(predictors)
    return replace(result, seed=seed).validated()


def prepare(
    model: Any, rng: RandomState, predictors: Any = None, **keywords: Any
) -> tuple[Residuals, int]:
    """The residuals and the seed for one run. A `Residuals` keeps its own randomisation.

    The other keywords are those of `residuals`.
    """
    seed = resolve_seed(rng)
    if isinstance(model, Residuals):
        unchanged = predictors is None and all(
            value is None for name, value in keywords.items() if name != "cv"
        )
        return (model if unchanged else residuals(model, predictors=predictors, **keywords)), seed
    if model is None:
        raise UnsupportedModelError("Pass a fitted model, not None.")
    return residuals(model, predictors=predictors, rng=seed, **keywords), seed


def _libraries(value: Any) -> set[str]:
    return {kind.__module__.partition(".")[0] for kind in type(value).__mro__}


def _adapt(model: Any, var_name: str | None, seed: int) -> Adapted:
    if isinstance(model, tuple) and len(model) == 2 and _libraries(model[0]) & {"pymc", "bambi"}:
        from uresiduals.adapters.pymc import bambi_fits
        from uresiduals.adapters.pymc import fits as pymc_fits

        adapter = bambi_fits if "bambi" in _libraries(model[0]) else pymc_fits
        return adapter.adapt(model[0], model[1], var_name, seed)
    if var_name is not None:
        raise InputError("var_name= applies only to a PyMC fit, given as (model, idata).")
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
