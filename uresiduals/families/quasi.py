"""Quasi-likelihoods (Wedderburn, 1974): a family's mean and variance, without its distribution."""

import numpy as np

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array
from uresiduals.families.base import TINY, Eta, Family
from uresiduals.families.binomial import Binomial
from uresiduals.families.poisson import Poisson
from uresiduals.numerics.newton import Derivatives
from uresiduals.numerics.tails import Bounds


class Quasi(Family):
    """Takes any response in its range. `logpdf` is only the function that the fit maximises."""

    def outside(self, y: Array, w: Array) -> Array:
        low, high = self.limits(w)
        return (y < low) | (y > high)

    def pearson(self, y: Array, eta: Eta, w: Array) -> Array:
        return (y - self.mean(eta, w)) / np.sqrt(np.maximum(self.variance(eta, w), TINY))

    def bounds(self, y: Array, eta: Eta, w: Array) -> Bounds:
        """Pearson's residuals with a mean square of 1, since there is no CDF."""
        residuals = self.pearson(y, eta, w)
        residuals = residuals / np.sqrt(np.mean(residuals**2, axis=-1, keepdims=True) + TINY)
        return Bounds(residuals, residuals)

    def _slope(self, eta: Eta, w: Array) -> tuple[Array, Array]:
        """dμ/dη, and the variance."""
        slope = w * self.link.slopes(eta[0], self.link.mean(eta[0]))[0]
        return slope, np.maximum(self.variance(eta, w), TINY)

    def shift(self, k: int, eta: Eta, w: Array) -> Array:
        slope, variance = self._slope(eta, w)
        return np.abs(slope) / np.sqrt(variance)

    def differenced(self, y: Array, eta: Eta, w: Array) -> Derivatives:
        """With the expected information, as R's standard errors have it."""
        slope, variance = self._slope(eta, w)
        return self.derivatives(y, eta, w)._replace(information={(0, 0): slope**2 / variance})

    def sample(self, rng: np.random.Generator, eta: Eta, w: Array, shape: tuple[int, ...]) -> Array:
        raise InputError(f"The {self.name} family has no distribution to simulate from.")


class QuasiPoisson(Quasi, Poisson):
    name = "quasi-poisson"
    support = "0 or more"
    remedy = ""

    def start(self, y: Array, w: Array) -> Array:
        return (y / w + np.mean(y / w)) / 2


class QuasiBinomial(Quasi, Binomial):
    name = "quasi-binomial"
    support = "shares from 0 to 1"
    remedy = "Give a share, or 'successes + failures'."
