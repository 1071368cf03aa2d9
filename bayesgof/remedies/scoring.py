"""One score for every model of the same response, whatever its scale, family or rows.

It is the log likelihood on the response's own scale, less the BIC's charge for the parameters. A
row that a model gives a probability counts as that probability spread over the resolution to which
the response was recorded, and no density counts for more than a certainty would.

Where the mean alone is judged, the likelihood is only a working one, and a gain in it is divided by
the design effect (Rao and Scott, 1984; Lumley and Scott, 2015).
"""

from typing import Any

import numpy as np
import pandas as pd

from bayesgof.faults import scales
from bayesgof.faults.evidence.resolution import RecordedValues
from uresiduals.conventions.validation import Array
from uresiduals.models.clustering import Clustering
from uresiduals.models.mean_only import MeanOnly
from uresiduals.models.regression import Regression
from uresiduals.models.residual_set import Residuals
from uresiduals.numerics.tails import Bounds

_ROWS_A_PARAMETER = 2.5
_ROWS_A_UNIT = 5_000  # with very many rows, a parameter must still gain 1 for each so many


def scale_of(residuals: Residuals) -> scales.Scale:
    return scales.scale_of(residuals.specification.parsed().response)[0]


def own_response(residuals: Residuals) -> Array:
    """The response before the formula transformed it."""
    return scale_of(residuals).back(np.asarray(residuals.response))


def parameter_penalty(count: int, n: int, *, has_scale: bool) -> float:
    penalty = count * max(0.5 * np.log(n), n / _ROWS_A_UNIT)
    # A fitted scale is far too small when the parameters are many (Hurvich and Tsai, 1989).
    return float(penalty + (count * (count + 1) / max(n - count - 1, 1) / 2 if has_scale else 0.0))


def most_parameters(n: int, *, has_scale: bool) -> float:
    return n / _ROWS_A_PARAMETER if has_scale else n - 3


def design_effect(before: Residuals, after: Residuals) -> float:
    """The sandwich variance of the score for a change in the mean, over the working variance."""
    old, new = before.null_model, after.null_model
    assert isinstance(old, MeanOnly) and isinstance(new, MeanOnly)
    move = (new.mean - old.mean[pd.Index(before.rows).get_indexer(after.rows)]) / np.sqrt(
        new.variance
    )
    sandwich = Clustering.of(after).covariance((move * new.pearson)[:, None])[0, 0]
    return new.dispersion * max(float(sandwich / max(move @ move, 1e-300)), 1.0)


class Scorer:
    def __init__(self, first: Residuals) -> None:
        self._y, self._rows = own_response(first), first.rows
        self._is_mean_only = first.is_mean_only
        self.resolution = RecordedValues.of(self._y).resolution

    def log_likelihood(self, residuals: Residuals) -> float:
        model: Any = residuals.null_model
        if self._is_mean_only:  # every model then has the same response and family
            return float(model.log_likelihood())
        scale = scale_of(residuals)
        if (rowwise := model.info.regression) is None:
            return float(
                model.log_likelihood() + self._adjustments(model, residuals.bounds, scale).sum()
            )
        return float(self.by_row(rowwise, residuals.bounds, scale).sum())

    def _adjustments(self, model: Any, bounds: Bounds, scale: scales.Scale) -> Array:
        is_probability = (bounds.lower < bounds.upper) | model.family.discrete
        jacobian = scale.log_slope(scale.back(model.y))
        return np.where(is_probability, -np.log(self.resolution or 1.0), jacobian)

    def by_row(self, model: Regression, bounds: Bounds, scale: scales.Scale) -> Array:
        values = model.row_log_likelihoods() + self._adjustments(model, bounds, scale)
        return np.minimum(values, -np.log(self.resolution)) if self.resolution else values

    def of_rows_set_aside(self, positions: tuple[int, ...]) -> float:
        """Each pays a broad density, and for having been picked."""
        spread = self._y.std()
        z = (self._y[np.isin(self._rows, positions)] - np.median(self._y)) / spread
        return float(-np.sum(np.log(np.pi * spread * (1 + z * z) * len(self._y))))

    def is_exact(self, residuals: Residuals) -> bool:
        """Whether the fitted values are the responses, as nearly as those were recorded."""
        if residuals.discrete or residuals.fitted is None:
            return False
        errors = own_response(residuals) - scale_of(residuals).back(residuals.fitted)
        return bool(np.abs(errors).max() <= 0.6 * self.resolution < 0.02 * self._y.std())
