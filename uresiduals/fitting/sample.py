"""The complete rows of a table, ready for formulas to be evaluated on them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array, counted, enough_rows, vector
from uresiduals.data.predictors import as_numbers, as_table, select
from uresiduals.data.row_labels import in_order_of
from uresiduals.formulas import matrices


@dataclass(frozen=True, eq=False)
class Sample:
    data: pd.DataFrame  # every row and column, by position
    rows: Array  # the positions of the complete rows
    table: pd.DataFrame  # those rows of the columns that are used, with types for patsy
    given: dict[str, Array]  # those rows of the weights, offset, exposure and event
    environment: Any  # patsy's, for names that are not columns
    notes: list[str]

    @classmethod
    def of(
        cls, data: pd.DataFrame, columns: list[str], by_row: Mapping[str, Any], environment: Any
    ) -> "Sample":
        """`by_row` holds column names, numbers, or arrays in the order of `data`."""
        used = select(data, columns)
        extras = {name: _column(given, name, data) for name, given in by_row.items()}
        missing = dict(zip(map(str, used.columns), used.isna().to_numpy(bool).T, strict=True))
        missing |= {str(column.name): column.isna().to_numpy() for column in extras.values()}
        complete = np.ones(len(data), dtype=bool)
        for gaps in missing.values():
            complete &= ~gaps
        rows = np.flatnonzero(complete)
        notes = []
        if len(rows) < len(data):
            used = used.iloc[rows]
            gapped = ", ".join(name for name, gaps in missing.items() if gaps.any())
            notes.append(
                f"Dropped {counted(len(data) - len(rows), 'row')} of {len(data):,} "
                f"for missing values in {gapped}."
            )
        return cls(
            data=data,
            rows=rows,
            table=matrices.for_patsy(used),
            given={name: vector(column.to_numpy()[rows], name) for name, column in extras.items()},
            environment=environment,
            notes=notes,
        )

    def require_enough_rows(self) -> None:
        """The notes say which rows were dropped, and that may be why too few are left."""
        try:
            enough_rows(len(self.rows))
        except InputError as error:
            raise InputError(" ".join([str(error), *self.notes])) from None

    def build(self, terms: list[Any]) -> tuple[Array, Any]:
        """The columns of some terms, and patsy's description of them."""
        return matrices.design_matrix(terms, self.table, self.environment, self.data.columns)

    def values_of(self, code: str) -> Array:
        return matrices.values_of(code, self.table, self.environment, self.data.columns)


def settled(given: Any, what: str, data: pd.DataFrame, labels: pd.Index | None) -> Any:
    """An argument with a value for each row, as a column's name if it is one, a number, or else a
    copy in the order of `data`, so that a model never sees later edits."""
    if given is None or np.ndim(given) == 0:
        return given
    values = _column(in_order_of(labels, given, what), what, data).to_numpy(copy=True)
    repeated = data.columns.duplicated(keep=False)
    for name, kind in data.dtypes[~repeated].items():
        if kind.kind in "iufb":
            column = data[name].to_numpy(float, na_value=np.nan)
            if np.array_equal(column, values, equal_nan=True) and np.ptp(values) != 0:
                return name
    return values


def _column(given: Any, what: str, data: pd.DataFrame) -> pd.Series:
    if isinstance(given, str):
        if given not in data.columns and "log(" in given:
            raise InputError(f"{what} takes a column, not {given!r}. {matrices.USE_EXPOSURE}")
        column = select(data, [given])[given]
    else:
        table = as_table(np.full(len(data), given) if np.ndim(given) == 0 else given, what)
        if table.shape != (len(data), 1):
            raise InputError(f"Lengths differ: {what} has {len(table)} rows, data {len(data)}.")
        column = table.iloc[:, 0].rename(what)
    if what == "event" and pd.api.types.infer_dtype(column) == "boolean":
        column = column.astype("boolean").astype("Float64")
    values = as_numbers(column)
    if values is None:
        wanted = "0 or 1" if what == "event" else "numbers"
        raise InputError(f"{what} must be {wanted}, but {column.name!r} holds categories.")
    return pd.Series(values, name=column.name)
