"""The Tweedie family with 1 < power < 2: a Poisson number of gamma amounts, and so an atom at 0."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array
from uresiduals.families.base import TINY, Eta, Positive, mean_derivatives
from uresiduals.numerics.newton import Derivatives


def _window(centre: Array, spread: Array) -> Iterator[Array]:
    """Counts from 1 up that cover each element's centre, eight spreads to either side."""
    reach = 8 * spread + 4
    first = np.maximum(np.floor(centre - reach), 1)
    # A line search can try absurd parameters; their series need not be summed to the end.
    for step in range(int(min(np.nanmax(centre + reach - first, initial=0), 5000)) + 1):
        yield first + step


@dataclass(frozen=True)
class Tweedie(Positive):
    power: float

    name = "tweedie"
    support = "0 or more"
    remedy = ""
    reliable = 1e-12  # the series for the CDF is summed where the Poisson weights are large

    @property
    def _shape(self) -> float:
        return (2 - self.power) / (self.power - 1)

    def _compound(self, eta: Eta, w: Array) -> tuple[Array, Array]:
        """The Poisson rate and the gamma scale."""
        mean, dispersion = self.mean(eta, w), np.exp(eta[1]) / w
        rate = mean ** (2 - self.power) / (dispersion * (2 - self.power))
        return rate, mean / (rate * self._shape)

    def outside(self, y: Array, w: Array) -> Array:
        return y < 0

    def below(self, y: Array) -> Array:
        return np.where(y == 0, -1.0, y)

    def _log_tail(self, y: Array, eta: Eta, w: Array, side: int) -> Array:
        tail = super()._log_tail(y, eta, w, side)
        rate = self._compound(eta, w)[0]
        if side > 0:
            return np.where(y == 0, np.log(-np.expm1(-rate)), tail)
        # Only a tail that was integrated from the density lacks the atom.
        lacks_atom = (y == 0) | (self.cdf(y, eta, w) < self.reliable)
        return np.where(lacks_atom, np.logaddexp(tail, -rate), tail)

    def _series(self, y: Array, eta: Eta, w: Array) -> tuple[Array, Array, Array]:
        """The log density, with the mean and variance of the number of amounts given y."""
        (rate, scale), shape = self._compound(eta, w), self._shape
        amount = np.where(y > 0, y, rate * shape * scale)
        log_z = np.log(rate) + shape * np.log(amount / scale)
        mode = np.exp((log_z - shape * np.log(shape)) / (1 + shape))

        def log_term(count: Array) -> Array:
            return count * log_z - special.gammaln(count + 1) - special.gammaln(count * shape)

        peak = log_term(np.maximum(np.rint(mode), 1))
        total = first = second = np.zeros(1)
        for count in _window(mode, np.sqrt(mode / (1 + shape))):
            term = np.exp(log_term(count) - peak)
            total, first, second = total + term, first + count * term, second + count**2 * term
        density = peak + np.log(total) - np.log(amount) - amount / scale
        mean = first / total
        positive = y > 0
        return positive * density - rate, positive * mean, positive * (second / total - mean**2)

    def logpdf(self, y: Array, eta: Eta, w: Array) -> Array:
        return self._series(y, eta, w)[0]

    def _mixed(self, gamma_tail: np.ufunc, y: Array, eta: Eta, w: Array) -> Array:
        rate, scale = self._compound(eta, w)
        log_rate, total = np.log(rate), np.zeros(1)
        for count in _window(rate, np.sqrt(rate) + 1):
            weight = np.exp(count * log_rate - rate - special.gammaln(count + 1))
            total = total + weight * gamma_tail(count * self._shape, y / scale)
        return total

    def cdf(self, y: Array, eta: Eta, w: Array) -> Array:
        return np.exp(-self._compound(eta, w)[0]) + self._mixed(special.gammainc, y, eta, w)

    def sf(self, y: Array, eta: Eta, w: Array) -> Array:
        return self._mixed(special.gammaincc, y, eta, w)

    def variance(self, eta: Eta, w: Array) -> Array:
        return np.exp(eta[1]) * self.mean(eta, w) ** self.power / w

    def starts(self, y: Array, eta: Array, w: Array) -> list[list[float]]:
        mean = self.link.mean(eta)
        return [[np.log(np.mean(w * (y - mean) ** 2 / mean**self.power))]]

    def derivatives(self, y: Array, eta: Eta, w: Array) -> Derivatives:
        mean, (rate, scale) = self.mean(eta, w), self._compound(eta, w)
        value, count, count_variance = self._series(y, eta, w)
        score, information = mean_derivatives(
            self.link, eta[0], mean, y - mean, 1 / self.variance(eta, w), self.power / mean
        )
        exposure, pace = rate + y / scale, 1 + self._shape
        parts = {(0, 0): information, (0, 1): score, (1, 1): exposure - pace**2 * count_variance}
        return Derivatives(value, [score, exposure - pace * count], parts)

    def quantile(self, p: Array, eta: Eta, w: Array) -> Array:
        return np.where(p <= np.exp(-self._compound(eta, w)[0]), 0.0, super().quantile(p, eta, w))

    def sample(self, rng: np.random.Generator, eta: Eta, w: Array, shape: tuple[int, ...]) -> Array:
        rate, scale = self._compound(eta, w)
        count = rng.poisson(rate, shape)
        return (count > 0) * np.maximum(rng.standard_gamma(count * self._shape) * scale, TINY)
