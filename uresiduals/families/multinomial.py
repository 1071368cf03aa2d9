"""Unordered classes. Each linear predictor is the log odds of one class against the first.

A residual needs a CDF, and any fixed order of the classes gives a valid one. `order` holds the one
in use, which has nothing to do with how the user named or listed them.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array
from uresiduals.families.base import STEP, TINY, Eta, Family
from uresiduals.numerics.newton import Derivatives
from uresiduals.numerics.tails import Bounds


@dataclass(frozen=True)
class Multinomial(Family):
    values: tuple[float, ...] = ()  # the numbers that stand for the classes in y, increasing
    labels: tuple[Any, ...] = ()  # what the user calls them
    order: tuple[int, ...] = ()  # their positions, as the CDF runs through them

    name = "multinomial"
    links = ("logit",)
    discrete = True
    support = "the classes that the fitted data have"
    if_unconverged = "Try a simpler formula, or pool the rare classes."
    refit_cost = 4.0

    def with_classes(self, values: Array, labels: Any = None) -> Self:
        """Without `labels`, the classes are known by their numbers."""
        numbers = tuple(map(float, values))
        if labels is None:
            labels = (int(value) if value.is_integer() else value for value in numbers)
        return replace(self, values=numbers, labels=tuple(labels), order=tuple(range(len(numbers))))

    def commonest_first(self, y: Array, eta: Eta) -> Self:
        """Of classes that are equally common, the more predictable comes first."""
        sharpness = np.mean(self.probabilities(eta) ** 2, axis=-1).round(7)
        return replace(self, order=tuple(np.lexsort([-sharpness, -self.counts(y)]).tolist()))

    def codes(self, y: Array) -> Array:
        return np.searchsorted(self.values, y).clip(max=len(self.values) - 1)

    def counts(self, y: Array) -> Array:
        return np.bincount(self.codes(y), minlength=len(self.values))

    def log_probabilities(self, eta: Eta) -> Array:
        """With the classes along the first axis."""
        return special.log_softmax(np.stack(np.broadcast_arrays(0.0, *eta)), axis=0)

    def probabilities(self, eta: Eta) -> Array:
        return np.exp(self.log_probabilities(eta))

    def _of_own_class(self, by_class: Array, y: Array) -> Array:
        codes = self.codes(y)
        return np.select([codes == k for k in range(len(by_class))], list(by_class))

    def limits(self, w: Array) -> tuple[Array | float, Array | float]:
        return self.values[0], self.values[-1]

    def outside(self, y: Array, w: Array) -> Array:
        return ~np.isin(y, self.values)

    def logpdf(self, y: Array, eta: Eta, w: Array) -> Array:
        return self._of_own_class(self.log_probabilities(eta), y)

    def class_bounds(self, eta: Eta) -> Bounds:
        """The interval of u for each class, along the first axis."""
        p = self.probabilities(eta)[list(self.order)]
        below, above = np.cumsum(p, axis=0)[:-1], np.cumsum(p[::-1], axis=0)[-2::-1]
        cuts = special.ndtri(np.maximum(np.minimum(below, above), TINY))
        cuts = np.where(below < above, cuts, -cuts)
        end, places = np.full_like(cuts[:1], np.inf), np.argsort(self.order)
        return Bounds(np.concatenate([-end, cuts])[places], np.concatenate([cuts, end])[places])

    def bounds(self, y: Array, eta: Eta, w: Array) -> Bounds:
        lower, upper = (self._of_own_class(end, y) for end in self.class_bounds(eta))
        return Bounds(np.minimum(lower, upper), upper)

    def scores(self, y: Array, eta: Eta, w: Array) -> Array:
        return self.bounds(y, eta, w).upper

    def cdf(self, y: Array, eta: Eta, w: Array) -> Array:
        return special.ndtr(self.scores(y, eta, w))

    def sf(self, y: Array, eta: Eta, w: Array) -> Array:
        return special.ndtr(-self.scores(y, eta, w))

    def quantile(self, p: Array, eta: Eta, w: Array) -> Array:
        reached = np.cumsum(self.probabilities(eta)[list(self.order)], axis=0)[:-1]
        places = np.sum([p > each for each in reached], axis=0)
        return np.take(self.values, np.take(self.order, places))

    def mean(self, eta: Eta, w: Array) -> Array:
        """Of the classes' numbers, by which the fit can be set beside an ordinal one."""
        return np.tensordot(self.values, self.probabilities(eta), axes=1)

    def variance(self, eta: Eta, w: Array) -> Array:
        squares = np.tensordot(np.square(self.values), self.probabilities(eta), axes=1)
        return squares - self.mean(eta, w) ** 2

    def fitted(self, eta: Eta, w: Array) -> Array:
        """The probability of the commonest class."""
        return self.probabilities(eta)[self.order[0]]

    def mean_factor(self, eta: Eta, w: Array) -> Array | None:
        return None

    def start(self, y: Array, w: Array) -> Array:
        return np.full(len(y), 0.5)

    def starts(self, y: Array, eta: Array, w: Array) -> list[list[float]]:
        return [[0.0] * (len(self.values) - 2)]

    def steps(self, eta: Eta) -> list[Array | float]:
        return [STEP] * len(eta)

    def role(self, k: int) -> str:
        return "shift"

    def derivatives(self, y: Array, eta: Eta, w: Array) -> Derivatives:
        log_p, codes = self.log_probabilities(eta), self.codes(y)
        p, free = np.exp(log_p[1:]), range(len(eta))
        scores = [(codes == k + 1) - p[k] for k in free]
        information = {(j, k): p[j] * ((j == k) - p[k]) for j in free for k in free if j <= k}
        return Derivatives(self._of_own_class(log_p, y), scores, information)

    def differenced(self, y: Array, eta: Eta, w: Array) -> Derivatives:
        """The formulas are exact."""
        return self.derivatives(y, eta, w)
