"""The table of adapters. The first that takes a request gets it.

A model is recognised by the names of its classes' packages, and an outside library is imported
only once one of its models has been given.
"""

from dataclasses import replace
from typing import Any, NoReturn

from uresiduals.adapters import custom, distributions, held_out, simulations
from uresiduals.adapters.cox import code as cox_code
from uresiduals.adapters.cox import held_out as cox_held_out
from uresiduals.adapters.cox import libraries as cox_libraries
from uresiduals.adapters.linearmodels import code as linearmodels_code
from uresiduals.adapters.protocol import Adapter
from uresiduals.adapters.pyfixest import code as pyfixest_code
from uresiduals.adapters.pymc import bambi_code
from uresiduals.adapters.request import Request
from uresiduals.adapters.statsmodels import code as statsmodels_code
from uresiduals.adapters.statsmodels import gee_code
from uresiduals.adapters.statsmodels.classes import GEE_LIBRARY, library_class
from uresiduals.adapters.structured import grouping_columns
from uresiduals.conventions.errors import InputError, UnsupportedModelError
from uresiduals.data.row_labels import in_order_of, labels_of
from uresiduals.fitting.cox_fit import CoxFit
from uresiduals.fitting.fitted_model import FittedModel
from uresiduals.fitting.nonlinear_fit import LeastSquaresFit
from uresiduals.models.adapted import Adapted
from uresiduals.models.residual_set import Residuals


def _packages(value: Any) -> set[str]:
    return {kind.__module__.partition(".")[0] for kind in type(value).__mro__}


def _is_pair(model: Any, package: str) -> bool:
    return isinstance(model, tuple) and len(model) == 2 and package in _packages(model[0])


def _is_estimator(request: Request) -> bool:
    """A user's own class may be built on an estimator, and is one only when it is given X."""
    is_own_class = request.X is None and isinstance(request.model, custom.CustomModel)
    return hasattr(type(request.model), "__sklearn_tags__") and not is_own_class


def _labelled_as(y: Any, adapted: Adapted) -> Adapted:
    return Adapted(replace(adapted.residuals, labels=labels_of(y)))


def _from_distribution(request: Request, seed: int) -> Adapted:
    predictors = in_order_of(labels_of(request.y), request.predictors, "predictors")
    return _labelled_as(request.y, distributions.adapt(request.y, request.dist, predictors))


def _from_simulations(request: Request, seed: int) -> Adapted:
    return _labelled_as(request.y, simulations.adapt(request.y, request.simulations))


def _from_fit(request: Request, seed: int) -> Adapted:
    if request.data is None:
        return request.model._adapted
    if isinstance(request.model, CoxFit):
        return cox_held_out.adapt(request.model, request.data)
    return held_out.adapt(request.model, request.data)


def _from_scikit_learn(request: Request, seed: int) -> Adapted:
    from uresiduals.adapters.scikit_learn import estimators

    if request.X is None or request.y is None:
        raise InputError("A scikit-learn estimator keeps no data. Use check(estimator, X=X, y=y).")
    return estimators.adapt(
        request.model,
        request.X,
        request.y,
        family=request.family,
        cv=request.cv,
        columns={name: getattr(request, name) for name in ("exposure", "offset", "weights")},
        groups=grouping_columns(request.groups)[0],  # the folds keep the first grouping whole
        assume=request.assume,
        seed=seed,
    )


def _is_multiclass(request: Request) -> bool:
    if not _is_estimator(request):
        return False
    from uresiduals.adapters.scikit_learn import multiclass

    return multiclass.takes(request)


def _from_multiclass(request: Request, seed: int) -> Adapted:
    from uresiduals.adapters.scikit_learn import multiclass

    return multiclass.adapt(request, seed)


def _from_bambi(request: Request, seed: int) -> Adapted:
    from uresiduals.adapters.pymc import bambi_fits

    model, idata = request.model
    if request.data is None:
        return bambi_fits.adapt(model, idata, request.var_name, seed)
    return bambi_fits.adapt_new_rows(model, idata, request.data, request.var_name, seed)


def _from_pymc(request: Request, seed: int) -> Adapted:
    from uresiduals.adapters.pymc import fits

    model, idata = request.model
    return fits.adapt(model, idata, request.var_name, seed)


def _from_lifelines(request: Request, seed: int) -> Adapted:
    from uresiduals.adapters import lifelines_fits

    return lifelines_fits.adapt(request.model, request.data)


def _from_lifelines_cox(request: Request, seed: int) -> Adapted:
    from uresiduals.adapters.cox import from_lifelines

    return from_lifelines.adapt(request.model, request.data)


def _from_phreg(request: Request, seed: int) -> Adapted:
    from uresiduals.adapters.cox import from_statsmodels

    return from_statsmodels.adapt(request.model, request.data)


def _from_statsmodels(request: Request, seed: int) -> Adapted:
    if request.data is None:
        from uresiduals.adapters.statsmodels import fits

        return fits.adapt(request.model, request.assume)
    from uresiduals.adapters.statsmodels import held_out as statsmodels_held_out

    return statsmodels_held_out.adapt(request.model, request.data)


def _from_pyfixest(request: Request, seed: int) -> Adapted:
    from uresiduals.adapters.pyfixest import fits

    return fits.adapt(request.model)


def _from_linearmodels(request: Request, seed: int) -> Adapted:
    from uresiduals.adapters.linearmodels import fits

    return fits.adapt(request.model)


