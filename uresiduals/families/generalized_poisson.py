"""Consul's generalised Poisson family: Var(y) = μ (1 + α μ^(power − 1))², α of either sign."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array
from uresiduals.families.base import STEP, Counts, Eta


def _log_pmf(y: Array | float, mean: Array, stretch: Array) -> Array:
    pushed = mean + (stretch - 1) * y
    with np.errstate(all="ignore"):
        value = np.log(mean) + (y - 1) * np.log(pushed) - y * np.log(stretch) - pushed / stretch
    return np.where(pushed > 0, value - special.gammaln(y + 1), -np.inf)


@dataclass(frozen=True)
class GeneralizedPoisson(Counts):
    power: float = 1.0

    name = "generalized-poisson"
    parameters = ("mean", "alpha")
    reliable = 1e-8  # the upper tail is 1 − CDF

    def _stretch(self, eta: Eta, w: Array) -> Array:
        return 1 + eta[1] * self.mean(eta, w) ** (self.power - 1)

    def logpdf(self, y: Array, eta: Eta, w: Array) -> Array:
        return _log_pmf(y, self.mean(eta, w), self._stretch(eta, w))

    def _climb(
        self, goal: Array, eta: Eta, w: Array, reached: Callable[[int, Array, Array], Array]
    ) -> tuple[Array, Array]:
        """Add up probabilities from 0 until `reached(count, total, goal)`, for each element."""
        arrays = np.broadcast_arrays(goal, self.mean(eta, w), self._stretch(eta, w))
        goal, mean, stretch = (array.ravel() for array in arrays)
        counts, totals = np.zeros(goal.size), np.zeros(goal.size)
        active, count = np.arange(goal.size), 0
        while active.size:
            term = np.exp(_log_pmf(count, mean[active], stretch[active]))
            totals[active] += term
            # With α < 0 the support ends, and the total stops a little short of 1.
            more = (term > 1e-18) | (count < mean[active])
            counts[active[term > 0]] = count
            active = active[more & ~reached(count, totals[active], goal[active])]
            count += 1
        return counts.reshape(arrays[0].shape), np.minimum(totals, 1).reshape(arrays[0].shape)

    def cdf(self, y: Array, eta: Eta, w: Array) -> Array:
        return self._climb(y, eta, w, lambda count, total, goal: count >= goal)[1]

    def sf(self, y: Array, eta: Eta, w: Array) -> Array:
        return 1 - self.cdf(y, eta, w)

    def quantile(self, p: Array, eta: Eta, w: Array) -> Array:
        return self._climb(p, eta, w, lambda count, total, goal: total >= goal)[0]

    def variance(self, eta: Eta, w: Array) -> Array:
        return self.mean(eta, w) * self._stretch(eta, w) ** 2

    def steps(self, eta: Eta) -> list[Array | float]:
        return [STEP, 0.1 * STEP / np.mean(self.link.mean(eta[0])) ** (self.power - 1)]
