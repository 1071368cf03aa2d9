"""The null model as the named alternatives see it: what was fitted, and what was left fixed.

Each alternative adds one fault to the model, so that the strongest is the one that explains most.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesgof.faults.evidence.alternatives import (
    EFFECT_LOG_WEIGHTS,
    EFFECT_SIZES,
    Alternative,
    log_sum,
)
from bayesgof.faults.evidence.laplace import Mode, mode_of
from uresiduals.conventions.errors import GofError
from uresiduals.conventions.validation import Array
from uresiduals.models.capabilities import ModelInfo
from uresiduals.models.null_model import Directions
from uresiduals.models.regression import Regression
from uresiduals.models.residual_set import Residuals
from uresiduals.numerics.designs import orthonormal
from uresiduals.numerics.intervals import moments, wide_rows
from uresiduals.numerics.tails import Bounds

_MAX_LEVERAGE = 0.95


def _one_coefficient(peak: float, estimate: float, information: float) -> float:
    """The log ratio for one coefficient whose log likelihood rises by `peak` at `estimate`."""
    spread = 1 + EFFECT_SIZES**2 * information
    return log_sum(
        EFFECT_LOG_WEIGHTS + peak - 0.5 * (np.log(spread) + information * estimate**2 / spread)
    )


class Baseline:
    def __init__(self, residuals: Residuals) -> None:
        self.residuals, self.n = residuals, len(residuals)
        bounds, directions = residuals.bounds, residuals.directions
        self.shift, scale = directions.shift, directions.scale
        self.binary = bool(np.all(np.isinf(bounds.lower) | np.isinf(bounds.upper)))
        y = residuals.response
        # Censored days are whole numbers too, but only some of their rows are intervals.
        intervals = bool(np.mean(bounds.lower < bounds.upper) > 0.99)
        intervals &= not residuals.is_cox_on_new_rows  # whose baseline has steps
        self.counts = intervals and y is not None and bool(np.all(y == np.rint(y)))
        self.scale_fitted = scale.shape[1] > 0

        # A shift b of u has the log likelihood Σ mean·b − (1 − variance)·b² / 2, nearly.
        at_null = moments(bounds, wide_rows(bounds))
        self.root = np.sqrt(np.maximum(1 - at_null.variance, 1e-12))
        working = at_null.mean / self.root
        fitted = directions.fitted.weighted(self.root)
        level = fitted.residualise(self.root * self.shift)
        self.location_fitted = bool(level @ level < 1e-3 * self.n)
        self.offset = 0.0 if self.location_fitted else float(level @ working / (level @ level))
        self._level_information = float(level @ level)
        self.fitted = fitted if self.location_fitted else fitted.with_columns(level)
        self.working = self.fitted.residualise(working)
        self.residual_df = self.n - self.fitted.df

        # Fitting shrinks a residual by its leverage, which would otherwise pass for a spread.
        self.leverage = fitted.leverage * self.root**2
        self.usable = self.leverage < _MAX_LEVERAGE
        shrinkage = 1 - self.leverage[self.usable]
        if self.scale_fitted and self.usable.any():
            shrinkage /= shrinkage.mean()
        self.level_shift = self.offset * level / self.root  # what an intercept would take from u
        centre = self.level_shift[self.usable]
        self.bounds = Bounds(*((end[self.usable] - centre) / np.sqrt(shrinkage) for end in bounds))
        self.wide = wide_rows(self.bounds)
        ones = np.ones((len(shrinkage), 1))
        self.scale_basis = orthonormal(np.hstack([ones, scale[self.usable]]))[0] * np.sqrt(
            len(ones)
        )

    @property
    def has_spread(self) -> bool:
        """A binary response has a mean and nothing else."""
        return not self.binary and self.usable.sum() >= 4

    @property
    def mean_sets_variance(self) -> bool:
        """As for Poisson and binomial counts, whose every fault also shows as extra variance."""
        return self.counts and self.has_spread and not self.scale_fitted

    def scale_terms(self, log_scale: Array) -> tuple[float, Array, Array]:
        """The log likelihood when u has these log scales, with each row's score and information."""
        shrink = np.exp(-log_scale)
        if not self.wide.any():
            square = (self.bounds.upper * shrink) ** 2
            return float(-0.5 * square.sum() - log_scale.sum()), square - 1, 2 * square
        found = moments(Bounds(self.bounds.lower * shrink, self.bounds.upper * shrink), self.wide)
        value = found.log_likelihood.sum() - log_scale[~self.wide].sum()
        return float(value), found.square - 1, 2 * found.square - found.square_variance

    def fit_scale(self, columns: Array, offset: Array) -> Mode:
        """The mode for log scale = offset + columns·θ."""
        return mode_of(self.scale_terms, columns, offset)

    @cached_property
    def _free_scale(self) -> tuple[Array, float]:
        basis = self.scale_basis
        zero = np.zeros(len(basis))
        start = (
            zero if self.wide.any() else zero + 0.5 * np.log(np.mean(self.bounds.upper**2) + 1e-24)
        )
        theta, value, _, information = self.fit_scale(basis, start)
        log_scale = start + basis @ theta
        gain = value - self.scale_terms(zero)[0]
        return log_scale, _one_coefficient(gain, log_scale.mean(), max(information[0, 0], 0.0))

    @property
    def log_scale(self) -> Array:
        """The best log scale of u within what the model allows, or a constant one."""
        return self._free_scale[0]

    @property
    def scale_log_ratio(self) -> float | None:
        """The evidence that u has the wrong overall scale; None if the model fitted that."""
        return self._free_scale[1] if self.has_spread and not self.scale_fitted else None

    @cached_property
    def location_log_ratio(self) -> float | None:
        if self.location_fitted:
            return None
        information = self._level_information
        explained = information * self.offset**2
        if not self.scale_fitted or self.wide.any():
            return _one_coefficient(0.5 * explained, self.offset, information)
        # The fitted scale has taken up the offset, and would shrink without it.
        left = max(float(self.working @ self.working), 1e-12 * explained)
        peak = 0.5 * (self.residual_df + 1) * np.log1p(explained / left)
        return _one_coefficient(peak, self.offset, information)

    @cached_property
    def with_level(self) -> Regression | None:
        """The model refitted with an intercept, if it has no level of its own and can be."""
        model = self.residuals.info.regression
        if self.location_fitted or model is None or model.info.is_linear:
            return None
        try:
            return model.with_columns(np.ones((self.n, 1)))
        except GofError:
            return None

    def exact_location_log_ratio(self) -> float | None:
        """A large error in the level of a discrete response is not an even shift of u."""
        model = self.residuals.info.regression
        if model is None or not self.wide.all() or self.with_level is None:
            return self.location_log_ratio
        peak = self.with_level.log_likelihood() - model.log_likelihood()
        return _one_coefficient(peak, self.offset, self._level_information)

    def overall_scale(self, weight: float) -> list[Alternative]:
        """The alternative that only the overall scale is wrong, if the model left it fixed."""
        if self.scale_log_ratio is None:
            return []
        ratio, log_ratio = float(np.exp(self.log_scale.mean())), self.scale_log_ratio
        if self.location_log_ratio is not None:
            # A wider scale also explains part of an offset, which must not then pass for a shift.
            information = self._level_information
            peak = 0.5 * information * np.log1p((self.offset / ratio) ** 2)
            left = _one_coefficient(peak, self.offset, information / ratio**2)
            log_ratio += self.location_log_ratio - left
        pattern = "overdispersion" if ratio > 1 else "underdispersion"
        return [
            Alternative(
                weight=weight,
                log_ratio=log_ratio,
                pattern=pattern,
                size=lambda: ratio,
                details={"latent": True},
                without=lambda: self.moved(0.0, np.log(ratio)),
            )
        ]

    def moved(self, shift: Array | float, log_scale: Array | float = 0.0) -> Residuals:
        """The residuals less a shift and divided by a scale, as if a model had fitted those."""
        lower, upper = ((end - shift) * np.exp(-log_scale) for end in self.residuals.bounds)
        return unrefittable(self.residuals, Bounds(lower, upper))


@dataclass(frozen=True, eq=False)
class _Frozen:
    """Stands in for a null model that can no longer be refitted."""

    fitted_directions: Directions

    @property
    def info(self) -> ModelInfo:
        return ModelInfo()

    def directions(self) -> Directions:
        return self.fitted_directions


def unrefittable(residuals: Residuals, bounds: Bounds, rows: Array | None = None) -> Residuals:
    """Other residuals for the same rows, or some of them, that remember what the model fitted."""
    directions, known = residuals.directions, residuals.expectations
    if rows is not None:
        known = known if isinstance(known, str) else known.take(rows)
        directions = directions.take(rows)
        residuals = residuals.take(rows, None)
    frozen: Any = _Frozen(directions)
    return replace(
        residuals,
        bounds=bounds,
        null_model=frozen,
        origin=None,
        survival=residuals.survival and residuals.survival.without_ratios(),
        known_expectations=known,
    )
