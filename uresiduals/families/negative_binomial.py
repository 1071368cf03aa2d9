"""The negative binomial family: Var(y) = μ + α μ^power."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array
from uresiduals.families.base import MAX_POISSON, STEP, Counts, Eta, mean_derivatives
from uresiduals.numerics.newton import Derivatives, differences


def log_rising_excess(size: Array, y: Array) -> Array:
    """log Γ(size + y) − log Γ(size) − y log(size), by Stirling's series where that would cancel."""
    large = size > 50
    if large.any():
        a, b = 1 / (size + y), 1 / size
        series = (size + y - 0.5) * np.log1p(y * b) - y + (a - b) / 12 - (a * a * a - b**3) / 360
        if large.all():
            return series
    direct = special.gammaln(size + y) - special.gammaln(size) - y * np.log(size)
    return np.where(large, series, direct) if large.any() else direct


def log_pmf(y: Array, mean: Array, size: Array) -> Array:
    """The log probability of y, accurate however near the Poisson limit of infinite size."""
    return _kernel(y, mean, size) + special.xlogy(y, mean) - special.gammaln(y + 1)


def _kernel(y: Array, mean: Array, size: Array) -> Array:
    return log_rising_excess(size, y) - (size + y) * np.log1p(mean / size)


@dataclass(frozen=True)
class NegativeBinomial(Counts):
    power: float = 2.0

    name = "negative-binomial"
    parameters = ("mean", "log alpha")
    refit_cost = 3.0

    def _size(self, eta: Eta, w: Array) -> Array:
        size = w * np.exp(-eta[1])
        return size if self.power == 2 else size * self.link.mean(eta[0]) ** (2 - self.power)

    def logpdf(self, y: Array, eta: Eta, w: Array) -> Array:
        return log_pmf(y, self.mean(eta, w), self._size(eta, w))

    def cdf(self, y: Array, eta: Eta, w: Array) -> Array:
        mean, size = self.mean(eta, w), self._size(eta, w)
        direct = special.betainc(size, y + 1, size / (size + mean))
        # Near the Poisson limit that argument rounds to 1. The complement has no such trouble,
        # and `betaincc` is slow, so it is kept for the small values that a subtraction would spoil.
        near_limit = np.broadcast_to(size > 1e6 * mean, direct.shape)
        if near_limit.any():
            at, k, m = (np.broadcast_to(a, direct.shape)[near_limit] for a in (y, size, mean))
            share = m / (k + m)
            value = 1 - special.betainc(at + 1, k, share)
            small = value < 1e-4
            value[small] = special.betaincc(at[small] + 1, k[small], share[small])
            direct[near_limit] = value
        return direct

    def sf(self, y: Array, eta: Eta, w: Array) -> Array:
        mean, size = self.mean(eta, w), self._size(eta, w)
        return special.betainc(y + 1, size, mean / (size + mean))

    def variance(self, eta: Eta, w: Array) -> Array:
        mean = self.mean(eta, w)
        return mean + mean**2 / self._size(eta, w)

    def starts(self, y: Array, eta: Array, w: Array) -> list[list[float]]:
        mean = self.mean([eta], w)
        excess = np.sum((y - mean) ** 2 - mean) / np.sum(mean**2 / w)
        return [[np.log(np.clip(excess, 0.01, 10.0))]]

    def restart(self, eta: Eta) -> Eta:
        # At least a tenth more variance than a Poisson's, at the average mean.
        least = np.log(0.1) - (self.power - 1) * np.log(np.mean(self.link.mean(eta[0])))
        return [eta[0], np.maximum(eta[1], least)]

    def derivatives(self, y: Array, eta: Eta, w: Array) -> Derivatives:
        if self.power != 2:
            return self.differenced(y, eta, w)
        rate, size = self.link.mean(eta[0]), self._size(eta, w)
        mean = w * rate
        excess = mean / size
        unit_variance = rate * (1 + excess)
        score, information = mean_derivatives(
            self.link,
            eta[0],
            rate,
            y / w - rate,
            w / unit_variance,
            (1 + 2 * excess) / unit_variance,
        )
        spread = differences(lambda x: _kernel(y, mean, w * np.exp(-x[0])), [eta[1]], [STEP])
        parts = {
            (0, 0): information,
            (0, 1): score * excess / (1 + excess),
            (1, 1): spread.information[0, 0],
        }
        return Derivatives(spread.value + y * np.log(mean), [score, spread.score[0]], parts)

    def sample(self, rng: np.random.Generator, eta: Eta, w: Array, shape: tuple[int, ...]) -> Array:
        size = self._size(eta, w)
        rate = rng.standard_gamma(size, shape) * self.mean(eta, w) / size
        return rng.poisson(np.minimum(rate, MAX_POISSON)).astype(float)
