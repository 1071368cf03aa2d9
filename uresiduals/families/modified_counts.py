"""Count families built from another: zero-inflated, truncated and hurdle.

Each lists the linear predictors of its count part first.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array, counted
from uresiduals.families.base import Eta, Family
from uresiduals.families.negative_binomial import NegativeBinomial
from uresiduals.families.wrapper import Wrapper
from uresiduals.families.zeros import positive_starts, without_zeros
from uresiduals.numerics import chain
from uresiduals.numerics.newton import Derivatives

_ZERO = np.zeros(1)
_REDRAWS = 12
_NEGLIGIBLE = 1e-6
# Beyond this log alpha, a truncated negative binomial is close to its limit, the log-series.
_LOG_SERIES = 4.0


def _log_complement(log_chance: Derivatives, sign: int = 1) -> Derivatives:
    """sign · log(1 − P), from log P."""
    odds = 1 / np.expm1(-log_chance.value)
    value = np.log(-np.expm1(log_chance.value))
    return chain.composed(log_chance, sign * value, -sign * odds, -sign * odds * (1 + odds))


@dataclass(frozen=True)
class _Modified(Wrapper):
    count: Family

    @property
    def inner(self) -> Family:
        return self.count

    def check_support(self, y: Array, w: Array) -> None:
        self.count.check_support(y, w)

    def start(self, y: Array, w: Array) -> Array:
        return self.count.start(without_zeros(y, w), w)

    def extremes(self, y: Array, eta: Eta, w: Array) -> Array:
        # Given that it is positive, a count is likeliest to be 1 where it was likeliest to be 0.
        return self.count.extremes(np.where(y == 1, 0.0, y), self._part(eta), w)

    def _moments(self, eta: Eta, w: Array) -> tuple[Array, Array]:
        """E[y] and E[y²]."""
        raise NotImplementedError

    def _count_moments(self, eta: Eta, w: Array) -> tuple[Array, Array]:
        mean = self.count.mean(self._part(eta), w)
        return mean, self.count.variance(self._part(eta), w) + mean**2

    def mean(self, eta: Eta, w: Array) -> Array:
        return self._moments(eta, w)[0]

    def variance(self, eta: Eta, w: Array) -> Array:
        first, second = self._moments(eta, w)
        return np.maximum(second - first**2, 1e-12)

    def _log_tail(self, y: Array, eta: Eta, w: Array, side: int) -> Array:
        if side < 0:
            return super()._log_tail(y, eta, w, side)
        return self._log_scale(eta, w) + self.count._log_tail(y, self._part(eta), w, side)

    def _log_scale(self, eta: Eta, w: Array) -> Array:
        """The log of the factor by which the count part's upper tail is multiplied."""
        raise NotImplementedError

    def sf(self, y: Array, eta: Eta, w: Array) -> Array:
        return np.exp(self._log_scale(eta, w)) * self.count.sf(y, self._part(eta), w)


