"""A Bayesian fit's expected log predictive density, by ArviZ's PSIS-LOO (Vehtari et al., 2017)."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from uresiduals.adapters.pymc import observed
from uresiduals.adapters.pymc.evaluation import uncompiled
from uresiduals.adapters.pymc.sampled import group
from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array


class LeaveOneOut(NamedTuple):
    pointwise: Array
    unreliable: int  # how many rows have too large a Pareto k
    is_discrete: bool


@uncompiled()
def leave_one_out(model: Any, idata: Any, *, is_bambi: bool, var_name: str | None) -> LeaveOneOut:
    """A log likelihood that `idata` lacks is computed in a copy."""
    import arviz as az
    import pymc as pm

    graph = model.backend.model if is_bambi else model
    rv = observed.variable(graph, var_name)
    if not group(idata, "posterior"):
        raise InputError("idata has no posterior draws")
    if rv.name not in group(idata, "log_likelihood"):
        if not is_bambi and observed.as_sampled(model, idata).changed:
            raise InputError("its data changed after sampling, and idata has no log likelihood")
        idata = idata.copy()
        if group(idata, "log_likelihood"):
            del idata["log_likelihood"]
        if is_bambi:
            model.compute_log_likelihood(idata)
        else:
            pm.compute_log_likelihood(idata, var_names=[rv.name], model=model, progressbar=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of large Pareto k, which are counted here
        result = az.loo(idata, var_name=rv.name, pointwise=True)
    pointwise = result.elpd_i if hasattr(result, "elpd_i") else result.loo_i  # before ArviZ 1
    return LeaveOneOut(
        pointwise=np.ravel(pointwise),
        unreliable=int(np.sum(np.ravel(result.pareto_k) > result.good_k)),
        is_discrete=np.dtype(rv.dtype).kind in "iub",
    )
