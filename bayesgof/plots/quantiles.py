"""QQ and worm plots, with a band that holds every point at once 95% of the time."""

import functools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from bayesgof.faults.protocol import View
from bayesgof.plots.style import FLAG, GREY, INK, LIGHT, new_axes, title
from bayesgof.plots.subjects import flagged, residuals_of
from uresiduals.conventions.seeds import RandomState, stream
from uresiduals.conventions.validation import Array

_MOST_POINTS = 300
_SIMULATIONS = 1000


def shown_ranks(n: int) -> Array:
    """Every rank, or for many rows those evenly spaced on the normal scale, with both extremes."""
    if n <= _MOST_POINTS:
        return np.arange(1, n + 1)
    reach = -special.ndtri(0.5 / n)
    levels = special.ndtr(np.linspace(-reach, reach, _MOST_POINTS))
    return np.unique(np.rint(levels * n + 0.5).clip(1, n).astype(int))


@functools.lru_cache(maxsize=8)
def simultaneous_band(n: int) -> tuple[Array, Array]:
    """Limits at `shown_ranks(n)` with equal pointwise levels, that level being found by simulation.

    The simulation is part of the band's definition, so its seed is fixed by n.
    """
    ranks = shown_ranks(n)
    # Uniform order statistics are normalised sums of gamma gaps, however many ranks are skipped.
    gaps = stream(n, "band").standard_gamma(
        np.diff([0, *ranks, n + 1]), (_SIMULATIONS, len(ranks) + 1)
    )
    totals = gaps.cumsum(axis=1)
    levels = special.betainc(ranks, n + 1 - ranks, totals[:, :-1] / totals[:, -1:])
    level = np.quantile(np.minimum(levels, 1 - levels).min(axis=1), 0.05)
    lower = special.ndtri(special.betaincinv(ranks, n + 1 - ranks, level))
    return lower, -special.ndtri(special.betaincinv(n + 1 - ranks, ranks, level))


def _draw(subject: Any, ax: Any, rng: RandomState, *, detrended: bool) -> Axes:
    u = residuals_of(subject, rng).u
    ax, ranks = new_axes(ax), shown_ranks(len(u))
    expected, observed = special.ndtri((ranks - 0.5) / len(u)), np.sort(u)[ranks - 1]
    lower, upper = simultaneous_band(len(u))
    base = expected if detrended else 0.0
    outside, is_flagged = (
        (observed < lower) | (observed > upper),
        bool(flagged(subject, View("worm"))),
    )
    ax.fill_between(expected, lower - base, upper - base, color=LIGHT, linewidth=0)
    ax.plot(expected, expected - base, color=GREY, linewidth=0.8)
    for points, marker in ((~outside, "o"), (outside, "D")):
        colour = FLAG if is_flagged and (marker == "D" or not outside.any()) else INK
        ax.scatter(
            expected[points], (observed - base)[points], 9, colour, marker=marker, linewidths=0
        )
    ax.set(xlabel="normal quantile", ylabel="u − normal quantile" if detrended else "residual u")
    heading = "Shape flagged" if is_flagged else "Shape"
    title(ax, f"{heading}: {'worm' if detrended else 'QQ'} plot, 95% band", is_flagged)
    return ax


def qq(subject: Any, *, ax: Any = None, rng: RandomState = None) -> Axes:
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
    return _draw(subject, ax, rng, detrended=False)


def worm(subject: Any, *, ax: Any = None, rng: RandomState = None) -> Axes:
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
    return _draw(subject, ax, rng, detrended=True)
