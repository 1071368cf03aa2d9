"""statsmodels' PHReg, with its own ties and its own reading of an entry time."""

from typing import Any

import numpy as np
import pandas as pd

from uresiduals.adapters.cox import twins
from uresiduals.adapters.cox.libraries import PHREG
from uresiduals.adapters.statsmodels.origins import outside_names
from uresiduals.adapters.statsmodels.source import source_of
from uresiduals.conventions.errors import UnsupportedModelError
from uresiduals.conventions.validation import Array
from uresiduals.formulas.formula import Formula
from uresiduals.formulas.parsing import quote
from uresiduals.models.adapted import Adapted
from uresiduals.models.origin import Coefficients
from uresiduals.numerics.risk_sets import BRESLOW


class _Columns:
    """PHReg keeps arrays. Each is found again among the table's columns, or else added to them."""

    def __init__(self, table: pd.DataFrame, rows: Array, reserved: tuple[str, ...]) -> None:
        self.table, self._rows, self._reserved = table.copy(), rows, reserved

    def name_of(self, values: Any, role: str) -> str:
        values = np.asarray(values)
        names = sorted(self.table.columns.unique(), key=lambda name: name != role)
        for name in names:
            column = self.table[name]
            if column.ndim == 1 and np.array_equal(column.to_numpy()[self._rows], values):
                return str(name)
        while role in (*self.table.columns, *self._reserved):
            role += "_"
        self.table[role] = pd.Series(values, self._rows).reindex(range(len(self.table))).to_numpy()
        return role


def _entry(model: Any, columns: _Columns) -> str | None:
    """For PHReg a row is at risk at its entry time, and for R and `fit` only after it."""
    if model.entry is None:
        return None
    name = quote(columns.name_of(model.entry, "entry"))
    is_tied = np.isin(model.entry, model.endog[model.status == 1]) | (model.entry == model.endog)
    return f"np.nextafter(1.0 * {name}, -np.inf)" if is_tied.any() else name


def adapt(results: Any, data: Any = None) -> Adapted:
    model = results.model
    if getattr(results, "normalized_cov_params", None) is None:
        raise UnsupportedModelError(
            "This PHReg result has no covariance. Pass what .fit() returns."
        )
    source = source_of(model)
    formula = getattr(model, "formula", None)
    has_formula = isinstance(formula, str) and source.table is not None
    table = source.table if has_formula else None
    if table is None:
        labels = model.data.row_labels
        is_whole = labels is not None and len(labels) == source.length
        table = pd.DataFrame(index=labels if is_whole else range(source.length))
    names = tuple(map(str, model.exog_names))
    columns = _Columns(table, source.rows, names)
    time = columns.name_of(model.endog, "time" if has_formula else _own_name(model))
    event = columns.name_of(model.status, "status")
    is_plain = np.isin(model.status, (0, 1)).all()
    options: dict[str, Any] = {"ties": BRESLOW} if model.ties == BRESLOW else {}
    if model.offset is not None:
        options["offset"] = columns.name_of(model.offset, "offset")
    entry = _entry(model, columns)
    strata = () if model.strata is None else (quote(columns.name_of(model.strata, "stratum")),)
    groups = None if model.groups is None else columns.name_of(model.groups, "groups")
    with np.errstate(all="ignore"):
        log_likelihood = float(model.loglike(np.asarray(results.params)))
    reported = twins.ReportedFit(
        library=PHREG,
        name="PHReg",
        table=columns.table,
        terms=Formula.parse(str(formula)).with_intercept().fixed_text if has_formula else None,
        names=outside_names(model, table) if has_formula else {},
        entry=entry,
        time=quote(time),
        event=quote(event) if is_plain else f"{quote(event)} == 1",
        strata=strata,
        options=options,
        coefficients=Coefficients(
            names=names,
            values=np.asarray(results.params, dtype=float),
            covariance=np.asarray(results.cov_params(), dtype=float),
            freedom=np.inf,
            columns=np.asarray(model.exog, dtype=float),
            rows=source.rows,
        ),
        log_likelihood=log_likelihood,
        is_robust=groups is not None,
        groups=groups,
        notes=source.notes,
    )
    return twins.adapt(reported, data)


def _own_name(model: Any) -> str:
    name = getattr(model.data.orig_endog, "name", None)
    return name if isinstance(name, str) else "time"
