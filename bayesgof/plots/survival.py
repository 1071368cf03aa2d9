"""Kaplan-Meier curves for groups of rows, beside the curves that the model expects of them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesgof.faults.protocol import View
from bayesgof.plots.axis import LINEAR, ROOT, Axis, is_skewed, spanning
from bayesgof.plots.panel import BLUE, DASHED, GREY, INK, Line, Mark, Panel, segments, shortened
from bayesgof.plots.subjects import Subject, axis_named
from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import Predictor
from uresiduals.models.follow_up import FollowUp
from uresiduals.models.survival import survival_of, time_grid

_COLOURS = (BLUE, INK, "#cc79a7", "#009e73")  # Okabe and Ito's; their orange means a flag
_MOST_STEPS, _MOST_TICKS = 400, 60  # of one curve
_TICK = 0.018
_FEW_AT_RISK = 10
_FAR = 3.0  # standard errors, which few correct curves reach anywhere


class Curve(NamedTuple):
    times: Array
    surviving: Array  # from each time until the next

    def at(self, times: Array) -> Array:
        return self.surviving[np.searchsorted(self.times, times, side="right") - 1]


def kaplan_meier(rows: FollowUp, start: float) -> Curve:
    """Of all the strata together."""
    if not rows.event.any():
        return Curve(np.array([start]), np.ones(1))
    sets = replace(rows, strata=np.zeros_like(rows.strata)).risk_sets
    failing = sets.by_time(rows.weights[sets.events]) / sets.at_risk(rows.weights)
    return Curve(np.append(start, sets.times), np.append(1.0, np.cumprod(1 - failing)))


def expected_curve(rows: FollowUp, grid: Array, hazards: Array) -> tuple[Curve, Array]:
    """The Kaplan-Meier curve that the model expects, and its standard errors.

    `hazards` are the rows' cumulative hazards at each time of the grid. Each step averages over
    the rows that are then at risk, so that late entry and uneven censoring are allowed for.
    """
    at_risk = (rows.entry < grid[1:, None]) & (rows.time > grid[:-1, None])
    counts = np.maximum(at_risk @ rows.weights, 1)
    failing = np.where(at_risk, -np.expm1(-np.diff(hazards, axis=0)), 0) @ rows.weights / counts
    surviving = np.append(1.0, np.cumprod(1 - failing))
    greenwood = np.append(0.0, np.cumsum(failing / (counts * (1 - failing) + 1)))
    end = np.searchsorted(grid, rows.time.max()) + 1
    return Curve(grid[:end], surviving[:end]), (surviving * np.sqrt(greenwood))[:end]


def _thirds(values: Array) -> tuple[Array, Array]:
    """Each row's group, and the highest value in each group but the last. Ties may leave fewer."""
    distinct = np.unique(values)
    tops = np.unique(np.quantile(values, [1 / 3, 2 / 3], method="lower"))
    tops = tops[tops < distinct[-1]]
    if len(distinct) <= 3 or not len(tops):
        tops = distinct[:-1][-2:]
    return np.searchsorted(tops, values), tops


def _by_risk(hazards: Array) -> dict[str, Array]:
    codes, tops = _thirds(hazards)
    names = (["all rows"], ["low risk", "high risk"], ["low risk", "middle", "high risk"])
    return {name: codes == k for k, name in enumerate(names[len(tops)])}


def _by_predictor(axis: Predictor) -> dict[str, Array]:
    if axis.levels is not None:
        counts = np.bincount(axis.values.astype(int))
        common = np.sort(np.argsort(-counts, kind="stable")[: len(_COLOURS)])
        return {axis.levels[k]: axis.values == k for k in common}
    codes, tops = _thirds(axis.values)
    names = [f"≤ {tops[0]:.4g}", *(["between"] * (len(tops) - 1)), f"> {tops[-1]:.4g}"]
    if axis.is_date:
        names = ["earliest", *names[1:-1], "latest"]
    return {name: codes == k for k, name in enumerate(names)}


