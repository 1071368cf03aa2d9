"""The evidence that a Cox model's log hazard is shifted along some columns.

It is scored by the partial likelihood, which the free baseline does not enter. An event carries
one unit of information about its log hazard, as a row does about its u, so the priors carry over.
"""

from dataclasses import replace

import numpy as np

from bayesgof.faults.evidence.alternatives import EFFECT_LOG_WEIGHTS, effect_variances, log_sum
from bayesgof.faults.evidence.baseline import Baseline
from bayesgof.faults.evidence.laplace import quadratic_evidence
from bayesgof.faults.evidence.shifts import Shifts
from uresiduals.conventions.validation import Array
from uresiduals.models.cox import CoxModel, maximum
from uresiduals.models.residual_set import Residuals
from uresiduals.numerics.designs import orthonormal

_ENOUGH_EVENTS = 2_000  # for the score to stand in for a refit
_WIDE_PRIOR = 0.1  # a precision that only keeps a log hazard ratio finite


def refitted_as(residuals: Residuals, model: CoxModel, rows: Array | None = None) -> Residuals:
    """The residuals of another Cox model of the same rows, or of some of them."""
    some = residuals if rows is None else residuals.take(rows, None)
    return replace(some, bounds=model.bounds(), fitted=model.fitted, null_model=model, origin=None)


class HazardShifts(Shifts):
    def __init__(self, baseline: Baseline, model: CoxModel) -> None:
        self.baseline, self.model = baseline, model
        self.events = int(model.risk_sets.event_weights.sum())

    def _by_episode(self, columns: Array) -> Array:
        return columns[self.model.episodes.rows] if len(self.model.cuts) else columns

    def normal_equations(self, columns: Array) -> tuple[Array, Array, Array]:
        columns = self._by_episode(columns)
        score, information = self.model.efficient(columns)
        squares = np.einsum("i,ij,ij->j", self.model.partial.expected, columns, columns)
        return score, information, np.diag(information) / np.maximum(squares, 1e-300)

    def gain(self, explained: Array) -> Array:
        return explained / 2

    def _log_ratio(self, score: Array, information: Array) -> float:
        values, vectors = np.linalg.eigh(information)
        values = np.maximum(values, 0)
        variances = effect_variances(values, self.events)
        explained, occam = quadratic_evidence(score @ vectors, values, variances)
        return log_sum(EFFECT_LOG_WEIGHTS + occam + explained / 2)

    def _refit(self, columns: Array, precision: float) -> tuple[float, Array, Array]:
        """The gain, the columns' coefficients, and the change in each episode's log hazard."""
        model, added = self.model, self._by_episode(columns)
        design = np.hstack([added, model.basis])
        precisions = np.repeat([precision, 0.0], [added.shape[1], model.theta.size])
        top = maximum(model.risk_sets, design, model.partial.eta, precisions=precisions)
        return top.value - model.partial.value, top.theta[: added.shape[1]], design @ top.theta

    def final_log_ratio(self, columns: Array, log_ratio: float) -> float:
        """A score overstates a shift that rests on a few early events, so any that counts against
        the model is refitted, under the prior that it favours most."""
        if log_ratio < 0 or self.events > _ENOUGH_EVENTS:
            return log_ratio
        score, information, _ = self.normal_equations(columns)
        values, vectors = np.linalg.eigh(information)
        values = np.maximum(values, 0)
        variances = effect_variances(values, self.events)
        explained, occam = quadratic_evidence(score @ vectors, values, variances)
        best = int(np.argmax(EFFECT_LOG_WEIGHTS + occam + explained / 2))
        exact = self._refit(columns, 1 / float(variances[best, 0]))[0]
        return log_ratio + exact - float(explained[best]) / 2

    @property
    def level_log_ratio(self) -> None:
        return None

    def size(self, columns: Array) -> float:
        """The largest change in log hazard, leaving out the most extreme 1% of rows."""
        moves = self.model.risk_sets.centred(self._refit(columns, _WIDE_PRIOR)[2])
        return float(np.quantile(np.abs(moves), 0.99))

    def jump(self, step: Array) -> float:
        """The log hazard ratio where a column passes from 0 to 1."""
        return float(self._refit(step, _WIDE_PRIOR)[1][0])

    def without(self, columns: Array | None = None) -> Residuals:
        residuals = self.baseline.residuals
        if columns is None:
            return residuals
        return refitted_as(residuals, self.model.with_columns(columns))

    def bic_gain(self, columns: Array) -> float:
        """By a refit, since the score of a skewed column is a poor guide to its best form."""
        columns = orthonormal(columns - columns.mean(axis=0))[0] * np.sqrt(len(columns))
        score, information, _ = self.normal_equations(columns)
        values, vectors = np.linalg.eigh(information)
        new = values > 1e-9 * self.events
        gain = np.sum((score @ vectors[:, new]) ** 2 / values[new]) / 2
        if new.any() and self.events <= _ENOUGH_EVENTS:
            gain = self._refit(columns @ vectors[:, new], 0.0)[0]
        return float(gain - 0.5 * new.sum() * np.log(self.events))
