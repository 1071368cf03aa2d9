"""Leverage against residual: which rows could decide the fit, and which do."""

from typing import TYPE_CHECKING, Any

import numpy as np

from bayesgof.faults.evidence.baseline import Baseline
from bayesgof.faults.protocol import View
from bayesgof.plots.axis import LINEAR, ROOT, is_skewed, of_residuals, spanning
from bayesgof.plots.bands import simultaneous_limit
from bayesgof.plots.on_axes import draw_on_axes
from bayesgof.plots.panel import DASHED, INK, Band, Line, Mark, Panel, cloud, level
from bayesgof.plots.subjects import Subject, names_of, subject_of
from uresiduals.conventions.seeds import RandomState

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEAST_RESIDUAL_VARIANCE = 0.01  # a floor for 1 − leverage


def leverage_panel(subject: Subject) -> Panel:
    residuals = subject.residuals
    h = Baseline(residuals).leverage.clip(0, 1)
    r, reach = (
        residuals.u / np.sqrt(np.maximum(1 - h, _LEAST_RESIDUAL_VARIANCE)),
        simultaneous_limit(len(h)),
    )
    y, outside = of_residuals("standardised residual", r, -reach, reach), np.abs(r) > reach
    along = "its leverage" if h.any() else "its place in the table"
    caption = "A correct model keeps every row in the band."
    if residuals.is_mean_only:  # a large residual is then no fault in itself
        caption, outside = "", np.zeros(len(h), dtype=bool)
    contour: list[Mark] = []
    if h.any():
        x, axis = h, spanning("leverage", 0, h, scale=ROOT if is_skewed(h) else LINEAR)
        at = axis.at(np.linspace(0, 1, 60)).clip(1e-9, 1)
        height = np.sqrt(h.sum() * (1 - at) / at)
        if height.min() < max(map(abs, y.limits)):
            ends = np.array([*height, np.nan, *-height])
            label = "Cook's distance 1"
            contour = [Line(np.array([*at, np.nan, *at]), ends, INK, 0.8, DASHED, label=label)]
        is_influential = r**2 * h > h.sum() * (1 - h) + 1e-9
        outside |= is_influential
        if contour:
            caption += " A row beyond a dashed curve moves the coefficients a long way."
        elif not is_influential.any():
            caption += " No row reaches a Cook's distance of 1."
    else:  # nothing was fitted to these rows, or how is not known
        x, axis = residuals.rows, spanning("position of the row", residuals.rows)
    band: list[Mark] = []
    if not residuals.is_mean_only:
        label = "95% band for all rows"
        band = [Band(axis.limits, (-reach, -reach), (reach, reach), opacity=0.1, label=label)]
    named = subject.named_rows(residuals, x, r)
    return Panel(
        title="Leverage and residuals" if h.any() else "Residuals by row",
        where="by leverage" if h.any() else "by row",
        caption=f"Each row's residual against {along}. {caption.strip()}".strip(),
        x=axis,
        y=y,
        marks=[
            *band,
            level(axis, 0.0),
            *contour,
            *cloud(x, r, axis, y),
            *(named or [names_of(residuals, np.flatnonzero(outside), x, r)]),
        ],
        departs=bool(outside.any()),
    )


def leverage(subject: Any, *, ax: Any = None, rng: RandomState = None) -> "Axes":
    """Each row's standardised residual against its leverage, with Cook's distance.

    The rows that a finding names are labelled; if there are none, those outside the band or with
    a distance above 1. Where the model gives no leverages, the rows are drawn in their order.

    Examples
    --------
    >>> import numpy as np, bayesgof
    >>> from matplotlib.figure import Figure
    >>> x, y = np.random.default_rng(0).normal(size=(2, 50))
    >>> x[7], y[7] = 8, 8
    >>> model = bayesgof.fit("y ~ x", {"x": x, "y": y})
    >>> bayesgof.plots.leverage(model, ax=Figure().add_subplot()).texts[0].get_text()
    '7'
    """
    found = subject_of(subject, rng)
    return draw_on_axes(found.flagged(leverage_panel(found), View("leverage")), ax)
