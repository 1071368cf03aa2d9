"""The two tails of each row's distribution, from its density alone.

Each tail is summed or integrated outwards from y, in logs, so that a far one keeps its digits.
Together they must come to 1, which tests the density and the quadrature at once.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array
from uresiduals.numerics.tails import Bounds, LogDensity, normal_scores

TOTAL_TOLERANCE = 5e-4
_BLOCK = 8
_MOST_TERMS = 20_000
_NEGLIGIBLE = np.log(1e-9)
_PANELS = 4
_MOST_SPLITS = 60
_RELATIVE_ERROR = 5e-5  # of the cruder rule; the finer one, which is used, does far better

# The Clenshaw-Curtis rule of nine points on (0, 1), and that of five on every other point.
_NODES = (1 - np.cos(np.pi * np.arange(9) / 8)) / 2


def _weights(nodes: Array) -> Array:
    powers = np.arange(len(nodes))
    return np.linalg.solve(nodes ** powers[:, None], 1 / (powers + 1))


_FINE = _weights(_NODES)
_CRUDE = _weights(_NODES[::2])


class Masses(NamedTuple):
    """The logs of the mass below y, at y and above y."""

    below: Array
    at: Array
    above: Array
    mean: Array | None = None

    @property
    def total(self) -> Array:
        return np.exp(special.logsumexp([self.below, self.at, self.above], axis=0))

    def bounds(self) -> Bounds:
        total = np.log(self.total)
        below, at, above = self.below - total, self.at - total, self.above - total
        upper = normal_scores(np.logaddexp(below, at), above)
        if np.isneginf(at).all():
            return Bounds(lower=upper, upper=upper)
        lower = normal_scores(below, np.logaddexp(at, above))
        return Bounds(lower=np.minimum(lower, upper), upper=upper)


def summed(log_mass: LogDensity, y: Array, least: float) -> Masses:
    """The masses of a distribution on the whole numbers from `least`."""
    at = log_mass(y[None])[0]
    tails = {side: np.full(len(y), -np.inf) for side in (-1, 1)}
    moment = np.zeros(len(y))
    start = 1
    while start < _MOST_TERMS:
        steps = np.arange(start, start + max(_BLOCK, min(start // 4, 8 * _BLOCK)))[:, None]
        start += len(steps)
        spent = True
        for side in tails:
            points = y + side * steps
            if (points < least).all():
                continue
            terms = np.where(points < least, -np.inf, log_mass(np.maximum(points, least)))
            tails[side] = np.logaddexp(tails[side], special.logsumexp(terms, axis=0))
            moment += (side * steps * np.exp(terms)).sum(axis=0)
            spent = spent and not (terms[-2:] > tails[side] + _NEGLIGIBLE).any()
        total = Masses(below=tails[-1], at=at, above=tails[1]).total
        # Where mass is missing, a second mode may lie beyond a gap, as inflated zeros do.
        searched = start > 2 * np.abs(y).max() + 10 * _BLOCK
        if not np.isfinite(total).all() or (spent and (searched or total.min() > 1 - 1e-7)):
            break
    return Masses(below=tails[-1], at=at, above=tails[1], mean=y + moment / total)


class Support(NamedTuple):
    """An interval, with a map from it to the whole line that smooths away poles at its ends."""

    low: float
    high: float
    to_line: Callable[[Array], Array]
    from_line: Callable[[Array], Array]
    log_slope: Callable[[Array], Array]  # of `from_line`


LINE = Support(
    low=-np.inf, high=np.inf, to_line=np.asarray, from_line=np.asarray, log_slope=np.zeros_like
)
POSITIVE = Support(low=0.0, high=np.inf, to_line=np.log, from_line=np.exp, log_slope=np.asarray)
UNIT = Support(
    low=0.0,
    high=1.0,
    to_line=special.logit,
    from_line=special.expit,
    log_slope=lambda z: special.log_expit(z) + special.log_expit(-z),
)


def supports(log_density: LogDensity, y: Array) -> list[Support]:
    """The intervals that hold y, the likeliest first.

    A density that is written by hand often does not vanish outside its support, so those that the
    density spills out of are kept, as a last resort.
    """

    def holds_density(support: Support) -> bool:
        outside = [end + step for end, step in ((support.low, -1e-9), (support.high, 1e-9))]
        points = np.array([np.full(len(y), point) for point in outside if np.isfinite(point)])
        return not len(points) or bool(np.isneginf(log_density(points)).all())

    fitting = [
        each for each in (UNIT, POSITIVE, LINE) if each.low < y.min() and y.max() < each.high
    ]
    return sorted(fitting, key=lambda support: not holds_density(support))


def integrated(log_density: LogDensity, y: Array, support: Support) -> Masses:
    """The masses of a continuous distribution."""
    below, above = _moments(log_density, y, support, power=0)
    return Masses(below=below, at=np.full(len(y), -np.inf), above=above)


def is_mean(mean: Array, log_density: LogDensity, y: Array) -> bool:
    """Whether each row's continuous distribution has this mean."""
    below, above = np.exp(_moments(log_density, y, supports(log_density, y)[0], power=1))
    return bool(np.all(np.abs(y + above - below - mean) < 0.01 * (above + below)))


def _moments(log_density: LogDensity, y: Array, support: Support, power: int) -> list[Array]:
    """The logs of the integrals of |t − y| ** power times the density, below y and above it."""

    def on_line(z: Array, power: int) -> Array:
        points = support.from_line(z)
        inside = (support.low < points) & (points < support.high)
        values = log_density(np.where(inside, points, y)) + support.log_slope(z)
        return np.where(inside, values + special.xlogy(power, np.abs(points - y)), -np.inf)

    centre = support.to_line(y)
    # The reciprocal of a typical density is about the width of the distribution.
    width = min(np.exp(-np.median(on_line(centre[None], 0))), 10 * np.ptp(centre) or np.inf)

    def tail(side: int) -> Array:
        def integrand(t: Array) -> Array:
            left = np.maximum(1 - t, 1e-12)
            return on_line(centre + side * width * t / left, power) + np.log(width / left**2)

        return _adaptive(integrand, len(y))

    return [tail(-1), tail(1)]


def _adaptive(log_integrand: LogDensity, n: int) -> Array:
    """The log of each row's integral over (0, 1). Every round halves each row's worst panel."""

    def panel(start: Array, length: Array) -> Array:
        logs = log_integrand(start + length * _NODES[:, None])
        top = np.nan_to_num(logs.max(axis=0), neginf=0.0)
        values = np.exp(logs - top) * length
        fine = _FINE @ values
        error = np.abs(fine - _CRUDE @ values[::2])
        return np.stack([start, length, top + np.log(fine), top + np.log(error)])

    rows = np.arange(n)
    first = np.full(n, 1 / _PANELS)
    panels = np.stack([panel(k * first, first) for k in range(_PANELS)], axis=1)
    for _ in range(_MOST_SPLITS):
        starts, lengths, values, errors = panels
        allowed = special.logsumexp(values, axis=0) + np.log(_RELATIVE_ERROR)
        if not (errors.max(axis=0) > allowed).any():
            break
        worst = errors.argmax(axis=0)
        start, half = starts[worst, rows], lengths[worst, rows] / 2
        panels[:, worst, rows] = panel(start, half)
        panels = np.concatenate([panels, panel(start + half, half)[:, None]], axis=1)
    return special.logsumexp(panels[2], axis=0)
