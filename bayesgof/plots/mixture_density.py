"""The mixture's estimate of the density of u, given a predictor."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayesgof.faults.protocol import View
from bayesgof.plots.groups import LINE_STYLES, split
from bayesgof.plots.style import FLAG, INK, LIGHT, legend, literal, new_axes, title
from bayesgof.plots.subjects import axis_named, diagnosis_of, flagged
from uresiduals.conventions.seeds import RandomState

_ROWS = 40


def density(
    subject: Any, predictor: str | None = None, *, ax: Any = None, rng: RandomState = None
) -> Axes:
    """The posterior density of u under the mixture, for each third or level of a predictor.

    If the model is right, every curve follows the shaded standard normal. `subject` is a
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
    residuals, used = diagnosis._mixture_residuals, diagnosis.mixture
    rows = np.arange(len(residuals))
    if predictor is None and not residuals.axes:
        name, parts = "", {"all rows": rows >= 0}
    else:
        axis = axis_named(residuals, predictor)
        name, parts = axis.name, split(axis, rows)
    ax, is_flagged, lines = new_axes(ax), bool(flagged(diagnosis, View("density"))), []
    grid = np.linspace(-4.5, 4.5, 121)
    ax.fill_between(grid, np.exp(-0.5 * grid**2) / np.sqrt(2 * np.pi), color=LIGHT, linewidth=0)
    for style, mask in zip(LINE_STYLES, parts.values(), strict=False):
        some = rows[mask][:: -(-mask.sum() // _ROWS)]
        lines += ax.plot(
            grid, used._posterior.density(grid, some), style, color=FLAG if is_flagged else INK
        )
    legend(ax, lines, list(parts), name)
    ax.set(xlabel="residual u", ylabel="density", ylim=(0, 1.5 * ax.dataLim.ymax))  # legend room
    title(ax, "Mixture density" + (f" by {literal(name, 20)}" if name else ""), is_flagged)
    return ax
