"""QQ and worm plots, with a band that holds every point at once 95% of the time."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from bayesgof.faults.protocol import View
from bayesgof.plots.axis import of_residuals, spanning
from bayesgof.plots.bands import shown_ranks, simultaneous_band
from bayesgof.plots.on_axes import draw_on_axes
from bayesgof.plots.panel import DASHED, GREY, Band, Line, Panel, points_by_band
from bayesgof.plots.subjects import Subject, subject_of
from uresiduals.conventions.seeds import RandomState

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def quantile_panel(subject: Subject, *, detrended: bool = True) -> Panel:
    residuals = subject.residuals.independent
    n, order = len(residuals), np.argsort(residuals.u)
    normal = np.empty(n)  # each row's normal quantile
    normal[order] = special.ndtri((np.arange(n) + 0.5) / n)
    base = normal if detrended else np.zeros(n)
    height, rows = residuals.u - base, order[shown_ranks(n) - 1]
    lower, upper = (limit - base[rows] for limit in simultaneous_band(n))
    outside = (height[rows] < lower) | (height[rows] > upper)
    name = "worm plot" if detrended else "QQ plot"
    return Panel(
        title=f"Shape of the residuals: {name}",
        where=f"in the {name}",
        caption=(
            "The sorted residuals beside normal quantiles. A correct model keeps them all in the "
            "band; a U means skew, and an S means tails that are too heavy or too light."
        ),
        x=spanning("normal quantile", normal),
        y=of_residuals("u − normal quantile" if detrended else "residual u", height, lower, upper),
        marks=[
            Band(normal[rows], lower, upper),
            Line(normal[rows], (normal - base)[rows], colour=GREY, width=0.8, dashes=DASHED),
            *points_by_band(normal[rows], height[rows], outside, size=3.0),
            *subject.named_rows(residuals, normal, height),
        ],
        departs=bool(outside.any()),
    )


def _draw_quantiles(subject: Subject, ax: Any, *, detrended: bool) -> "Axes":
    panel = quantile_panel(subject, detrended=detrended)
    return draw_on_axes(subject.flagged(panel, View("worm")), ax)


def qq(subject: Any, *, ax: Any = None, rng: RandomState = None) -> "Axes":
    """Sorted residuals against normal quantiles. `subject` is a model, `Residuals` or a diagnosis.

    Diamonds lie outside the band. It ignores fitting, so for a fitted model it is a little wide.

    Examples
    --------
    >>> import numpy as np, bayesgof
    >>> from matplotlib.figure import Figure
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 100))
    >>> model = bayesgof.fit("y ~ x", {"x": x, "y": x + noise})
    >>> bayesgof.plots.qq(model, ax=Figure().add_subplot()).has_data()
    True
    """
    return _draw_quantiles(subject_of(subject, rng), ax, detrended=False)


def worm(subject: Any, *, ax: Any = None, rng: RandomState = None) -> "Axes":
    """`qq` with the diagonal subtracted, which makes small departures visible.

    Examples
    --------
    >>> import numpy as np, bayesgof
    >>> from matplotlib.figure import Figure
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 100))
    >>> model = bayesgof.fit("y ~ x", {"x": x, "y": x + noise})
    >>> bayesgof.plots.worm(model, ax=Figure().add_subplot()).has_data()
    True
    """
    return _draw_quantiles(subject_of(subject, rng), ax, detrended=True)
