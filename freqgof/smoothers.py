"""Kernel estimators of a conditional mean and a conditional CDF.

Where a gap in x leaves fewer than two distinct values in a window, that window is widened to
reach three, so no estimate is NaN.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from freqgof.blocks import BlockMatrix
from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array, choice, positive, vector


class Kernel(NamedTuple):
    weight: Callable[[Array], Array]  # of t², up to a constant factor, which cancels
    reach: float  # in bandwidths, beyond which a point has no usable weight
    reference: float  # the normal reference bandwidth, in units of sd(x) · n^(−1/5)


KERNELS = {
    "epanechnikov": Kernel(
        weight=lambda square: np.maximum(1 - square, 0), reach=1.0, reference=2.34
    ),
    "gaussian": Kernel(weight=lambda square: np.exp(-0.5 * square), reach=6.0, reference=1.06),
    "quartic": Kernel(
        weight=lambda square: np.maximum(1 - square, 0) ** 2, reach=1.0, reference=2.78
    ),
}


def kernel_named(name: str) -> Kernel:
    return KERNELS[choice(name, "kernel", KERNELS)]


def reference_bandwidth(x: Array, kernel: Kernel) -> float:
    return float(kernel.reference * x.std() * len(x) ** -0.2)


def window_widths(x: Array, at: Array, bandwidth: float, kernel: Kernel) -> Array:
    """The bandwidth at each point: as given, or wider in a gap."""
    distinct = np.unique(x)
    if len(distinct) < 2:
        raise InputError("x must take at least two values.")
    padded = np.concatenate([np.full(3, -np.inf), distinct, np.full(3, np.inf)])
    neighbours = padded[np.searchsorted(distinct, at)[:, None] + np.arange(6)]
    distances = np.sort(np.abs(neighbours - at[:, None]), axis=1)
    third = distances[:, min(2, len(distinct) - 1)]
    return np.where(
        distances[:, 1] < (1 - 1e-9) * kernel.reach * bandwidth,
        bandwidth,
        np.maximum(1.2 * third / min(kernel.reach, 2), bandwidth),
    )


def smoother(x: Array, at: Array, bandwidth: float, kernel: Kernel, degree: int) -> BlockMatrix:
    """The weights that local constants (degree 0) or lines (degree 1) give each row at `at`."""
    widths = window_widths(x, at, bandwidth, kernel)

    def make(rows: slice) -> Array:
        t = (x - at[rows, None]) / widths[rows, None]
        weights = kernel.weight(t * t)
        weights /= weights.sum(axis=1, keepdims=True)
        if degree:
            centre = np.einsum("gi,gi->g", weights, t)[:, None]
            t -= centre
            tilt = weights * t
            weights -= tilt * (centre / np.einsum("gi,gi->g", tilt, t)[:, None])
        return weights

    return BlockMatrix(len(at), len(x), make)


def _validated_smoother(
    x: Any, y: Any, at: Any, bandwidth: float | None, kernel: str, degree: int
) -> tuple[BlockMatrix, Array]:
    x = vector(x, "x")
    shape = kernel_named(kernel)
    points = x if at is None else vector(np.atleast_1d(at), "at")
    width = reference_bandwidth(x, shape) if bandwidth is None else positive(bandwidth, "bandwidth")
    return smoother(x, points, width, shape, degree), vector(y, "y", len(x))


def local_linear(
    x: Any, y: Any, at: Any = None, *, bandwidth: float | None = None, kernel: str = "epanechnikov"
) -> Array:
    """Estimate E[y | x] at the points `at` (by default x) with kernel-weighted straight lines.

    Examples
    --------
    >>> import freqgof
    >>> freqgof.local_linear([0, 1, 2, 3], [1, 3, 5, 7], at=[0.5, 3], bandwidth=2).round(2)
    array([2., 7.])
    """
    weights, y = _validated_smoother(x, y, at, bandwidth, kernel, 1)
    return weights.apply(y)


def nadaraya_watson(
    x: Any, y: Any, at: Any = None, *, bandwidth: float | None = None, kernel: str = "epanechnikov"
) -> Array:
    """Estimate E[y | x] at the points `at` (by default x) with kernel-weighted means.

    Examples
    --------
    >>> import freqgof
    >>> freqgof.nadaraya_watson([0, 1, 2, 3], [1, 3, 5, 7], at=[1.5, 3], bandwidth=2).round(2)
    array([4.  , 6.14])
    """
    weights, y = _validated_smoother(x, y, at, bandwidth, kernel, 0)
    return weights.apply(y)


def conditional_cdf(
    x: Any,
    y: Any,
    at: Any,
    values: Any,
    *,
    bandwidth: float | None = None,
    kernel: str = "epanechnikov",
) -> Array:
    """The local-linear estimate of P(Y <= value | x): a row for each of `at`, a column a value.

    As in the test of Ducharme and Ferrigno it is not made monotone, and can stray outside [0, 1].

    Examples
    --------
    >>> import freqgof
    >>> freqgof.conditional_cdf([0, 1, 2, 3], [1, 3, 5, 7], at=[1.5], values=[4, 8]).round(2)
    array([[0.5, 1. ]])
    """
    weights, y = _validated_smoother(x, y, at, bandwidth, kernel, 1)
    order = np.argsort(y)
    reached = np.searchsorted(y[order], vector(np.atleast_1d(values), "values"), side="right")
    totals = (
        np.pad(block[:, order].cumsum(axis=1), ((0, 0), (1, 0))) for _, block in weights.blocks()
    )
    return np.vstack([total[:, reached] for total in totals])
