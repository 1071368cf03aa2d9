"""Student's t, with its degrees of freedom ν estimated."""

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array
from uresiduals.families.base import Eta
from uresiduals.families.gaussian import LocationScale


class StudentT(LocationScale):
    name = "student-t"
    parameters = ("location", "log scale", "log degrees of freedom")
    refit_cost = 4.0

    def logpdf(self, y: Array, eta: Eta, w: Array) -> Array:
        z, df = self.standardise(y, eta, w), np.exp(eta[2])
        # A difference of log-gammas would cancel as the fit tends to a normal one.
        constant = np.log(special.poch(df / 2, 0.5) / np.sqrt(np.pi * df))
        return constant - np.log(self.scale(eta, w)) - 0.5 * (df + 1) * np.log1p(z * z / df)

    def cdf(self, y: Array, eta: Eta, w: Array) -> Array:
        return special.stdtr(np.exp(eta[2]), self.standardise(y, eta, w))

    def sf(self, y: Array, eta: Eta, w: Array) -> Array:
        return special.stdtr(np.exp(eta[2]), -self.standardise(y, eta, w))

    def variance(self, eta: Eta, w: Array) -> Array:
        """The squared scale, which is finite for every ν and proportional to the variance."""
        return self.scale(eta, w) ** 2

    def starts(self, y: Array, eta: Array, w: Array) -> list[list[float]]:
        size = np.abs(self.errors(y, eta, w))
        return [[np.log(1.3 * np.median(size) + 0.01 * size.mean()), np.log(5.0)]]

    def restart(self, eta: Eta) -> Eta:
        return [eta[0], eta[1], np.minimum(eta[2], np.log(30.0))]

    def quantile(self, p: Array, eta: Eta, w: Array) -> Array:
        return self.mean(eta, w) + self.scale(eta, w) * special.stdtrit(np.exp(eta[2]), p)

    def sample(self, rng: np.random.Generator, eta: Eta, w: Array, shape: tuple[int, ...]) -> Array:
        return self.mean(eta, w) + self.scale(eta, w) * rng.standard_t(np.exp(eta[2]), shape)
