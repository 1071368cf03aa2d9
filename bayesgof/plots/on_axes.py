"""The way from a panel to matplotlib, which is imported only once something is drawn."""

from typing import TYPE_CHECKING, Any

from bayesgof.plots.panel import Panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_on_axes(panel: Panel, ax: Any) -> "Axes":
    """Draw on `ax`, or on a new figure if that is None."""
    from bayesgof.plots.drawing import draw

    return draw(panel, ax)
