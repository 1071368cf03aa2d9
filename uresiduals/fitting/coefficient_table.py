"""Wald tests and intervals for a fit's parameters, from one statistic, so that they agree."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array
from uresiduals.fitting.inference import quantile, two_sided_pvalues
from uresiduals.models.dependent.base import DependentModel
from uresiduals.models.regression import Regression

# The kinds of parameter that have a range: the map to the whole line, its slope, and the way back.
_SCALES: dict[str, tuple[Callable[[Array], Array], ...]] = {
    "deviation": (np.log, np.reciprocal, np.exp),
    "correlation": (np.arctanh, lambda r: 1 / (1 - r * r), np.tanh),
    "positive correlation": (special.logit, lambda r: 1 / (r * (1 - r)), special.expit),
}


def _bounded_kinds(model: Regression | DependentModel) -> list[str]:
    """Those of the last parameters, in the order of `Layout.readable`."""
    if not isinstance(model, DependentModel):
        return []
    layout = model.layout
    kinds = []
    for term in layout.terms:
        kinds += ["deviation"] * term.width + ["correlation"] * len(term.pairs[0])
    if layout.time is not None:
        kinds.append("correlation" if layout.whole_steps else "positive correlation")
    return kinds


def coefficient_table(
    model: Regression | DependentModel,
    params: pd.Series,
    errors: pd.Series,
    *,
    freedom: float,
    alpha: float,
) -> pd.DataFrame:
    """A parameter with a range is judged on a scale without one, and its interval taken back.

    Where zero is an end of that range, a Wald test of it would mislead, and there is none.
    """
    if not 0 < alpha < 1:
        raise InputError(f"alpha must lie between 0 and 1, as 0.05 does, not {alpha!r}.")
    estimates, spreads = params.to_numpy(), errors.to_numpy()
    reach = quantile(1 - alpha / 2, freedom) * np.array([-1.0, 1.0])
    statistics = estimates / spreads
    ends = estimates[:, None] + spreads[:, None] * reach
    kinds = _bounded_kinds(model)
    for k, kind in enumerate(kinds, start=len(params) - len(kinds)):
        forward, slope, back = _SCALES[kind]
        with np.errstate(all="ignore"):
            centre, spread = forward(estimates[k]), slope(estimates[k]) * spreads[k]
            ends[k] = back(centre + spread * reach)
            statistics[k] = centre / spread if kind == "correlation" else np.nan
    columns = {
        "estimate": estimates,
        "std_error": spreads,
        "statistic": statistics,
        "pvalue": two_sided_pvalues(statistics, freedom),
        "low": ends[:, 0],
        "high": ends[:, 1],
    }
    return pd.DataFrame(columns, params.index)