@dataclass(frozen=True)
class ZeroInflated(_Modified):
    """An extra zero with probability `link.mean(eta[-1])`."""

    name = "zero-inflated"

    @property
    def own_parameters(self) -> tuple[str, ...]:
        return ("logit zero inflation",)

    def starts(self, y: Array, eta: Array, w: Array) -> list[list[float]]:
        # Few zeros or most of them may be the extra ones, and each can be a local maximum.
        shares = max(float(np.mean(y == 0)), 0.01) * np.array([0.2, 0.9])
        return [
            [*start, zero]
            for start in positive_starts(self.count, y, eta, w)
            for zero in self.link.predictor(shares)
        ]

    def centre(self, k: int, eta: Eta, w: Array) -> Array:
        return self.count.centre(k, self._part(eta), w)

    def extremes(self, y: Array, eta: Eta, w: Array) -> Array:
        return self.count.extremes(y, self._part(eta), w)

    def derivatives(self, y: Array, eta: Eta, w: Array) -> Derivatives:
        if self.link.name != "logit":
            return self.differenced(y, eta, w)
        count = self.count.derivatives(y, self._part(eta), w)
        zero, log_odds = y == 0, eta[-1]
        chance = special.expit(log_odds)
        extra = np.where(zero, special.expit(log_odds - count.value), 0.0)  # the chance, given y
        doubt = extra * (1 - extra)
        value = np.where(zero, np.logaddexp(log_odds, count.value), count.value)
        _, score, information = chain.composed(count, value, 1 - extra, doubt)
        last = len(score)
        for k in range(last):
            information[k, last] = doubt * count.score[k]
        information[last, last] = chance * (1 - chance) - doubt
        value = value + special.log_expit(-log_odds)
        return Derivatives(value, [*score, extra - chance], information)

    def quantile(self, p: Array, eta: Eta, w: Array) -> Array:
        level = (p - self.link.mean(eta[-1])) / self.link.complement(eta[-1])
        count = self.count.quantile(np.clip(level, 1e-16, 1 - 1e-15), self._part(eta), w)
        return np.where(level > 0, count, 0.0)

    def remarks(self, eta: Eta, w: Array) -> list[str]:
        notes = super().remarks(eta, w)
        if np.all(self.link.mean(eta[-1]) < _NEGLIGIBLE):
            notes.append("The chance of an extra zero is estimated at 0: the counts need none.")
        return notes

    def _log_scale(self, eta: Eta, w: Array) -> Array:
        return np.log(self.link.complement(eta[-1]))

    def logpdf(self, y: Array, eta: Eta, w: Array) -> Array:
        drawn = self._log_scale(eta, w) + self.count.logpdf(y, self._part(eta), w)
        with np.errstate(divide="ignore"):
            return np.where(y == 0, np.logaddexp(np.log(self.link.mean(eta[-1])), drawn), drawn)

    def cdf(self, y: Array, eta: Eta, w: Array) -> Array:
        own = self.count.cdf(y, self._part(eta), w)
        return self.link.mean(eta[-1]) + self.link.complement(eta[-1]) * own

    def _moments(self, eta: Eta, w: Array) -> tuple[Array, Array]:
        first, second = self._count_moments(eta, w)
        return first * self.link.complement(eta[-1]), second * self.link.complement(eta[-1])

    def restart(self, eta: Eta) -> Eta:
        least = self.link.predictor(np.array(0.02))
        return [*super().restart(eta)[:-1], np.maximum(eta[-1], least)]

    def sample(self, rng: np.random.Generator, eta: Eta, w: Array, shape: tuple[int, ...]) -> Array:
        kept = rng.random(shape) >= self.link.mean(eta[-1])
        return np.where(kept, self.count.sample(rng, self._part(eta), w, shape), 0.0)


@dataclass(frozen=True)
class Truncated(_Modified):
    """The count part, given that it exceeds `cut`."""

    cut: int = 0

    name = "truncated"

    def limits(self, w: Array) -> tuple[Array | float, Array | float]:
        return self.cut + 1.0, self.count.limits(w)[1]

    def check_support(self, y: Array, w: Array) -> None:
        super().check_support(y, w)
        if removed := int(np.sum(y <= self.cut)):
            value = f"{self.cut} or less" if self.cut else "zero"
            raise InputError(
                f"The response is {value} in {counted(removed, 'row')} of {len(y):,}, which is "
                'outside the support of a truncated count. To model zeros too, give hurdle="~ 1" '
                "in place of truncated=True."
            )

    def starts(self, y: Array, eta: Array, w: Array) -> list[list[float]]:
        return self.count.starts(y, eta, w)

    def restart(self, eta: Eta) -> Eta:
        part = self.count.restart(self._part(eta))
        if not isinstance(self.count, NegativeBinomial) or self.count.link.name != "log":
            return part
        excess = np.maximum(part[1] - _LOG_SERIES, 0.0)
        return [part[0] + excess, part[1] - excess]

    def centre(self, k: int, eta: Eta, w: Array) -> Array:
        return np.minimum(np.floor(self.mean(eta, w) + 1e-9), self.limits(w)[1] - 1)

    def derivatives(self, y: Array, eta: Eta, w: Array) -> Derivatives:
        if self.cut:
            return self.differenced(y, eta, w)
        part = self._part(eta)
        passed = _log_complement(self.count.derivatives(_ZERO, part, w), sign=-1)
        return chain.added(self.count.derivatives(y, part, w), passed)

    def remarks(self, eta: Eta, w: Array) -> list[str]:
        if isinstance(self.count, NegativeBinomial) and np.all(eta[1] > 3 * _LOG_SERIES):
            return [
                "The positive counts are so skewed that alpha is infinite and the intercept minus "
                "infinity. The fit is their limit, a log-series, whose slopes still hold."
            ]
        return super().remarks(eta, w)

    def _log_scale(self, eta: Eta, w: Array) -> Array:
        if self.cut == 0:
            return -np.log(-np.expm1(self.count.logpdf(_ZERO, self._part(eta), w)))
        return -np.log(self.count.sf(_ZERO + self.cut, self._part(eta), w))

    def logpdf(self, y: Array, eta: Eta, w: Array) -> Array:
        return self._log_scale(eta, w) + self.count.logpdf(y, self._part(eta), w)

    def cdf(self, y: Array, eta: Eta, w: Array) -> Array:
        removed = self.count.cdf(_ZERO + self.cut, self._part(eta), w)
        from_below = (self.count.cdf(y, self._part(eta), w) - removed) / (1 - removed)
        if np.all(removed < 0.999):
            return np.maximum(from_below, 0)
        return np.maximum(np.where(removed < 0.999, from_below, 1 - self.sf(y, eta, w)), 0)

    def _moments(self, eta: Eta, w: Array) -> tuple[Array, Array]:
        first, second = self._count_moments(eta, w)
        for k in range(1, self.cut + 1):
            mass = np.exp(self.count.logpdf(_ZERO + k, self._part(eta), w))
            first, second = first - k * mass, second - k * k * mass
        scale = np.exp(self._log_scale(eta, w))
        return first * scale, second * scale

    def quantile(self, p: Array, eta: Eta, w: Array) -> Array:
        return np.maximum(super().quantile(p, eta, w), self.cut + 1)

    def sample(self, rng: np.random.Generator, eta: Eta, w: Array, shape: tuple[int, ...]) -> Array:
        """Draw again whatever is cut off, and invert the CDF for the few that stay so."""
        y = self.count.sample(rng, self._part(eta), w, shape)
        for attempt in range(_REDRAWS + 1):
            again = y <= self.cut
            if not again.any():
                break
            weights, *there = chain.picked(again, w, *self._part(eta))
            if attempt < _REDRAWS:
                y[again] = self.count.sample(rng, there, weights, weights.shape)
            else:
                y[again] = self.quantile(rng.random(weights.shape), there, weights)
        return y


