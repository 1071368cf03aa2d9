"""Running quantiles of the residuals along a predictor, and their band for a correct model."""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesgof.plots.bands import envelope
from uresiduals.conventions.seeds import stream
from uresiduals.conventions.validation import Array
from uresiduals.numerics.projections import Projection

_PLACES = 24
_SMOOTHING = 3
_SIMULATIONS = 199
_SIMULATED_ROWS = 1_000


class Curves(NamedTuple):
    """`values`, `low` and `high` have a row for each level, and a column for each place."""

    places: Array
    values: Array
    low: Array
    high: Array

    @property
    def departs(self) -> bool:
        return bool(((self.values < self.low) | (self.values > self.high)).any())


def _windows(x: Array, places: Array) -> Array:
    """The least and the greatest x of the rows around each place. Tied rows stay together."""
    n = len(x)
    half = max(6, 0.55 * n**0.8, n / 9)
    middle = (x.searchsorted(places) + x.searchsorted(places, "right")) / 2
    # At either end a window keeps most of its rows, or the band would flare there.
    first = np.minimum(middle - half, n - 1.5 * half)
    last = np.maximum(middle + half, 1.5 * half)
    return x[np.clip(np.column_stack([first, last]), 0, n - 1).astype(int)]


def _running_quantiles(x: Array, u: Array, places: Array, windows: Array, levels: Array) -> Array:
    """For each row of `u`. A window is detrended, or a steep mean would pass for a wide spread."""
    curves = np.empty((len(u), len(levels), len(places)))
    for k, (place, (least, most)) in enumerate(zip(places, windows, strict=True)):
        rows = slice(x.searchsorted(least), x.searchsorted(most, "right"))
        values, offset = u[:, rows], x[rows] - place
        if np.ptp(offset) > 0:
            centred = offset - offset.mean()
            values = values - np.outer(values @ centred / (centred @ centred), offset)
        size = values.shape[1]
        position = np.clip(levels * (size + 0.25) - 0.625, 0, size - 1)  # Blom's (1958)
        below, ordered = position.astype(int), np.sort(values, axis=1)
        step = ordered[:, np.minimum(below + 1, size - 1)] - ordered[:, below]
        curves[:, :, k] = ordered[:, below] + (position - below) * step
    for _ in range(_SMOOTHING):
        curves[..., 1:-1] = (curves[..., :-2] + 2 * curves[..., 1:-1] + curves[..., 2:]) / 4
    return curves


def quantile_curves(
    x: Array, u: Array, levels: Array, absorbed: Projection | None = None
) -> Curves:
    """`absorbed` projects on the shifts that fitting took out of u.

    The simulation is part of the band's definition, so its seed is fixed by n.
    """
    order, n = np.argsort(x, kind="stable"), len(x)
    x, margin = x[order], min(0.01, 10 / n)
    first, last = np.quantile(x, [margin, 1 - margin])
    places = np.linspace(first, last, _PLACES) if first < last else x[[0, -1]]
    windows = _windows(x, places)
    # For many rows the band is that of fewer, narrowed as a standard error is.
    some = np.rint(np.linspace(0, n - 1, min(n, _SIMULATED_ROWS))).astype(int)
    fewer, normal = x[some], stream(n, "curves").standard_normal((_SIMULATIONS, len(some)))
    if absorbed is not None and 0 < absorbed.width < len(some) / 4:
        fitted = absorbed.take(order[some])
        normal = fitted.residualise(normal.T).T
        normal *= np.sqrt(len(some) / (len(some) - fitted.df))
    low, high = envelope(_running_quantiles(fewer, normal, places, windows, levels))
    centre, narrowing = special.ndtri(levels)[:, None], np.sqrt(len(fewer) / n)
    return Curves(
        places=places,
        values=_running_quantiles(x, u[None, order], places, windows, levels)[0],
        low=centre + (low - centre) * narrowing,
        high=centre + (high - centre) * narrowing,
    )
