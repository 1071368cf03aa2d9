"""Bands that hold a whole plot at once, 95% of the time, if the model is right.

Most ignore fitting, which draws the data towards the model, so they are a little wide.
"""

import functools

import numpy as np
from scipy import special

from uresiduals.conventions.seeds import stream
from uresiduals.conventions.validation import Array

COVERAGE = 0.95
_MOST_POINTS = 300
_SIMULATIONS = 1000
_FAR = 0.04
_NORMAL_PEAK = 0.4  # the height of a normal density


def tail_for_each(count: int) -> float:
    """The chance in each tail for one of `count` independent values (Šidák, 1967)."""
    return (1 - COVERAGE ** (1 / max(count, 1))) / 2


def simultaneous_limit(count: int) -> float:
    """How far from zero `count` independent standard normal values all stay."""
    return float(-special.ndtri(tail_for_each(count)))


def envelope(simulated: Array, least_error: float | Array = 1e-12) -> tuple[Array, Array]:
    """Limits for a statistic with several values, from one simulation of it in each row.

    Each row is measured against the others, as the data are against them all, so that the
    coverage holds for few simulations too.
    """
    size = len(simulated)
    mean, variance = simulated.mean(axis=0), simulated.var(axis=0, ddof=1)
    gaps = (simulated - mean) * size / (size - 1)
    others = (variance * (size - 1) - gaps**2 * (size - 1) / size) / (size - 2)
    farthest = (np.abs(gaps) / np.sqrt(np.maximum(others, least_error**2))).reshape(size, -1)
    reach = np.quantile(farthest.max(axis=1), COVERAGE, method="weibull")
    width = reach * np.maximum(np.sqrt(variance), least_error)
    return mean - width, mean + width


def quantile_limits(levels: Array, sizes: Array, count: int) -> tuple[Array, Array]:
    """Limits for the sample quantiles of groups of normal values, `count` of them in all.

    They are for NumPy's "weibull" quantiles, which are order statistics with a beta law.
    """
    place = np.clip(levels * (sizes + 1), 1, sizes)
    tail = tail_for_each(count)
    low, high = (special.betaincinv(place, sizes + 1 - place, p) for p in (tail, 1 - tail))
    return special.ndtri(low), special.ndtri(high)


def density_limits(grid: Array, size: int, count: int) -> tuple[Array, Array]:
    """Limits for `count` smooth estimates of the standard normal density, each from `size` values.

    Such an estimate errs mostly by its mean and its variance, and so along two Hermite polynomials,
    whose coefficients lie in a circle. In the tails, one stray value adds a bump.
    """
    normal = np.exp(-0.5 * grid**2) / np.sqrt(2 * np.pi)
    radius = np.sqrt(-2 * np.log(2 * tail_for_each(count)) / size)
    width = radius * normal * np.sqrt(grid**2 + (grid**2 - 1) ** 2 / 2) + _NORMAL_PEAK / size
    return np.maximum(normal - width, 0.0), normal + width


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
    uniform = totals[:, :-1] / totals[:, -1:]
    # Only a value far out at its own rank can be the farthest of its sample.
    near_low, near_high = special.betaincinv(ranks, n + 1 - ranks, [[_FAR], [1 - _FAR]])
    far = (uniform < near_low) | (uniform > near_high)
    far_ranks, levels = np.broadcast_to(ranks, far.shape)[far], np.full(far.shape, 0.5)
    levels[far] = special.betainc(far_ranks, n + 1 - far_ranks, uniform[far])
    level = np.quantile(np.minimum(levels, 1 - levels).min(axis=1), 1 - COVERAGE)
    lower = special.ndtri(special.betaincinv(ranks, n + 1 - ranks, level))
    return lower, -special.ndtri(special.betaincinv(n + 1 - ranks, ranks, level))
