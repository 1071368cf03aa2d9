"""Alternatives in which u has another distribution: skewed, heavy-tailed, with outliers or modes.

Each is a fixed shape whose location and scale are fitted, against a normal with its own fitted.
Rows with nearly the same residual are pooled first, so the cost barely grows with the rows.
"""

import functools
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesgof.faults.evidence.alternatives import Alternative
from bayesgof.faults.evidence.baseline import Baseline, unrefittable
from uresiduals.conventions.validation import Array
from uresiduals.models.residual_set import Residuals
from uresiduals.numerics.intervals import moments, wide_rows
from uresiduals.numerics.newton import differenced, maximise
from uresiduals.numerics.tails import LOG_ROOT_2PI, Bounds, log_mass

# Prior shares. Within a pattern, the shapes listed below are equally likely.
PATTERNS = {
    "right skew": 0.22,
    "left skew": 0.22,
    "heavy tails": 0.34,
    "light tails": 0.05,
    "outliers": 0.12,
    "two modes": 0.05,
    "excess zeros": 0.3,
}
_WITHIN_REACH, _FEWEST_FITTED = 7.0, 16
_DISPERSION_SHARE = 0.4
_NOWHERE = -1e3  # a component this far down gives only the lowest possible response


class Shape(NamedTuple):
    """Z = sinh(tail · asinh(X) − skew) is N(0, 1), or with chance `share` N(centre, width²)."""

    pattern: str
    skew: float = 0.0
    tail: float = 1.0
    share: float = 0.0
    centre: float = 0.0
    width: float = 1.0


def _catalogue() -> list[Shape]:
    skews = [
        (0.1, 1.0),
        *product((0.2, 0.35, 0.55, 0.9), (0.85, 1.1)),
        (1.6, 0.7),
        (1.8, 1.1),
        (3.0, 0.8),
    ]
    return [
        *(Shape("right skew", skew, tail) for skew, tail in skews),
        *(Shape("left skew", -skew, tail) for skew, tail in skews),
        *(Shape("heavy tails", tail=tail) for tail in (0.93, 0.8, 0.68, 0.55, 0.4, 0.25)),
        *(Shape("heavy tails", share=s, width=w) for s, w in product((0.15, 0.4), (1.8, 2.5, 4))),
        *(Shape("light tails", tail=tail) for tail in (1.1, 1.4, 2.0, 3.5)),
        *(
            Shape("outliers", share=s, width=w)
            for s, w in product((0.002, 0.015, 0.05), (3, 6, 25, 500))
        ),
        *(
            Shape("outliers", share=s, centre=c, width=1.5)
            for s, c in product((0.015, 0.06), (-7, -4, 4, 7))
        ),
        *(
            Shape("two modes", share=s, centre=c)
            for s, c in product((0.25, 0.5, 0.75), (2.4, 3.2, 4.5, 8))
        ),
    ]


_ZEROS = [Shape("excess zeros", share=s, centre=_NOWHERE) for s in (0.02, 0.06, 0.15, 0.3, 0.5)]


class Cells(NamedTuple):
    points: Array
    intervals: Bounds
    counts: Array  # of the points, then of the intervals


def pooled(bounds: Bounds, fineness: float = 1.0) -> Cells:
    n, wide = len(bounds.upper), wide_rows(bounds)
    width = 0.1 * min(1.0, (1000 / n) ** 0.25) / fineness

    def cell_of(values: Array, step: float) -> Array:
        return np.rint(np.clip(np.arcsinh(values), -50, 50) / step).astype(np.int64)

    def means(keys: Array, *values: Array) -> list[Array]:
        _, cell, counts = np.unique(keys, return_inverse=True, return_counts=True)
        return [counts, *(np.bincount(cell, part) / counts for part in values)]

    lower, upper, points = bounds.lower[wide], bounds.upper[wide], bounds.upper[~wide]
    point_counts, centres = means(cell_of(points, width / 2), points)
    counts, *ends = means(
        cell_of(lower, 1.5 * width) * 2**32 + cell_of(upper, 1.5 * width), lower, upper
    )
    return Cells(centres, Bounds(*ends), np.concatenate([point_counts, counts]))


def log_likelihood_of(shapes: list[Shape], cells: Cells) -> Callable[[Array, Array], Array]:
    """As a function of each shape's location and log scale."""
    table = np.array([shape[1:] for shape in shapes])

    def function(theta: Array, which: Array) -> Array:
        skew, tail, share, centre, width = table[which].T[:, :, None]
        location, scale = theta[:, :1], np.exp(theta[:, 1:])

        def warped(x: Array) -> Array:
            return np.sinh(tail * np.arcsinh((x - location) / scale) - skew)

        z, (lower, upper) = warped(cells.points), map(warped, cells.intervals)
        slope = 0.5 * np.log(tail**2 * (1 + z * z) / (scale**2 + (cells.points - location) ** 2))

        def component(rows: Array | slice, mean: Array | float, sd: Array | float) -> Array:
            density = slope[rows] - 0.5 * ((z[rows] - mean) / sd) ** 2 - np.log(sd) - LOG_ROOT_2PI
            return np.hstack(
                [density, log_mass(Bounds((lower[rows] - mean) / sd, (upper[rows] - mean) / sd))]
            )

        total, mixed = component(slice(None), 0.0, 1.0), share[:, 0] > 0
        second = np.log(share[mixed]) + component(mixed, centre[mixed], width[mixed])
        total[mixed] = np.logaddexp(np.log1p(-share[mixed]) + total[mixed], second)
        return total @ cells.counts

    return function


