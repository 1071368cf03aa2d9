"""The ordinal family of `fit`: `Ordered`, on the user's own values in place of 0, 1, 2, ..."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uresiduals.conventions.validation import Array
from uresiduals.families.base import Eta, Family
from uresiduals.families.beta import PROBABILITY_LINKS
from uresiduals.families.ordered import Ordered
from uresiduals.numerics.newton import Derivatives


@dataclass(frozen=True)
class Ordinal(Family):
    values: tuple[float, ...] = ()  # of the levels, increasing

    name = "ordinal"
    links = PROBABILITY_LINKS
    discrete = True
    support = "the levels that the fitted data have"
    refit_cost = 3.0

    @cached_property
    def on_codes(self) -> Ordered:
        return Ordered(self.link, len(self.values))

    def codes(self, y: Array) -> Array:
        """The position of the highest level that is at most y."""
        return np.searchsorted(self.values, y, side="right") - 1.0

    def limits(self, w: Array) -> tuple[Array | float, Array | float]:
        return self.values[0], self.values[-1]

    def outside(self, y: Array, w: Array) -> Array:
        return ~np.isin(y, self.values)

    def below(self, y: Array) -> Array:
        return np.nextafter(y, -np.inf)

    def logpdf(self, y: Array, eta: Eta, w: Array) -> Array:
        return self.on_codes.logpdf(self.codes(y), eta, w)

    def cdf(self, y: Array, eta: Eta, w: Array) -> Array:
        return self.on_codes.cdf(self.codes(y), eta, w)

    def sf(self, y: Array, eta: Eta, w: Array) -> Array:
        return self.on_codes.sf(self.codes(y), eta, w)

    def scores(self, y: Array, eta: Eta, w: Array) -> Array:
        return self.on_codes.scores(self.codes(y), eta, w)

    def _expectation(self, of_level: Array, eta: Eta) -> Array:
        rises = zip(np.diff(of_level), self.on_codes.exceedances(eta), strict=True)
        return of_level[0] + sum(rise * chance for rise, chance in rises)

    def mean(self, eta: Eta, w: Array) -> Array:
        return self._expectation(np.array(self.values), eta)

    def variance(self, eta: Eta, w: Array) -> Array:
        above_lowest = np.array(self.values) - self.values[0]
        return self._expectation(above_lowest**2, eta) - self._expectation(above_lowest, eta) ** 2

    def start(self, y: Array, w: Array) -> Array:
        return self.link.mean(np.zeros(len(y)))

    def starts(self, y: Array, eta: Array, w: Array) -> list[list[float]]:
        shares = np.array([np.mean(y <= value) for value in self.values[:-1]])
        return [list(self.link.predictor(shares) + eta.mean())]

    def steps(self, eta: Eta) -> list[Array | float]:
        return self.on_codes.steps(eta)

    def role(self, k: int) -> str:
        return self.on_codes.role(k)

    def shift(self, k: int, eta: Eta, w: Array) -> Array:
        return self.on_codes.shift(k, eta, w)

    def derivatives(self, y: Array, eta: Eta, w: Array) -> Derivatives:
        return self.on_codes.derivatives(self.codes(y), eta, w)

    def differenced(self, y: Array, eta: Eta, w: Array) -> Derivatives:
        """The formulas are exact, and a step could carry one cut point past the next."""
        return self.derivatives(y, eta, w)

    def quantile(self, p: Array, eta: Eta, w: Array) -> Array:
        return np.take(self.values, self.on_codes.quantile(p, eta, w).astype(int))
