"""An estimate of the errors' variance along x that is smooth except where it clearly jumps."""

import numpy as np

from freqgof.smoothers import Kernel, smoother
from uresiduals.conventions.validation import Array

_LEAST_ROWS = 8  # on each side of a jump


def _strongest_jump(x: Array, squares: Array, window: int) -> tuple[int, float]:
    """For rows in order of x: the first row after the likeliest jump, and the likelihood ratio
    statistic for one variance in the `window` rows on each side of it."""
    n = len(x)
    cuts = np.arange(_LEAST_ROWS, n - _LEAST_ROWS + 1)
    cuts = cuts[x[cuts - 1] < x[cuts]]
    if not cuts.size:
        return 0, 0.0
    totals = np.append(0.0, squares.cumsum())
    least = 1e-12 * squares.mean() + 1e-300

    def deviance(start: Array, stop: Array) -> Array:
        return (stop - start) * np.log((totals[stop] - totals[start]) / (stop - start) + least)

    # A window takes all the rows that share an x or none, so that their order plays no part.
    starts = np.searchsorted(x, x[np.maximum(cuts - window, 0)], side="left")
    stops = np.searchsorted(x, x[np.minimum(cuts + window, n) - 1], side="right")
    ratios = deviance(starts, stops) - deviance(starts, cuts) - deviance(cuts, stops)
    return int(cuts[ratios.argmax()]), float(ratios.max())


def variance_jumps(x: Array, errors: Array) -> list[float]:
    """The values of x at which the variance jumps, in order, by binary segmentation."""
    window = max(_LEAST_ROWS, round(0.5 * len(x) ** 0.8))
    penalty = 2 * np.log(len(x))

    def split(at: Array, squares: Array) -> list[float]:
        cut, ratio = _strongest_jump(at, squares, window)
        if ratio <= penalty:
            return []
        jump = float(at[cut - 1] + at[cut]) / 2
        return [*split(at[:cut], squares[:cut]), jump, *split(at[cut:], squares[cut:])]

    order = np.argsort(x)
    return split(x[order], errors[order] ** 2)


def variance_between(
    jumps: list[float], x: Array, errors: Array, bandwidth: float, kernel: Kernel
) -> Array:
    """Each row's variance, by a Nadaraya-Watson smooth that does not reach across a jump."""
    stretch = np.searchsorted(jumps, x)
    variance = np.empty(len(x))
    for k in np.unique(stretch):
        inside = stretch == k
        squares = errors[inside] ** 2
        if np.ptp(x[inside]) == 0:
            variance[inside] = squares.mean()
        else:
            variance[inside] = smoother(x[inside], x[inside], bandwidth, kernel, 0).apply(squares)
    return variance
