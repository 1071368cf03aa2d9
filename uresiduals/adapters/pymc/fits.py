"""A PyMC model and its posterior draws.

Each row's CDF is averaged over the draws, with leave-one-out weights if there is a log-likelihood,
since a row that helped to fit the model looks less surprising than it is. A distribution with no
CDF falls back on ranks among posterior predictive draws.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from uresiduals.adapters import simulations
from uresiduals.adapters.pymc import posterior_average
from uresiduals.adapters.pymc.graphs import Response
from uresiduals.conventions.errors import InputError, UnsupportedModelError, unknown_name
from uresiduals.conventions.validation import Array
from uresiduals.models.adapted import Adapted, unlabelled
from uresiduals.models.null_model import Specification
from uresiduals.models.residual_set import Residuals

MAX_DRAWS = 2_000
_FEWEST_DRAWS = 200
_MOST_VALUES = 20_000_000
_MANY_EFFECTS = 10


def group(idata: Any, name: str) -> dict[str, Any]:
    """A group's variables, from an InferenceData or a DataTree; empty if it is not there."""
    if not hasattr(idata, "groups"):
        raise UnsupportedModelError(
            f"idata must be the result of sampling, not a {type(idata).__name__}."
        )
    return dict(getattr(getattr(idata, name, None), "data_vars", {}))


def thinning(variables: Mapping[str, Any], n: int) -> slice:
    """Which draws of each chain to use, so that time and memory stay bounded."""
    sizes = next(iter(variables.values())).sizes
    most = int(np.clip(_MOST_VALUES // n, _FEWEST_DRAWS, MAX_DRAWS))
    return slice(None, None, -(-sizes["chain"] * sizes["draw"] // most))


def stacked(variable: Any, draws: slice) -> Array:
    values = variable.isel(draw=draws).transpose("chain", "draw", ...).to_numpy()
    return values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])


def observed_variable(model: Any, var_name: str | None) -> Any:
    observed = {rv.name: rv for rv in model.observed_RVs}
    if not observed:
        raise UnsupportedModelError("The PyMC model has no observed variable to check.")
    if var_name is None and len(observed) > 1:
        raise InputError(
            f"The model has several observed variables: {', '.join(observed)}. Choose one with "
            "residuals((model, idata), var_name=...)."
        )
    if var_name is not None and var_name not in observed:
        raise unknown_name("observed variable", var_name, observed)
    return observed[var_name or next(iter(observed))]


def _by_row(variable: Any, draws: slice, response: Response, what: str) -> Array:
    values = stacked(variable, draws)
    if values[0].size != len(response.y):
        raise InputError(
            f"Lengths differ: the {what} has {values[0].size} rows, the model {len(response.y)}."
        )
    return values.reshape(len(values), -1)


def _check_same_data(idata: Any, response: Response) -> None:
    stored = group(idata, "observed_data").get(response.name)
    if stored is not None and not np.array_equal(np.ravel(stored), response.y):
        raise InputError(
            f"The model's values of {response.name} are not those that idata was sampled with. "
            "If pm.set_data changed them, set them back."
        )


def residuals_of(
    model: Any, rv: Any, idata: Any, parameters: Callable[[slice], dict[str, Array]], seed: int
) -> Residuals:
    """`parameters` gives some draws of the variables that determine `rv`."""
    response = Response(model, rv)
    _check_same_data(idata, response)
    y = response.y
    posterior = group(idata, "posterior")
    predictive = group(idata, "posterior_predictive").get(rv.name)
    if not posterior and predictive is None:
        raise InputError("idata has no posterior draws. Pass the result of pm.sample().")
    draws = thinning(posterior or {rv.name: predictive}, len(y))
    if posterior and response.has_cdf:
        given = parameters(draws)
        likelihood = group(idata, "log_likelihood").get(rv.name)
        if likelihood is not None:
            if any(
                likelihood.sizes[d] != next(iter(posterior.values())).sizes[d]
                for d in ("chain", "draw")
            ):
                raise InputError("idata's log-likelihood and posterior hold different draws.")
            likelihood = _by_row(likelihood, draws, response, "log-likelihood")
        bounds, notes = posterior_average.bounds(response, given, likelihood)
        predictors, rows = unlabelled(len(y))
        found = Residuals(
            bounds=bounds,
            predictors=predictors,
            rows=rows,
            response=y,
            fitted=response.mean(given),
            remarks=tuple(notes),
        )
    else:
        if predictive is None:
            simulated = response.simulate(parameters(draws), seed)
        else:
            simulated = _by_row(predictive, draws, response, "posterior predictive")
        found = simulations.adapt(y, simulated).residuals
        reason = f"PyMC has no CDF for {response.family}" if posterior else "idata has no posterior"
        found = replace(
            found, remarks=(f"{reason}, so posterior predictive draws were used.", *found.remarks)
        )
    return replace(found, specification=Specification(family=f"PyMC {response.family}"))


def without_fitted(found: Residuals) -> Residuals:
    """Shrunken effects leave residuals that rise with the fitted value even in a true model."""
    note = "The model may have group effects, so nothing was tested along the fitted value."
    return replace(found, fitted=None, remarks=(*found.remarks, note))


def _data_columns(model: Any, rv: Any, n: int) -> pd.DataFrame:
    """The model's `pm.Data` that have a value for each row, other than the response."""
    from pytensor.graph import ancestors

    response = set(ancestors([model.rvs_to_values[rv]]))
    columns = {}
    for data in model.data_vars:
        values = data.get_value() if hasattr(data, "get_value") else data.data
        if data in response or np.shape(values)[:1] != (n,) or values.ndim > 2:
            continue
        if values.ndim == 1:
            columns[data.name] = values
            continue
        dims = model.named_vars_to_dims.get(data.name) or (None, None)
        labels = model.coords.get(dims[1]) or range(values.shape[1])
        columns |= {f"{data.name}[{label}]": values[:, k] for k, label in enumerate(labels)}
    return pd.DataFrame(columns, index=pd.RangeIndex(n))


def adapt(model: Any, idata: Any, var_name: str | None, seed: int) -> Adapted:
    rv = observed_variable(model, var_name)

    def parameters(draws: slice) -> dict[str, Array]:
        posterior = group(idata, "posterior")
        return {
            v.name: stacked(posterior[v.name], draws) for v in model.free_RVs if v.name in posterior
        }

    found = residuals_of(model, rv, idata, parameters, seed)
    if any(np.prod(shape) > _MANY_EFFECTS for shape in model.eval_rv_shapes().values()):
        found = without_fitted(found)
    return Adapted(replace(found, predictors=_data_columns(model, rv, len(found))))
