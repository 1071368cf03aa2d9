"""Alternatives in which the log scale of u changes along a predictor, by Laplace's method."""

from collections.abc import Callable

import numpy as np

from bayesgof.faults.evidence.alternatives import (
    EFFECT_LOG_WEIGHTS,
    Alternative,
    along_axes,
    effect_variances,
    log_sum,
)
from bayesgof.faults.evidence.baseline import Baseline
from bayesgof.faults.evidence.laplace import profiled, quadratic_evidence
from uresiduals.conventions.validation import Array
from uresiduals.data import bases

_NEAR_NULL = 1.0  # below this gain in log likelihood, the expansion about the null is accurate


class Scales:
    def __init__(self, baseline: Baseline) -> None:
        self.baseline = baseline
        self._nuisance = baseline.scale_basis
        self._value, self._score, weight = baseline.scale_terms(baseline.log_scale)
        self._row_information = max(float(weight.mean()), 1e-3)

    def _unfitted(self, columns: Array) -> Array:
        columns = columns[self.baseline.usable]
        return columns - self._nuisance @ (self._nuisance.T @ columns) / len(columns)

    def _expansion(self, free: Array) -> tuple[float, Array, Array, Array]:
        """The log likelihood ratio as constant + score·b − b·information·b / 2, and its mode b."""
        score, information = self._score @ free, self._row_information * free.T @ free
        mode = np.linalg.solve(information + np.eye(len(score)), score)
        if score @ mode < 2 * _NEAR_NULL:
            return 0.0, score, information, mode
        best = self.baseline.fit_scale(np.hstack([free, self._nuisance]), self.baseline.log_scale)
        constant, score, information, mode = profiled(best, free.shape[1])
        return constant - self._value, score, information, mode

    def _log_ratio(self, free: Array) -> float:
        constant, score, information, _ = self._expansion(free)
        values, vectors = np.linalg.eigh(information)
        values = np.maximum(values, 0)
        variances = effect_variances((free**2).sum(axis=0), len(free))
        explained, occam = quadratic_evidence(score @ vectors, values, variances)
        return log_sum(EFFECT_LOG_WEIGHTS + occam + explained / 2) + constant

    def prepare(self, columns: Array) -> tuple[Array, Callable[[int], float]]:
        free = self._unfitted(columns)
        return np.mean(free**2, axis=0), lambda order: self._log_ratio(free[:, :order])

    def settled(self, columns: Array, log_ratio: float) -> float:
        return self.baseline.with_freedom(log_ratio)

    def size(self, columns: Array) -> float:
        """The largest standard deviation over the smallest, across the middle 95% of the rows."""
        free = self._unfitted(columns)
        low, high = np.quantile(free @ self._expansion(free)[3], [0.025, 0.975])
        return float(np.exp(high - low))


def spread_alternatives(baseline: Baseline) -> list[Alternative]:
    if not baseline.has_spread:
        return []
    found = along_axes("spread", Scales(baseline), baseline.residuals.axes, bases.spread_curves)
    if not baseline.counts:  # for counts, the overall scale is a matter of shape: dispersion
        found += baseline.overall_scale("spread", max(sum(each.weight for each in found) / 4, 1.0))
    return found
