"""Count families built from another: zero-inflated, truncated and hurdle.

Each lists the linear predictors of its count part first.
"""

from dataclasses import dataclass

import numpy as np

from uresiduals.conventions.validation import Array
from uresiduals.families.base import Counts, Eta, Family

_ZERO = np.zeros(1)


@dataclass(frozen=True)
class _Modified(Counts):
    count: Family

    def _part(self, eta: Eta) -> Eta:
        return eta[: len(self.count.parameters)]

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

    def steps(self, eta: Eta) -> list[Array | float]:
        own = self.count.steps(self._part(eta))
        return own + super().steps(eta)[len(own) :]

    def role(self, k: int) -> str:
        first_for_zeros = len(self.count.parameters)
        if k < first_for_zeros:
            return self.count.role(k)
        return "shift" if k == first_for_zeros else "shape"

    def restart(self, eta: Eta) -> Eta:
        own = self.count.restart(self._part(eta))
        return [*own, *eta[len(own) :]]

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

    def _log_scale(self, eta: Eta, w: Array) -> Array:
        return np.log(self.link.complement(eta[-1]))

    def logpdf(self, y: Array, eta: Eta, w: Array) -> Array:
        counted = self._log_scale(eta, w) + self.count.logpdf(y, self._part(eta), w)
        return np.where(y == 0, np.logaddexp(np.log(self.link.mean(eta[-1])), counted), counted)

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
        return self.cut + 1.0, np.inf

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
        level = np.minimum(1 - (1 - p) * np.exp(-self._log_scale(eta, w)), 1 - 1e-15)
        return np.maximum(self.count.quantile(level, self._part(eta), w), self.cut + 1)


@dataclass(frozen=True)
class Hurdle(_Modified):
    """Zero as often as `gate` is zero, and otherwise the count part given that it is positive."""

    gate: Family

    name = "hurdle"

    @property
    def _positive(self) -> Truncated:
        return Truncated(self.link, self.count)

    def _log_zero(self, eta: Eta, w: Array) -> Array:
        return self.gate.logpdf(_ZERO, eta[len(self.count.parameters) :], w)

    def _log_scale(self, eta: Eta, w: Array) -> Array:
        return np.log(-np.expm1(self._log_zero(eta, w))) + self._positive._log_scale(eta, w)

    def logpdf(self, y: Array, eta: Eta, w: Array) -> Array:
        counted = self._log_scale(eta, w) + self.count.logpdf(y, self._part(eta), w)
        return np.where(y == 0, self._log_zero(eta, w), counted)

    def cdf(self, y: Array, eta: Eta, w: Array) -> Array:
        zero = np.exp(self._log_zero(eta, w))
        return zero + (1 - zero) * self._positive.cdf(y, eta, w)

    def _moments(self, eta: Eta, w: Array) -> tuple[Array, Array]:
        first, second = self._count_moments(eta, w)
        scale = np.exp(self._log_scale(eta, w))
        return first * scale, second * scale

    def restart(self, eta: Eta) -> Eta:
        own = self.count.restart(self._part(eta))
        return [*own, *self.gate.restart(eta[len(own) :])]

    def sample(self, rng: np.random.Generator, eta: Eta, w: Array, shape: tuple[int, ...]) -> Array:
        passed = rng.random(shape) >= np.exp(self._log_zero(eta, w))
        return np.where(passed, self._positive.sample(rng, eta, w, shape), 0.0)
