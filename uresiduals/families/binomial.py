"""The binomial family: y successes in w trials."""

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array
from uresiduals.families.base import TINY, Eta, Family
from uresiduals.families.beta import PROBABILITY_LINKS
from uresiduals.numerics.newton import Derivatives


def log_choose(n: Array, k: Array) -> Array:
    return -np.log1p(n) - special.betaln(k + 1, n - k + 1)


class Successes(Family):
    """A distribution on 0, 1, ..., w, where the weight w is the number of trials."""

    discrete = True
    support = "whole numbers of successes, from 0 to the number of trials"
    remedy = (
        "Give 0 or 1, 'successes + failures', or a proportion with the trials as weights. "
        "For a proportion that is not a count, use the beta family."
    )

    def limits(self, w: Array) -> tuple[Array | float, Array | float]:
        return 0.0, w

    def outside(self, y: Array, w: Array) -> Array:
        return super().outside(y, w) | (w != np.rint(w))

    def mean(self, eta: Eta, w: Array) -> Array:
        return w * self.link.mean(eta[0])

    def start(self, y: Array, w: Array) -> Array:
        return (y + 0.5) / (w + 1)

    def extremes(self, y: Array, eta: Eta, w: Array) -> Array:
        return np.select([y == 0, y == w], [-1, 1], 0)


class Binomial(Successes):
    name = "binomial"
    links = (*PROBABILITY_LINKS, "log", "identity")

    def logpdf(self, y: Array, eta: Eta, w: Array) -> Array:
        p, q = self.link.mean(eta[0]), self.link.complement(eta[0])
        return log_choose(w, y) + special.xlogy(y, p) + special.xlogy(w - y, q)

    def cdf(self, y: Array, eta: Eta, w: Array) -> Array:
        q = self.link.complement(eta[0])
        return np.where(y < w, q if np.all(w == 1) else special.betainc(w - y, y + 1, q), 1.0)

    def sf(self, y: Array, eta: Eta, w: Array) -> Array:
        return np.where(y < w, special.betainc(y + 1, w - y, self.link.mean(eta[0])), 0.0)

    def variance(self, eta: Eta, w: Array) -> Array:
        return self.mean(eta, w) * self.link.complement(eta[0])

    def derivatives(self, y: Array, eta: Eta, w: Array) -> Derivatives:
        p, q = self.link.mean(eta[0]), self.link.complement(eta[0])
        valid = (p >= 0) & (q >= 0)
        p, q = np.where(valid, np.maximum(p, TINY), np.nan), np.maximum(q, TINY)
        value = y * np.log(p) + (w - y) * np.log(q)
        error = y * q - (w - y) * p
        if self.link.name == "logit":
            return Derivatives(value, [error], {(0, 0): w * p * q})
        slope = self.link.slopes(eta[0], p)[0]
        leverage = slope / (p * q)
        return Derivatives(value, [error * leverage], {(0, 0): w * slope * leverage})

    def sample(self, rng: np.random.Generator, eta: Eta, w: Array, shape: tuple[int, ...]) -> Array:
        return rng.binomial(w.astype(np.int64), self.link.mean(eta[0]), shape).astype(float)
