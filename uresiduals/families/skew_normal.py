"""Azzalini's skew-normal, fitted by its mean, its standard deviation and its skewness.

In location, scale and slant α the information is singular at α = 0, where Newton's method
stalls. The centred parameters have no such point.
"""

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array
from uresiduals.families.base import Eta
from uresiduals.families.gaussian import LocationScale
from uresiduals.numerics.newton import Derivatives
from uresiduals.numerics.tails import LOG_ROOT_2PI

# In small samples the likelihood can rise all the way to a half-normal, which would give one row
# an infinite residual. This skewness is that of a slant of about 28.
MAX_SKEWNESS = 0.99


class SkewNormal(LocationScale):
    name = "skew-normal"
    parameters = ("mean", "log standard deviation", "skewness index")
    reliable = 1e-6  # the formula with Owen's T cancels in the thin tail
    refit_cost = 6.0

    def skewness(self, eta: Eta) -> Array:
        return MAX_SKEWNESS * np.tanh(eta[2])

    def _shape(self, eta: Eta) -> tuple[Array, Array, Array]:
        """The slant, and the mean and standard deviation of the standard variable with it."""
        ratio = np.cbrt(2 * self.skewness(eta) / (4 - np.pi))
        sd = 1 / np.sqrt(1 + ratio**2)
        delta = ratio * sd * np.sqrt(np.pi / 2)
        return delta / np.sqrt(1 - delta**2), ratio * sd, sd

    def logpdf(self, y: Array, eta: Eta, w: Array) -> Array:
        slant, centre, sd = self._shape(eta)
        z = centre + sd * self.standardise(y, eta, w)
        constant = np.log(2 * sd / self.scale(eta, w)) - LOG_ROOT_2PI
        return constant - 0.5 * z * z + special.log_ndtr(slant * z)

    def _standard_density(self, s: Array, eta: Eta) -> tuple[Array, Array, Array]:
        """The log density of the standardised response s, and its first two derivatives in s."""
        slant, centre, sd = self._shape(eta)
        z = centre + sd * s
        slanted = slant * z
        log_cdf = special.log_ndtr(slanted)
        hazard = np.exp(-0.5 * slanted * slanted - LOG_ROOT_2PI - log_cdf)
        value = np.log(2 * sd) - LOG_ROOT_2PI - 0.5 * z * z + log_cdf
        bend = -(sd**2) * (1 + slant**2 * hazard * (slanted + hazard))
        return value, sd * (slant * hazard - z), bend

    def derivatives(self, y: Array, eta: Eta, w: Array) -> Derivatives:
        """Exact in the mean and the scale. The skewness is differenced, since the slant's own
        derivative is infinite where the skewness is zero."""
        mean, scale, step = self.link.mean(eta[0]), self.scale(eta, w), self.steps(eta)[2]
        s = (y - mean) / scale
        (value, slope, bend), (up, slope_up, _), (down, slope_down, _) = (
            self._standard_density(s, [*eta[:2], eta[2] + move]) for move in (0.0, step, -step)
        )
        first, second = (each / scale for each in self.link.slopes(eta[0], mean))
        with_scale, with_skewness = slope + s * bend, (slope_up - slope_down) / (2 * step)
        score = [-first * slope, -s * slope - 1, (up - down) / (2 * step)]
        information = {
            (0, 0): second * slope - first * first * bend,
            (0, 1): -first * with_scale,
            (0, 2): first * with_skewness,
            (1, 1): -s * with_scale,
            (1, 2): s * with_skewness,
            (2, 2): (2 * value - up - down) / step**2,
        }
        return Derivatives(value - np.log(scale), score, information)

    def _tail(self, y: Array, eta: Eta, w: Array, side: int) -> Array:
        slant, centre, sd = self._shape(eta)
        z = centre + sd * self.standardise(y, eta, w)
        return np.clip(special.ndtr(-side * z) + 2 * side * special.owens_t(z, slant), 0, 1)

    def cdf(self, y: Array, eta: Eta, w: Array) -> Array:
        return self._tail(y, eta, w, -1)

    def sf(self, y: Array, eta: Eta, w: Array) -> Array:
        return self._tail(y, eta, w, 1)

    def quantile(self, p: Array, eta: Eta, w: Array) -> Array:
        """Rows differ only in location and scale, so one search serves them all."""
        unit = [self.link.predictor(np.ones(1)), np.zeros(1), eta[2]]
        return self.mean(eta, w) + self.scale(eta, w) * (super().quantile(p, unit, np.ones(1)) - 1)

    def variance(self, eta: Eta, w: Array) -> Array:
        return self.scale(eta, w) ** 2

    def starts(self, y: Array, eta: Array, w: Array) -> list[list[float]]:
        log_sd = 0.5 * np.log(np.mean(self.errors(y, eta, w) ** 2))
        return [[log_sd, -0.5], [log_sd, 0.5]]

    def restart(self, eta: Eta) -> Eta:
        return [eta[0], eta[1], np.clip(eta[2], -1.0, 1.0)]

    def remarks(self, eta: Eta, w: Array) -> list[str]:
        if abs(self.skewness(eta)[0]) > 0.989:
            return [f"The skewness reached the family's limit of ±{MAX_SKEWNESS}."]
        return []

    def sample(self, rng: np.random.Generator, eta: Eta, w: Array, shape: tuple[int, ...]) -> Array:
        slant, centre, sd = self._shape(eta)
        folded, plain = np.abs(rng.standard_normal(shape)), rng.standard_normal(shape)
        z = (slant * folded + plain) / np.sqrt(1 + slant**2)
        return self.mean(eta, w) + self.scale(eta, w) * (z - centre) / sd
