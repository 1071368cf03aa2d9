"""The robust errors of a fit, and the groups or times of the rows that it was given."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from uresiduals.adapters.statsmodels.classes import library_class
from uresiduals.adapters.statsmodels.columns import column_equal_to, column_grouped_as
from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import Predictor, as_numbers
from uresiduals.data.structure import as_coordinate, as_groups
from uresiduals.models.sandwich import CLUSTERED, SERIAL, RobustErrors

_GROUPSUM = ("hac-groupsum", "nw-groupsum")
_PANEL = ("hac-panel", "nw-panel")


def errors_of(results: Any, kept: pd.DataFrame, rows: Array) -> RobustErrors | None:
    """The fit's robust errors, for its rows `kept`, which lie at `rows` in the user's table."""
    if library_class(results.model) == "GEE":
        own = _groups(np.asarray(results.model.groups), kept)
        return RobustErrors(kind=CLUSTERED, rows=rows, groups=(own,))
    kind = str(getattr(results, "cov_type", None)).lower()
    options = getattr(results, "cov_kwds", None) or {}
    groups, times = (_columns(options.get(name), len(kept)) for name in ("groups", "time"))
    serial = partial(RobustErrors, kind=SERIAL, rows=rows, lags=options.get("maxlags"))
    if kind in ("hc0", "hc1", "hc2", "hc3"):
        return RobustErrors(kind=kind.upper(), rows=rows)
    with suppress(InputError):  # a single group or a single time, along which nothing can vary
        if kind.startswith("cluster") and groups:
            clusters = tuple(_groups(each, kept) for each in groups)
            return RobustErrors(kind=CLUSTERED, rows=rows, groups=clusters)
        if kind == "hac":
            return serial(time=_row_order(kept))
        if kind in _GROUPSUM and times:
            return serial(time=_time(times[0], kept))
        if kind in _PANEL and times:
            # Without groups, a new series starts wherever time runs back.
            series = groups[0] if groups else np.cumsum(np.append(False, np.diff(times[0]) < 0))
            return serial(time=_time(times[0], kept), groups=(_groups(series, kept),))
        if kind in _PANEL and groups:
            return serial(time=_row_order(kept), groups=(_groups(groups[0], kept),))
    return None


def _columns(values: Any, n: int) -> list[Array]:
    """statsmodels takes one column, or two for two ways of clustering."""
    if values is None or len(values) != n:
        return []
    return list(np.asarray(values).reshape(n, -1).T)


def _groups(groups: Array, kept: pd.DataFrame) -> Predictor:
    name = column_grouped_as(groups, kept)
    return as_groups(pd.Series(groups, name="the clusters") if name is None else kept[name])


def groups_of(model: Any, kept: pd.DataFrame) -> Predictor | None:
    """The groups of a MixedLM; None if there is only one, as for crossed effects."""
    labels = np.asarray(model.groups)
    if len(model.group_labels) < 2:
        return None
    name = column_grouped_as(labels, kept)
    if name is not None:
        return as_groups(kept[name])
    given = (model.data.exog_re_names or ["Group"])[0]
    is_named = not given.startswith("Group") and given not in kept.columns
    return as_groups(pd.Series(labels, name=given if is_named else "the groups"))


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
