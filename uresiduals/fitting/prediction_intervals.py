"""Intervals for the mean of a row, and for a new response in it. Each has the shape (2, rows)."""

from functools import partial

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array
from uresiduals.families.base import TINY, Eta, Family
from uresiduals.families.coarsened import Coarsened
from uresiduals.families.links import has_units
from uresiduals.families.ordinal import Ordinal
from uresiduals.fitting.inference import Inference, quantile
from uresiduals.fitting.marginal_distribution import MarginalDistribution
from uresiduals.fitting.prediction_errors import PredictedRows

_SIDES = np.array([[-1.0], [1.0]])


def _range_of_mean(family: Family, weights: Array) -> tuple[Array, Array]:
    low, high = family.limits(weights)
    if isinstance(family, Coarsened):
        low, high = np.maximum(low, family.floor), np.minimum(high, family.ceiling)
    unit = weights if family.discrete else np.ones(1)
    return low / unit, high / unit


def mean_interval(rows: PredictedRows, level: float) -> Array:
    """A Wald interval on the scale of the link. A mean that depends on more than its own linear
    predictor takes the log or the logit that its range calls for."""
    family, eta = rows.regression.family, rows.regression.eta
    reach = _SIDES * quantile((1 + level) / 2, rows.inference.freedom)
    low, high = _range_of_mean(family, rows.regression.weights)
    mean, link = rows.mean(eta, rows.own), family.plain.link
    is_plain = family is family.plain and not isinstance(family, Ordinal) and not len(rows.z)
    if is_plain and np.allclose(mean, link.mean(eta[0]), rtol=1e-12, atol=0):
        ends = eta[0] + reach * np.sqrt(rows.variance(lambda eta, own: eta[0]))
        if has_units(link) and link.name != "identity":  # a power is monotone on one side of zero
            ends = np.where(ends * eta[0] > 0, ends, np.sign(eta[0]) * TINY)
        return np.clip(np.sort(link.mean(ends), axis=0), low, high)
    move = reach * np.sqrt(rows.variance(rows.mean))
    above, below = np.maximum(mean - low, TINY), np.maximum(high - mean, TINY)
    if np.isfinite(low).all() and np.isfinite(high).all():
        logit = np.log(above / below) + move * (1 / above + 1 / below)
        return low + (high - low) * special.expit(logit)
    if np.isfinite(low).all():
        return low + above * np.exp(move / above)
    if np.isfinite(high).all():
        return high - below * np.exp(-move / below)
    return mean + move


def _least_squares_interval(rows: PredictedRows, level: float) -> Array:
    (mean, log_scale), weights = rows.regression.eta, rows.regression.weights
    noise = Inference.inflation(rows.model, None) * np.exp(2 * log_scale) / weights
    spread = np.sqrt(noise + rows.variance(lambda eta, own: eta[0]))
    return mean + _SIDES * quantile((1 + level) / 2, rows.inference.freedom) * spread


def response_interval(rows: PredictedRows, level: float) -> Array:
    """Quantiles of the fitted distribution, moved outward for the error in the estimates.

    Under the estimates, a new response's normal score has a variance of 1 plus that of the fitted
    score. So each end is the quantile at the normal score that allows for both.
    """
    regression = rows.regression
    family, eta, weights = regression.family, regression.eta, regression.weights
    if regression.info.is_linear and not len(rows.z) and len(rows.model.designs[1].basis) == 1:
        return _least_squares_interval(rows, level)
    exact = family.exact if isinstance(family, Coarsened) else family
    count = len(eta) - getattr(family, "timed", False)
    distribution = MarginalDistribution.of(
        exact.on_codes if isinstance(exact, Ordinal) else exact,
        eta[:count],
        weights,
        rows.random_sd(rows.own),
    )

    def score(y: Array, eta: Eta, own: Array) -> Array:
        return distribution.at(eta[:count], rows.random_sd(own)).scores(y)

    found, inflation = [], Inference.inflation(rows.model, None)
    for z in special.ndtri([(1 - level) / 2, (1 + level) / 2]):
        plug_in = distribution.quantile(np.full(len(regression.y), z))
        variance = rows.variance(partial(score, plug_in))
        found.append(distribution.quantile(z * np.sqrt(inflation + variance)))
    ends = np.array(found)
    if isinstance(family, Ordinal):
        return np.interp(ends, np.arange(len(family.values)), family.values)
    if isinstance(family, Coarsened):
        ends = family._recorded(ends, eta)
    return ends / weights if family.discrete else ends
