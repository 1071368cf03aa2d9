"""The evidence that u is shifted along some columns."""

from collections.abc import Callable

import numpy as np

from bayesgof.faults.evidence.alternatives import (
    EFFECT_LOG_WEIGHTS,
    effect_variances,
    log_sum,
)
from bayesgof.faults.evidence.baseline import Baseline
from bayesgof.faults.evidence.laplace import diagonalised, quadratic_evidence
from bayesgof.faults.evidence.large_shifts import exact_gain, exact_jump, exact_moves
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import Predictor
from uresiduals.families.modified_counts import Hurdle, Truncated, ZeroInflated
from uresiduals.families.ordinal import Ordinal
from uresiduals.models.capabilities import Sequential
from uresiduals.models.residual_set import Residuals

_FAR_FROM_NULL, EXACT_ROWS = 5.0, 5_000
_SLIGHT = 0.2  # a move of u so small is linear in the coefficients, and needs no refit
# Zeros and cut points stay where they are when the mean moves. The closed form does not know that,
# and understates even a weak fault.
_UNEVEN = (ZeroInflated, Hurdle, Truncated, Ordinal)


class Shifts:
    """Evidence for shifts of u, with the fitted directions projected out."""

    def __init__(self, baseline: Baseline) -> None:
        self.baseline = baseline
        self.weight = baseline.root * baseline.shift
        model, family = baseline.residuals.null_model, baseline.residuals.info.family
        self._shift_of = model.shift_of if isinstance(model, Sequential) else None
        self._exact_from = 0.0 if isinstance(family, _UNEVEN) else _FAR_FROM_NULL
        self._total = float(baseline.working @ baseline.working)
        self._df = float(baseline.residual_df)
        if baseline.has_spread and baseline.wide.any():
            self._df = min(self._df, self._total / np.exp(2 * baseline.log_scale.mean()))

    def weighted(self, columns: Array) -> Array:
        """How the working residuals move when these columns are added to the mean."""
        if self._shift_of is None:
            return self.weight[:, None] * columns
        return self.baseline.root[:, None] * self._shift_of(columns)

    def normal_equations(self, columns: Array) -> tuple[Array, Array, Array]:
        """The score and information of the coefficients, and each column's unfitted share."""
        weighted = self.weighted(columns)
        gram = weighted.T @ weighted
        information = gram - self.baseline.fitted.fitted_gram(weighted)
        free = information.diagonal() / np.maximum(gram.diagonal(), 1e-300)
        return self.baseline.working @ weighted, information, free

    def gain(self, explained: Array) -> Array:
        """The rise in log likelihood when a sum of squares is explained.

        The scale is integrated out, since it shrinks once a real trend is removed. One that the
        model holds fixed cannot grow to excuse the trend.
        """
        if not self.baseline.has_spread:
            return explained / 2
        share = np.minimum(explained / max(self._total, 1e-300), 1 - 1e-12)
        gain = -0.5 * self._df * np.log1p(-share)
        return gain if self.baseline.scale_fitted else np.maximum(gain, explained / 2)

    def _log_ratio(self, score: Array, information: Array) -> float:
        score, values = diagonalised(score, information)
        variances = effect_variances(values, self.baseline.n)
        explained, occam = quadratic_evidence(score, values, variances)
        return log_sum(EFFECT_LOG_WEIGHTS + occam + self.gain(explained))

    def nested_log_ratios(self, columns: Array) -> tuple[Array, Callable[[int], float]]:
        score, information, free = self.normal_equations(columns)
        return free, lambda order: self._log_ratio(score[:order], information[:order, :order])

    def log_bayes_factor(self, columns: Array) -> float:
        """For a shift along all of the columns."""
        return self._log_ratio(*self.normal_equations(columns)[:2])

    def final_log_ratio(self, columns: Array, log_ratio: float) -> float:
        # With many rows the mixture sees too few of them to compete, and refits would be slow.
        if log_ratio < self._exact_from or self.baseline.n > EXACT_ROWS:
            return log_ratio
        score, information, _ = self.normal_equations(columns)
        assumed = self.gain(score @ np.linalg.lstsq(information, score, 1e-9)[0])
        return log_ratio + float(np.nan_to_num(exact_gain(self.baseline, columns) - assumed))

    def step_log_ratio(self, column: Array, log_ratio: float, cuts: int) -> float:
        """The final log ratio of a step, given the best of so many cuts and their average."""
        return self.final_log_ratio(column, log_ratio)

    @property
    def level_log_ratio(self) -> float | None:
        """For a mean that is off everywhere alike; None if the model fitted its level."""
        log_ratio = self.baseline.location_log_ratio
        if log_ratio is None or log_ratio < _FAR_FROM_NULL:
            return log_ratio
        return self.baseline.exact_location_log_ratio()

    def fitted_shift(self, columns: Array) -> Array:
        """How far the best such curve moves each u."""
        score, information, _ = self.normal_equations(columns)
        moved = self.weighted(columns) @ np.linalg.solve(information + np.eye(len(score)), score)
        return self.baseline.fitted.residualise(moved) / self.baseline.root

    def size(self, columns: Array) -> float:
        """The largest move, leaving out the most extreme 1% of rows."""
        informative = self.baseline.root > min(0.3, np.median(self.baseline.root) / 2)
        moves = self.fitted_shift(columns)
        if np.abs(moves[informative]).max() > _SLIGHT:
            exact = exact_moves(self.baseline, columns)
            moves = moves if exact is None else exact
        return float(np.quantile(np.abs(moves[informative]), 0.99))

    def jump(self, step: Array) -> float:
        """How far u moves, and which way, where a column passes from 0 to 1."""
        score, information, _ = self.normal_equations(step)
        jump = float(score[0] / information[0, 0])
        exact = exact_jump(self.baseline, step) if abs(jump) > _SLIGHT else None
        return jump if exact is None else exact

    def without(self, columns: Array | None = None) -> Residuals:
        """The residuals less any error in their level, and the best curve along any columns."""
        baseline = self.baseline
        moved = baseline.level_shift + (0.0 if columns is None else self.fitted_shift(columns))
        log_scale = 0.0
        if baseline.scale_fitted and not baseline.wide.any():
            log_scale = np.log(np.std(baseline.residuals.bounds.upper - moved) + 1e-12)
        return baseline.moved(moved, log_scale)

    def bic_gain(self, columns: Array) -> float:
        """The gain in log likelihood from adding the columns, less the BIC's penalty for them."""
        columns = columns / np.abs(columns).max(axis=0).clip(1e-300)
        score, information, _ = self.normal_equations(columns)
        values, vectors = np.linalg.eigh(information)
        new = values > 1e-11 * self.baseline.n
        gain = self.gain(np.sum((score @ vectors[:, new]) ** 2 / values[new]))
        return float(gain - 0.5 * new.sum() * np.log(self.baseline.n))

    def is_fitted(self, predictor: Predictor) -> bool:
        """Whether the model already has the predictor's slope, or its levels."""
        columns = predictor.indicators() if predictor.levels else predictor.values[:, None]
        return bool(self.normal_equations(columns - columns.mean(axis=0))[2].max() < 1e-8)
