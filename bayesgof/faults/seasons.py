"""The form of dependence in which the residuals repeat with the calendar or the clock."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bayesgof.faults import own_units
from bayesgof.faults.case import Case
from bayesgof.faults.changes import Change
from bayesgof.faults.evidence.alternatives import (
    Alternative,
    average_curves,
    best_columns,
    curve_alternative,
)
from uresiduals.data import bases
from uresiduals.data.predictors import Predictor
from uresiduals.formulas import literals
from uresiduals.formulas.parsing import quote

SEASON = "season"

_WEIGHT = 0.1  # of all the periods together, where autocorrelation has 1
_YEAR = 365.25
_IN_DAYS = {1.0: "day", 7.0: "week", _YEAR: "year"}
_IN_STEPS = (4, 7, 12, 24, _YEAR / 7, _YEAR)
_BY_UNIT = {"quarter": (4,), "month": (12,), "week": (_YEAR / 7,), "day": (7, _YEAR), "hour": (24,)}
_FEWEST_STEPS, _FEWEST_TURNS = 3.9, 2.9
_TURNS_FOR_A_CALENDAR = 5.9  # so many show a calendar, where nothing else tells of one
_MOST_HARMONICS, _MOST_LEVELS = 6, 12
_NEARLY_WHOLE = 0.02


class Period(NamedTuple):
    length: float  # in the time's own unit
    steps: float  # from one time to the next

    @property
    def harmonics(self) -> int:
        return min(round(self.steps) // 2, _MOST_HARMONICS)


def periods_of(time: Predictor) -> list[Period]:
    """Those of the calendar that the series resolves, and goes through about three times.

    The calendar is known from dates, from fractions of a year, or from a unit in the column's name.
    """
    times = np.unique(time.values)
    if len(times) < 2:
        return []
    gaps, span = np.diff(times), np.ptp(times)
    step = span / np.rint(gaps / np.median(gaps)).sum()
    turns = _FEWEST_TURNS
    units = [unit for unit in _BY_UNIT if unit in time.name.lower()]
    if time.is_date:
        lengths = list(_IN_DAYS)
    elif step < 1 / _FEWEST_STEPS:  # fractions of a year, or of a day
        lengths = [1.0]
    elif units and step > 1 - _NEARLY_WHOLE:
        lengths = [float(f"{length:.5g}") for length in _BY_UNIT[units[0]]]
    else:
        lengths = [float(f"{step * steps:.5g}") for steps in _IN_STEPS]
        turns = _TURNS_FOR_A_CALENDAR
    return [
        Period(length, length / step)
        for length in lengths
        if _FEWEST_STEPS * step < length < (span + step) / turns
    ]


def _cycles(time: Predictor, period: Period) -> list[bases.Series]:
    return [bases.cycle(time.values / period.length, period.harmonics)]


def alternatives(case: Case, time: Predictor) -> list[Alternative]:
    periods, found = periods_of(time), []
    for period in periods:
        cycles = partial(_cycles, time, period)
        curve = average_curves(case.shifts, cycles())
        if curve is not None:
            plain = curve_alternative(
                case.shifts,
                curve,
                partial(best_columns, case.shifts, cycles),
                predictors=(time.name,),
                weight=_WEIGHT * curve.untested / len(periods),
            )
            details, topic = {"time": time, "period": period}, f"{SEASON} of {period.length}"
            found.append(replace(plain, pattern=SEASON, topic=topic, details=details))
    return found


def effect(case: Case, alternative: Alternative, size: float) -> str:
    time, period = alternative.details["time"], alternative.details["period"]
    every = _IN_DAYS[period.length] if time.is_date else f"{period.steps:.0f} steps"
    return (
        f"the residuals are seasonal: they rise and fall every {every} along {time.name}, "
        f"{own_units.amount(case, alternative, size)}"
    )


def _level_for_each_step(time: Predictor, period: Period) -> str | None:
    """As a term, if a period has a few whole steps and the times lie on them."""
    count, name = round(period.steps), quote(time.name)
    per_unit = count / period.length
    places = time.values * per_unit
    if count > _MOST_LEVELS or np.abs(places - np.rint(places)).max() > _NEARLY_WHOLE:
        return None
    if per_unit == 1 and np.all(places == np.rint(places)):
        return f"C({name} % {count})"
    if per_unit > 1:
        return f"C(np.round({literals.number(per_unit)} * {name}) % {count})"
    return f"C(np.round({name} / {literals.number(period.length / count)}) % {count})"


def _waves(time: Predictor, period: Period, harmonics: int) -> tuple[str, ...]:
    turns = quote(time.name)
    if period.length != 1:
        turns += f" / {literals.number(period.length)}"
    return tuple(
        f"np.{wave}({2 * k} * np.pi * {turns})"
        for k in range(1, harmonics + 1)
        for wave in ("sin", "cos")
    )


def changes(alternative: Alternative) -> list[Change]:
    time, period = alternative.details["time"], alternative.details["period"]
    levels = _level_for_each_step(time, period)
    costs: dict[tuple[str, ...], float] = {} if levels is None else {(levels,): 1.0}
    # Several pairs of waves are harder to read than a level for each step.
    for harmonics in (1,) if levels else (1, 2, 3):
        if 2 * harmonics < round(period.steps):
            costs[_waves(time, period, harmonics)] = float(harmonics)
    return [
        Change(
            words=f"seasonal terms in {time.name}",
            cost=cost,
            terms=terms,
            in_place_of=tuple(term for other in costs for term in other if term not in terms),
            period=(time.name, period.length),
        )
        for terms, cost in costs.items()
    ]