@functools.cache
def start_of(shape: Shape) -> tuple[float, float]:
    """The location and log scale that give a shape the standard normal's 10% and 90% points."""
    if shape.centre == _NOWHERE:
        return 0.0, 0.0
    z = np.linspace(-14, 14, 2801)
    other = special.ndtr((z - shape.centre) / shape.width)
    cdf = (1 - shape.share) * special.ndtr(z) + shape.share * other
    low, high = np.sinh((np.arcsinh(np.interp([0.1, 0.9], cdf, z)) + shape.skew) / shape.tail)
    scale = 2 * special.ndtri(0.9) / (high - low)
    return -scale * (low + high) / 2, np.log(scale)


def _best_values(log_likelihood: Callable[[Array, Array], Array], start: Array) -> Array:
    """Each shape's log likelihood at its best location and scale.

    Only the promising shapes are fitted. Leaving the rest at their start, which matches the 10% and
    90% points of the residuals, can only favour the model.
    """
    values = log_likelihood(start, np.arange(len(start)))
    values = np.where(np.isfinite(values), values, -np.inf)
    is_chosen = values > values.max() - _WITHIN_REACH
    is_chosen[np.argsort(-values)[:_FEWEST_FITTED]] = is_chosen[0] = True
    chosen = np.flatnonzero(is_chosen)
    best = maximise(
        differenced(lambda theta, which: log_likelihood(theta, chosen[which])),
        start[chosen],
        tolerance=0.05,
        max_iterations=25,
        max_step=1.0,
    )
    values[chosen] = best.value
    return values


def _outlying(robust: Array) -> Array:
    """The rows that lie farther out than chance would take any, the farthest first."""
    distance = np.abs(robust)
    count = max(1, (distance > max(3.0, -special.ndtri(0.05 / len(robust)))).sum())
    return np.argsort(-distance, kind="stable")[:count]


def _normalised(baseline: Baseline) -> Residuals:
    """The residuals, moved so that together they are normal while they keep their order."""
    residuals = baseline.residuals
    ordered = np.sort(residuals.u)
    scores = special.ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
    ends = (
        np.where(np.isinf(end), end, np.interp(end, ordered, scores)) for end in residuals.bounds
    )
    return unrefittable(residuals, Bounds(*ends))


class Standardised(NamedTuple):
    bounds: Bounds
    means: Array  # of each row within its bounds


def standardised(baseline: Baseline) -> Standardised:
    """The residuals, moved to have the standard normal's 10% and 90% points."""
    u = moments(baseline.bounds, baseline.wide).mean
    low, high = np.quantile(u, [0.1, 0.9])
    centre, spread = (
        (low + high) / 2,
        max((high - low) / (2 * special.ndtri(0.9)), 1e-6 * u.std(), 1e-12),
    )
    if baseline.wide.mean() > 0.5 and spread < 1:  # means of wide intervals understate the spread
        centre, spread = 0.0, 1.0
    bounds = Bounds(*((end - centre) / spread for end in baseline.bounds))
    return Standardised(bounds=bounds, means=(u - centre) / spread)


def shape_alternatives(baseline: Baseline) -> list[Alternative]:
    if not baseline.has_spread:
        return []
    bounds, robust = standardised(baseline)
    cells = pooled(bounds)

    y = baseline.residuals.response
    has_zeros = y is not None and baseline.residuals.discrete and y.min() == 0
    shapes = [Shape("normal"), *_catalogue(), *(_ZEROS if has_zeros else [])]
    start = np.array([start_of(shape) for shape in shapes])
    start[0] = robust.mean(), np.log(max(robust.std(), 1.0))
    values = _best_values(log_likelihood_of(shapes, cells), start)
    if not np.isfinite(values[0]):
        return []

    def outlying() -> list[int]:
        return baseline.residuals.rows[baseline.usable][_outlying(robust)].tolist()

    found = baseline.overall_scale(_DISPERSION_SHARE) if baseline.counts else []
    patterns = [shape.pattern for shape in shapes]
    for shape, value in zip(shapes[1:], values[1:], strict=True):
        weight = PATTERNS[shape.pattern] / patterns.count(shape.pattern)
        log_ratio = value - values[0]
        alternative = Alternative(
            weight=weight,
            log_ratio=log_ratio,
            pattern=shape.pattern,
            details={"shape": shape},
            rows=outlying if shape.pattern == "outliers" else tuple,
            without=functools.partial(_normalised, baseline),
        )
        found.append(alternative)
    return found
