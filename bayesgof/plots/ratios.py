"""A predictor's hazard ratio over time, or its odds ratio at each cut point."""

import numpy as np
from scipy import special

from bayesgof.faults.claims import steps_of
from bayesgof.faults.evidence.cut_points import CutPoints
from bayesgof.faults.evidence.periods import Periods
from bayesgof.faults.protocol import View
from bayesgof.faults.ratio_wording import level_names
from bayesgof.faults.sizes.ratios import Ratios, ratios_of
from bayesgof.plots.axis import LINEAR, LOG, ROOT, is_skewed, of_levels, spanning
from bayesgof.plots.panel import BLUE, GREY, Band, Line, Mark, Panel, Points, level, segments
from bayesgof.plots.subjects import Subject, axis_named
from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import Predictor
from uresiduals.models.residual_set import Residuals

_Z = float(special.ndtri(0.975))


def _with_interval(ratios: Ratios) -> Array:
    """The estimates, their lower limits and their upper limits, as rows."""
    return ratios.by_step + _Z * ratios.errors * np.array([[0], [-1], [1]])


def _departs(ratios: Ratios) -> bool:
    return bool(np.any(np.abs(ratios.by_step - ratios.in_model) > _Z * ratios.errors))


def _hazard_panel(residuals: Residuals, periods: Periods, axis: Predictor) -> Panel:
    ratios = ratios_of(residuals, periods, axis, periods.smooth_curves)
    (estimate, low, high), constant = np.exp(_with_interval(ratios)), np.exp(ratios.in_model)
    times = periods.centres
    x = spanning("time", times, scale=ROOT if is_skewed(periods.event_times) else LINEAR)
    return Panel(
        title=f"Hazard ratio of {axis.name} over time",
        where=f"for {axis.name}",
        caption=(
            f"The hazard ratio for {ratios.contrast}, as a smooth curve in time with its pointwise "
            "95% interval. If the hazards are proportional, it stays near the model's line."
        ),
        x=x,
        y=spanning("hazard ratio", low, high, constant, 1.0, scale=LOG),
        marks=[
            Band(times, low, high, colour=GREY, opacity=0.22, label="95% interval"),
            level(x, 1.0),
            Line(times, constant, colour=BLUE, width=1.4, label="model"),
            Line(times, estimate, label=ratios.contrast.removeprefix(f"{axis.name} ")[:24]),
        ],
        departs=_departs(ratios),
    )


def _odds_panel(residuals: Residuals, cuts: CutPoints, axis: Predictor) -> Panel:
    ratios, is_logit = ratios_of(residuals, cuts, axis), cuts.link.name == "logit"
    what, shown = ("odds ratio", np.exp) if is_logit else ("effect", np.positive)
    (estimate, low, high), constant = shown(_with_interval(ratios)), shown(ratios.in_model[0])
    x = of_levels("cut point: above", level_names(residuals, cuts.below))
    places, none = np.arange(len(estimate)), float(shown(0.0))
    marks: list[Mark] = [
        level(x, none),
        Line(x.limits, (constant, constant), colour=BLUE, width=1.4, label="model"),
        segments((places, places), (low, high), colour=GREY, width=1.6, label="95% interval"),
        Points(places, estimate, size=6, label=ratios.contrast.removeprefix(f"{axis.name} ")[:24]),
    ]
    return Panel(
        title=f"{what.capitalize()} of {axis.name} by cut point",
        where=f"for {axis.name}",
        caption=(
            f"The {what} for {ratios.contrast}, from a binary regression at each cut point. If one "
            "effect serves for all the cut points, each stays near the model's line."
        ),
        x=x,
        y=spanning(what, low, high, constant, none, scale=LOG if is_logit else LINEAR),
        marks=marks,
        departs=_departs(ratios),
    )


def ratios_panel(subject: Subject, view: View) -> Panel:
    residuals = subject.residuals
    steps, axis = steps_of(residuals), axis_named(residuals, view.along)
    if steps is None or axis not in residuals.encoded:
        raise InputError("This plot needs a predictor with a constant hazard ratio or odds ratio.")
    if isinstance(steps, CutPoints):
        return _odds_panel(residuals, steps, axis)
    return _hazard_panel(residuals, steps, axis)
