"""Reads the keyword `assume`: whether a model answers for its distribution, or its mean alone."""

from dataclasses import replace

from uresiduals.conventions.errors import InputError, UnsupportedModelError
from uresiduals.models.mean_only import MeanOnly
from uresiduals.models.null_model import DISTRIBUTION, MEAN
from uresiduals.models.residual_set import Residuals


def assuming(residuals: Residuals, assume: str | None) -> Residuals:
    """The residuals to judge. With None, the model's own specification decides."""
    if residuals.specification.assume == MEAN and assume == DISTRIBUTION:
        raise InputError(
            'This model gives a mean but no distribution, so assume="distribution" cannot be '
            "checked. Leave assume= out, or fit a model that has a likelihood."
        )
    is_wanted = MEAN in (assume, residuals.specification.assume)
    if not is_wanted or isinstance(residuals.null_model, MeanOnly):
        return residuals
    model = _mean_of(residuals)
    return replace(
        residuals,
        bounds=model.bounds(),
        null_model=model,
        specification=replace(residuals.specification, assume=MEAN),
    )


def _mean_of(residuals: Residuals) -> MeanOnly:
    model = residuals.info.regression
    factor = None if model is None else model.family.mean_factor(model.eta, model.weights)
    if model is None or factor is None:
        raise UnsupportedModelError('assume="mean" needs a regression for the mean.')
    return MeanOnly.of(
        y=model.y,
        mean=model.mean,
        slope=model.family.link.slopes(model.eta[0], model.fitted)[0] * factor,
        variance=model.family.variance(model.eta, model.weights),
        design=model.designs[0].columns(len(model.y)),
        errors=None if residuals.origin is None else residuals.origin.errors,
    )
