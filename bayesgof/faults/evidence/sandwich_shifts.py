"""The evidence for a shift in the mean, when nothing is assumed of the errors.

The score s of some added columns is nearly N(Jb, V) for their coefficients b, information J and
sandwich covariance V. With the prior b ~ N(0, Σ) that any shift has, the likelihood ratio is
N(s; 0, V + JΣJ) / N(s; 0, V).
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesgof.faults.evidence.alternatives import EFFECT_LOG_WEIGHTS, effect_variances, log_sum
from bayesgof.faults.evidence.baseline import Baseline
from bayesgof.faults.evidence.laplace import quadratic_evidence
from bayesgof.faults.evidence.shifts import Shifts
from uresiduals.conventions.validation import Array
from uresiduals.models.clustering import Clustering
from uresiduals.models.mean_only import MeanOnly
from uresiduals.models.residual_set import Residuals

_NEW = 1e-9  # the information a row, below which a direction is already fitted
_BLOCK_VALUES = 1_000_000  # fitted at a time, which bounds the memory for very many rows
_LEAST_FREEDOM = 0.05


class Score(NamedTuple):
    value: Array
    information: Array
    covariance: Array

    def first(self, count: int) -> "Score":
        block = slice(count), slice(count)
        return Score(self.value[:count], self.information[block], self.covariance[block])


def at_least(covariance: Array, variance: float) -> tuple[Array, Array]:
    """The eigenvalues and vectors of a sandwich for orthonormal columns, none below `variance`.

    Skewed errors are mostly small and of one sign, so a stretch that lacks the rare large ones has
    both a score and almost no sandwich variance. Taking the larger of the robust and the ordinary
    variance (Angrist and Pischke, 2009) guards against that, and against too few groups.
    """
    values, vectors = np.linalg.eigh(covariance)
    return np.maximum(values, variance), vectors


class SandwichShifts(Shifts):
    has_own_variances = True

    def __init__(self, baseline: Baseline) -> None:
        super().__init__(baseline)
        self.clustering = Clustering.of(baseline.residuals)
        self._inflation = self.clustering.inflation(baseline.working, baseline.fitted)
        self.variance = self._total / max(self._df, 1.0)

    def _free(self, columns: Array) -> tuple[Array, Array]:
        """The weighted columns less what the model fitted, and their sums of squares before."""
        free = self.weighted(columns)
        squares = np.einsum("ij,ij->j", free, free)
        step = max(1, _BLOCK_VALUES // len(free))
        for start in range(0, free.shape[1], step):
            block = slice(start, start + step)
            free[:, block] = self.baseline.fitted.residualise(free[:, block])
        return free, squares

    def _covariance(self, free: Array, errors: Array) -> Array:
        return self.clustering.covariance(free * (errors * self._inflation)[:, None])

    def _terms(self, score: Score, variance: float) -> tuple[Array, Array]:
        """Twice the gain in fit, and the log of the Occam factor, for each prior effect size."""
        values, vectors = np.linalg.eigh(score.information)
        is_new = values > _NEW * self.baseline.n
        whitening = vectors[:, is_new] / np.sqrt(values[is_new])
        spread, turn = at_least(whitening.T @ score.covariance @ whitening, variance)
        whitening = whitening @ turn / np.sqrt(spread)
        turn, roots, _ = np.linalg.svd(whitening.T @ score.information, full_matrices=False)
        variances = effect_variances(np.maximum(values, 0), self.baseline.n)
        return quadratic_evidence(score.value @ whitening @ turn * roots, roots**2, variances)

    def _under_the_model(self, score: Score) -> float:
        explained, occam = self._terms(score, self.variance)
        return log_sum(EFFECT_LOG_WEIGHTS + occam + explained / 2)

    def _under_the_shift(self, score: Score, free: Array) -> float:
        """With V from the residuals that the shift leaves. As for Student's t, the gain allows for
        V being estimated from only so many units."""
        left = self.baseline.working - free @ np.linalg.lstsq(score.information, score.value)[0]
        variance = max(float(left @ left), 1e-12 * self._total) / max(
            self._df - len(score.value), 1.0
        )
        # The shift has shrunk the residuals most in the very units that it rests on.
        leverage = np.einsum("ij,ij->i", free @ np.linalg.pinv(score.information, _NEW), free)
        left /= np.sqrt(np.maximum(1 - self.clustering.leverage_of_units(leverage), _LEAST_FREEDOM))
        score = score._replace(covariance=self._covariance(free, left))
        explained, occam = self._terms(score, variance)
        units = min(float(self.clustering.count), self._df)
        gain = 0.5 * (units - len(score.value)) * np.log1p(explained / max(units, 1.0))
        return log_sum(EFFECT_LOG_WEIGHTS + occam + gain)

    def nested_log_ratios(self, columns: Array) -> tuple[Array, Callable[[int], float]]:
        free, squares = self._free(columns)
        working = self.baseline.working
        score = Score(working @ free, free.T @ free, self._covariance(free, working))

        def log_ratio(order: int) -> float:
            # A real fault inflates its own sandwich, which caps the evidence and hides which form
            # is right. So a shift that is favoured in spite of that is weighed again without it.
            first = score.first(order)
            found = self._under_the_model(first)
            return max(found, self._under_the_shift(first, free[:, :order])) if found > 0 else found

        return np.diag(score.information) / np.maximum(squares, 1e-300), log_ratio

    def log_bayes_factor(self, columns: Array) -> float:
        return self.nested_log_ratios(columns)[1](columns.shape[1])

    def final_log_ratio(self, columns: Array, log_ratio: float) -> float:
        return log_ratio

    def step_log_ratio(self, column: Array, log_ratio: float, cuts: int) -> float:
        """Only the best cut is weighed. Leaving the rest out can only favour the model."""
        centred = (column - column.mean()) / column.std()
        return self.log_bayes_factor(centred) - float(np.log(cuts))

    @property
    def level_log_ratio(self) -> float | None:
        baseline = self.baseline
        if baseline.location_fitted:
            return None
        level = baseline.residuals.directions.fitted.residualise(baseline.shift)[:, None]
        errors = baseline.working + baseline.level_shift
        score = Score(errors @ level, level.T @ level, self._covariance(level, errors))
        return self._under_the_model(score)

    def without(self, columns: Array | None = None) -> Residuals:
        residuals, model = self.baseline.residuals, self.baseline.residuals.null_model
        if not isinstance(model, MeanOnly):
            return super().without(columns)
        left = self.baseline.working - (0.0 if columns is None else self.fitted_shift(columns))
        moved = model.with_pearson(left)
        return replace(residuals, bounds=moved.bounds(), null_model=moved, origin=None)