def _first_time_drawn(follow_up: FollowUp, groups: dict[str, Array]) -> float:
    """With late entry, one death among the first few at risk would drag a whole curve down. So the
    curves start once every group has enough rows, and are for those that lived until then."""
    starts = []
    for members in groups.values():
        entries, times = np.sort(follow_up.entry[members]), np.sort(follow_up.time[members])
        at_risk = np.arange(1, len(entries) + 1) - times.searchsorted(entries, side="right")
        starts.append(entries[np.argmax(at_risk >= min(_FEW_AT_RISK, at_risk.max()))])
    # Groups that are never at risk together must each keep some of their rows.
    ends = [np.median(follow_up.time[members]) for members in groups.values()]
    return max(starts) if max(starts) < min(ends) else min(starts)


def _some(values: Array, most: int) -> Array:
    """At most so many, evenly through them, with the first and the last."""
    return values[np.linspace(0, len(values) - 1, min(most, len(values))).round().astype(int)]


def _observed_marks(rows: FollowUp, curve: Curve, colour: str, label: str) -> list[Mark]:
    times = np.append(_some(curve.times, _MOST_STEPS), rows.time.max())
    censored = _some(np.unique(rows.time[~rows.event]), _MOST_TICKS)
    heights = curve.at(censored)
    return [
        Line(np.repeat(times, 2)[1:-1], np.repeat(curve.at(times[:-1]), 2), colour, 1.3, (), label),
        segments(
            (censored, censored), (heights - _TICK, heights + _TICK), colour=colour, width=0.9
        ),
    ]


def survival_panel(subject: Subject, view: View) -> Panel:
    survival = survival_of(subject.residuals)
    if survival is None:
        raise InputError("Survival curves need times to an event, censored only on the right.")
    follow_up = survival.follow_up
    grid = time_grid(follow_up.entry, follow_up.time)
    hazards = survival.cumulative_hazards(grid).T
    if view.along is None:
        by, groups = "the model's risk", _by_risk(hazards[len(grid) // 2].astype(np.float32))
    else:
        by, groups = view.along, _by_predictor(axis_named(subject.residuals, view.along))
    if (start := _first_time_drawn(follow_up, groups)) > grid[0]:
        grid = np.append(start, grid[grid > start])
        hazards = survival.cumulative_hazards(grid).T
        groups = {name: members & (follow_up.time > start) for name, members in groups.items()}
    marks: list[Mark] = []
    departs, lowest = False, 1.0
    for (name, members), colour in zip(groups.items(), _COLOURS, strict=False):
        rows = follow_up.take(np.flatnonzero(members))
        observed = kaplan_meier(rows, grid[0])
        expected, errors = expected_curve(rows, grid, hazards[:, members])
        gaps = np.abs(observed.at(expected.times) - expected.surviving)
        departs |= bool(np.any(gaps > _FAR * errors + 1 / rows.weights.sum()))
        lowest = min(lowest, observed.surviving[-1], expected.surviving[-1])
        marks.append(Line(*expected, colour, 1.1, DASHED))
        marks += _observed_marks(rows, observed, colour, shortened(name, 36 // len(groups)))
    scale = ROOT if is_skewed(follow_up.time) else LINEAR
    margin = 0.04 * (1 - lowest) + _TICK
    return Panel(
        title=f"Survival by {by}",
        where=f"in curves by {by}",
        caption=(
            f"Kaplan-Meier curves for the rows grouped by {by}, with a tick where a row is "
            "censored. A correct model's dashed curve follows each of them."
        ),
        x=spanning("time", grid, scale=scale),
        y=Axis(name="share without the event", limits=(lowest - margin, 1 + margin)),
        marks=[*marks, Line((np.nan,), (np.nan,), GREY, 1.1, DASHED, label="model")],
        departs=departs,
    )
