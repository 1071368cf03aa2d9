"""How an exposure and weights enter each row's distribution about an estimator's prediction."""

from typing import NamedTuple

import numpy as np

from uresiduals.adapters.scikit_learn.given_columns import GivenColumns
from uresiduals.conventions.validation import Array
from uresiduals.data.responses import on_count_scale
from uresiduals.families.base import Family
from uresiduals.families.quasi import Quasi

# Their extra variance belongs to the row, and does not average out as its exposure grows.
_OVERDISPERSED = ("negative-binomial", "generalized-poisson")


class Response(NamedTuple):
    y: Array  # as the family takes it: a count, or else a value for one unit of exposure
    weights: Array  # as the family takes them
    multiplier: Array  # of the prediction, to give the family's mean for one unit of weight
    emphasis: Array  # sampling weights, which count in totals but in no row's distribution
    notes: tuple[str, ...] = ()

    def take(self, rows: Array) -> "Response":
        return self._replace(
            y=self.y[rows],
            weights=self.weights[rows],
            multiplier=self.multiplier[rows],
            emphasis=self.emphasis[rows],
        )


def _is_whole(values: Array) -> bool:
    return bool(np.all(values == np.rint(values)))


def _are_rates(y: Array, weights: Array) -> bool:
    """Whether y is a count divided by the weights. Whole weights on whole counts repeat rows."""
    return _is_whole(on_count_scale(y, weights)) and not (_is_whole(y) and _is_whole(weights))


def response_of(family: Family, y: Array, given: GivenColumns, *, classifier: bool) -> Response:
    ones = np.ones(len(y))
    exposure, weights = given.values("exposure", len(y)), given.values("weights", len(y))
    if isinstance(family, Quasi):
        return Response(y=y * weights, weights=exposure * weights, multiplier=ones, emphasis=ones)
    if not family.discrete:
        return Response(y=y / exposure, weights=exposure * weights, multiplier=ones, emphasis=ones)
    notes: tuple[str, ...] = ()
    if given.weights is not None:
        if given.exposure is None and not classifier and _are_rates(y, weights):
            y, exposure, weights = on_count_scale(y, weights), weights, ones
            notes = (f"y was read as a count divided by {given.weights.name}.",)
        else:
            notes = (
                "The weights were read as sampling weights. They count in the fits and in the "
                "calibration, and each row's residual is checked once.",
            )
    if family.name in _OVERDISPERSED:
        return Response(y=y, weights=ones, multiplier=exposure, emphasis=weights, notes=notes)
    return Response(y=y, weights=exposure, multiplier=ones, emphasis=weights, notes=notes)