def _refuse(request: Request, seed: int) -> NoReturn:
    if _packages(request.model) & {"pymc", "bambi", "arviz", "xarray"}:
        raise UnsupportedModelError("Pass a PyMC or Bambi fit as a pair: (model, idata).")
    raise UnsupportedModelError(
        f"A {type(request.model).__name__} is not a supported model. For any model, use "
        "residuals(y=..., simulations=...) or residuals(y=..., dist=...), or wrap it in an object "
        "with y and cdf(y). For ready-made residuals, use Residuals.from_scores(u)."
    )


_DATA_WITHOUT_MODEL = "data= applies only to a model. With y=, give the table as predictors=."
_DATA_FOR_ESTIMATOR = "Give a scikit-learn estimator its new rows as X= and y=, with cv=None."
_FOR_TWO_CLASSES = "A classifier of more than two classes takes no exposure, offset or weights."
_DATA_FOR_PYMC = (
    "A PyMC model has no formula to apply to data=. Draw the new rows' responses with "
    "pm.sample_posterior_predictive, and use residuals(y=..., simulations=...)."
)

ADAPTERS: list[Adapter] = [
    Adapter(
        library="other",
        takes=lambda request: request.model is None and request.dist is not None,
        adapt=_from_distribution,
        keywords=("y", "dist"),
        refusals={"data": (InputError, _DATA_WITHOUT_MODEL)},
    ),
    Adapter(
        library="other",
        takes=lambda request: request.model is None and request.simulations is not None,
        adapt=_from_simulations,
        keywords=("y", "simulations"),
        refusals={"data": (InputError, _DATA_WITHOUT_MODEL)},
    ),
    Adapter(
        library="bayesgof",
        takes=lambda request: isinstance(request.model, FittedModel),
        adapt=_from_fit,
        keywords=("data",),
    ),
    Adapter(
        library="bayesgof",
        takes=lambda request: isinstance(request.model, LeastSquaresFit),
        adapt=lambda request, seed: request.model._adapted,
    ),
    Adapter(
        library="bayesgof",
        takes=lambda request: isinstance(request.model, Residuals),
        adapt=lambda request, seed: Adapted(request.model),
    ),
    Adapter(
        library="scikit-learn",
        takes=_is_multiclass,
        adapt=_from_multiclass,
        keywords=("X", "y", "family", "cv"),
        refusals={
            "data": (InputError, _DATA_FOR_ESTIMATOR),
            **dict.fromkeys(("exposure", "offset", "weights"), (InputError, _FOR_TWO_CLASSES)),
        },
        is_learner=True,
    ),
    Adapter(
        library="scikit-learn",
        takes=_is_estimator,
        adapt=_from_scikit_learn,
        keywords=("X", "y", "family", "cv", "exposure", "offset", "weights"),
        refusals={"data": (InputError, _DATA_FOR_ESTIMATOR)},
        is_learner=True,
    ),
    Adapter(
        library="bambi",
        takes=lambda request: _is_pair(request.model, "bambi"),
        adapt=_from_bambi,
        keywords=("var_name", "data"),
        advice=bambi_code.advice,
        code=bambi_code.code,
    ),
    Adapter(
        library="pymc",
        takes=lambda request: _is_pair(request.model, "pymc"),
        adapt=_from_pymc,
        keywords=("var_name",),
        refusals={"data": (UnsupportedModelError, _DATA_FOR_PYMC)},
    ),
    Adapter(
        library=cox_libraries.LIFELINES,
        takes=lambda request: cox_libraries.is_semiparametric(request.model),
        adapt=_from_lifelines_cox,
        keywords=("data",),
        advice=cox_code.advice,
        code=cox_code.code,
    ),
    Adapter(
        library=cox_libraries.PHREG,
        takes=lambda request: cox_libraries.is_phreg(request.model),
        adapt=_from_phreg,
        keywords=("data",),
        advice=cox_code.advice,
        code=cox_code.code,
    ),
    Adapter(
        library="lifelines",
        takes=lambda request: "lifelines" in _packages(request.model),
        adapt=_from_lifelines,
        keywords=("data",),
    ),
    Adapter(
        library="pyfixest",
        takes=lambda request: "pyfixest" in _packages(request.model),
        adapt=_from_pyfixest,
        advice=pyfixest_code.advice,
        code=pyfixest_code.code,
    ),
    Adapter(
        library="linearmodels",
        takes=lambda request: "linearmodels" in _packages(request.model),
        adapt=_from_linearmodels,
        advice=linearmodels_code.advice,
        code=linearmodels_code.code,
    ),
    Adapter(
        library=GEE_LIBRARY,
        takes=lambda request: library_class(getattr(request.model, "model", None)) == "GEE",
        adapt=_from_statsmodels,
        advice=statsmodels_code.advice,
        code=gee_code.code,
    ),
    Adapter(
        library="statsmodels",
        takes=lambda request: "statsmodels" in _packages(request.model),
        adapt=_from_statsmodels,
        keywords=("data",),
        advice=statsmodels_code.advice,
        code=statsmodels_code.code,
    ),
    # Last, since another library's model may happen to have `y` and `cdf` too.
    Adapter(
        library="other",
        takes=lambda request: isinstance(request.model, custom.CustomModel),
        adapt=lambda request, seed: custom.adapt(request.model),
    ),
]
_UNKNOWN = Adapter(library="other", takes=lambda request: True, adapt=_refuse, keywords=("data",))


def adapter_for(request: Request) -> Adapter:
    return next((adapter for adapter in ADAPTERS if adapter.takes(request)), _UNKNOWN)


def adapter_of(library: str) -> Adapter:
    """Residuals keep only their library's name, so that they pickle without its adapter."""
    return next((adapter for adapter in ADAPTERS if adapter.library == library), _UNKNOWN)
