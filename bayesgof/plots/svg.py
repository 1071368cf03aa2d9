"""Writing a panel as SVG, for a page. The browser supplies the fonts, for any script."""

from html import escape
from unicodedata import east_asian_width

import numpy as np

from bayesgof.plots.panel import (
    FLAG,
    GREY,
    INK,
    PANEL_SIZE,
    Band,
    Line,
    Mark,
    Numbers,
    Panel,
    Placed,
    Points,
    shortened,
)
from uresiduals.conventions.records import printable
from uresiduals.conventions.validation import Array

WIDTH, HEIGHT = (round(72 * inches) for inches in PANEL_SIZE)
_SMALL, _LABEL, _TITLE = 9.0, 10.0, 11.0  # sizes of type
_EDGE = 8.0
_HALO = 'stroke="white" stroke-width="2.5" stroke-opacity=".7" paint-order="stroke"'


def _width(text: str, size: float = _SMALL) -> float:
    """Roughly how wide the browser will set a text."""
    return size * sum(1.0 if east_asian_width(each) in "WF" else 0.58 for each in text)


def _text(
    text: str,
    x: float,
    y: float,
    anchor: str,
    *,
    size: float = _SMALL,
    turn: int = 0,
    more: str = "",
) -> str:
    """Centred on `y`. XML has no place for the last two characters of the basic plane."""
    shown = escape(printable(text).replace("\ufffe", "?").replace("\uffff", "?"))
    return (
        f'<text transform="translate({x:.1f} {y:.1f}) rotate({turn})" dy=".35em" '
        f'text-anchor="{anchor}" font-size="{size:.1f}" {more}>{shown}</text>'
    )


def _runs(*columns: Array) -> list[Array]:
    """The stretches between NaNs, each with a row for every point."""
    table = np.column_stack(columns)
    parts = np.split(table, np.flatnonzero(np.isnan(table).any(axis=1)))
    runs = [part[~np.isnan(part).any(axis=1)] for part in parts]
    return [run for run in runs if len(run)]


def _path(points: Array) -> str:
    return "M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in points.tolist())


def _points(mark: Points, colour: str, x: Array, y: Array) -> str:
    r = round(mark.size / 2, 1)
    shape = '<circle cx="{:.1f}" cy="{:.1f}" ' + f'r="{r}"/>'
    if mark.is_diamond:
        shape = '<path d="M{:.1f},{:.1f}' + f'm0,-{r} {r},{r} -{r},{r} -{r},-{r}z"/>'
    shapes = "".join(shape.format(*point) for point in zip(x.tolist(), y.tolist(), strict=True))
    return f'<g fill="{colour}" fill-opacity="{mark.opacity}">{shapes}</g>'


def _line(mark: Line, colour: str, x: Array, y: Array) -> str:
    dashes = " ".join(map(str, mark.dashes)) or "none"
    return (
        f'<path d="{"".join(map(_path, _runs(x, y)))}" fill="none" stroke="{colour}" '
        f'stroke-width="{mark.width}" stroke-dasharray="{dashes}" stroke-linejoin="round"/>'
    )


def _band(mark: Band, colour: str, x: Array, low: Array, high: Array) -> str:
    outlines = [np.vstack([run[:, [0, 1]], run[::-1, [0, 2]]]) for run in _runs(x, low, high)]
    path = "".join(f"{_path(outline)}z" for outline in outlines)
    return f'<path d="{path}" fill="{colour}" fill-opacity="{mark.opacity}"/>'


