"""Consul's generalised Poisson family: Var(y) = μ (1 + α μ^(power − 1))², α of either sign."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array
from uresiduals.families.base import STEP, Counts, Eta
from uresiduals.numerics.newton import Derivatives

_TERMS_AT_ONCE = 20_000
_ENDLESS = np.full(1, np.inf)


def _kernel(y: Array | float, mean: Array, pushed: Array, stretch: Array) -> Array:
    """Written so that nothing cancels at y = 0, however small the mean."""
    return np.log(mean / pushed) + y * np.log(pushed / stretch) - pushed / stretch


def _log_pmf(y: Array | float, mean: Array, stretch: Array) -> Array:
    pushed = mean + (stretch - 1) * y
    with np.errstate(all="ignore"):
        value = _kernel(y, mean, pushed, stretch)
    return np.where(pushed > 0, value - special.gammaln(y + 1), -np.inf)


@dataclass(frozen=True)
class GeneralizedPoisson(Counts):
    power: float = 1.0

    name = "generalized-poisson"
    links = ("log",)
    parameters = ("mean", "alpha")
    reliable = 1e-8  # the upper tail is 1 − CDF
    refit_cost = 4.0
    if_unconverged = (
        "Its likelihood has no maximum when small counts vary much less than a Poisson's. Try the "
        "binomial or the ordinal family."
    )

    def _stretch(self, eta: Eta, w: Array) -> Array:
        return 1 + eta[1] * self.mean(eta, w) ** (self.power - 1)

    def logpdf(self, y: Array, eta: Eta, w: Array) -> Array:
        return _log_pmf(y, self.mean(eta, w), self._stretch(eta, w))

    def _log_zero(self, eta: Eta, w: Array) -> Array:
        return -self.mean(eta, w) / self._stretch(eta, w)

    def _climb(self, last: Array, enough: Array, eta: Eta, w: Array) -> tuple[Array, Array]:
        """Add up probabilities from 1 until the count is `last` or the total is `enough`.

        Returns that count and that total, for each element.
        """
        arrays = np.broadcast_arrays(last, enough, self.mean(eta, w), self._stretch(eta, w))
        last, enough, mean, stretch = (array.ravel() for array in arrays)
        counts, totals = np.zeros(last.size), np.zeros(last.size)
        active = np.flatnonzero((last >= 1) & (enough > 0))
        done = 0
        while active.size:
            width = max(1, min(done, _TERMS_AT_ONCE // active.size))
            block = done + 1.0 + np.arange(width)[:, None]
            terms = np.exp(_log_pmf(block, mean[active], stretch[active]))
            before = totals[active] + np.cumsum(terms, axis=0) - terms
            terms = np.where((block <= last[active]) & (before < enough[active]), terms, 0.0)
            totals[active] += terms.sum(axis=0)
            counts[active] = np.maximum(counts[active], np.where(terms > 0, block, 0).max(axis=0))
            done += width
            # With α < 0 the support ends, and the total stops a little short of 1.
            more = (terms[-1] > 1e-18 * totals[active]) | (done < mean[active])
            active = active[more & (done < last[active]) & (totals[active] < enough[active])]
        return counts.reshape(arrays[0].shape), totals.reshape(arrays[0].shape)

    def _from_one_to(self, y: Array, eta: Eta, w: Array) -> Array:
        return self._climb(y, _ENDLESS, eta, w)[1]

    def is_regular(self, eta: Eta, w: Array) -> bool:
        if np.all(eta[1] >= 0):
            return True
        total = np.exp(self._log_zero(eta, w)) + self._from_one_to(_ENDLESS, eta, w)
        return bool(np.abs(total - 1).max() < 1e-3)

    def cdf(self, y: Array, eta: Eta, w: Array) -> Array:
        return np.minimum(np.exp(self._log_zero(eta, w)) + self._from_one_to(y, eta, w), 1.0)

    def sf(self, y: Array, eta: Eta, w: Array) -> Array:
        return np.maximum(-np.expm1(self._log_zero(eta, w)) - self._from_one_to(y, eta, w), 0.0)

    def quantile(self, p: Array, eta: Eta, w: Array) -> Array:
        beyond_zero = p - np.exp(self._log_zero(eta, w))
        return self._climb(_ENDLESS, beyond_zero, eta, w)[0]

    def variance(self, eta: Eta, w: Array) -> Array:
        return self.mean(eta, w) * self._stretch(eta, w) ** 2

    def starts(self, y: Array, eta: Array, w: Array) -> list[list[float]]:
        mean = self.mean([eta], w)
        stretch = np.sqrt(np.mean((y - mean) ** 2 / mean))
        # From an α below 0, a large count could lie beyond the end of the support.
        return [[max(stretch - 1, 0.0) / np.mean(mean) ** (self.power - 1)]]

    def derivatives(self, y: Array, eta: Eta, w: Array) -> Derivatives:
        if self.power != 1:
            return self.differenced(y, eta, w)
        mean, stretch = self.mean(eta, w), 1 + eta[1]
        pushed = mean + eta[1] * y
        value = _kernel(y, mean, pushed, stretch)
        share = mean / pushed
        pull = (y - 1) / pushed
        bend = pull / pushed
        by_mean = (1 - share) + y * share - mean / stretch
        gap = (mean - y) / stretch**2
        information = {
            (0, 0): (1 - share**2) + y * share**2 - by_mean,
            (0, 1): mean * (y * bend - 1 / stretch**2),
            (1, 1): y * y * bend - y / stretch**2 + 2 * gap / stretch,
        }
        return Derivatives(value, [by_mean, y * (pull - 1 / stretch) + gap], information)

    def sample(self, rng: np.random.Generator, eta: Eta, w: Array, shape: tuple[int, ...]) -> Array:
        stretch = self._stretch(eta, w)
        if (stretch < 1).any():
            return super().sample(rng, eta, w, shape)
        # The total size of a branching process with Poisson numbers of founders and offspring.
        total = rng.poisson(self.mean(eta, w) / stretch, shape).ravel()
        fertility = np.broadcast_to(1 - 1 / stretch, shape).ravel()
        alive = np.flatnonzero(total)
        born = total[alive]
        while alive.size:
            born = rng.poisson(born * fertility[alive])
            total[alive] += born
            alive, born = alive[born > 0], born[born > 0]
        return total.reshape(shape).astype(float)

    def remarks(self, eta: Eta, w: Array) -> list[str]:
        mean, stretch = np.broadcast_arrays(self.mean(eta, w), self._stretch(eta, w))
        ends_early = (stretch < 1) & (mean < 50)
        if not ends_early.any():
            return []
        counts = np.arange(150.0)[:, None]
        # Rows that are nearly alike add up alike, and one of each spares the memory.
        mean, stretch = mean[ends_early], stretch[ends_early]
        some = np.unique(np.round(mean, 2) + 1j * np.round(stretch, 2), return_index=True)[1]
        totals = np.exp(_log_pmf(counts, mean[some], stretch[some])).sum(axis=0)
        worst = totals[np.abs(totals - 1).argmax()]
        if abs(worst - 1) < 0.01:
            return []
        return [
            "The counts vary too little for this family: with alpha so far below 0, one row's "
            f"probabilities add up to {worst:.3f}. Try the binomial or the ordinal family."
        ]

    def steps(self, eta: Eta) -> list[Array | float]:
        return [STEP, 0.1 * STEP / np.mean(self.link.mean(eta[0])) ** (self.power - 1)]
