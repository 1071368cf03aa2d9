"""The figure and the axes that matplotlib draws every plot on."""

import io
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesgof.plots.panel import GREY

# The marks are dark, so our own figures stay on white, whatever style a dark notebook has set.
ON_WHITE: dict[Any, str] = {
    **dict.fromkeys(["figure.facecolor", "axes.facecolor", "savefig.facecolor"], "white"),
    **dict.fromkeys(
        ["text.color", "axes.edgecolor", "axes.labelcolor", "xtick.color", "ytick.color"], "black"
    ),
}


class NotebookFigure(Figure):
    """A figure that pyplot does not track, and that a notebook still shows."""

    @rc_context(ON_WHITE)
    def image(self, kind: str, dpi: int) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format=kind, dpi=dpi, bbox_inches="tight")  # no title is cut off
        return content.getvalue()

    def _repr_png_(self) -> bytes:
        return self.image("png", 100)


def new_axes(ax: Any) -> Axes:
    """The user's axes or those of a new pyplot figure, in the shared style."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(5.2, 3.8), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=9, color=GREY)
    return ax
