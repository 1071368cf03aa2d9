"""What a robust `cov_type` shows that the user knows: the groups of the rows, or their order."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from uresiduals.adapters.statsmodels.columns import column_equal_to, column_grouped_as
from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import Predictor, as_numbers
from uresiduals.data.structure import Structure, as_coordinate, as_groups

_GROUPSUM = ("hac-groupsum", "nw-groupsum")
_PANEL = ("hac-panel", "nw-panel")


def structure_of(results: Any, kept: pd.DataFrame) -> tuple[Structure, tuple[str, ...]]:
    """The structure of the model's rows `kept`, and what of it the standard errors allow for."""
    kind = str(getattr(results, "cov_type", None)).lower()
    options = getattr(results, "cov_kwds", None) or {}
    groups, time = (_one_a_row(options.get(name), len(kept)) for name in ("groups", "time"))
    with suppress(InputError):  # a single group or a single time, along which nothing can vary
        if kind.startswith("cluster") and groups is not None:
            return Structure(groups=_groups(groups, kept)), ("groups",)
        if kind == "hac":
            return Structure(time=_row_order(kept)), ("time",)
        if kind in _GROUPSUM and time is not None:
            return Structure(time=_time(time, kept)), ("time",)
        if kind in _PANEL and time is not None:
            if groups is None:  # a new series starts wherever time runs back
                groups = np.cumsum(np.append(False, time[1:] < time[:-1]))
            return Structure(time=_time(time, kept), groups=_groups(groups, kept)), ("time",)
        if kind in _PANEL and groups is not None:
            return Structure(time=_row_order(kept), groups=_groups(groups, kept)), ("time",)
    return Structure(), ()


def _one_a_row(values: Any, n: int) -> Array | None:
    """Of two ways of clustering, the first."""
    if values is None or len(values) != n:
        return None
    return np.asarray(values).reshape(n, -1)[:, 0]


def _groups(groups: Array, kept: pd.DataFrame) -> Predictor:
    name = column_grouped_as(groups, kept)
    return as_groups(pd.Series(groups, name="the clusters") if name is None else kept[name])


def _time(time: Array, kept: pd.DataFrame) -> Predictor:
    """statsmodels wants the periods as 0, 1, ..., so the user's column may only rise with them."""
    periods = as_coordinate(pd.Series(time, name="the periods"), "time")
    name = column_equal_to(periods.values, kept)
    ranks = pd.DataFrame(_numeric(kept), index=kept.index).rank()
    name = name or column_equal_to(pd.Series(periods.values).rank().to_numpy(), ranks)
    return periods if name is None else as_coordinate(kept[name], "time")


def _row_order(kept: pd.DataFrame) -> Predictor:
    """A column of dates or of even steps that rises with the rows, or else their positions."""
    for name, values in _numeric(kept).items():
        steps = np.diff(values)
        if (steps > 0).all() and (kept[name].dtype.kind == "M" or np.allclose(steps, steps[0])):
            return as_coordinate(kept[name], "time")
    return Predictor("row order", np.arange(len(kept), dtype=float))


def _numeric(table: pd.DataFrame) -> dict[str, Array]:
    columns = {str(name): as_numbers(column) for name, column in table.items()}
    return {name: values for name, values in columns.items() if values is not None}
