"""The log-normal and Weibull families, as accelerated failure times: log y = η + z · scale / √w.

So exp(η) is the log-normal's median and the Weibull's 63rd percentile, and the Weibull's shape is
1 / scale.
"""

from typing import ClassVar

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array
from uresiduals.families.base import STEP, TINY, Eta, Positive
from uresiduals.families.standard import EXTREME_VALUE, NORMAL, Standard
from uresiduals.numerics.newton import Derivatives


class LogLocationScale(Positive):
    standard: ClassVar[Standard]

    links = ("log",)
    parameters = ("location", "log scale")

    def _scale(self, eta: Eta, w: Array) -> Array:
        return np.exp(eta[1]) / np.sqrt(w)

    def _standardise(self, y: Array, eta: Eta, w: Array) -> Array:
        with np.errstate(divide="ignore"):
            return (np.log(np.maximum(y, 0.0)) - eta[0]) / self._scale(eta, w)

    def logpdf(self, y: Array, eta: Eta, w: Array) -> Array:
        z = self._standardise(y, eta, w)
        return self.standard.log_density(z) - np.log(self._scale(eta, w) * y)

    def scores(self, y: Array, eta: Eta, w: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.standard.scores(self._standardise(y, eta, w))

    def cdf(self, y: Array, eta: Eta, w: Array) -> Array:
        return special.ndtr(self.scores(y, eta, w))

    def sf(self, y: Array, eta: Eta, w: Array) -> Array:
        return special.ndtr(-self.scores(y, eta, w))

    def mean(self, eta: Eta, w: Array) -> Array:
        return np.exp(eta[0] + self.standard.log_moment(self._scale(eta, w)))

    def mean_factor(self, eta: Eta, w: Array) -> Array:
        return np.exp(self.standard.log_moment(self._scale(eta, w)))

    def fitted(self, eta: Eta, w: Array) -> Array:
        return self.mean(eta, w)

    def variance(self, eta: Eta, w: Array) -> Array:
        scale = self._scale(eta, w)
        excess = self.standard.log_moment(2 * scale) - 2 * self.standard.log_moment(scale)
        return self.mean(eta, w) ** 2 * np.expm1(excess)

    def start(self, y: Array, w: Array) -> Array:
        return y

    def starts(self, y: Array, eta: Array, w: Array) -> list[list[float]]:
        return [[0.5 * np.log(np.mean(w * (np.log(y) - eta) ** 2))]]

    def steps(self, eta: Eta) -> list[Array | float]:
        return [STEP * np.exp(eta[1]), STEP]

    def centre(self, k: int, eta: Eta, w: Array) -> Array:
        return np.exp(eta[0])

    def derivatives(self, y: Array, eta: Eta, w: Array) -> Derivatives:
        return self.standard.derivatives(self._standardise(y, eta, w), self._scale(eta, w))

    def log_interval(self, low: Array, high: Array, eta: Eta, w: Array) -> Array:
        with np.errstate(all="ignore"):
            ends = (self._standardise(end, eta, w) for end in (low, high))
            return self.standard.log_interval(*ends)

    def interval_derivatives(self, low: Array, high: Array, eta: Eta, w: Array) -> Derivatives:
        low, high = (self._standardise(end, eta, w) for end in (low, high))
        return self.standard.interval_derivatives(low, high, self._scale(eta, w))

    def quantile(self, p: Array, eta: Eta, w: Array) -> Array:
        return np.maximum(np.exp(eta[0] + self._scale(eta, w) * self.standard.quantile(p)), TINY)


class LogNormal(LogLocationScale):
    name = "lognormal"
    standard = NORMAL


class Weibull(LogLocationScale):
    name = "weibull"
    standard = EXTREME_VALUE
