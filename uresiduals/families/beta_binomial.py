"""The beta-binomial family: y successes in w trials, whose chance has a beta distribution.

That has the mean μ and the precision φ, so that Var(y) = w μ (1 − μ) (φ + w) / (φ + 1).
"""

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array
from uresiduals.families.base import STEP, TINY, Eta
from uresiduals.families.beta import PROBABILITY_LINKS
from uresiduals.families.binomial import Successes, log_choose
from uresiduals.families.negative_binomial import log_rising_excess
from uresiduals.numerics import chain
from uresiduals.numerics.newton import Derivatives, differences

_TERMS_AT_ONCE = 200_000
_RARE = 1e-4


def _log_no_success(trials: Array, a: Array, b: Array) -> Array:
    """log P(Y = 0) where a / b is below `_RARE`. Truncation needs all of its digits."""
    middle = b + a / 2
    rise = special.digamma(middle + trials) - special.digamma(middle)
    return -a * np.where(middle > 1e3, np.log1p(trials / (middle - 0.5)), rise)


def _log_pmf(y: Array, trials: Array, a: Array, b: Array) -> Array:
    """The binomial's log probability plus a correction, and so accurate however large a + b is."""
    total = a + b
    binomial = special.xlogy(y, a / total) + special.xlogy(trials - y, b / total)
    excess = log_rising_excess(a, y) + log_rising_excess(b, trials - y)
    return log_choose(trials, y) + binomial + excess - log_rising_excess(total, trials)


def _at_most(y: Array, trials: Array, a: Array, b: Array) -> Array:
    """P(Y <= y), summed from 0 in blocks, by the ratio of each probability to the one before."""
    arrays = np.broadcast_arrays(y, trials, a, b)
    y, trials, a, b = (array.reshape(-1, 1) for array in arrays)
    log_term = _log_pmf(np.zeros(1), trials, a, b)
    total = np.where(y >= 0, np.exp(log_term), 0.0)
    active = np.flatnonzero((y > 0) & (y < trials))
    done = 0
    while active.size:
        width = max(1, min(_TERMS_AT_ONCE // active.size, int(y[active].max()) - done))
        k = done + np.arange(width)
        left = trials[active] - k
        ratio = left * (a[active] + k) / ((k + 1) * (b[active] + (left - 1)))
        with np.errstate(divide="ignore"):
            log_ratio = np.log(np.where(k < y[active], ratio, 0.0))
        log_terms = log_term[active] + np.cumsum(log_ratio, axis=1)
        total[active] += np.exp(log_terms).sum(axis=1, keepdims=True)
        log_term[active] = log_terms[:, -1:]
        done += width
        active = active[y[active, 0] > done]
    return np.where(y >= trials, 1.0, np.minimum(total, 1.0)).reshape(arrays[0].shape)


def _rising(size: Array, count: Array) -> tuple[Array, Array, Array]:
    """`log_rising_excess`, with its slope and minus its bend in the log of `size`."""
    found = differences(
        lambda move: log_rising_excess(size * np.exp(move[0]), count), [np.zeros(1)], [STEP]
    )
    return found.value, found.score[0], found.information[0, 0]


class BetaBinomial(Successes):
    name = "beta-binomial"
    links = PROBABILITY_LINKS
    parameters = ("mean", "log precision")
    refit_cost = 10.0

    def _shapes(self, eta: Eta) -> tuple[Array, Array]:
        precision = np.exp(eta[1])
        a = precision * self.link.mean(eta[0])
        b = precision * self.link.complement(eta[0])
        return np.maximum(a, TINY), np.maximum(b, TINY)

    def logpdf(self, y: Array, eta: Eta, w: Array) -> Array:
        with np.errstate(all="ignore"):
            a, b = self._shapes(eta)
            value = _log_pmf(y, w, a, b)
            rare = (y == 0) & (a < _RARE * b)
            return np.where(rare, _log_no_success(w, a, b), value) if rare.any() else value

    def cdf(self, y: Array, eta: Eta, w: Array) -> Array:
        with np.errstate(all="ignore"):
            return _at_most(np.floor(y), w, *self._shapes(eta))

    def sf(self, y: Array, eta: Eta, w: Array) -> Array:
        a, b = self._shapes(eta)
        with np.errstate(all="ignore"):
            return _at_most(w - np.floor(y) - 1, w, b, a)

    def variance(self, eta: Eta, w: Array) -> Array:
        binomial = self.mean(eta, w) * self.link.complement(eta[0])
        return binomial * (1 + (w - 1) * special.expit(-eta[1]))

    def starts(self, y: Array, eta: Array, w: Array) -> list[list[float]]:
        p = self.link.mean(eta)
        binomial = w * p * (1 - p)
        correlation = np.sum((y - w * p) ** 2 - binomial) / np.sum(binomial * (w - 1))
        return [[-special.logit(np.clip(correlation, 0.1 / w.max(), 0.8))]]

    def restart(self, eta: Eta) -> Eta:
        return [eta[0], np.minimum(eta[1], 5.0)]

    def derivatives(self, y: Array, eta: Eta, w: Array) -> Derivatives:
        p = np.maximum(self.link.mean(eta[0]), TINY)
        q = np.maximum(self.link.complement(eta[0]), TINY)
        precision = np.exp(eta[1])
        value_a, slope_a, bend_a = _rising(precision * p, y)
        value_b, slope_b, bend_b = _rising(precision * q, w - y)
        value_total, slope_total, bend_total = _rising(precision, w)
        first, second = self.link.slopes(eta[0], p)
        up, down = first / p, -first / q  # the slopes of log p and log q
        pull_a, pull_b = y + slope_a, w - y + slope_b
        curvature = pull_a * (up * up - second / p) + pull_b * (down * down + second / q)
        found = Derivatives(
            value=y * np.log(p) + (w - y) * np.log(q) + value_a + value_b - value_total,
            score=[pull_a * up + pull_b * down, slope_a + slope_b - slope_total],
            information={
                (0, 0): bend_a * up * up + bend_b * down * down + curvature,
                (0, 1): bend_a * up + bend_b * down,
                (1, 1): bend_a + bend_b - bend_total,
            },
        )
        rare = np.broadcast_to((y == 0) & (p < _RARE), found.value.shape)
        if not rare.any():
            return found
        trials, *there = chain.picked(rare, w, *eta)
        exact = differences(
            lambda point: _log_no_success(trials, *self._shapes(point)), there, [STEP, STEP]
        )
        return chain.replaced(rare, found, exact)

    def sample(self, rng: np.random.Generator, eta: Eta, w: Array, shape: tuple[int, ...]) -> Array:
        chance = rng.beta(*self._shapes(eta), shape)
        return rng.binomial(w.astype(np.int64), chance).astype(float)

    def remarks(self, eta: Eta, w: Array) -> list[str]:
        if np.all((w - 1) * special.expit(-eta[1]) < 1e-4):
            return ["The extra variance is estimated at zero, so the fit is a binomial one."]
        return []
