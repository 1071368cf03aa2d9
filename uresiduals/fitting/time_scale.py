"""From a column of times to the steps in which serial correlation is measured."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array
from uresiduals.data.structure import as_coordinate, as_dates
from uresiduals.models.dependent.layout import is_whole

_COMMON = 0.25  # the share of the gaps that makes the shortest one the step


class TimeScale(NamedTuple):
    in_months: bool  # for dates a whole number of months apart, whose gaps in days differ
    step: float
    whole_steps: bool
    notes: tuple[str, ...]

    @classmethod
    def of(cls, column: pd.Series, groups: Array) -> "TimeScale":
        dates = as_dates(column)
        in_months = dates is not None and _is_monthly(dates)
        gaps = _gaps(column, _values(column, in_months), groups)[1]
        if not gaps.size:
            raise InputError("serial needs a group with two rows or more, but each has only one.")
        step = float(np.quantile(gaps, 0.5, method="lower"))
        in_shortest = gaps / gaps.min()
        if is_whole(in_shortest).all() and np.mean(in_shortest < 1.5) >= _COMMON:
            step = float(gaps.min())
        whole_steps = bool(is_whole(gaps / step).all())

        notes = []
        if not whole_steps or gaps.max() > 1.5 * step:
            unit = "" if dates is None else " month" if in_months else " day"
            plural = "s" if unit and step != 1 else ""
            sign = "" if whole_steps else " It is taken to be positive."
            notes.append(
                f"The gaps in {column.name} are uneven. rho is the correlation across the typical "
                f"gap of {step:.4g}{unit}{plural}, and falls off as a power with the gap.{sign}"
            )
        return cls(in_months=in_months, step=step, whole_steps=whole_steps, notes=tuple(notes))

    def read(self, column: pd.Series, groups: Array) -> tuple[Array, Array]:
        """Each row's time in steps, and the rows in order of group and time."""
        values = _values(column, self.in_months)
        return (values - values.min()) / self.step, _gaps(column, values, groups)[0]


def _is_monthly(dates: pd.Series) -> bool:
    one_day = dates.dt.day.nunique() == 1 or dates.dt.is_month_end.all()
    return bool(one_day and dates.dt.time.nunique() == 1)


def _values(column: pd.Series, in_months: bool) -> Array:
    dates = as_dates(column)
    if not in_months or dates is None:
        return as_coordinate(column, "serial").values
    months = 12 * dates.dt.year + dates.dt.month
    if not _is_monthly(dates):  # only new rows can be off the fitted calendar
        months = months + (dates.dt.day - 1) / dates.dt.days_in_month
    return months.to_numpy(float)


def _gaps(column: pd.Series, values: Array, groups: Array) -> tuple[Array, Array]:
    """The rows in order of group and time, and the gaps between neighbours in a group."""
    order = np.lexsort([values, groups])
    within = np.diff(groups[order]) == 0
    gaps = np.diff(values[order])[within]
    if (gaps == 0).any():
        repeated = column.iloc[order[1:][within][gaps == 0][0]]
        if groups.any():
            where, remedy = " within a group", "Combine such rows, or correct the groups."
        else:
            where, remedy = "", f'If the rows are several series, write serial="{column.name} | g".'
        raise InputError(
            f"serial needs distinct times, but {column.name} = {repeated} is repeated{where}. "
            + remedy
        )
    return order, gaps
