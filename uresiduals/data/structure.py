"""When, in which group and where each row was observed: what rows may be correlated along."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array, counted
from uresiduals.data.predictors import Predictor, as_numbers


@dataclass(frozen=True, eq=False)
class Structure:
    time: Predictor | None = None
    groups: Predictor | None = None  # with every level, however many
    space: tuple[Predictor, ...] = ()

    @property
    def columns(self) -> list[Predictor]:
        return [each for each in (self.time, self.groups, *self.space) if each is not None]

    def take(self, rows: Array) -> "Structure":
        def some(column: Predictor) -> Predictor:
            return replace(column, values=column.values[rows])

        return Structure(
            time=None if self.time is None else some(self.time),
            groups=None if self.groups is None else some(self.groups),
            space=tuple(map(some, self.space)),
        )


def _refuse_missing(missing: Array, column: pd.Series, keyword: str) -> None:
    if missing.any():
        raise InputError(
            f"{keyword}={column.name!r} is missing in {counted(int(missing.sum()), 'row')} that "
            "the model uses. Fill those values, or fit the model without those rows."
        )


def as_groups(column: pd.Series) -> Predictor:
    _refuse_missing(column.isna().to_numpy(), column, "groups")
    try:
        codes, levels = pd.factorize(column, sort=True)
    except TypeError:
        codes, levels = pd.factorize(column.map(str), sort=True)
    if len(levels) < 2:
        raise InputError(f"groups={column.name!r} holds a single group. It needs at least two.")
    return Predictor(str(column.name), codes.astype(float), tuple(map(str, levels)))


def as_coordinate(column: pd.Series, keyword: str) -> Predictor:
    """A time or a coordinate: numbers, dates, or ordered categories."""
    _refuse_missing(column.isna().to_numpy(), column, keyword)
    values = as_numbers(column)
    if values is None and isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        values = column.cat.codes.to_numpy(float)
    if values is None:
        raise InputError(
            f"{keyword}={column.name!r} must hold numbers or dates, not text such as "
            f"{column.iloc[0]!r}. For dates, convert it with pandas.to_datetime."
        )
    _refuse_missing(~np.isfinite(values), column, keyword)
    if np.ptp(values) == 0:
        raise InputError(f"{keyword}={column.name!r} has the same value in every row.")
    return Predictor(str(column.name), values, is_date=column.dtype.kind == "M")
