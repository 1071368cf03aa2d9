"""The evidence for stray groups, a trend or a field among a term's effects.

Each group's rows measure its effect with an error that is normal, or nearly, as in a meta-analysis.
The effects can then be integrated out in closed form. Their mean and variance are fitted afresh.
"""

from collections.abc import Callable
from itertools import product
from math import comb, log
from typing import NamedTuple

import numpy as np
import scipy  # which loads optimize only when it is used
from scipy import linalg, special

from bayesgof.faults.evidence.alternatives import EFFECT_LOG_WEIGHTS, EFFECT_SIZES, log_sum
from bayesgof.faults.evidence.effect_tables import FEWEST_GROUPS, EffectTable
from uresiduals.conventions.validation import Array

_LOG_SDS = (-7.0, 1.5)  # the range of the effects' standard deviation, as a share of the fitted one
_MOST_STRAYS, _GROUPS_FOR_A_STRAY = 3, 10
_STRAY_SPREADS = np.array([5.0, 12.0, 40.0])  # in standard deviations of the other groups
_TREND_UNIT = 2.0  # a trend among groups may well be larger than what it leaves
_MOST_PLACES = 400
_RANGES = (1.5, 4.0, 12.0, 30.0)  # in typical distances to the nearest other group
_FIELD_SHARES = (0.5, 0.9)
_FIELD_SDS = (0.9, 1.25)  # a smooth field varies less within a region than it would over all space


class Strays(NamedTuple):
    log_ratio: float
    groups: Array  # the farthest first
    distances: Array  # from the mean of the others, in their standard deviations


def _restricted(white: Array, log_determinant: float) -> float:
    """The log likelihood of the last whitened column, with the others' coefficients integrated."""
    diagonal = np.abs(np.diag(np.linalg.qr(white, mode="r")))
    return float(-0.5 * (log_determinant + diagonal[-1] ** 2) - np.log(diagonal[:-1]).sum())


def _independent(columns: Array, variances: Array) -> float:
    return _restricted(columns / np.sqrt(variances)[:, None], np.log(variances).sum())


def _at_best_variance(log_likelihood: Callable[[float], float]) -> float:
    best = scipy.optimize.minimize_scalar(
        lambda log_sd: -log_likelihood(np.exp(2 * log_sd)), bounds=_LOG_SDS, options={"xatol": 5e-3}
    )
    return -float(best.fun)


def _columns(table: EffectTable, *fitted: Array) -> Array:
    return np.column_stack([np.ones(len(table)), *fitted, table.estimates])


def _null(columns: Array, errors: Array) -> float:
    return _at_best_variance(lambda variance: _independent(columns, variance + errors))


def _stray_log_likelihood(table: EffectTable, groups: Array) -> float:
    columns, errors = _columns(table), table.error_variances
    widening = np.ones((len(_STRAY_SPREADS), len(table)))
    widening[:, groups] = _STRAY_SPREADS[:, None] ** 2

    def log_likelihood(variance: float) -> float:
        each = [_independent(columns, (variance + errors) * wider) for wider in widening]
        return log_sum(each) - log(len(each))

    return _at_best_variance(log_likelihood)


def stray_groups(table: EffectTable) -> Strays:
    """The few farthest groups, as draws from a much wider distribution."""
    estimates, root = table.estimates, np.sqrt(table.reliability)
    farthest = np.argsort(-np.abs(estimates - np.median(estimates)) * root, kind="stable")
    counts = range(1, int(np.clip(len(table) // _GROUPS_FOR_A_STRAY, 1, _MOST_STRAYS)) + 1)
    priors = special.softmax([-count * log(3) for count in counts])
    terms = [
        _stray_log_likelihood(table, farthest[:count]) + log(prior) - log(comb(len(table), count))
        for count, prior in zip(counts, priors, strict=True)
    ]
    groups = farthest[: counts[int(np.argmax(terms))]]
    centre = np.average(np.delete(estimates, groups), weights=np.delete(root, groups) ** 2)
    gaps = (estimates - centre) * root
    return Strays(
        log_ratio=log_sum(terms) - _null(_columns(table), table.error_variances),
        groups=groups,
        distances=gaps[groups] / np.delete(gaps, groups).std(ddof=1),
    )


def trend_log_ratio(table: EffectTable, column: Array, *fitted: Array) -> float:
    """For effects that follow a standardised column, beside any that the model has fitted."""
    errors, plain = table.error_variances, _columns(table, *fitted)
    columns = _columns(table, *fitted, column)
    prior_row = np.eye(columns.shape[1])[-2]

    def log_likelihood(variance: float) -> float:
        variances = variance + errors
        white, log_determinant = columns / np.sqrt(variances)[:, None], np.log(variances).sum()
        sds = _TREND_UNIT * EFFECT_SIZES * np.sqrt(variances.min())
        each = [_restricted(np.vstack([white, prior_row / sd]), log_determinant) for sd in sds]
        return log_sum(EFFECT_LOG_WEIGHTS + each - np.log(sds))

    return _at_best_variance(log_likelihood) - _null(plain, errors)


def field_log_ratio(table: EffectTable, places: Array) -> float:
    """For an exponential field. Of very many groups, it takes those in the middle of the map."""
    from_middle = np.linalg.norm(places - np.median(places, axis=0), axis=1)
    kept = np.argsort(from_middle, kind="stable")[:_MOST_PLACES]
    if len(np.unique(places[kept], axis=0)) < FEWEST_GROUPS:
        return -np.inf
    columns, errors = _columns(table)[kept], table.error_variances[kept]
    distances = np.linalg.norm(places[kept, None] - places[kept], axis=-1)
    spacing = np.median(np.where(distances > 0, distances, np.inf).min(axis=1))
    each = []
    for reach, share, sd in product(_RANGES, _FIELD_SHARES, _FIELD_SDS):
        field = share * sd**2 * np.exp(-distances / (reach * spacing))
        root = np.linalg.cholesky(field + np.diag((1 - share) * sd**2 + errors))
        white = linalg.solve_triangular(root, columns, lower=True)
        each.append(_restricted(white, 2 * np.log(np.diag(root)).sum()))
    return log_sum(each) - log(len(each)) - _null(columns, errors)
