"""The Poisson family."""

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array
from uresiduals.families.base import MAX_POISSON, Counts, Eta, mean_derivatives
from uresiduals.numerics.newton import Derivatives


class Poisson(Counts):
    name = "poisson"

    def logpdf(self, y: Array, eta: Eta, w: Array) -> Array:
        mean = self.mean(eta, w)
        return special.xlogy(y, mean) - mean - special.gammaln(y + 1)

    def cdf(self, y: Array, eta: Eta, w: Array) -> Array:
        return special.gammaincc(y + 1, self.mean(eta, w))

    def sf(self, y: Array, eta: Eta, w: Array) -> Array:
        return special.gammainc(y + 1, self.mean(eta, w))

    def variance(self, eta: Eta, w: Array) -> Array:
        return self.mean(eta, w)

    def derivatives(self, y: Array, eta: Eta, w: Array) -> Derivatives:
        rate = self.link.mean(eta[0])
        mean = w * rate
        if self.link.name == "log":
            return Derivatives(y * eta[0] - mean, [y - mean], {(0, 0): mean})
        score, information = mean_derivatives(
            self.link, eta[0], rate, y / w - rate, w / rate, 1 / rate
        )
        return Derivatives(y * np.log(rate) - mean, [score], {(0, 0): information})

    def sample(self, rng: np.random.Generator, eta: Eta, w: Array, shape: tuple[int, ...]) -> Array:
        return rng.poisson(np.minimum(self.mean(eta, w), MAX_POISSON), shape).astype(float)
