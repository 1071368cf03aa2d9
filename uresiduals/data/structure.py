"""When, in which group and where each row was observed: what rows may be correlated along."""

from collections.abc import Iterable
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
    more_groups: tuple[Predictor, ...] = ()  # of further random terms, or that the user named

    @property
    def groupings(self) -> tuple[Predictor, ...]:
        return () if self.groups is None else (self.groups, *self.more_groups)

    @property
    def columns(self) -> list[Predictor]:
        return [each for each in (self.time, *self.groupings, *self.space) if each is not None]

    def with_groupings(self, others: Iterable[Predictor]) -> "Structure":
        """With these groupings after its own, apart from any that it has already."""
        found = list(self.groupings)
        for other in others:
            if not any(are_same_groups(other.values, each.values) for each in found):
                found.append(other)
        return replace(self, groups=found[0], more_groups=tuple(found[1:])) if found else self

    def take(self, rows: Array) -> "Structure":
        def some(column: Predictor) -> Predictor:
            return replace(column, values=column.values[rows])

        return Structure(
            time=None if self.time is None else some(self.time),
            groups=None if self.groups is None else some(self.groups),
            space=tuple(map(some, self.space)),
            more_groups=tuple(map(some, self.more_groups)),
        )


def are_same_groups(one: Array, other: Array) -> bool:
    """Whether two columns put the same rows together, whatever they call the groups."""
    return np.array_equal(pd.factorize(one)[0], pd.factorize(other)[0])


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


def _grid(times: pd.Series) -> int:
    """The longest step, in seconds, of which every gap is a whole number."""
    seconds = times.to_numpy("datetime64[s]").astype(np.int64)
    return int(np.gcd.reduce(seconds - seconds[0]))


def as_dates(column: pd.Series) -> pd.Series | None:
    """A column's dates, by the clock on which they are regular; None if it holds something else.

    Across a change to summer time, local midnights are evenly spaced only on the local clock, and
    hourly readings only in elapsed time.
    """
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if column.dtype.kind == "M":
        if column.dt.tz is None:
            return column
        dates, local = column, column.dt.tz_localize(None)
    elif pd.api.types.infer_dtype(column) in ("date", "datetime"):
        # Each value may have its own offset, as when it was parsed from text.
        dates = pd.to_datetime(column, utc=True).dt.tz_convert(
            pd.Timestamp(column.iloc[0]).tz or "UTC"
        )
        local = pd.to_datetime(column.map(lambda each: pd.Timestamp(each).tz_localize(None)))
    else:
        return None
    elapsed = dates.dt.tz_convert(None)
    if _grid(local) == _grid(elapsed):
        return dates
    return max(local, elapsed, key=_grid)


def as_coordinate(column: pd.Series, keyword: str) -> Predictor:
    """A time or a coordinate: numbers, dates, or ordered categories."""
    _refuse_missing(column.isna().to_numpy(), column, keyword)
    dates = as_dates(column)
    values = as_numbers(column if dates is None else dates)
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
    return Predictor(str(column.name), values, is_date=dates is not None)
