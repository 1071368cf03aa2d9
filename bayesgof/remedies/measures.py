"""What effects are changes in: a mean or a median of the response, that both models have."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesgof.faults import scales
from bayesgof.remedies.fits import Fit
from bayesgof.remedies.scoring import own_response, scale_of
from uresiduals.conventions.validation import Array
from uresiduals.families.base import Eta, Family
from uresiduals.families.coarsened import Coarsened
from uresiduals.families.student_t import StudentT
from uresiduals.fitting.new_rows import NewRows
from uresiduals.models.dependent.base import DependentModel

_NODES, _NODE_WEIGHTS = special.roots_hermitenorm(7)
_POWERS = (scales.ROOT, scales.INVERSE, scales.SQUARE)
_LOGS = (scales.LOG, scales.LOG1P, *scales.OTHER_LOGS)


class Measure(NamedTuple):
    undoes_transform: bool = False
    is_median: bool = False
    is_ratio: bool = False
    of_class: float | None = None  # the value of y whose probability it is


def _has_useful_mean(fit: Fit, scale: scales.Scale) -> bool:
    """Whether the response has a finite mean and variance, once `scale` is undone."""
    model = fit.model._model
    if scale is scales.INVERSE:
        return False
    if not isinstance(model.family.plain, StudentT) or scale is scales.LOGIT:
        return True
    freedom = np.exp(np.min(model.eta[2]))
    return scale not in _LOGS and bool(freedom > (4 if scale is scales.ROOT else 2))


def _is_of_survival(fit: Fit) -> bool:
    response = scales.scale_of(str(fit.case.response))[1]
    is_time = own_response(fit.residuals).min() >= 0 and not scales.is_transformed(response)
    return fit.arguments.get("event") is not None and bool(is_time)


def measure_for(first: Fit, last: Fit) -> Measure:
    if first.residuals.cox is not None:
        return Measure(is_ratio=True)
    if _is_of_survival(first):
        return Measure(undoes_transform=True, is_median=True, is_ratio=True)
    undo = scale_of(first.residuals) is not scale_of(last.residuals)
    has_mean = all(
        _has_useful_mean(fit, scale_of(fit.residuals) if undo else scales.PLAIN)
        for fit in (first, last)
    )
    return Measure(undoes_transform=undo, is_median=not has_mean)


def _median(family: Family, eta: Eta, weights: Array) -> Array:
    """Without the steps of rounding or of a count, which would hide any small effect."""
    if isinstance(family, Coarsened):
        family = replace(family, rounding=0.0)
    median = family.quantile(np.full(len(eta[0]), 0.5), eta, weights)
    if not family.discrete:
        return median
    below, upto = (family.cdf(each, eta, weights) for each in (median - 1, median))
    return (median - 0.5 + (0.5 - below) / (upto - below)) / weights


def by_row(
    measure: Measure, fit: Fit, new: NewRows, weights: Array
) -> Callable[[Eta, Array], Array]:
    """From the rows' linear predictors, and the parameters of any dependence, to the measure.

    With a random term, a mean is over all groups, and a median is that of the median group.
    """
    model, arrangement = fit.model._model, fit.model._extrapolator.problem.arrangement
    family = new.regression.family
    z = None
    if arrangement is not None and isinstance(model, DependentModel):
        z = arrangement.z(new.sample, model.layout)
    scale = scale_of(fit.residuals) if measure.undoes_transform else scales.PLAIN
    # Far outside the data, the inverse of a root or a reciprocal means nothing.
    least, most = model.y.min(), model.y.max()
    limits = (least / 2 if scale in _POWERS else 2 * least - most, 2 * most - least)

    def median(eta: Eta, own: Array) -> Array:
        y = _median(family, eta, weights)
        return scale.back(np.clip(y, *limits) if scale in _POWERS else y)

    def mean(eta: Eta, own: Array) -> Array:
        if isinstance(model, DependentModel) and z is not None:
            return model.expected(eta, new.regression.weights, z, own)
        return family.fitted(eta, new.regression.weights)

    def mean_on_own_scale(eta: Eta, own: Array) -> Array:
        shares, spread = _NODE_WEIGHTS / _NODE_WEIGHTS.sum(), np.zeros(1)
        if isinstance(model, DependentModel) and z is not None:
            spread = np.linalg.norm(model.layout.factor(own).T @ z, axis=0)
        total = np.zeros(1)
        for effect, share in zip(_NODES, shares, strict=True) if spread.any() else [(0.0, 1.0)]:
            shifted = [eta[0] + effect * spread, *eta[1:]]
            y = family.quantile(special.ndtr(_NODES)[:, None], shifted, weights)
            total = total + share * (shares @ scale.back(np.clip(y, *limits)))
        return total

    def probability(eta: Eta, own: Array) -> Array:
        return np.exp(family.logpdf(np.full(len(eta[0]), measure.of_class), eta, weights))

    if measure.of_class is not None:
        return probability
    if measure.is_median:
        return median
    return mean if scale is scales.PLAIN else mean_on_own_scale
