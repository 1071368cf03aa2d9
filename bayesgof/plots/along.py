"""Residuals against one predictor: quantile curves for a number, and quantiles for groups."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import special

from bayesgof.faults.protocol import View
from bayesgof.plots.axis import Axis, of_predictor, of_residuals, spanning
from bayesgof.plots.bands import quantile_limits
from bayesgof.plots.binned_means import means_panel
from bayesgof.plots.curves import quantile_curves
from bayesgof.plots.groups import LINE_STYLES, PART_COLOURS, key_of, split, spread_out
from bayesgof.plots.on_axes import draw_on_axes
from bayesgof.plots.panel import (
    Band,
    Line,
    Mark,
    Panel,
    Points,
    boxes,
    cloud,
    level,
    segments,
    shortened,
)
from bayesgof.plots.subjects import Subject, axis_named, subject_of
from uresiduals.conventions.seeds import RandomState
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import Predictor
from uresiduals.models.residual_set import Residuals
from uresiduals.numerics.projections import Projection

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LEVELS, MEDIAN = np.array([0.1, 0.5, 0.9]), np.array([0.5])
_FEW_VALUES = 6
_ROWS_FOR_TAILS = 100  # with fewer, the bands of the three curves would merge
_GROUP_ROWS_FOR_TAILS = 10


class _Summary(NamedTuple):
    bands: list[Band]
    lines: list[Line]
    departs: bool


def _is_grouped(predictor: Predictor) -> bool:
    return not predictor.is_numeric or len(np.unique(predictor.values)) <= _FEW_VALUES


def _opacity(p: float) -> float:
    return 0.2 if p == 0.5 else 0.09


def _absorbed(residuals: Residuals) -> Projection | None:
    """The shifts that the fit took out. Randomised residuals get some of those back."""
    is_plain = residuals.info.regression is not None and not residuals.discrete
    return residuals.directions.fitted if is_plain else None


def _as_curves(
    x: Array, u: Array, axis: Axis, levels: Array, absorbed: Projection | None = None
) -> _Summary:
    curves = quantile_curves(axis.share(x), u, levels, absorbed)
    places = axis.at(curves.places)
    return _Summary(
        bands=[
            Band(places, low, high, opacity=_opacity(p))
            for p, low, high in zip(levels, curves.low, curves.high, strict=True)
        ],
        lines=[
            Line(places, values, width=2.0 if p == 0.5 else 1.1)
            for p, values in zip(levels, curves.values, strict=True)
        ],
        departs=curves.departs,
    )


def _as_groups(x: Array, u: Array, axis: Axis, levels: Array, half_width: float) -> _Summary:
    """`half_width` is a share of the axis."""
    places, sizes = np.unique(x, return_counts=True)
    shown = [(sizes >= _GROUP_ROWS_FOR_TAILS) | (p == 0.5) for p in levels]
    bands, lines, departs = [], [], False
    for p, some in zip(levels, shown, strict=True):
        values = np.array([np.quantile(u[x == each], p, method="weibull") for each in places[some]])
        low, high = quantile_limits(p, sizes[some], int(np.sum(shown)))
        left, right = (axis.at(axis.share(places[some]) + side * half_width) for side in (-1, 1))
        bands.append(boxes(left, right, low, high, opacity=_opacity(p)))
        lines.append(segments((left, right), (values, values), width=2.2 if p == 0.5 else 1.1))
        departs |= bool(((values < low) | (values > high)).any())
    return _Summary(bands, lines, departs)


def _half_width(x: Array, axis: Axis) -> float:
    return float(np.clip(0.36 * np.diff(axis.share(np.unique(x))).min(), 0.008, 0.12))


def _by_second(predictor: Predictor, second: Predictor, u: Array, axis: Axis) -> _Summary:
    """One median curve for each part of `second`: an interaction makes them cross."""
    parts, bands, lines, departs = split(second, np.arange(len(u))), [], [], False
    for k, (label, rows) in enumerate(parts.items()):
        x = predictor.values[rows]
        if _is_grouped(predictor) or np.ptp(x) == 0:
            half = _half_width(predictor.values, axis) / len(parts)
            x = axis.at(axis.share(x) + (2 * k + 1 - len(parts)) * half)
            part = _as_groups(x, u[rows], axis, MEDIAN, 0.85 * half)
            ticks = part.lines[0]
            line = Line(np.unique(x), ticks.y[::3], width=1.4)
            lines.append(ticks._replace(colour=PART_COLOURS[k]))
        else:
            part = _as_curves(x, u[rows], axis, MEDIAN)
            line = part.lines[0]
        bands.append(part.bands[0]._replace(opacity=0.11))
        lines.append(
            line._replace(
                colour=PART_COLOURS[k], dashes=LINE_STYLES[k], label=key_of(label, len(parts))
            )
        )
        departs |= part.departs
    return _Summary(bands, lines, departs)


def _coloured_by(second: Predictor, rows: Points) -> list[Points]:
    """The rows in the colours of their curves, and in grey if their level has none."""
    x, y = np.asarray(rows.x), np.asarray(rows.y)
    parts = list(split(second, np.arange(len(x))).values())
    coloured = [*zip(parts, PART_COLOURS, strict=False), (~np.any(parts, axis=0), rows.colour)]
    return [rows._replace(x=x[some], y=y[some], colour=colour) for some, colour in coloured]


def against_panel(subject: Subject, view: View) -> Panel:
    if subject.residuals.is_mean_only:
        return means_panel(subject, view)
    residuals = subject.residuals.independent if view.independent else subject.residuals
    predictor, u = axis_named(residuals, view.along), residuals.u
    x, axis = predictor.values, of_predictor(predictor, residuals.specification.formula)
    is_grouped = _is_grouped(predictor)
    if is_grouped and predictor.is_numeric:
        room = axis.at(np.array([-0.1, 1.1]))
        axis = spanning(axis.name, room, scale=axis.scale, is_date=predictor.is_date)
    # A coefficient for each subject shrinks the residuals, and leaves only their median as it was.
    has_tails = residuals.independent is residuals and (
        len(u) >= _ROWS_FOR_TAILS or subject.has_spread_finding_along(predictor.name)
    )
    levels = LEVELS if has_tails and view.by is None else MEDIAN
    where = f"{'along' if predictor.is_numeric else 'by'} {shortened(predictor.name, 20)}"
    what = "10%, 50% and 90% quantiles" if len(levels) > 1 else "median"
    if view.by is not None:
        second = axis_named(residuals, view.by)
        summary = _by_second(predictor, second, u, axis)
        where += f", by {shortened(second.name, 14)}"
        what = f"median in each part of {second.name}"
    elif is_grouped:
        summary = _as_groups(x, u, axis, levels, _half_width(x, axis))
    else:
        summary = _as_curves(x, u, axis, levels, _absorbed(residuals))
    if is_grouped:
        x = spread_out(x, axis, 0.8 * _half_width(x, axis))
    limits = [end for band in summary.bands for end in (band.low, band.high)]
    y_axis = of_residuals("residual u", u, *limits)
    points = cloud(x, u, axis, y_axis)
    if view.by is not None and len(points) == 1:
        points = _coloured_by(axis_named(residuals, view.by), points[0])
    marks: list[Mark] = [*points, *summary.bands]
    marks += [level(axis, height) for height in special.ndtri(levels)]
    return Panel(
        title=f"Residuals {where}",
        where=where,
        caption=(
            f"The residuals against {predictor.name}, with their {what}. For a correct model, "
            "each line stays in its band."
        ),
        x=axis,
        y=y_axis,
        marks=[*marks, *summary.lines, *subject.named_rows(residuals, x, u)],
        departs=summary.departs,
    )


def against(
    subject: Any,
    predictor: str | None = None,
    *,
    by: str | None = None,
    ax: Any = None,
    rng: RandomState = None,
) -> "Axes":
    """Residuals against a predictor or "fitted", with their 10%, 50% and 90% quantiles.

    If the model is right, those all stay in their bands 95% of the time. Under 100 rows, only the
    median is drawn, unless the spread was flagged.

    With `by`, a second predictor, the plot has one median curve for each part of its range
    instead. A skewed predictor is drawn on a log scale or by rank.

    Examples
    --------
    >>> import numpy as np, bayesgof
    >>> from matplotlib.figure import Figure
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 100))
    >>> model = bayesgof.fit("y ~ x", {"x": x, "y": x + noise})
    >>> bayesgof.plots.against(model, "x", ax=Figure().add_subplot()).has_data()
    True
    """
    found = subject_of(subject, rng, predictor, by)
    along = axis_named(found.residuals, predictor).name
    second = None if by is None else axis_named(found.residuals, by).name
    view = View("against", along=along, by=second)
    views = [view] if second is None else [view, View("against", along=second, by=along)]
    return draw_on_axes(found.flagged(against_panel(found, view), *views), ax)
