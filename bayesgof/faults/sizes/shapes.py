"""The skewness, kurtosis and modes of u.

Of a discrete or censored row only an interval is known. It counts by its moments within that
interval, under the shape that fits all the rows best.
"""

from typing import NamedTuple

import numpy as np
import scipy  # which loads optimize only when it is used
from scipy import special

from bayesgof.faults.evidence.baseline import Baseline
from bayesgof.faults.evidence.shapes import (
    Cells,
    Shape,
    log_likelihood_of,
    pooled,
    standardised,
    start_of,
)
from uresiduals.conventions.validation import Array
from uresiduals.numerics.tails import Bounds

_POWERS = np.arange(5)[:, None]
_GRID = np.linspace(-9, 9, 3601)  # in standard deviations of one component
_NO_MASS = 1e-12  # less than a difference of two running sums can resolve
_FINER = 4.0  # narrow modes need smaller cells than the evidence does
_TAIL, _SHARE = (0.2, 5.0), (0.001, 0.999)
# What is estimated for each pattern. Within these limits a shape is still of that pattern.
_FREE = {
    "right skew": {"skew": (0.01, 4.0)},
    "left skew": {"skew": (-4.0, -0.01)},
    "heavy tails": {"tail": (_TAIL[0], 0.99)},
    "light tails": {"tail": (1.01, _TAIL[1])},
    "two modes": {"share": _SHARE, "centre": (0.1, 1e3)},
    "excess zeros": {"share": _SHARE},
}
_FREE_IN_SCALE_MIXTURE = {"share": _SHARE, "width": (1.05, 50.0)}


class _Fitted(NamedTuple):
    shape: Shape
    location: float
    scale: float

    def partial_moments(self, ends: Array) -> Array:
        """E[X^k; X <= end] for each of `_POWERS`."""
        _, skew, tail, share, centre, width = self.shape
        total = np.zeros((len(_POWERS), len(ends)))
        for weight, z in ((1 - share, _GRID), (share, centre + width * _GRID)):
            x = self.location + self.scale * np.sinh((np.arcsinh(z) + skew) / tail)
            terms = ((x[1:] + x[:-1]) / 2) ** _POWERS * np.diff(special.ndtr(_GRID))
            running = np.pad(terms.cumsum(axis=1), ((0, 0), (1, 0)))
            total += weight * np.array([np.interp(ends, x, each) for each in running])
        return total


class Moment(NamedTuple):
    value: float
    of_fitted_shape: bool  # since a few rows give the residuals' own moment the opposite sense


def _fitted(shape: Shape, cells: Cells) -> _Fitted:
    """The best shape of the same pattern, starting from one of the catalogue."""
    if shape.pattern.endswith("skew"):
        # Where one side is censored, the weight of the tails cannot be told from the skew.
        shape = shape._replace(tail=1.0)
    is_scale_mixture = shape.pattern == "heavy tails" and shape.share > 0
    free = _FREE_IN_SCALE_MIXTURE if is_scale_mixture else _FREE[shape.pattern]

    def shape_at(theta: Array) -> Shape:
        return shape._replace(**dict(zip(free, theta[2:], strict=True)))

    def loss(theta: Array) -> float:
        value = log_likelihood_of([shape_at(theta)], cells)(theta[None, :2], np.arange(1))[0]
        return -value / cells.counts.sum() if np.isfinite(value) else np.inf

    start = [*start_of(shape), *(getattr(shape, name) for name in free)]
    limits = [(None, None), (None, None), *free.values()]
    options = {
        "xatol": 1e-2,
        "fatol": 1e-5,
        "initial_simplex": start + 0.2 * np.eye(len(start) + 1, len(start)),
    }
    theta = scipy.optimize.minimize(
        loss, start, method="Nelder-Mead", bounds=limits, options=options
    ).x
    return _Fitted(shape=shape_at(theta), location=theta[0], scale=np.exp(theta[1]))


def _raw_moments(fitted: _Fitted, bounds: Bounds) -> Array:
    """The sum over some intervals of the moments within each."""
    within = fitted.partial_moments(bounds.upper) - fitted.partial_moments(bounds.lower)
    at_nearest_end = np.clip(fitted.location, *bounds) ** _POWERS
    has_mass = within[0] > _NO_MASS
    return np.where(has_mass, within / np.maximum(within[0], _NO_MASS), at_nearest_end).sum(axis=1)


def _standard_moment(raw: Array, order: int) -> float:
    mean, second, third, fourth = raw[1:] / raw[0]
    central = {
        3: third - 3 * mean * second + 2 * mean**3,
        4: fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4,
    }
    return float(central[order] / (second - mean**2) ** (order / 2))


def moment(baseline: Baseline, shape: Shape) -> Moment:
    """The skewness or the kurtosis, whichever the shape's pattern is about."""
    order, normal = (3, 0.0) if shape.pattern.endswith("skew") else (4, 3.0)
    bounds, wide = standardised(baseline).bounds, baseline.wide
    raw = (bounds.upper[~wide] ** _POWERS).sum(axis=1)
    if wide.any():
        intervals = Bounds(bounds.lower[wide], bounds.upper[wide])
        raw += _raw_moments(_fitted(shape, pooled(bounds)), intervals)
    value = _standard_moment(raw, order)
    if (value > normal) == (shape.pattern in ("right skew", "heavy tails")):
        return Moment(value=value, of_fitted_shape=False)
    raw = _fitted(shape, pooled(bounds)).partial_moments(np.array([np.inf]))[:, 0]
    return Moment(value=_standard_moment(raw, order), of_fitted_shape=True)


def best_shape(baseline: Baseline, shape: Shape) -> Shape:
    return _fitted(shape, pooled(standardised(baseline).bounds, _FINER)).shape
