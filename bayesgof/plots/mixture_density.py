"""The mixture's estimate of the density of u, given a predictor."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesgof.diagnosis.result import Diagnosis
from bayesgof.faults.protocol import View
from bayesgof.plots.axis import spanning
from bayesgof.plots.bands import density_limits
from bayesgof.plots.groups import LINE_STYLES, key_of, split
from bayesgof.plots.on_axes import draw_on_axes
from bayesgof.plots.panel import Band, Line, Panel, shortened
from bayesgof.plots.subjects import Subject, axis_named, diagnosis_of
from uresiduals.conventions.seeds import RandomState

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROWS = 40


def density_panel(diagnosis: Diagnosis, predictor: str | None) -> Panel:
    residuals = diagnosis._mixture_residuals
    residuals.require_distribution("This plot")
    assert diagnosis.mixture is not None
    rows = np.arange(len(residuals))
    if predictor is None and not residuals.axes:
        by, parts = "", {"all rows": rows >= 0}
    else:
        axis = axis_named(residuals, predictor)
        by, parts = f" by {shortened(axis.name, 20)}", split(axis, rows)
    grid = np.linspace(-4.5, 4.5, 121)
    low, high = density_limits(grid, min(mask.sum() for mask in parts.values()), len(parts))
    lines = [
        Line(
            grid,
            diagnosis.mixture._posterior.density(
                grid, rows[mask][:: math.ceil(mask.sum() / _ROWS)]
            ),
            width=1.5,
            dashes=dashes,
            label=key_of(label, len(parts)),
        )
        for dashes, (label, mask) in zip(LINE_STYLES, parts.items(), strict=False)
    ]
    return Panel(
        title=f"Mixture density{by}",
        where=f"in the density{by}",
        caption=(
            "The density of the residuals, as the mixture estimates it. For a correct model, every "
            "curve stays in the band around the normal; two humps suggest two kinds of row."
        ),
        x=spanning("residual u", grid),
        y=spanning("density", high, *(line.y for line in lines)),
        marks=[Band(grid, low, high), *lines],
        departs=any(np.any((line.y < low) | (line.y > high)) for line in lines),
    )


def density(
    subject: Any, predictor: str | None = None, *, ax: Any = None, rng: RandomState = None
) -> "Axes":
    """The posterior density of u under the mixture, for each third or level of a predictor.

    If the model is right, every curve stays in the band around the standard normal. `subject` is a
    diagnosis, or a model to diagnose.

    Examples
    --------
    >>> import numpy as np, bayesgof
    >>> from matplotlib.figure import Figure
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 100))
    >>> model = bayesgof.fit("y ~ x", {"x": x, "y": x + noise})
    >>> bayesgof.plots.density(model, "x", ax=Figure().add_subplot()).has_data()
    True
    """
    diagnosis = diagnosis_of(subject, rng)
    found = Subject(diagnosis.residuals, diagnosis.findings)
    return draw_on_axes(found.flagged(density_panel(diagnosis, predictor), View("density")), ax)