class _Frame:
    """A panel laid out, with room for its ticks."""

    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        self.x_ticks = {at: shortened(text, 16) for at, text in panel.x.ticks().items()}
        self.y_ticks = {at: shortened(text, 28) for at, text in panel.y.ticks().items()}
        self.left = max(map(_width, ["0", *self.y_ticks.values()])) + (24 if panel.y.label else 8)
        self.right = WIDTH - _EDGE
        widest = max(map(_width, ["0", *self.x_ticks.values()]))
        self.is_crowded = self._tick_room(widest) > self.right - self.left
        self.top = 34 if panel.legend_marks else 22
        self.bottom = HEIGHT - 23 - (widest if self.is_crowded else _SMALL)

    def _tick_room(self, widest: float) -> float:
        """The room for the ticks side by side. Names are evenly spaced, so the widest decides."""
        if self.panel.x.named is None:
            return sum(map(_width, self.x_ticks.values()))
        return widest * len(self.x_ticks)

    def across(self, x: Numbers | float) -> Array:
        return self.left + (self.right - self.left) * self.panel.x.share(x).clip(-1, 2)

    def down(self, y: Numbers | float) -> Array:
        return self.bottom - (self.bottom - self.top) * self.panel.y.share(y).clip(-1, 2)

    def mark(self, mark: Mark) -> str:
        colour, x = self.panel.colour_of(mark), self.across(mark.x)
        if isinstance(mark, Points):
            return _points(mark, colour, x, self.down(mark.y))
        if isinstance(mark, Line):
            return _line(mark, colour, x, self.down(mark.y))
        if isinstance(mark, Band):
            return _band(mark, colour, x, self.down(mark.low), self.down(mark.high))
        return "".join(self._name(each, colour) for each in self.panel.places_of(mark))

    def _name(self, name: Placed, colour: str) -> str:
        """With a line to its point, if it had to move away from that."""
        x, y = float(self.across(name.x)), float(self.down(name.y))
        anchor, look = "end" if name.right < 0 else "start", f'fill="{colour}" {_HALO}'
        text = _text(name.text, x + name.right, y - name.up, anchor, more=look)
        if not name.up:
            return text
        path = f"M{x:.1f},{y:.1f}l{name.right},{-name.up}"
        return f'<path d="{path}" stroke="{colour}" stroke-width=".5"/>{text}'

    def axes(self) -> list[str]:
        parts, path = [], f"M{self.left:.1f},{self.top}V{self.bottom:.1f}H{self.right}"
        for at, text in self.x_ticks.items():
            x = float(self.across(at))
            path += f"M{x:.1f},{self.bottom:.1f}v3"
            if self.is_crowded:
                parts.append(_text(text, x, self.bottom + 5, "end", turn=-90))
            else:
                parts.append(_text(text, x, self.bottom + 10, "middle"))
        for at, text in self.y_ticks.items():
            y = float(self.down(at))
            path += f"M{self.left:.1f},{y:.1f}h-3"
            parts.append(_text(text, self.left - 5, y, "end"))
        x_label, y_label = shortened(self.panel.x.label, 52), shortened(self.panel.y.label, 40)
        middle = min((self.left + self.right) / 2, WIDTH - _width(x_label, _LABEL) / 2)
        upright = _LABEL * min(1.0, (self.bottom - self.top) / _width(y_label or " ", _LABEL))
        return [
            *parts,
            f'<path d="{path}" fill="none" stroke="{GREY}" stroke-width=".8"/>',
            _text(x_label, middle, HEIGHT - 8, "middle", size=_LABEL),
            _text(y_label, 7, (self.top + self.bottom) / 2, "middle", size=upright, turn=-90),
        ]

    def legend(self) -> list[str]:
        parts, x, y = [], 2.0, np.full(2, 25.0)
        for mark in self.panel.legend_marks:
            colour, ends = self.panel.colour_of(mark), np.array([x, x + 13])
            if isinstance(mark, Points):
                parts.append(_points(mark, colour, ends[1:] - 3, y[1:]))
            elif isinstance(mark, Line):
                parts.append(_line(mark, colour, ends, y))
            else:
                parts.append(_band(mark, colour, ends, y + 4, y - 4))
            parts.append(_text(str(mark.label), x + 16, y[0], "start", size=8.0))
            x += 25 + _width(str(mark.label), 8.0)
        return parts

    def title(self) -> str:
        heading = shortened(self.panel.heading, 56)
        size = _TITLE * min(1.0, WIDTH / _width(heading, 1.1 * _TITLE))
        colour = FLAG if self.panel.kinds else INK
        return _text(heading, 2, 9, "start", size=size, more=f'fill="{colour}" font-weight="bold"')


def svg_of(panel: Panel) -> str:
    frame = _Frame(panel)
    inside = f"M{frame.left:.1f},{frame.top}V{frame.bottom:.1f}H{frame.right}V{frame.top}z"
    return "".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {HEIGHT}" '
            f'width="{WIDTH}pt" height="{HEIGHT}pt" font-family="system-ui, sans-serif" '
            f'fill="{INK}"><clipPath id="inside"><path d="{inside}"/></clipPath>',
            '<g clip-path="url(#inside)">',
            *map(frame.mark, panel.marks),
            "</g>",
            *frame.axes(),
            *frame.legend(),
            frame.title(),
            "</svg>",
        ]
    )
