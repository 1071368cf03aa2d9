"""What an adapter hands over: residuals, and the table in which more predictors can be found."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from uresiduals.conventions.errors import InputError
from uresiduals.data.predictors import as_table, select
from uresiduals.data.row_labels import in_order_of
from uresiduals.models.residual_set import Residuals


class Adapted(NamedTuple):
    residuals: Residuals
    source: pd.DataFrame | None = None  # the user's whole table, which `residuals.rows` indexes
    source_rows: int | None = None  # its length, where the table itself is unknown

    def with_predictors(self, predictors: Any) -> Residuals:
        """The residuals along other predictors, given as column names or as a table."""
        # Found now, since the column that shows the subjects may be about to go.
        residuals = replace(self.residuals, known_subjects=self.residuals.subjects)
        if isinstance(predictors, str):
            predictors = [predictors]
        if isinstance(predictors, list | tuple | pd.Index) and all(
            isinstance(name, str) for name in predictors
        ):
            table = residuals.predictors
            if self.source is not None:
                others = self.source.loc[:, ~self.source.columns.isin(table.columns)]
                table = table.join(others.iloc[residuals.rows].reset_index(drop=True))
            return replace(residuals, predictors=select(table, predictors))
        length = len(as_table(predictors))
        total = self.source_rows if self.source is None else len(self.source)
        if length not in (len(residuals), total):
            raise InputError(
                f"Lengths differ: predictors has {length} rows, the model {len(residuals)}."
            )
        table = as_table(in_order_of(residuals.labels, predictors, "predictors", residuals.rows))
        if length != len(residuals):
            table = table.iloc[residuals.rows].reset_index(drop=True)
        return replace(residuals, predictors=table)

    def column(self, given: Any, keyword: str) -> pd.Series:
        """The model's rows of a column that `keyword` was given, by name or as an array."""
        if not isinstance(given, str):
            if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
                given = given.iloc[:, 0]
            if np.ndim(given) != 1:
                raise InputError(f"{keyword}= takes a column's name, or one value for each row.")
            name = getattr(given, "name", None)
            given = {name if isinstance(name, str) else keyword: given}
        try:
            column = self.with_predictors(given).predictors.iloc[:, 0]
        except InputError as error:
            raise InputError(str(error).replace("predictors has", f"{keyword} has")) from None
        return column.rename(self._name_of(column)) if column.name == keyword else column

    def _name_of(self, column: pd.Series) -> Any:
        """What the user's table calls these values, if it has them."""
        if self.source is not None:
            for name, other in self.source.items():
                if other.dtype == column.dtype and np.array_equal(
                    other.iloc[self.residuals.rows], column
                ):
                    return str(name)
        return column.name


def unlabelled(n: int) -> tuple[pd.DataFrame, np.ndarray]:
    """The predictors and rows of a model that knows neither."""
    return pd.DataFrame(index=pd.RangeIndex(n)), np.arange(n)
