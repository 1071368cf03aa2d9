"""A model that claims a mean for each row, and nothing about the distribution around it.

Its residuals are Pearson's. The working variance only weights the rows, and need not be right.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from uresiduals.conventions.errors import InputError, PerfectFitError
from uresiduals.conventions.validation import Array, counted
from uresiduals.models.capabilities import ModelInfo
from uresiduals.models.null_model import Directions
from uresiduals.models.sandwich import RobustErrors
from uresiduals.numerics.projections import DenseProjection, Projection
from uresiduals.numerics.tails import Bounds

_ROUNDING = 1e-10  # of the range of the response


@dataclass(frozen=True, eq=False, kw_only=True)
class MeanOnly:
    """Make one with `of`. Residuals that hold it have `Specification.assume` set to "mean".

    Attributes
    ----------
    y, mean : the response and its fitted mean, on the same scale
    slope : dμ/dη
    variance : the working variance, divided by any weights. A common factor does not matter.
    design : the projection on the columns of the linear predictor, without any weights
    errors : the fit's own robust errors, which may cluster in two ways or fix the lags. The checks
        use them unless `Residuals.structure` names other groups or times.
    offset : in the linear predictor, to be checked along if it varies
    """

    y: Array
    mean: Array
    slope: Array
    variance: Array
    design: Projection
    errors: RobustErrors | None = None
    offset: Array | None = None

    @classmethod
    def of(
        cls,
        *,
        y: Array,
        mean: Array,
        slope: Array | float = 1.0,
        variance: Array | float = 1.0,
        design: Array | Projection | None = None,
        errors: RobustErrors | None = None,
    ) -> "MeanOnly":
        """`design` is None where nothing was fitted to these rows."""
        n = len(y)
        means, slopes, variances = (
            np.broadcast_to(np.asarray(each, dtype=float), n) for each in (mean, slope, variance)
        )
        invalid = ~(np.isfinite(means) & np.isfinite(slopes) & (variances > 0))
        if invalid.any():
            raise InputError(
                "The fitted mean is not finite, or is outside the range in which the model has a "
                f"variance, in {counted(int(invalid.sum()), 'row')} of {n:,}."
            )
        if np.abs(y - means).max() <= _ROUNDING * np.ptp(y):
            raise PerfectFitError(
                "The fit is perfect: the residuals are zero, so there is nothing to check. "
                "Is the response, or a function of it, among the predictors?"
            )
        if design is None:
            design = np.empty((n, 0))
        if isinstance(design, np.ndarray):
            design = DenseProjection(design)
        return cls(y=y, mean=means, slope=slopes, variance=variances, design=design, errors=errors)

    @property
    def info(self) -> ModelInfo:
        return ModelInfo()

    @cached_property
    def pearson(self) -> Array:
        """(y − μ) / √variance, scaled to a mean square of 1."""
        return (self.y - self.mean) / np.sqrt(self.dispersion * self.variance)

    @cached_property
    def dispersion(self) -> float:
        return float(np.mean((self.y - self.mean) ** 2 / self.variance)) + 1e-300

    def with_pearson(self, pearson: Array) -> "MeanOnly":
        """The model with its mean moved, so as to leave these residuals."""
        return replace(self, mean=self.y - pearson * np.sqrt(self.dispersion * self.variance))

    def take(self, rows: Array) -> "MeanOnly":
        """Some of the rows. Absorbed levels stay as fitted: each may have only one of them."""
        errors = self.errors
        return MeanOnly(
            y=self.y[rows],
            mean=self.mean[rows],
            slope=self.slope[rows],
            variance=self.variance[rows],
            design=DenseProjection(self.design.basis[rows]),
            errors=None if errors is None else errors.on(errors.rows[rows]),
        )

    def bounds(self) -> Bounds:
        return Bounds(self.pearson, self.pearson)

    def directions(self) -> Directions:
        shift = self.slope / np.sqrt(self.variance)
        shift = shift / np.sqrt(np.mean(shift**2))
        fitted = self.design if np.ptp(shift) == 0 else self.design.weighted(shift)
        return Directions(shift=shift, mean=fitted, scale=np.ones((len(shift), 1)))
