"""The exposure, the offset and the weights, of which an estimator keeps no record."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array, vector
from uresiduals.data.predictors import as_numbers, select
from uresiduals.data.responses import positive_weights
from uresiduals.data.row_labels import in_order_of


@dataclass(frozen=True, eq=False, kw_only=True)
class GivenColumns:
    """Each is indexed by position, and named as the user knows it."""

    exposure: pd.Series | None = None
    offset: pd.Series | None = None
    weights: pd.Series | None = None

    @classmethod
    def of(cls, table: pd.DataFrame, labels: pd.Index | None, **given: Any) -> "GivenColumns":
        """Each is an array, or the name of a column of the features in `table`."""
        return cls(
            **{
                role: _column(values, role, table, labels)
                for role, values in given.items()
                if values is not None
            }
        )

    @property
    def by_role(self) -> dict[str, pd.Series]:
        every = {each.name: getattr(self, each.name) for each in fields(self)}
        return {role: column for role, column in every.items() if column is not None}

    def values(self, role: str, n: int) -> Array:
        """Those that were not given change nothing."""
        if role in self.by_role:
            return self.by_role[role].to_numpy()
        return np.zeros(n) if role == "offset" else np.ones(n)

    def axes_beside(self, table: pd.DataFrame) -> dict[str, pd.Series]:
        """Those that vary, and are not among the features already."""
        return {
            str(column.name): column
            for column in self.by_role.values()
            if column.name not in table.columns and np.ptp(column.to_numpy()) > 0
        }


def _column(given: Any, role: str, table: pd.DataFrame, labels: pd.Index | None) -> pd.Series:
    if isinstance(given, str):
        given, labels = select(table, [given])[given], None
    if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
        given = given.iloc[:, 0]
    if np.ndim(given) != 1:
        raise InputError(f"{role}= takes the name of a column of X, or one value for each row.")
    if len(given) != len(table):
        raise InputError(f"Lengths differ: X has {len(table)} rows, {role} {len(given)}.")
    values = vector(in_order_of(labels, given, role), role)
    if role != "offset":
        positive_weights(values, "exposures" if role == "exposure" else role)
    return pd.Series(values, name=_name(given, values, role, table))


def _name(given: Any, values: Array, role: str, table: pd.DataFrame) -> str:
    """A Series keeps its name through arithmetic, so that a name may be another column's."""
    for name, column in table.items():
        numbers = as_numbers(column)
        if numbers is not None and np.array_equal(numbers, values):
            return str(name)
    own = getattr(given, "name", None)
    if role != "offset" and isinstance(own, str) and own not in table.columns:
        return own
    return f"the {role}"
