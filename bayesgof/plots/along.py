"""Residuals against one predictor: quantile curves for a number, and ranges for groups."""

from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from scipy import special

from bayesgof.faults.protocol import View
from bayesgof.plots.groups import LINE_STYLES, split
from bayesgof.plots.style import FLAG, GREY, INK, legend, literal, new_axes, title
from bayesgof.plots.subjects import axis_named, flagged, residuals_of
from uresiduals.conventions.seeds import RandomState
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import Predictor

LEVELS = np.array([0.1, 0.5, 0.9])
_MOST_POINTS = 3_000
_CURVE_POINTS = 40
_SHADES = LinearSegmentedColormap.from_list("density", ["#e8e8e8", "#a0a0a0"])


def quantile_curves(x: Array, u: Array) -> tuple[Array, Array]:
    """Smoothed quantiles of u at `LEVELS`, in windows of ranks. Returns x and one row a level.

    Each window is detrended first, or a steep mean would pass for a wide spread.
    """
    order, n = np.argsort(x, kind="stable"), len(x)
    x, u = x[order], u[order]
    half = min(n, max(14, int(0.9 * n**0.75)))
    places = np.unique(
        np.quantile(
            x, np.linspace(min(0.02, 5 / n), 1 - min(0.02, 5 / n), _CURVE_POINTS), method="nearest"
        )
    )
    curves = []
    for place in places:
        first, last = np.searchsorted(x, place), np.searchsorted(x, place, "right")
        middle = (first + last) / 2
        reach = max(half, (last - first) / 2 + 1)
        rows = np.arange(max(0, int(middle - reach)), min(n, int(middle + reach)))
        weights = np.maximum(1 - ((rows + 0.5 - middle) / reach) ** 2, 1e-6)
        offset = x[rows] - place
        centred = offset - np.average(offset, weights=weights)
        slope = (weights * centred) @ u[rows] / max((weights * centred) @ centred, 1e-300)
        values = u[rows] - (slope * offset if offset.any() else 0)
        ranked = np.argsort(values)
        mass = (np.cumsum(weights[ranked]) - weights[ranked] / 2) / weights.sum()
        curves.append(np.interp(LEVELS, mass, values[ranked]))
    smooth = np.array(curves)
    passes = 3 if len(places) > _CURVE_POINTS // 2 else 0
    for _ in range(passes):
        smooth[1:-1] = (smooth[:-2] + 2 * smooth[1:-1] + smooth[2:]) / 4
    return places, smooth.T


def _cloud(ax: Axes, x: Array, u: Array) -> None:
    if len(u) <= _MOST_POINTS:
        size = float(np.clip(160 / np.sqrt(len(u)), 4, 20))
        ax.scatter(x, u, size, GREY, alpha=0.7 if len(u) < 500 else 0.4, linewidths=0)
    else:  # a log scale keeps a lone outlier visible
        ax.hexbin(x, u, gridsize=55, bins="log", cmap=_SHADES, linewidths=0.1, rasterized=True)


def _by_group(ax: Axes, axis: Predictor, u: Array, colour: str) -> None:
    levels = axis.levels or ()
    _cloud(ax, axis.values + 0.5 * (np.arange(len(u)) * 0.618034 % 1 - 0.5), u)
    for k in np.unique(axis.values):
        low, middle, high = np.quantile(u[axis.values == k], LEVELS)
        ax.plot([k, k], [low, high], color=colour, linewidth=1.6, marker="_", markersize=9)
        ax.plot([k - 0.28, k + 0.28], [middle, middle], color=colour, linewidth=2.2)
    crowded = sum(len(level[:16]) + 2 for level in levels) > 44
    ax.set_xticks(
        range(len(levels)), [literal(level, 16) for level in levels], rotation=90 if crowded else 0
    )
    ax.set_xlim(-0.6, len(levels) - 0.4)


def _by_second(ax: Axes, axis: Predictor, second: Predictor, u: Array, colour: str) -> None:
    """One median curve for each part of `second`: an interaction makes them cross."""
    _cloud(ax, axis.values, u)
    lines, parts = [], split(second, np.arange(len(u)))
    for style, rows in zip(LINE_STYLES, parts.values(), strict=False):
        x = axis.values[rows]
        if axis.levels is None:
            places, (_, median, _) = quantile_curves(x, u[rows])
        else:
            places = np.unique(x)
            median = np.array([np.median(u[rows][x == k]) for k in places])
        lines += ax.plot(places, median, style, color=colour, linewidth=2)
    if axis.levels is not None:
        ax.set_xticks(range(len(axis.levels)), [literal(level, 16) for level in axis.levels])
    legend(ax, lines, list(parts), second.name)


def against(
    subject: Any,
    predictor: str | None = None,
    *,
    by: str | None = None,
    ax: Any = None,
    rng: RandomState = None,
) -> Axes:
    """Residuals against a predictor or "fitted", with their 10%, 50% and 90% quantiles.

    If the model is right, those follow the dashed lines. With `by`, a second predictor, the plot
    has one median curve for each part of its range instead.

    Examples
    --------
    >>> import numpy as np, bayesgof
    >>> from matplotlib.figure import Figure
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 100))
    >>> model = bayesgof.fit("y ~ x", {"x": x, "y": x + noise})
    >>> bayesgof.plots.against(model, "x", ax=Figure().add_subplot()).has_data()
    True
    """
    residuals = residuals_of(subject, rng, predictor, by)
    axis, u = axis_named(residuals, predictor), residuals.u
    ax, second = new_axes(ax), None if by is None else axis_named(residuals, by)
    if second is None:
        kinds = flagged(subject, View("against", along=axis.name))
    else:
        kinds = flagged(subject, View("against", along=axis.name, by=second.name))
        kinds += flagged(subject, View("against", along=second.name, by=axis.name))
    colour = FLAG if kinds else INK
    for level in special.ndtri(LEVELS):
        ax.axhline(level, color=GREY, linewidth=0.8, linestyle=(0, (4, 4)), zorder=1.5)
    if second is not None:
        _by_second(ax, axis, second, u, colour)
    elif axis.levels is not None:
        _by_group(ax, axis, u, colour)
    else:
        _cloud(ax, axis.values, u)
        places, curves = quantile_curves(axis.values, u)
        for curve, width in zip(curves, (1.2, 2.2, 1.2), strict=True):
            ax.plot(places, curve, color=colour, linewidth=width)
    if axis.is_date:  # both count days from 1970
        locator = dates.AutoDateLocator(minticks=3, maxticks=6)
        ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    ax.set(xlabel=literal(axis.name, 45), ylabel="residual u")
    heading = f"{' and '.join(dict.fromkeys(kinds)).capitalize()} flagged" if kinds else "Residuals"
    title(
        ax,
        f"{heading} {'along' if axis.is_numeric else 'by'} {literal(axis.name, 20)}",
        bool(kinds),
    )
    return ax
