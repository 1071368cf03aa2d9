"""Score statistics for a trend in the mean or spread along a predictor, or along a product.

Each is Hart's Bayes sum over nested curves, after projecting out what the model has fitted.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from freqgof.resampling import Draws, Statistic
from uresiduals.conventions.validation import Array
from uresiduals.data import bases
from uresiduals.data.predictors import Predictor
from uresiduals.models.relevance import by_relevance
from uresiduals.models.residual_set import Residuals
from uresiduals.numerics.designs import orthonormal
from uresiduals.numerics.projections import DenseProjection, Projection

MAX_INTERACTING = 20
_PENALTY = 1.2  # in log units for each coefficient, as under a g-prior with g near 10
_JOINED_VALUES = 4_000_000  # above this, a joined copy of the directions is not worth its memory


class _Curves(NamedTuple):
    """The curves along one predictor or product, less what the model has fitted."""

    directions: Array  # a row for each; those of one series are orthonormal
    members: list[Array]  # the directions that make up each curve
    log_prior: Array


def _orthonormal_rows(rows: Array) -> tuple[Array, Array]:
    """Orthonormalise rows in turn. Also returns the positions of those that added a direction."""
    gram = rows @ rows.T
    if len(rows) == 1:
        return rows / np.sqrt(gram), np.arange(1)
    # Cholesky's method is many times faster than QR, and as accurate for nearly orthogonal rows.
    factor, failed = lapack.dpotrf(gram, lower=True)
    if not failed and np.all(factor.diagonal() ** 2 > 1e-4 * gram.diagonal()):
        return lapack.dtrtri(factor, lower=True)[0] @ rows, np.arange(len(rows))
    basis, transform = orthonormal(rows.T, 1e-6)
    return basis.T, np.flatnonzero(transform.any(axis=1))


def _free_curves(series: list[bases.Series], weight: Array, fitted: Projection) -> _Curves | None:
    """None if the model has already fitted them all."""
    directions = []
    members = []
    prior = []
    first = 0
    for each in series:
        rows = each.columns.T * weight
        free = fitted.residualise(rows.T).T
        kept = np.flatnonzero(np.vecdot(free, free) > 0.1 * np.vecdot(rows, rows))
        if not kept.size:
            continue
        basis, independent = _orthonormal_rows(free[kept])
        directions.append(basis)
        for count, share in zip(
            np.searchsorted(kept[independent], each.orders), each.weights, strict=True
        ):
            if count:
                members.append(np.arange(first, first + count))
                prior.append(share)
        first += len(basis)
    if not prior:
        return None
    return _Curves(
        directions=np.vstack(directions),
        members=members,
        log_prior=np.log(prior) - np.log(sum(prior)),
    )


def _starts(lengths: list[int]) -> Array:
    return np.cumsum([0, *lengths[:-1]])


def _along_each(
    named: dict[str, _Curves | None], scores: Callable[[Array], Array]
) -> tuple[list[str], Statistic]:
    """The log of the Bayes sum over each set of curves, all from one product of matrices."""
    kept = {name: curves for name, curves in named.items() if curves is not None}
    if not kept:
        return [], lambda draws: np.empty((len(draws.values), 0))
    blocks = [curves.directions for curves in kept.values()]
    firsts = _starts([len(block) for block in blocks])
    members = [
        first + each
        for first, curves in zip(firsts, kept.values(), strict=True)
        for each in curves.members
    ]
    terms = np.concatenate(members)
    curve_starts = _starts([len(each) for each in members])
    counts = [len(curves.members) for curves in kept.values()]
    set_starts = _starts(counts)
    log_prior = np.concatenate([curves.log_prior for curves in kept.values()])
    if sum(block.size for block in blocks) <= _JOINED_VALUES:
        blocks = [np.vstack(blocks)]

    def statistics(draws: Draws) -> Array:
        values = scores(draws.values)
        gains = np.hstack([values @ block.T for block in blocks]) ** 2 / 2 - _PENALTY
        logs = np.add.reduceat(gains[:, terms], curve_starts, axis=1) + log_prior
        top = np.maximum.reduceat(logs, set_starts, axis=1)
        shares = np.exp(logs - np.repeat(top, counts, axis=1))
        return top + np.log(np.add.reduceat(shares, set_starts, axis=1))

    return list(kept), statistics


def mean_trends(residuals: Residuals) -> tuple[list[str], Statistic]:
    shift, fitted = residuals.directions.shift, residuals.directions.fitted
    named = {p.name: _free_curves(bases.mean_curves(p), shift, fitted) for p in residuals.axes}
    return _along_each(named, lambda u: u)


def _spread_scores(u: Array) -> Array:
    """Studentised, so that heavy tails do not pass for a trend."""
    square = u * u
    square -= square.mean(axis=1, keepdims=True)
    square /= np.sqrt(np.vecdot(square, square) / u.shape[1])[:, None] + 1e-300
    return square


def spread_trends(residuals: Residuals) -> tuple[list[str], Statistic]:
    fitted = DenseProjection(residuals.directions.scale)
    ones = np.ones(len(residuals))
    named = {p.name: _free_curves(bases.spread_curves(p), ones, fitted) for p in residuals.axes}
    return _along_each(named, _spread_scores)


def interacting(residuals: Residuals) -> list[Predictor]:
    """The predictors whose pairs are tested."""
    if len(residuals.encoded) <= MAX_INTERACTING:
        return residuals.encoded
    return by_relevance(residuals)[:MAX_INTERACTING]


def interactions(residuals: Residuals) -> tuple[list[str], Statistic]:
    shift, fitted = residuals.directions.shift, residuals.directions.fitted
    named = {}
    effects = {p.name: bases.main_effect(p) for p in interacting(residuals)}
    for first, second in combinations(effects, 2):
        series = bases.product(effects[first], effects[second])
        named[f"{first} × {second}"] = _free_curves([series], shift, fitted)
    return _along_each(named, lambda u: u)
