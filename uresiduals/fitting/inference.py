"""How far to trust a fit's estimates: the covariance and the distribution behind its intervals."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array
from uresiduals.models.dependent.base import DependentModel
from uresiduals.models.regression import Regression
from uresiduals.models.sandwich import RobustErrors

_AS_GOOD_AS_NORMAL = 1e12  # degrees of freedom


def quantile(probability: float, freedom: float) -> float:
    """Of Student's t, which is the normal for infinite degrees of freedom."""
    return float(special.stdtrit(min(freedom, _AS_GOOD_AS_NORMAL), probability))


def two_sided_pvalues(statistics: Array, freedom: float) -> Array:
    return 2 * special.stdtr(min(freedom, _AS_GOOD_AS_NORMAL), -np.abs(statistics))


def standard_errors(function: Callable[[Array], Array], theta: Array, covariance: Array) -> Array:
    """Of each element of a function of θ, by the delta method."""
    value, errors = function(theta), np.sqrt(np.abs(np.diag(covariance)))
    steps = 1e-4 * np.clip(errors, 1e-8 * np.abs(theta) + 1e-100, np.abs(theta) + 1)
    slopes = np.array([function(moved) - value for moved in theta + np.diag(steps)]).T / steps
    return np.sqrt(np.abs(np.einsum("ij,ij->i", slopes @ covariance, slopes)))


class Inference(NamedTuple):
    theta: Array
    covariance: Array
    freedom: float

    @staticmethod
    def inflation(model: Regression | DependentModel, errors: RobustErrors | None) -> float:
        """A scale that was fitted by maximum likelihood is too small. The correction is that of
        least squares, for which it is exact."""
        if errors is not None or model.family.discrete or not model.info.has_likelihood:
            return 1.0
        if isinstance(model, DependentModel) and model.is_restricted:
            return 1.0
        return len(model.y) / max(len(model.y) - model.designs[0].rank, 1)

    @classmethod
    def of(
        cls, model: Regression | DependentModel, covariance: Array, errors: RobustErrors | None
    ) -> "Inference":
        coefficients = model.designs[0].rank
        has_scale = not (model.family.discrete and model.info.has_likelihood)
        freedom = max(len(model.y) - coefficients, 1) if has_scale else np.inf
        if errors is not None:
            freedom = errors.freedom(coefficients)
        return cls(model.theta, covariance * cls.inflation(model, errors), freedom)
