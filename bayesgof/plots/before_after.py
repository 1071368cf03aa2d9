"""The plots of a repair: the first model beside the repaired one, and the effects of both."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesgof.diagnosis.result import Diagnosis
from bayesgof.faults.protocol import View
from bayesgof.plots.axis import LINEAR, LOG, Axis, of_levels, spanning
from bayesgof.plots.overview import Plotter
from bayesgof.plots.own_scale import prediction_panel
from bayesgof.plots.panel import BLUE, DASHED, GREY, Line, Mark, Panel, Points, segments, shortened
from bayesgof.remedies.consequences import Reading
from uresiduals.data.predictors import FITTED

_MOST_EFFECTS = 10
_COLOURS = {"before": GREY, "after, all rows": "#56b4e9", "after": BLUE}


def _with_common_limits(one: Axis, other: Axis) -> tuple[Axis, Axis]:
    """The same limits for both, if they show the same thing."""
    # A model's fitted value is on the scale of its own formula.
    if one.name != other.name or one.name == FITTED:
        return one, other
    if one.scale is not other.scale or one.named is not None or other.named is not None:
        return one, other
    ends = [*one.limits, *other.limits]
    both = replace(one, limits=(min(ends), max(ends)))
    return both, both


def _pair(before: Panel, after: Panel) -> tuple[Panel, Panel]:
    xs, ys = _with_common_limits(before.x, after.x), _with_common_limits(before.y, after.y)
    first, second = (
        replace(panel, x=x, y=y, when=when)
        for when, panel, x, y in zip(("Before", "After"), (before, after), xs, ys, strict=True)
    )
    return first, replace(second, caption="The same for the repaired model.")


def _on_own_scale(first: Plotter, last: Plotter) -> tuple[Panel, Panel] | None:
    for view in (View("prediction"), View("survival"), View("histogram")):
        before, after = first.panel(view), last.panel(view)
        if before is not None and after is not None:
            if view.plot == "prediction" and after.y.scale is not before.y.scale:
                after = prediction_panel(last.subject, view, before.y.scale)
            return _pair(before, after)
    return None


def _of_first_finding(first: Plotter, last: Plotter) -> tuple[Panel, Panel] | None:
    flagged, remaining = first.of_findings(), last.of_findings()
    for view in [*flagged, View("worm")]:
        before = flagged.get(view) or first.panel(view)
        after = remaining.get(view) or last.panel(view)
        if before is not None and after is not None:
            return _pair(before, after)
    return None


def pairs(before: Diagnosis, after: Diagnosis) -> list[tuple[Panel, Panel]]:
    """Each model on the response's own scale, and in the plot that showed the first fault."""
    first, last = Plotter(before), Plotter(after)
    found = filter(None, [_on_own_scale(first, last), _of_first_finding(first, last)])
    return list({pair[0].title: pair for pair in found}.values())


def effects_panel(
    effects: pd.DataFrame, with_rows: pd.DataFrame | None, response: str, reading: Reading
) -> Panel:
    """Of many effects, those that moved most."""
    tables = {"before": effects[["before", "before_low", "before_high"]].to_numpy(float)}
    for label, table in (("after, all rows", with_rows), ("after", effects)):
        if table is not None:
            tables[label] = table[["after", "after_low", "after_high"]].to_numpy(float)
    scale, no_effect = (LOG, 1) if reading.are_ratios else (LINEAR, 0)
    moves = scale.forward(tables["after"]) - scale.forward(tables["before"])
    moves = np.nan_to_num(np.abs(moves).max(axis=1))
    rows = np.sort(np.argsort(-moves, kind="stable")[:_MOST_EFFECTS])
    names = [
        shortened(f"{shortened(row.predictor, 12)} {row.contrast}", 28)
        for row in effects.iloc[rows].itertuples()
    ]
    y = of_levels("", names)
    marks: list[Mark] = [
        Line((no_effect, no_effect), y.limits, colour=GREY, width=0.8, dashes=DASHED)
    ]
    for k, (label, table) in enumerate(tables.items()):
        estimate, low, high = table[rows].T
        places = np.arange(len(rows)) + min(0.24, 0.05 * (len(rows) + 1)) * (
            k - (len(tables) - 1) / 2
        )
        known, colour = np.isfinite(estimate), _COLOURS[label]
        marks += [
            segments((low, high), (places, places), colour=colour),
            Points(estimate[known], places[known], colour, 5.5, is_diamond=k == 0, label=label),
        ]
    some = (
        f": the {len(rows)} that moved most" if len(rows) < len(effects) else ", with 95% intervals"
    )
    return Panel(
        title=f"Effects{some}",
        where="in the effects",
        caption=f"The {reading.change} {response} across each contrast, by each model.",
        x=spanning(
            f"{reading.change} {shortened(response, 24)}",
            no_effect,
            *(t[rows] for t in tables.values()),
            scale=scale,
        ),
        y=replace(y, limits=(y.limits[1], y.limits[0])),
        marks=marks,
    )
