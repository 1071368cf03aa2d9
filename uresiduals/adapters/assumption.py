"""Reads the keyword `assume`: whether a model answers for its distribution, or its mean alone."""

from dataclasses import replace

import numpy as np

from uresiduals.conventions.errors import InputError, UnsupportedModelError
from uresiduals.conventions.validation import Array
from uresiduals.families.base import TINY
from uresiduals.families.multinomial import Multinomial
from uresiduals.families.ordinal import Ordinal
from uresiduals.models.mean_only import MeanOnly
from uresiduals.models.null_model import DISTRIBUTION, MEAN
from uresiduals.models.regression import Regression
from uresiduals.models.residual_set import Residuals
from uresiduals.numerics.projections import Projection

_LEAST_SHIFT = 1e-100  # a separated row has none


def assuming(residuals: Residuals, assume: str | None) -> Residuals:
    """The residuals to judge. With None, the model decides."""
    if residuals.is_mean_only and assume == DISTRIBUTION:
        raise InputError(
            'This model gives a mean but no distribution, so assume="distribution" cannot be '
            "checked. Leave assume= out, or fit a model that has a likelihood."
        )
    if isinstance(residuals.null_model, MeanOnly):
        return residuals
    is_default = assume is None and (residuals.is_mean_only or _is_linear_probability(residuals))
    if not (assume == MEAN or is_default):
        return residuals
    model, origin = _mean_of(residuals), residuals.origin
    if origin is not None and origin.errors is not None:
        model = replace(model, errors=origin.errors.on(residuals.rows))
    return replace(
        residuals,
        bounds=model.bounds(),
        null_model=model,
        specification=replace(residuals.specification, assume=MEAN),
        known_subjects=None,
        known_expectations=residuals.expectations,
        floor_mass=None,
    )


def _is_linear_probability(residuals: Residuals) -> bool:
    """Someone who fits a line to a binary response with robust errors claims no normal errors."""
    model = residuals.info.regression
    if model is None or not (residuals.specification.has_robust_errors and model.info.is_linear):
        return False
    return bool(np.all((model.y == model.y.min()) | (model.y == model.y.max())))


def _mean_of(residuals: Residuals) -> MeanOnly:
    info, y = residuals.info, residuals.response
    if residuals.cox is not None:
        raise UnsupportedModelError(
            'assume="mean" does not apply to a Cox model, which has no mean. Leave assume= out.'
        )
    if info.dependence:
        raise UnsupportedModelError(
            'assume="mean" is for a model that leaves the correlation out. Fit it without its '
            "random term or serial correlation, and give groups= or time= to the check."
        )
    if info.regression is not None and not info.has_nonlinear_mean:
        return _of_regression(info.regression)
    if y is not None and info.distribution is not None:
        return MeanOnly.of(y=y, mean=info.distribution.mean())
    if y is not None and residuals.fitted is not None and info.has_nonlinear_mean:
        shift, fitted = residuals.directions.shift, residuals.directions.fitted
        design = fitted.weighted(1 / shift)
        return MeanOnly.of(y=y, mean=residuals.fitted, variance=shift**-2.0, design=design)
    raise UnsupportedModelError(
        'assume="mean" needs the response, its fitted mean and how that was fitted, and this model '
        "does not give them. Leave assume= out."
    )


def _of_regression(model: Regression) -> MeanOnly:
    family, n = model.family, len(model.y)
    if isinstance(family, Multinomial):
        raise UnsupportedModelError(
            'assume="mean" does not apply to unordered classes, which have no mean. Leave assume= '
            "out."
        )
    if isinstance(family, Ordinal) or getattr(family, "timed", False):
        raise UnsupportedModelError(
            'assume="mean" does not apply to ordered categories or censored times, whose mean is '
            "not observed. Leave assume= out."
        )
    if not np.all(family.has_mean(model.eta)):
        raise UnsupportedModelError(
            'This fit has tails too heavy for a mean to exist, so assume="mean" does not apply.'
        )
    if (factor := family.mean_factor(model.eta, model.weights)) is None:
        raise UnsupportedModelError(
            'assume="mean" needs a formula for the mean itself, and in this model other parameters '
            'move it too. Fit the mean directly, as family="quasi-poisson" does.'
        )
    with np.errstate(all="ignore"):
        slope = family.link.slopes(model.eta[0], model.fitted)[0] * factor
        variance = family.variance(model.eta, model.weights)
    found = MeanOnly.of(
        y=model.y,
        mean=model.mean,
        slope=slope,
        variance=np.maximum(variance, TINY) if np.isfinite(variance).all() else 1.0,
        design=_with_absorbed(model, model.designs[0].columns(n)),
    )
    return replace(found, offset=model.designs[0].offset if model.theta.size else None)


def _with_absorbed(model: Regression, columns: Array) -> Array | Projection:
    """The explicit columns, with any levels that the fit absorbed."""
    directions = model.directions()
    absorbed = directions.fitted.absorbed
    if not absorbed.width:
        return columns
    return absorbed.weighted(1 / np.maximum(directions.shift, _LEAST_SHIFT)).with_columns(columns)
