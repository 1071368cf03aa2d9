"""The normal family, and what location-scale families share with it."""

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array
from uresiduals.families.base import STEP, Eta, Family, mean_derivatives
from uresiduals.families.standard import NORMAL
from uresiduals.numerics.newton import Derivatives
from uresiduals.numerics.tails import LOG_ROOT_2PI


class LocationScale(Family):
    """y = location + z · scale / √w."""

    links = ("identity", "log", "inverse", "sqrt")

    def scale(self, eta: Eta, w: Array) -> Array:
        return np.exp(eta[1]) / np.sqrt(w)

    def standardise(self, y: Array, eta: Eta, w: Array) -> Array:
        return (y - self.link.mean(eta[0])) / self.scale(eta, w)

    def start(self, y: Array, w: Array) -> Array:
        if self.link.name == "identity" or y.min() > 0:
            return y
        return np.maximum(y, 0.1 * np.abs(y).mean())

    def errors(self, y: Array, eta: Array, w: Array) -> Array:
        return (y - self.link.mean(eta)) * np.sqrt(w)

    def steps(self, eta: Eta) -> list[Array | float]:
        first, *others = super().steps(eta)
        slope = self.link.slopes(eta[0], self.link.mean(eta[0]))[0]
        by_scale = STEP * np.exp(eta[1]) / np.abs(slope)
        return [by_scale if self.link.name == "identity" else np.minimum(by_scale, first), *others]


class Gaussian(LocationScale):
    name = "gaussian"
    parameters = ("mean", "log scale")

    def logpdf(self, y: Array, eta: Eta, w: Array) -> Array:
        z = self.standardise(y, eta, w)
        return -0.5 * z * z - np.log(self.scale(eta, w)) - LOG_ROOT_2PI

    def cdf(self, y: Array, eta: Eta, w: Array) -> Array:
        return special.ndtr(self.standardise(y, eta, w))

    def sf(self, y: Array, eta: Eta, w: Array) -> Array:
        return special.ndtr(-self.standardise(y, eta, w))

    def scores(self, y: Array, eta: Eta, w: Array) -> Array:
        return self.standardise(y, eta, w)

    def variance(self, eta: Eta, w: Array) -> Array:
        return self.scale(eta, w) ** 2

    def starts(self, y: Array, eta: Array, w: Array) -> list[list[float]]:
        return [[0.5 * np.log(np.mean(self.errors(y, eta, w) ** 2))]]

    def derivatives(self, y: Array, eta: Eta, w: Array) -> Derivatives:
        mean, precision = self.link.mean(eta[0]), w * np.exp(-2 * eta[1])
        error = y - mean
        square = error * error * precision
        score, information = mean_derivatives(self.link, eta[0], mean, error, precision, 0.0)
        spread = {(0, 0): information, (0, 1): 2 * score, (1, 1): 2 * square}
        return Derivatives(-0.5 * square - eta[1], [score, square - 1], spread)

    def log_interval(self, low: Array, high: Array, eta: Eta, w: Array) -> Array:
        return NORMAL.log_interval(self.standardise(low, eta, w), self.standardise(high, eta, w))

    def interval_derivatives(self, low: Array, high: Array, eta: Eta, w: Array) -> Derivatives:
        low, high = (self.standardise(end, eta, w) for end in (low, high))
        value, (pull, spread), parts = NORMAL.interval_derivatives(low, high, self.scale(eta, w))
        first, second = self.link.slopes(eta[0], self.link.mean(eta[0]))
        parts[0, 0] = parts[0, 0] * first * first - pull * second
        parts[0, 1] = parts[0, 1] * first
        return Derivatives(value, [pull * first, spread], parts)

    def shortfall(self, bound: float, eta: Eta, w: Array) -> Array:
        z = self.standardise(np.array(bound), eta, w)
        return self.scale(eta, w) * (z * special.ndtr(z) + np.exp(NORMAL.log_density(z)))

    def quantile(self, p: Array, eta: Eta, w: Array) -> Array:
        return self.mean(eta, w) + self.scale(eta, w) * special.ndtri(p)

    def sample(self, rng: np.random.Generator, eta: Eta, w: Array, shape: tuple[int, ...]) -> Array:
        return self.mean(eta, w) + self.scale(eta, w) * rng.standard_normal(shape)
