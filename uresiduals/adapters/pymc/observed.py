"""The data of a PyMC model, as they were when it was sampled."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.graph import ancestors, graph_replace

from uresiduals.adapters.pymc.evaluation import value_of
from uresiduals.adapters.pymc.graphs import family_of
from uresiduals.adapters.pymc.sampled import group
from uresiduals.conventions.errors import InputError, UnsupportedModelError, unknown_name
from uresiduals.conventions.validation import Array

_SEEN = "_observed"
_IMPUTED = "_unobserved"


def written_name(model: Any, rv: Any) -> str:
    """PyMC splits a variable y that has missing values into y_observed and y_unobserved."""
    stem = rv.name.removesuffix(_SEEN)
    return stem if stem + _IMPUTED in model.named_vars else rv.name


def variable(model: Any, var_name: str | None) -> Any:
    observed = {written_name(model, rv): rv for rv in model.observed_RVs}
    if not observed:
        hint = " A likelihood that is a Potential gives no distribution for a row; use CustomDist."
        raise UnsupportedModelError(
            f"The PyMC model has no observed variable to check.{hint if model.potentials else ''}"
        )
    if var_name is None and len(observed) > 1:
        raise InputError(
            f"The model has several observed variables: {', '.join(observed)}. Choose one with "
            "residuals((model, idata), var_name=...)."
        )
    known = observed | {rv.name: rv for rv in model.observed_RVs}
    if var_name is not None and var_name not in known:
        raise unknown_name("observed variable", var_name, observed)
    rv = known[var_name or next(iter(observed))]
    if getattr(rv.owner.op, "ndim_supp", 0):
        raise UnsupportedModelError(
            f"{rv.name} is multivariate ({family_of(rv)}), so its values are not independent "
            "given the parameters. Whiten them yourself, and use Residuals.from_scores(u)."
        )
    if "Minibatch" in type(rv.owner.op).__name__:
        raise UnsupportedModelError(
            f"{rv.name} is observed in minibatches. Build the same model on all the rows, and "
            "pass that with these draws."
        )
    if any(hasattr(each.type, "dims") for each in model.named_vars.values()):
        raise UnsupportedModelError(
            "Models written with pymc.dims are not supported. Draw the response with "
            "pm.sample_posterior_predictive, and use residuals(y=..., simulations=...)."
        )
    return rv


def seen_mask(model: Any, rv: Any) -> Array | None:
    """Which of the variable's values were given, if any were missing."""
    name = written_name(model, rv)
    if name == rv.name:
        return None
    imputed = model[name + _IMPUTED]
    marks = {rv: pt.ones(rv.shape, rv.dtype), imputed: pt.zeros(imputed.shape, imputed.dtype)}
    return value_of(graph_replace(model[name], marks)) == 1


class Data(NamedTuple):
    values: dict[Any, Array]  # of each pm.Data, observed variable and changed dimension
    changed: list[str]  # the names of those that the model now holds other values of


def _same(stored: Array, current: Array) -> bool:
    return stored.size == current.size and np.allclose(
        stored.ravel(), current.ravel(), rtol=1e-6, atol=0.0, equal_nan=True
    )


def as_sampled(model: Any, idata: Any) -> Data:
    """`pm.set_data` changes the model and not the draws, so idata's own record decides."""
    stored = group(idata, "constant_data") | group(idata, "observed_data")
    settable = {data for data in model.data_vars if hasattr(data, "get_value")}
    sources = {data: data for data in model.data_vars}
    sources |= {rv: model.rvs_to_values[rv] for rv in model.observed_RVs}
    values, changed = {}, []
    for holder, source in sources.items():
        values[holder] = current = value_of(source)
        record = stored.get(holder.name)
        if record is None or _same(record.to_numpy(), current):
            continue
        behind = settable & set(ancestors([source]))
        if not behind:
            raise InputError(
                f"The model's values of {holder.name} are not those that idata was sampled with. "
                "Is it from this model?"
            )
        changed.append(holder.name)
        values[holder] = record.to_numpy().reshape(record.shape if current.ndim else ())
        if source in settable:  # idata keeps a pm.Data that is observed under its variable's name
            values[source] = values[holder]
        dims = model.named_vars_to_dims.get(holder.name) or ()
        for dim, length in zip(dims, record.shape, strict=False):
            if dim in model.dim_lengths:
                values[model.dim_lengths[dim]] = np.array(length)
    return Data(values=values, changed=changed)


def columns(model: Any, rv: Any, data: Data, n: int) -> pd.DataFrame:
    """The `pm.Data` and the observed parents that have a value for each of `n` rows."""
    response = set(ancestors([model.rvs_to_values[rv]]))
    parents = set(ancestors(rv.owner.inputs))
    holders = [each for each in model.data_vars if each not in response]
    holders += [
        each
        for each in model.observed_RVs
        if each in parents and written_name(model, each) == each.name
    ]
    found = {}
    for holder in holders:
        values = data.values[holder]
        if values.shape[:1] != (n,) or values.ndim > 2:
            continue
        if values.ndim == 1:
            found[holder.name] = values
            continue
        dims = model.named_vars_to_dims.get(holder.name) or (None, None)
        labels = model.coords.get(dims[1]) or range(values.shape[1])
        found |= {f"{holder.name}[{label}]": values[:, k] for k, label in enumerate(labels)}
    return pd.DataFrame(found, index=pd.RangeIndex(n))
