"""The distribution of a Bambi model's response, from draws of its own parameters.

Bambi rewrites the intercept and drops the offsets of group effects after sampling, so its draws do
not match the free variables of its PyMC model. What `predict` gives is used instead.
"""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from bambi.families import univariate
from bambi.families.family import get_response_dist

from uresiduals.adapters.new_rows import refuse_unseen_levels
from uresiduals.adapters.pymc import bambi_terms
from uresiduals.adapters.pymc.bambi_tables import components, response_design
from uresiduals.adapters.pymc.evaluation import value_of
from uresiduals.adapters.pymc.graphs import Response
from uresiduals.adapters.pymc.sampled import Sampled, group, stacked
from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array

_WITH_LEVELS = (univariate.Categorical, univariate.Cumulative, univariate.StoppingRatio)


def response_term(model: Any) -> Any:
    return model.response_term if hasattr(model, "response_term") else model.response_component.term


def _parameters(model: Any, sampled: Sampled, data: pd.DataFrame | None) -> dict[str, Array]:
    """Draws of each parameter of the response, under the name that the family gives it."""
    thinned = sampled.idata.isel(draw=sampled.kept)
    try:
        predicted = model.predict(thinned, kind="response_params", data=data, inplace=False)
        posterior = group(predicted, "posterior")
        return {
            name: stacked(posterior[each.alias or name], slice(None))
            for name, each in components(model).items()
        }
    except KeyError as error:
        raise InputError(f"idata lacks some draws ({error}). Is it from this model?") from None


def _categorical(name: str, chances: Array, codes: Array) -> Response:
    """`predict` gives the chance of each level. The PyMC variable of that name, in an ordinal
    family, is something else, and has one column fewer."""
    p = pt.tensor(name="p", dtype="float64", shape=chances.shape[1:])
    return Response.of(name, pm.Categorical.dist(p=p), codes, {p: chances}, count=len(chances))


def on_fitted_rows(model: Any, rv: Any, sampled: Sampled) -> Response:
    built = model.backend.model
    observed = value_of(built.rvs_to_values[rv]).astype(float)
    parameters = _parameters(model, sampled, None)
    if isinstance(model.family, _WITH_LEVELS):
        return _categorical(rv.name, parameters["p"], observed)
    draws = {}
    for name, component in components(model).items():
        variable = built[component.alias or name]
        # With an intercept alone the variable has one value, which `predict` repeats for each row.
        draws[variable] = (
            parameters[name][:, :1] if variable.type.shape == (1,) else parameters[name]
        )
    return Response.of(rv.name, rv, observed, draws, count=sampled.count)


def _values(model: Any, table: pd.DataFrame) -> Array:
    """The response as Bambi codes it, with any trials, status or bounds as further columns."""
    term = response_term(model)
    part = bambi_terms.response_part(model)
    values = bambi_terms.values_of(part, table)
    if not term.categorical:
        return np.squeeze(values).astype(float)
    # The new rows may lack a level, so the codes are those that each value got in the fit.
    fitted = bambi_terms.values_of(part, response_design(model).data)
    codes = dict(zip(fitted, np.ravel(term.data), strict=True))
    refuse_unseen_levels(pd.Series(values, name=part.name), pd.Series(fitted))
    return np.array([codes[value] for value in values], dtype=float)


def on_new_rows(model: Any, name: str, sampled: Sampled, table: pd.DataFrame) -> Response:
    """The distribution is put together as Bambi does it, whose own is tied to the fitted rows."""
    values = _values(model, table)
    parameters = _parameters(model, sampled, table)
    if isinstance(model.family, _WITH_LEVELS):
        return _categorical(name, parameters["p"], values)
    term = response_term(model)
    bounded = term.is_truncated or term.is_constrained
    inputs = {
        key: pt.tensor(name=key, dtype="float64", shape=each.shape[1:])
        for key, each in parameters.items()
    }
    arguments = inputs | {"observed": values[:, 0] if bounded or term.is_censored else values}
    if hasattr(model.family, "transform_backend_kwargs"):
        arguments = model.family.transform_backend_kwargs(arguments)
    y = arguments.pop("observed")
    rv = get_response_dist(model.family).dist(**arguments, shape=len(y))
    if term.is_censored:
        status = values[:, 1]
        lower, upper = np.where(status == -1, y, -np.inf), np.where(status == 1, y, np.inf)
        rv = pm.Censored.dist(rv, lower=lower, upper=upper)
    elif bounded:
        ends = [None if np.isinf(end).all() else end for end in values[:, 1:].T]
        rv = pm.Truncated.dist(rv, lower=ends[0], upper=ends[1])
    draws = {inputs[key]: each for key, each in parameters.items()}
    return Response.of(name, rv, y, draws, count=sampled.count)
