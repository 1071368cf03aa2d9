"""The evidence that the log odds of one class against all the others are shifted.

The closed form is the multinomial's own score test, and the exact gain is that of its refit.
"""

import copy

import numpy as np

from bayesgof.faults.evidence.baseline import Baseline
from bayesgof.faults.evidence.shifts import EXACT_ROWS, Shifts
from uresiduals.conventions.validation import Array
from uresiduals.models.class_residuals import multinomial_of, under
from uresiduals.models.multinomial_regression import MultinomialRegression
from uresiduals.models.residual_set import Residuals
from uresiduals.numerics.projections import DenseProjection


def _with_other_classes(baseline: Baseline, model: MultinomialRegression, k: int) -> Baseline:
    """The other classes' coefficients move this one's odds too, but the choice among those classes
    also pins them down. So only a share of each such direction is fitted, and its column in the
    basis is shorter than 1. Removing it whole would take most of any curve with it."""
    slopes, information = model.held_as_fitted(k)
    if not slopes.size:
        return baseline
    p = model.probabilities[k]
    weight = baseline.root * baseline.shift
    weight = weight * np.sqrt(p @ (1 - p) / (weight @ weight))  # in units of the log odds
    free = baseline.fitted.residualise(weight[:, None] * slopes)
    values, vectors = np.linalg.eigh(free.T @ free + information)
    known = values > 1e-12 * baseline.n
    shares = free @ (vectors[:, known] / np.sqrt(values[known]))
    wider = copy.copy(baseline)
    wider.fitted = DenseProjection(np.hstack([baseline.fitted.basis, shares]), is_orthonormal=True)
    return wider


class ClassShifts(Shifts):
    """`baseline` is that of class k against the rest, and `whole` has every class."""

    def __init__(self, baseline: Baseline, whole: Residuals, k: int) -> None:
        model = multinomial_of(whole)
        assert model is not None
        super().__init__(_with_other_classes(baseline, model, k))
        if not baseline.location_fitted:
            model = model.with_columns(np.ones((baseline.n, 1)))
        self._whole, self._model, self._k = whole, model, k

    def final_log_ratio(self, columns: Array, log_ratio: float) -> float:
        """A curve in one class shows in all of them, and only the exact gain says whose it is."""
        if log_ratio < 0 or self.baseline.n > EXACT_ROWS:
            return log_ratio
        score, information, _ = self.normal_equations(columns)
        assumed = self.gain(score @ np.linalg.lstsq(information, score, 1e-9)[0])
        log_p = self._model.with_class_columns(columns, self._k)
        exact = log_p[self._model.indicators].sum() - self._model.log_likelihood()
        return log_ratio + float(np.nan_to_num(exact - assumed))

    def size(self, columns: Array) -> float:
        """The largest change in the class's probability, leaving out the most extreme 1%."""
        refitted = np.exp(self._model.with_class_columns(columns, self._k)[self._k])
        return float(np.quantile(np.abs(refitted - self._model.probabilities[self._k]), 0.99))

    def without(self, columns: Array | None = None) -> Residuals:
        model = self._model if columns is None else self._model.with_columns(columns)
        return under(self._whole, model)