@dataclass(frozen=True)
class Hurdle(_Modified):
    """Zero as often as `gate` is zero, and otherwise the count part given that it is positive."""

    gate: Family

    name = "hurdle"

    @property
    def own_parameters(self) -> tuple[str, ...]:
        return self.gate.parameters

    def starts(self, y: Array, eta: Array, w: Array) -> list[list[float]]:
        """For the gate that `fit` uses, whose one parameter is the logit of a zero."""
        zero = special.logit(np.clip(np.mean(y == 0), 0.01, 0.99))
        return [[*start, zero] for start in positive_starts(self.count, y, eta, w)]

    def centre(self, k: int, eta: Eta, w: Array) -> Array:
        return self._positive.centre(k, eta, w) if k < len(self.count.parameters) else _ZERO

    def derivatives(self, y: Array, eta: Eta, w: Array) -> Derivatives:
        count = self._positive.derivatives(np.maximum(y, 1), self._part(eta), w)
        zero = self.gate.derivatives(_ZERO, self._own(eta), w)
        gate = chain.added(chain.only(y == 0, zero), chain.only(y > 0, _log_complement(zero)))
        return chain.joined(chain.only(y > 0, count), gate)

    def remarks(self, eta: Eta, w: Array) -> list[str]:
        return self._positive.remarks(eta, w)

    @property
    def _positive(self) -> Truncated:
        return Truncated(self.link, self.count)

    def _log_zero(self, eta: Eta, w: Array) -> Array:
        return self.gate.logpdf(_ZERO, eta[len(self.count.parameters) :], w)

    def _log_scale(self, eta: Eta, w: Array) -> Array:
        return np.log(-np.expm1(self._log_zero(eta, w))) + self._positive._log_scale(eta, w)

    def logpdf(self, y: Array, eta: Eta, w: Array) -> Array:
        drawn = self._log_scale(eta, w) + self.count.logpdf(y, self._part(eta), w)
        return np.where(y == 0, self._log_zero(eta, w), drawn)

    def cdf(self, y: Array, eta: Eta, w: Array) -> Array:
        zero = np.exp(self._log_zero(eta, w))
        return zero + (1 - zero) * self._positive.cdf(y, eta, w)

    def _moments(self, eta: Eta, w: Array) -> tuple[Array, Array]:
        first, second = self._count_moments(eta, w)
        scale = np.exp(self._log_scale(eta, w))
        return first * scale, second * scale

    def restart(self, eta: Eta) -> Eta:
        return [*self._positive.restart(eta), *self.gate.restart(self._own(eta))]

    def sample(self, rng: np.random.Generator, eta: Eta, w: Array, shape: tuple[int, ...]) -> Array:
        passed = rng.random(shape) >= np.exp(self._log_zero(eta, w))
        return np.where(passed, self._positive.sample(rng, eta, w, shape), 0.0)
