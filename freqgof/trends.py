"""Score statistics for a trend in the mean or spread along a predictor, or along a product.

Each is Hart's Bayes sum over nested curves, after projecting out what the model has fitted.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np
from scipy import special

from freqgof.resampling import Draws, Statistic
from uresiduals.conventions.validation import Array
from uresiduals.data import bases
from uresiduals.data.predictors import Predictor
from uresiduals.models.relevance import by_relevance
from uresiduals.models.residual_set import Residuals
from uresiduals.numerics.designs import orthonormal

MAX_INTERACTING = 20
_COST = 1.2  # in log units for each coefficient, as under a g-prior with g near 10


def _log_sum(
    series: list[bases.Series], weight: Array, fitted: Array
) -> Callable[[Array], Array] | None:
    """The statistic for one set of curves; None if the model has already fitted them all."""
    directions = []
    members = []
    log_weights = []
    for columns, orders, weights in series:
        columns = weight[:, None] * columns
        free = columns - fitted @ (fitted.T @ columns)
        kept = np.flatnonzero((free**2).sum(axis=0) > 0.1 * (columns**2).sum(axis=0))
        basis, transform = orthonormal(free[:, kept], 1e-6)
        inside = kept[transform.any(axis=1), None] < orders
        directions.append(basis)
        members.append(inside[:, inside.any(axis=0)])
        log_weights.append(np.log(weights[inside.any(axis=0)]))
    prior = np.concatenate(log_weights)
    if not prior.size:
        return None

    def statistic(scores: Array) -> Array:
        gains = [
            ((scores @ d) ** 2 / 2 - _COST) @ m for d, m in zip(directions, members, strict=True)
        ]
        return special.logsumexp(np.hstack(gains) + prior - special.logsumexp(prior), axis=1)

    return statistic


def _along_each(
    named: dict[str, Callable[[Array], Array] | None], scores: Callable[[Array], Array]
) -> tuple[list[str], Statistic]:
    kept = {name: statistic for name, statistic in named.items() if statistic is not None}

    def statistics(draws: Draws) -> Array:
        values = scores(draws.values)
        return np.column_stack([statistic(values) for statistic in kept.values()])

    return list(kept), statistics


def mean_trends(residuals: Residuals) -> tuple[list[str], Statistic]:
    shift, fitted, _ = residuals.directions
    basis = orthonormal(fitted)[0]
    named = {p.name: _log_sum(bases.mean_curves(p), shift, basis) for p in residuals.axes}
    return _along_each(named, lambda u: u)


def _spread_scores(u: Array) -> Array:
    """Studentised, so that heavy tails do not pass for a trend."""
    square = u * u
    return (square - square.mean(axis=1, keepdims=True)) / (
        square.std(axis=1, keepdims=True) + 1e-300
    )


def spread_trends(residuals: Residuals) -> tuple[list[str], Statistic]:
    basis = orthonormal(residuals.directions.scale)[0]
    ones = np.ones(len(residuals))
    named = {p.name: _log_sum(bases.spread_curves(p), ones, basis) for p in residuals.axes}
    return _along_each(named, _spread_scores)


def interacting(residuals: Residuals) -> list[Predictor]:
    """The predictors whose pairs are tested."""
    if len(residuals.encoded) <= MAX_INTERACTING:
        return residuals.encoded
    return by_relevance(residuals)[:MAX_INTERACTING]


def interactions(residuals: Residuals) -> tuple[list[str], Statistic]:
    shift, fitted, _ = residuals.directions
    basis = orthonormal(fitted)[0]
    named = {}
    effects = {p.name: bases.main_effect(p) for p in interacting(residuals)}
    for first, second in combinations(effects, 2):
        series = bases.product(effects[first], effects[second])
        named[f"{first} × {second}"] = _log_sum([series], shift, basis)
    return _along_each(named, lambda u: u)
