"""Drawing panels with matplotlib."""

import math
from collections.abc import Sequence
from textwrap import wrap
from typing import Any, Literal

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes

from bayesgof.plots.axis import LINEAR, Axis
from bayesgof.plots.fonts import literal, with_fonts
from bayesgof.plots.panel import FLAG, INK, PANEL_SIZE, Band, Line, Mark, Panel, Points
from bayesgof.plots.style import ON_WHITE, NotebookFigure, new_axes

_COLUMNS = {1: 2, 2: 2, 4: 2, 7: 4, 8: 4}  # by the number of panels; 3 for any other
_LEADER = {"arrowstyle": "-", "linewidth": 0.5, "shrinkA": 0, "shrinkB": 2}
_TICK_ROOM = 46  # characters that fit side by side under a panel


def _set_axis(ax: Axes, which: Literal["x", "y"], axis: Axis) -> None:
    if axis.scale is not LINEAR:
        functions = (axis.scale.forward, axis.scale.inverse)
        getattr(ax, f"set_{which}scale")("function", functions=functions)
    if axis.scale is not LINEAR or axis.named is not None:
        ticks = axis.ticks()
        labels = [literal(text, 16 if which == "x" else 28) for text in ticks.values()]
        widths = [len(label) for label in labels]
        # Names are evenly spaced, so the longest decides.
        needed = sum(widths) if axis.named is None else len(widths) * max(widths, default=0)
        is_crowded = which == "x" and needed > _TICK_ROOM
        getattr(ax, f"set_{which}ticks")(list(ticks), labels, rotation=90 if is_crowded else 0)
    if not axis.label:  # the ticks are then long names
        ax.tick_params(which, labelsize=8)
    getattr(ax, f"set_{which}lim")(axis.limits)
    getattr(ax, f"set_{which}label")(literal(axis.label, 52), fontsize=9.5)


def _add(ax: Axes, panel: Panel, mark: Mark, zorder: float) -> Any:
    look: dict[str, Any] = {"color": panel.colour_of(mark), "zorder": zorder}
    if isinstance(mark, Points):
        marker, area = ("D", 0.6) if mark.is_diamond else ("o", 1.0)
        return ax.scatter(
            mark.x, mark.y, area * mark.size**2, marker=marker, alpha=mark.opacity, lw=0, **look
        )
    if isinstance(mark, Line):
        style = (0, np.divide(mark.dashes, mark.width).tolist()) if mark.dashes else "-"
        return ax.plot(mark.x, mark.y, lw=mark.width, ls=style, solid_capstyle="butt", **look)[0]
    if isinstance(mark, Band):
        return ax.fill_between(mark.x, mark.low, mark.high, alpha=mark.opacity, lw=0, **look)
    for x, y, text, right, up in panel.places_of(mark):
        ax.annotate(
            literal(text),
            (x, y),
            (right, up),
            textcoords="offset points",
            ha="right" if right < 0 else "left",
            va="center",
            fontsize=8,
            in_layout=False,
            arrowprops={**_LEADER, "relpos": (1 if right < 0 else 0, 0.5)} if up else None,
            bbox={"color": "white", "alpha": 0.6, "pad": 0.5, "linewidth": 0},
            **look,
        )
    return None


def _legend(ax: Axes, handles: list[Any], labels: list[str]) -> None:
    """In a row above the axes. Labels are set last: matplotlib hides any that start with _."""
    box = ax.legend(
        handles,
        ["x"] * len(handles),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=len(handles),
        fontsize=8,
        frameon=False,
        borderpad=0,
        borderaxespad=0.3,
        columnspacing=1,
        handlelength=1.6,
        handletextpad=0.4,
    )
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(literal(label))


def draw(panel: Panel, ax: Any) -> Axes:
    """A flagged title is bold as well as coloured, for print."""
    ax = new_axes(ax)
    _set_axis(ax, "x", panel.x)
    _set_axis(ax, "y", panel.y)
    artists = {id(mark): _add(ax, panel, mark, 1 + k / 100) for k, mark in enumerate(panel.marks)}
    if legend_marks := panel.legend_marks:
        _legend(
            ax,
            [artists[id(mark)] for mark in legend_marks],
            [str(mark.label) for mark in legend_marks],
        )
    ax.set_title(
        literal(panel.heading, 46),
        loc="left",
        pad=17 if legend_marks else 6,
        fontsize=10,
        color=FLAG if panel.kinds else INK,
        fontweight="bold" if panel.kinds else "normal",
    )
    return with_fonts(ax)


@rc_context(ON_WHITE)
def figure_of(
    panels: Sequence[Panel], lines: Sequence[str], beside: Panel | None = None
) -> NotebookFigure:
    """The panels in a grid, under a few lines of text. `beside` gets a last column to itself."""
    across = _COLUMNS.get(len(panels), 3)
    rows = math.ceil(len(panels) / across)
    columns = across if beside is None else across + 1
    parts = [part for line in lines for part in wrap(line, 46 * columns, max_lines=2)]
    size = (PANEL_SIZE[0] * columns, PANEL_SIZE[1] * rows + 0.2 * len(parts) + 0.2)
    figure = NotebookFigure(size, layout="constrained")
    grid = figure.add_gridspec(rows, columns)
    for k, panel in enumerate(panels):
        draw(panel, figure.add_subplot(grid[divmod(k, across)]))
    if beside is not None:
        draw(beside, figure.add_subplot(grid[:, -1]))
    heading = "\n".join(literal(part, 200) for part in parts)
    with_fonts(figure.suptitle(heading, x=0.01, ha="left", fontsize=11, color=INK))
    figure.get_layout_engine().set(w_pad=0.1, h_pad=0.1)  # type: ignore[call-arg, union-attr]
    return figure
