"""What was observed in each row beside what the model expected, in the response's own units.

Residuals say whether a model is wrong. These say by how much: as a ratio, a risk or a slope.
"""

from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array
from uresiduals.data.structure import Structure
from uresiduals.families.base import TINY, Eta, Family
from uresiduals.families.coarsened import Coarsened
from uresiduals.families.links import LINKS
from uresiduals.families.tweedie import FreeTweedie, Tweedie
from uresiduals.models.cox_predictions import CoxPredictions, Prognosis
from uresiduals.numerics.tails import Bounds


class Measure(Enum):
    """What kind of thing the response is."""

    COUNT = "count"
    RISK = "risk"  # a binary response, or successes out of some trials
    SHARE = "share"  # any other proportion
    AMOUNT = "amount"  # never below zero
    VALUE = "value"  # of either sign
    EVENT = "event"  # whether a time ended in the event, beside the hazard up to then


class Working(NamedTuple):
    """A family's measure, with the link and the variance of a quasi-likelihood for its mean."""

    measure: Measure
    link: str
    power: float | None  # the variance is the mean to this power; None for μ(1 − μ)


_COUNT = Working(Measure.COUNT, "log", 1.0)
_RISK = Working(Measure.RISK, "logit", None)
_AMOUNT = Working(Measure.AMOUNT, "log", 2.0)
_VALUE = Working(Measure.VALUE, "identity", 0.0)
_OF_FAMILY = {
    "gaussian": _VALUE,
    "student-t": _VALUE,
    "skew-normal": _VALUE,
    "gamma": _AMOUNT,
    "lognormal": _AMOUNT,
    "weibull": _AMOUNT,
    "inverse-gaussian": Working(Measure.AMOUNT, "log", 3.0),
    "tweedie": Working(Measure.AMOUNT, "log", 1.5),
    "beta": Working(Measure.SHARE, "logit", None),
    "poisson": _COUNT,
    "quasi-poisson": _COUNT,
    "negative-binomial": _COUNT,
    "generalized-poisson": _COUNT,
    "binomial": _RISK,
    "quasi-binomial": _RISK,
    "beta-binomial": _RISK,
}
NO_MEAN = "the model gives no mean to compare the response with"
_NOT_RIGHT_CENSORED = "expected events need times that are exact or censored on the right"
_INDEPENDENT = Structure()


@dataclass(frozen=True, eq=False, kw_only=True)
class Expectations:
    """`observed` and `expected` are for one unit of weight: proportions, and not successes.

    Attributes
    ----------
    weights : the trials, the exposure or the precision of each row
    offset : the part of the linear predictor that was given, and not predicted
    structure : the groups and times within which the model itself says that rows are correlated
    prognosis : for a Cox model, whose calibration slope comes from a partial likelihood
    """

    observed: Array
    expected: Array
    weights: Array
    offset: Array
    working: Working
    structure: Structure = _INDEPENDENT
    prognosis: Prognosis | None = None

    @property
    def measure(self) -> Measure:
        return self.working.measure

    @property
    def linear_predictor(self) -> Array:
        """Without the offset. It is not finite where a prediction is out of the link's range."""
        with np.errstate(all="ignore"):
            return LINKS[self.working.link].predictor(self.expected) - self.offset

    def take(self, rows: Array) -> "Expectations":
        return replace(
            self,
            observed=self.observed[rows],
            expected=self.expected[rows],
            weights=self.weights[rows],
            offset=self.offset[rows],
            structure=self.structure.take(rows),
            prognosis=self.prognosis and self.prognosis.take(rows),
        )


def of_means(
    family: str | None, observed: Array, expected: Array, weights: Array | float = 1.0
) -> Expectations | str:
    """From a family's name alone. A text, here and below, is the reason why there are none."""
    if family not in _OF_FAMILY:
        return NO_MEAN
    n = len(observed)
    return Expectations(
        observed=observed,
        expected=np.broadcast_to(expected, n),
        weights=np.broadcast_to(np.asarray(weights, dtype=float), n),
        offset=np.zeros(n),
        working=_OF_FAMILY[family],
    )


def of_family(
    family: Family, y: Array, weights: Array, eta: Eta, fitted: Array, offset: Array
) -> Expectations | str:
    """`fitted` is the mean for one unit of weight, and `offset` is part of `eta[0]`."""
    plain = family.plain
    if plain.name not in _OF_FAMILY or not np.all(family.has_mean(eta)):
        return NO_MEAN
    found = of_means(plain.name, y / weights if family.discrete else y, fitted, weights)
    assert isinstance(found, Expectations)
    working = found.working._replace(link=plain.link.name)
    if isinstance(plain, Tweedie | FreeTweedie):
        power = plain.power_at(eta[: len(plain.parameters)])
        working = working._replace(power=float(np.mean(power)))
    return replace(found, working=working, offset=np.broadcast_to(offset, len(y)))


def of_survival(bounds: Bounds, log_hazard: Array) -> Expectations | str:
    """A row's expected number of events is its cumulative hazard (Crowson and others, 2016).

    `log_hazard` ranks the rows by risk: it is the log of each one's cumulative hazard at one
    common time, or differs from that by a constant.
    """
    is_event = bounds.lower == bounds.upper
    if not np.all(is_event | np.isposinf(bounds.upper)):
        return _NOT_RIGHT_CENSORED
    hazard = np.maximum(-special.log_ndtr(-bounds.lower), TINY)
    return Expectations(
        observed=is_event.astype(float),
        expected=hazard,
        weights=np.ones(len(hazard)),
        offset=np.log(hazard) - log_hazard,
        working=Working(Measure.EVENT, "log", 1.0),
    )


def of_cox_model(predictions: CoxPredictions) -> Expectations:
    hazard, prognosis = np.maximum(predictions.expected_events(), TINY), predictions.prognosis
    return Expectations(
        observed=predictions.follow_up.event.astype(float),
        expected=hazard,
        weights=np.ones(len(hazard)),
        offset=np.log(hazard) - prognosis.index[:, 0],
        working=Working(Measure.EVENT, "log", 1.0),
        prognosis=prognosis,
    )


def of_lifetimes(
    family: Family, y: Array, weights: Array, eta: Eta, bounds: Bounds
) -> Expectations | str:
    """For a family of times, with the rows ranked by their hazard up to the median time."""
    exact = family.exact if isinstance(family, Coarsened) else family
    with np.errstate(all="ignore"):
        common = np.full(len(y), np.median(y))
        scores = exact.scores(common, eta[: len(exact.parameters)], weights)
        return of_survival(bounds, np.log(np.maximum(-special.log_ndtr(-scores), TINY)))
