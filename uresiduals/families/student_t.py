"""Student's t, with its degrees of freedom ν estimated."""

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array
from uresiduals.families.base import Eta
from uresiduals.families.gaussian import LocationScale

_NEAR_CAUCHY = 1e-6  # at ν = 1 the formula for the shortfall divides by zero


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

    def has_mean(self, eta: Eta) -> Array:
        return np.exp(eta[2]) > 1

    def is_regular(self, eta: Eta, w: Array) -> bool:
        return bool(np.all(np.exp(eta[2]) > 2))

    def shortfall(self, bound: float, eta: Eta, w: Array) -> Array:
        """In closed form, since a quadrature misses much of so long a tail.

        For ν <= 1 the integral diverges. This is then an antiderivative of the CDF, so the
        difference between two bounds is still right.
        """
        at, df = np.full(1, bound), np.exp(eta[2])
        df = np.where(np.abs(df - 1) < _NEAR_CAUCHY, 1 + _NEAR_CAUCHY, df)
        eta = [eta[0], eta[1], np.log(df)]
        z, scale = self.standardise(at, eta, w), self.scale(eta, w)
        density = scale * np.exp(self.logpdf(at, eta, w))
        return scale * (z * self.cdf(at, eta, w) + (df + z * z) / (df - 1) * density)

    def remarks(self, eta: Eta, w: Array) -> list[str]:
        df = float(np.exp(np.min(eta[2])))
        if df > 2:
            return []
        start = f"With {df:.3g} degrees of freedom, the fitted t distribution has no"
        if df > 1:
            return [f"{start} finite variance, and its mean depends much on the far tails."]
        return [
            f"{start} mean and no variance. The fitted values are medians, unless the response "
            "has both a floor and a ceiling."
        ]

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
