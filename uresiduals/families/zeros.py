"""The chance of a zero in a two-part model, and the hurdle in front of a continuous family."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array
from uresiduals.families.base import Eta, Family
from uresiduals.families.wrapper import Wrapper
from uresiduals.numerics import chain
from uresiduals.numerics.newton import Derivatives
from uresiduals.numerics.tails import Bounds, normal_scores


class ZeroChance(Family):
    """Whether y is zero, with η the logit of the chance that it is."""

    name = "zero"
    parameters = ("logit zero",)

    def logpdf(self, y: Array, eta: Eta, w: Array) -> Array:
        return special.log_expit(np.where(y == 0, eta[0], -eta[0]))

    def derivatives(self, y: Array, eta: Eta, w: Array) -> Derivatives:
        zero, other = special.expit(eta[0]), special.expit(-eta[0])
        score = np.where(y == 0, other, -zero)
        return Derivatives(self.logpdf(y, eta, w), [score], {(0, 0): zero * other})


def without_zeros(y: Array, unit: Array) -> Array:
    """For starting values: y, with a typical positive value in place of each zero."""
    return np.where(y > 0, y, unit * np.mean((y / unit)[y > 0]))


def positive_starts(family: Family, y: Array, eta: Array, w: Array) -> list[list[float]]:
    return family.starts(*chain.picked(y > 0, y, eta, w))


@dataclass(frozen=True)
class ContinuousHurdle(Wrapper):
    """Zero with the chance whose logit is `eta[-1]`, and otherwise drawn from `amount`."""

    amount: Family

    name = "hurdle"

    @property
    def inner(self) -> Family:
        return self.amount

    @property
    def own_parameters(self) -> tuple[str, ...]:
        return ZeroChance.parameters

    @property
    def _gate(self) -> ZeroChance:
        return ZeroChance(self.link)

    def outside(self, y: Array, w: Array) -> Array:
        return (y != 0) & self.amount.outside(y, w)

    def check_support(self, y: Array, w: Array) -> None:
        self.amount.check_support(_off_zero(y), w)

    def below(self, y: Array) -> Array:
        return np.where(y == 0, -1.0, y)

    def logpdf(self, y: Array, eta: Eta, w: Array) -> Array:
        amount = self.amount.logpdf(_off_zero(y), self._part(eta), w)
        return self._gate.logpdf(y, self._own(eta), w) + np.where(y == 0, 0.0, amount)

    def scores(self, y: Array, eta: Eta, w: Array) -> Array:
        u = self.amount.scores(_off_zero(y), self._part(eta), w)
        u = np.where(y > 0, u, -np.inf)
        log_passed = special.log_expit(-eta[-1])
        log_cdf = np.logaddexp(special.log_expit(eta[-1]), log_passed + special.log_ndtr(u))
        return np.where(y < 0, -np.inf, normal_scores(log_cdf, log_passed + special.log_ndtr(-u)))

    def bounds(self, y: Array, eta: Eta, w: Array) -> Bounds:
        upper = self.scores(y, eta, w)
        return Bounds(np.where(y == 0, -np.inf, upper), upper)

    def cdf(self, y: Array, eta: Eta, w: Array) -> Array:
        return special.ndtr(self.scores(y, eta, w))

    def sf(self, y: Array, eta: Eta, w: Array) -> Array:
        return special.ndtr(-self.scores(y, eta, w))

    def mean(self, eta: Eta, w: Array) -> Array:
        return special.expit(-eta[-1]) * self.amount.mean(self._part(eta), w)

    def variance(self, eta: Eta, w: Array) -> Array:
        part = self._part(eta)
        between = special.expit(eta[-1]) * self.amount.mean(part, w) ** 2
        return special.expit(-eta[-1]) * (self.amount.variance(part, w) + between)

    def start(self, y: Array, w: Array) -> Array:
        return self.amount.start(without_zeros(y, np.ones(1)), w)

    def starts(self, y: Array, eta: Array, w: Array) -> list[list[float]]:
        zero = special.logit(np.clip(np.mean(y == 0), 0.01, 0.99))
        return [[*start, zero] for start in positive_starts(self.amount, y, eta, w)]

    def centre(self, k: int, eta: Eta, w: Array) -> Array:
        if k < len(self.amount.parameters):
            return self.amount.centre(k, self._part(eta), w)
        return np.zeros(1)

    def extremes(self, y: Array, eta: Eta, w: Array) -> Array:
        return np.where(y == 0, -1, 0)

    def derivatives(self, y: Array, eta: Eta, w: Array) -> Derivatives:
        amount = self.amount.derivatives(_off_zero(y), self._part(eta), w)
        gate = self._gate.derivatives(y, self._own(eta), w)
        return chain.joined(chain.only(y != 0, amount), gate)

    def quantile(self, p: Array, eta: Eta, w: Array) -> Array:
        level = (p - special.expit(eta[-1])) / special.expit(-eta[-1])
        amount = self.amount.quantile(np.clip(level, 1e-16, 1 - 1e-16), self._part(eta), w)
        return np.where(level > 0, amount, 0.0)

    def sample(self, rng: np.random.Generator, eta: Eta, w: Array, shape: tuple[int, ...]) -> Array:
        passed = rng.random(shape) >= special.expit(eta[-1])
        return np.where(passed, self.amount.sample(rng, self._part(eta), w, shape), 0.0)


def _off_zero(y: Array) -> Array:
    """y, with a value that every positive family allows in place of each zero."""
    return np.where(y == 0, 0.5, y)
