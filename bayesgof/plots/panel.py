"""One plot as plain data: marks on two axes.

matplotlib draws a panel for a figure, and `svg` writes it for a page. A page thus needs no
matplotlib, which takes longer to import than a small check takes to run.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from bayesgof.plots.axis import Axis
from uresiduals.conventions.validation import Array

INK, GREY, LIGHT = "#222222", "#8a8a8a", "#e4e4e4"
# Okabe and Ito's vermilion and blue, which every common colour deficiency tells apart.
FLAG, BLUE = "#d55e00", "#0072b2"
ACCENT = "accent"  # stands for FLAG in a flagged panel, and for INK in any other

PANEL_SIZE = (4.2, 3.2)  # inches; sizes and widths below are in points
DASHED = (4.0, 3.0)
_LONGEST_HEADING = 42
_LINE_SHARE = 0.058  # of a panel's height, for a line of small type
_MOST_POINTS = 2_000
_CELLS = (64, 44)
_SHADES = ("#cacaca", "#b8b8b8", "#a4a4a4", "#8e8e8e")

Numbers = Array | Sequence[float]


class Points(NamedTuple):
    x: Numbers
    y: Numbers
    colour: str = ACCENT
    size: float = 4.0  # the diameter
    opacity: float = 1.0
    is_diamond: bool = False
    label: str | None = None


class Line(NamedTuple):
    x: Numbers  # broken at each NaN
    y: Numbers
    colour: str = ACCENT
    width: float = 1.8
    dashes: tuple[float, ...] = ()
    label: str | None = None


class Band(NamedTuple):
    """What a correct model gives."""

    x: Numbers  # broken at each NaN
    low: Numbers
    high: Numbers
    colour: str = BLUE
    opacity: float = 0.16
    label: str | None = None


class Names(NamedTuple):
    x: Numbers
    y: Numbers
    texts: Sequence[str]
    colour: str = INK


class Placed(NamedTuple):
    """A name, and how far it stands from its point."""

    x: float
    y: float
    text: str
    right: float
    up: float


Mark = Points | Line | Band | Names


@dataclass(frozen=True, eq=False, kw_only=True)
class Panel:
    title: str
    where: str  # what follows "Mean flagged" in the title of a flagged panel
    caption: str  # how to read it
    x: Axis
    y: Axis
    marks: Sequence[Mark]  # from the back to the front
    departs: bool = False  # whether the data leave the band
    kinds: tuple[str, ...] = ()  # of the findings that it shows
    when: str | None = None  # "Before" or "After", in a repair

    @property
    def heading(self) -> str:
        text = self.title
        if self.kinds:
            text = f"{' and '.join(self.kinds).capitalize()} flagged {self.where}"
        if self.kinds and (self.when or len(text) > _LONGEST_HEADING):
            text = f"{self.kinds[0].capitalize()} flagged {self.where}"
        return text if self.when is None else f"{self.when}: {text[0].lower()}{text[1:]}"

    def of_class(self, name: str) -> "Panel":
        """The same plot, said to be of one class against the rest."""
        name = shortened(name, 14)
        return replace(
            self,
            title=f"{self.title}: {name}",
            where=f"{self.where}: {name}",
            caption=f"Class {name} against the rest. {self.caption}",
        )

    @property
    def legend_marks(self) -> list[Points | Line | Band]:
        """The marks that the legend lists."""
        return [mark for mark in self.marks if not isinstance(mark, Names) and mark.label]

    def colour_of(self, mark: Mark) -> str:
        if mark.colour != ACCENT:
            return mark.colour
        return FLAG if self.kinds else INK

    def places_of(self, names: Names) -> list[Placed]:
        """Each name beside its point, moved up or down if another is there. Rarely none fits."""
        placed = []
        taken: list[tuple[float, float, float]] = []
        for x, y, text in zip(names.x, names.y, names.texts, strict=True):
            across, width = float(self.x.share(x)), 0.02 * (len(text) + 1)
            for lines, is_left in product((0, 1, -1, 2, -2), (False, True)):
                start = across - width if is_left else across
                up = float(self.y.share(y)) + lines * _LINE_SHARE
                overlaps = any(
                    abs(up - height) < 0.95 * _LINE_SHARE and start < end and first < start + width
                    for first, end, height in taken
                )
                if 0 <= start <= 1 - width and 0.02 < up < 0.98 and not overlaps:
                    taken.append((start, start + width, up))
                    right = -5.0 if is_left else 5.0
                    placed.append(Placed(x=x, y=y, text=text, right=right, up=9.0 * lines))
                    break
        return placed


def shortened(text: object, limit: int) -> str:
    shown = str(text)
    return shown if len(shown) <= limit else shown[: limit - 1] + "…"


def _with_gaps(*columns: Numbers | float) -> Array:
    return np.column_stack(np.broadcast_arrays(*columns, np.nan)).ravel()


def segments(
    x: tuple[Numbers | float, Numbers | float],
    y: tuple[Numbers | float, Numbers | float],
    **look: Any,
) -> Line:
    """Separate straight lines, each from the first of both pairs to the second."""
    ends = np.broadcast_arrays(*x, *y)
    return Line(_with_gaps(*ends[:2]), _with_gaps(*ends[2:]), **look)


def boxes(
    left: Numbers, right: Numbers, low: Numbers | float, high: Numbers | float, **look: Any
) -> Band:
    left, right, bottom, top = np.broadcast_arrays(left, right, low, high)
    return Band(_with_gaps(left, right), _with_gaps(bottom, bottom), _with_gaps(top, top), **look)


def level(x: Axis, height: float) -> Line:
    """A dashed line across the panel."""
    return Line(x.limits, (height, height), colour=GREY, width=0.8, dashes=DASHED)


def points_by_band(x: Array, y: Array, outside: Array, size: float = 4.0) -> list[Mark]:
    """Points, with diamonds for those outside their band so that they show in print."""
    return [
        Points(x[~outside], y[~outside], colour=INK if outside.any() else ACCENT, size=size),
        Points(x[outside], y[outside], size=1.3 * size, is_diamond=True),
    ]


def cells_of(across: Array, up: Array, shape: tuple[int, int]) -> tuple[Array, Array]:
    """For shares of two axes, the cell of a grid that each is in, and each cell's count."""
    code = np.floor(across * shape[0]) * (shape[1] + 1) + np.floor(up * shape[1])
    _, cell, counts = np.unique(code, return_inverse=True, return_counts=True)
    return cell, counts


def cloud(x: Array, y: Array, x_axis: Axis, y_axis: Axis) -> list[Points]:
    """The rows. Many are drawn as one dot to a cell, darker where it holds more, so that a lone
    outlier stays visible."""
    if len(x) <= _MOST_POINTS:
        size = float(np.clip(12.5 / len(x) ** 0.25, 2.2, 4.5))
        return [Points(x, y, colour="#707070", size=size, opacity=0.7 if len(x) < 500 else 0.45)]
    cell, counts = cells_of(x_axis.share(x), y_axis.share(y), _CELLS)
    middle_x, middle_y = (np.bincount(cell, values) / counts for values in (x, y))
    shade = (len(_SHADES) * np.log(counts) / np.log(counts.max() + 1)).astype(int)
    return [
        Points(middle_x[shade == k], middle_y[shade == k], colour=colour, size=3.2)
        for k, colour in enumerate(_SHADES)
    ]
