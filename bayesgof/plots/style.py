"""The look that all plots share. Everything is grey; colour marks only what is flagged."""

import io
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from uresiduals.conventions.records import printable

INK, GREY, LIGHT = "#222222", "#8a8a8a", "#e4e4e4"
FLAG = "#d55e00"  # Okabe and Ito's vermilion, which every common colour deficiency tells from grey


class NotebookFigure(Figure):
    """A figure that pyplot does not track, and that a notebook still shows."""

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


def literal(text: object, limit: int = 60) -> str:
    """A user's text as matplotlib must be given it, so that dollar signs are not mathematics."""
    shown = printable(text)
    return (shown if len(shown) <= limit else shown[: limit - 1] + "…").replace("$", r"\$")


def title(ax: Axes, text: str, flagged: bool = False) -> None:
    """A flagged title is bold as well as coloured, for print."""
    ax.set_title(
        text,
        loc="left",
        fontsize=10.5,
        color=FLAG if flagged else INK,
        fontweight="bold" if flagged else "normal",
    )


def legend(ax: Axes, lines: list[Any], labels: list[str], heading: str) -> None:
    """A legend of users' text. Labels are set last: matplotlib hides any that start with _."""
    box = ax.legend(
        lines, ["x"] * len(lines), title=literal(heading, 24), fontsize=8, title_fontsize=8
    )
    box.get_frame().set(linewidth=0, alpha=0.8)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(literal(label, 28))
