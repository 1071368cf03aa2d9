"""How often each value of the response occurs, beside how often the model expects it."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayesgof.faults.protocol import View
from bayesgof.plots.axis import ROOT, of_levels, of_whole_numbers, spanning
from bayesgof.plots.bands import envelope
from bayesgof.plots.on_axes import draw_on_axes
from bayesgof.plots.panel import (
    ACCENT,
    BLUE,
    Band,
    Line,
    Names,
    Panel,
    Points,
    boxes,
    level,
    shortened,
)
from bayesgof.plots.replicates import Replicates
from bayesgof.plots.subjects import Subject, subject_of
from uresiduals.conventions.errors import InputError
from uresiduals.conventions.seeds import RandomState
from uresiduals.conventions.validation import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BAR = "#c4c4c4"
_MOST_COUNT_BARS, _MOST_BARS = 45, 90
_ROOT_ERROR = 0.45  # the square root of a Poisson count has a standard deviation of about 1/2
_LEAST_TIES = 5  # rows at one value, for it to count as a point mass


class Frequencies(NamedTuple):
    observed: Array
    expected: Array
    low: Array
    high: Array

    @property
    def outside(self) -> Array:
        return (self.observed < self.low - 1e-9) | (self.observed > self.high + 1e-9)


def frequencies(replicates: Replicates, edges: Array) -> Frequencies:
    def counts(y: Array) -> Array:
        return np.bincount(edges.searchsorted(y, "right"), minlength=len(edges) + 1)[1:-1]

    simulated = replicates.of(counts)
    low, high = np.maximum(envelope(np.sqrt(simulated), _ROOT_ERROR), 0) ** 2
    return Frequencies(counts(replicates.y), simulated.mean(axis=0), low, high)


def _bars(left: Array, right: Array, low: Array, high: Array, outside: Array) -> list[Band]:
    """Those that end outside the band are darker."""
    return [
        boxes(left[some], right[some], low[some], high[some], colour=colour, opacity=opacity)
        for some, colour, opacity in ((~outside, _BAR, 0.8), (outside, ACCENT, 0.7))
    ]


def rootogram_panel(subject: Subject) -> Panel:
    replicates = subject.replicates
    y, name = replicates.y, shortened(replicates.written, 24)
    if not replicates.is_discrete:
        raise InputError(
            "A rootogram is for a model of counts or levels. For this one, use "
            "bayesgof.plots.histogram."
        )
    if levels := getattr(replicates.family, "values", ()):
        edges, width = np.array([*levels, np.inf]), 1.0
        x, axis = np.arange(len(levels)), of_levels(name, [f"{each:g}" for each in levels])
    else:
        first = min(y.min(), np.floor(np.quantile(replicates.first, 0.002)))
        last = max(np.quantile(y, 0.98), np.quantile(replicates.first, 0.98)) + 1
        last = min(last, max(y.max(), replicates.first.max()))
        width = float(np.ceil((last - first + 1) / _MOST_COUNT_BARS))
        starts = np.arange(first, last + width / 2, width)
        # Where a bar holds several counts, the zeros still get their own.
        edges, x = np.array([*starts, np.inf]), starts + (width - 1) / 2
        if width > 1 and first == 0:
            edges, x = np.array([0, *(edges + 1)]), np.array([1 - width / 2, *(x + 1.5)]) - 0.5
        if max(y.max(), replicates.first.max()) >= edges[-2] + width:
            name += f" (last bar: {edges[-2]:,.0f} or more)"
        axis = of_whole_numbers(name, x[0] - 0.8 * width, x[-1] + 0.8 * width)
    found = frequencies(replicates, edges)
    observed, expected, low, high = np.sqrt(found)
    feet = expected - observed
    return Panel(
        title="Rootogram",
        where="in the rootogram",
        caption=(
            "A bar for how often each value occurs hangs from the curve of how often the model "
            "expects it. For a correct model, every bar ends in the band around zero."
        ),
        x=axis,
        y=spanning("square root of frequency", expected, feet, expected - high),
        marks=[
            *_bars(x - 0.4 * width, x + 0.4 * width, feet, expected, found.outside),
            boxes(x - width / 2, x + width / 2, expected - high, expected - low, label="95% band"),
            level(axis, 0.0),
            Line(x, expected, colour=BLUE, width=1.4, label="model"),
            Points(x[found.outside], feet[found.outside], size=5.5, is_diamond=True),
        ],
        departs=bool(found.outside.any()),
    )


def _edges(replicates: Replicates) -> Array:
    """Bars narrow enough to show rounding, with no common value on an edge."""
    y = replicates.y
    values, counts = np.unique(y, return_counts=True)
    low, high = np.quantile(replicates.first, [0.003, 0.997]).clip(
        y.min() - np.ptp(y), y.max() + np.ptp(y)
    )
    low, high = min(low, y.min()), max(high, y.max())
    width = (high - low) / np.clip(3.5 * len(y) ** (1 / 3), 10, _MOST_BARS / 2)
    centre = values[counts.argmax()]
    if len(values) > 1 and counts.max() >= _LEAST_TIES:
        step = float(np.median(np.diff(values)))
        if step > width / 1.5 and not replicates.residuals.discrete:
            width = step / np.ceil(max(step / width, 2))
        elif step > width / 8:  # or bars would hold unequal numbers of the possible values
            width = step * (2 * np.floor(width / step / 2) + 1)
            # A bar that ends at a floor or a ceiling leaves the one beyond it empty.
            if counts[0] >= max(_LEAST_TIES, counts[-1]):
                centre = values[0] + (width - step) / 2
            elif counts[-1] >= _LEAST_TIES:
                centre = values[-1] - (width - step) / 2
    width = max(width, (high - low) / _MOST_BARS)
    first, last = np.floor((low - centre) / width + 0.5), np.floor((high - centre) / width + 0.5)
    return centre + width * (np.arange(first, last + 2) - 0.5)


def histogram_panel(subject: Subject) -> Panel:
    replicates = subject.replicates
    edges = _edges(replicates)
    found, left, right = frequencies(replicates, edges), edges[:-1], edges[1:]
    gap = 0.06 * (right - left)
    values, counts = np.unique(replicates.y, return_counts=True)
    pile, bar = values[counts.argmax()], edges.searchsorted(values[counts.argmax()], "right") - 1
    names = []
    stands_out = pile in values[[0, -1]] or np.sum(counts > counts.max() / 2) == 1
    if stands_out and counts.max() >= _LEAST_TIES and found.observed[bar] > found.high[bar]:
        names.append(Names([pile], [found.observed[bar]], [f" {counts.max():,} rows at {pile:g} "]))
    empty = found.outside & (found.observed == 0)
    steps = np.repeat(edges, 2)[1:-1]
    y_axis = spanning("rows", 0, found.observed, found.high, scale=ROOT)
    whole = {place: text for place, text in y_axis.ticks().items() if place.is_integer()}
    return Panel(
        title="Histogram of the response",
        where="in the histogram",
        caption=(
            "How often each value occurs. For a correct model, every bar ends in the band; a "
            "pile, a ceiling or rounding makes some stand out."
        ),
        x=spanning(shortened(replicates.written, 40), edges),
        y=replace(y_axis, limits=(0.0, y_axis.limits[1]), named=whole),
        marks=[
            *_bars(left + gap, right - gap, np.zeros(len(left)), found.observed, found.outside),
            Band(steps, np.repeat(found.low, 2), np.repeat(found.high, 2), label="95% band"),
            Line(steps, np.repeat(found.expected, 2), colour=BLUE, width=1.1, label="model"),
            Points(((left + right) / 2)[empty], np.zeros(empty.sum()), size=7.0, is_diamond=True),
            *names,
        ],
        departs=bool(found.outside.any()),
    )


def rootogram(subject: Any, *, ax: Any = None, rng: RandomState = None) -> "Axes":
    """For counts or levels, the hanging rootogram of Kleiber and Zeileis (2016).

    Each bar hangs from the expected frequency. One that ends below the band is a value that
    occurs more often than the model allows, as zeros often do.

    Examples
    --------
    >>> import numpy as np, bayesgof
    >>> from matplotlib.figure import Figure
    >>> y = np.random.default_rng(0).poisson(3, 100)
    >>> model = bayesgof.fit("y ~ 1", {"y": y}, family="poisson")
    >>> bayesgof.plots.rootogram(model, ax=Figure().add_subplot()).get_title("left")
    'Rootogram'
    """
    found = subject_of(subject, rng)
    return draw_on_axes(found.flagged(rootogram_panel(found), View("rootogram")), ax)


def histogram(subject: Any, *, ax: Any = None, rng: RandomState = None) -> "Axes":
    """The response's histogram beside the model's, which shows a pile, a ceiling or rounding.

    Examples
    --------
    >>> import numpy as np, bayesgof
    >>> from matplotlib.figure import Figure
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 300))
    >>> model = bayesgof.fit("y ~ x", {"x": x, "y": np.minimum(x + noise, 1)})
    >>> ax = bayesgof.plots.histogram(model, ax=Figure().add_subplot(), rng=0)
    >>> ax.texts[0].get_text().strip()
    '... rows at 1'
    """
    found = subject_of(subject, rng)
    return draw_on_axes(found.flagged(histogram_panel(found), View("histogram")), ax)
