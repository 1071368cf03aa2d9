"""Normal scores that stay accurate far out, and the intervals of discrete responses.

A probability near 1 has lost its digits, so all work is done on the log of the nearer tail.
A response y is held as the interval (Φ⁻¹(P(Y < y)), Φ⁻¹(P(Y <= y))], a point if Y is continuous.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array

LOG_ROOT_2PI = 0.5 * float(np.log(2 * np.pi))
# Below this width an interval's mass is its density times its width, to about eight digits.
NARROW = 1e-4
_SUMMED_TERMS = 256

LogDensity = Callable[[Array], Array]


class Bounds(NamedTuple):
    """Normal scores of P(Y < y) and P(Y <= y)."""

    lower: Array
    upper: Array


def normal_scores(log_cdf: Array, log_sf: Array) -> Array:
    """Φ⁻¹ of a probability, given the logs of it and of its complement."""
    nearer = special.ndtri_exp(np.minimum(np.minimum(log_cdf, log_sf), 0.0))
    return np.where(log_cdf <= log_sf, nearer, -nearer)


def _reflect(bounds: Bounds) -> tuple[Array, Array, Array]:
    """Mirror intervals into the left tail. Returns which were mirrored, and their two ends."""
    right = bounds.lower > -bounds.upper
    far = np.where(right, -bounds.upper, bounds.lower)
    return right, far, np.where(right, -bounds.lower, bounds.upper)


def randomise(bounds: Bounds, uniform: Array) -> Array:
    """The standard normal quantile `uniform` of the way through each interval's mass."""
    if bounds.lower is bounds.upper:
        return bounds.upper
    right, far, near = _reflect(bounds)
    share = np.clip(np.where(right, 1 - uniform, uniform), 2.0**-53, 1 - 2.0**-53)
    log_near = special.log_ndtr(near)
    ratio = np.exp(special.log_ndtr(far) - log_near)
    u = np.clip(special.ndtri_exp(log_near + np.log(share + (1 - share) * ratio)), far, near)
    return np.where(right, -u, u)


def log_mass(bounds: Bounds) -> Array:
    """log P(lower < U <= upper) for a standard normal U."""
    _, far, near = _reflect(bounds)
    log_near = special.log_ndtr(near)
    with np.errstate(divide="ignore", invalid="ignore"):
        return log_near + np.log(-np.expm1(special.log_ndtr(far) - log_near))


def log_tail_sum(log_pmf: LogDensity, y: Array, side: int) -> Array:
    """log P(Y <= y) (side −1) or log P(Y > y) (side 1) of a count, summed outwards from y."""
    steps = np.arange(_SUMMED_TERMS)[:, None]
    with np.errstate(all="ignore"):
        terms = log_pmf(y + 1 + steps if side > 0 else y - steps)
        terms[~np.isfinite(terms)] = -np.inf
        # What is left after the last term is close to a geometric series.
        log_ratio = terms[-1] - terms[-2]
        rest = np.where(log_ratio < 0, terms[-1] - np.log(np.expm1(-log_ratio)), -np.inf)
        return np.logaddexp(special.logsumexp(terms, axis=0), rest)


def log_tail_integral(
    log_pdf: LogDensity, y: Array, side: int, limits: tuple[Array | float, Array | float]
) -> Array:
    """The log of a far tail of a density, by Gauss-Laguerre quadrature.

    On the log of the distance to a finite end of the support, or on y itself towards an infinite
    one, such a tail decays almost exponentially.
    """
    end = np.broadcast_to(limits[1] if side > 0 else limits[0], y.shape)
    bounded = np.isfinite(end)

    def log_integrand(t: Array) -> Array:
        gap = np.abs(end - y) * np.exp(-t)
        values = log_pdf(np.where(bounded, end - side * gap, y + side * t))
        values = values + np.where(bounded, np.log(gap), 0.0)
        return np.where(np.isfinite(values), values, -np.inf)

    with np.errstate(all="ignore"):
        step = np.where(bounded, 1e-4, 1e-6 * np.maximum(np.abs(y), 1e-3))
        at_y, beyond = log_integrand(np.stack([0 * step, step]))
        rate = (at_y - beyond) / step
        rate = np.where(np.isfinite(rate) & (rate > 0), rate, 1.0)
        nodes, weights = special.roots_laguerre(32)
        terms = log_integrand(nodes[:, None] / rate) + (nodes + np.log(weights))[:, None]
        return special.logsumexp(terms, axis=0) - np.log(rate)


_rough: ContextVar[bool] = ContextVar("rough", default=False)


@contextmanager
def rough_tails() -> Iterator[None]:
    """Within this, a tail too small to be computed directly counts as empty, which is much faster.

    It is for sums over quadrature nodes, in which such terms count for nothing.
    """
    token = _rough.set(True)
    try:
        yield
    finally:
        _rough.reset(token)


def repair_tail(
    log_tail: Array,
    log_density: LogDensity,
    y: Array,
    side: int,
    *,
    discrete: bool,
    limits: tuple[Array | float, Array | float],
    reliable: float = 1e-290,
) -> Array:
    """Recompute from the density each log tail probability that is below `reliable`.

    `log_density` maps points of shape (k, len(y)) to their log densities. A tail that lies beyond
    the support is truly empty and stays so.
    """
    inside = y < limits[1] if side > 0 else (y >= limits[0] if discrete else y > limits[0])
    far = ~(log_tail >= np.log(reliable)) & inside
    if _rough.get():
        return np.where(inside & ~far, log_tail, -np.inf)
    if far.any():
        if discrete:
            better = log_tail_sum(log_density, y, side)
        else:
            better = log_tail_integral(log_density, y, side, limits)
        log_tail = np.where(far, better, log_tail)
    return np.where(inside, log_tail, -np.inf)
