"""Links, as maps from the linear predictor η to the mean μ."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array


class Link(Protocol):
    @property
    def name(self) -> str: ...

    def predictor(self, mean: Array) -> Array: ...

    def mean(self, eta: Array) -> Array: ...

    def complement(self, eta: Array) -> Array:
        """1 − μ, without cancellation where μ is near 1."""

    def slopes(self, eta: Array, mean: Array) -> tuple[Array, Array]:
        """The first and second derivatives of μ in η."""


class Log:
    name = "log"

    def predictor(self, mean: Array) -> Array:
        return np.log(mean)

    def mean(self, eta: Array) -> Array:
        return np.exp(eta)

    def complement(self, eta: Array) -> Array:
        return -np.expm1(eta)

    def slopes(self, eta: Array, mean: Array) -> tuple[Array, Array]:
        return mean, mean


@dataclass(frozen=True)
class Power:
    """η = μ^exponent."""

    exponent: float
    name: str

    def predictor(self, mean: Array) -> Array:
        return mean**self.exponent

    def mean(self, eta: Array) -> Array:
        return eta if self.exponent == 1 else eta ** (1 / self.exponent)

    def complement(self, eta: Array) -> Array:
        return 1 - self.mean(eta)

    def slopes(self, eta: Array, mean: Array) -> tuple[Array, Array]:
        if self.exponent == 1:
            return np.ones(1), np.zeros(1)
        first = mean / (self.exponent * eta)
        return first, first * (1 / self.exponent - 1) / eta


class _Symmetric:
    def mean(self, eta: Array) -> Array:
        raise NotImplementedError

    def complement(self, eta: Array) -> Array:
        return self.mean(-eta)


class Logit(_Symmetric):
    name = "logit"

    def predictor(self, mean: Array) -> Array:
        return special.logit(mean)

    def mean(self, eta: Array) -> Array:
        return special.expit(eta)

    def slopes(self, eta: Array, mean: Array) -> tuple[Array, Array]:
        first = mean * special.expit(-eta)
        return first, first * (1 - 2 * mean)


class Probit(_Symmetric):
    name = "probit"

    def predictor(self, mean: Array) -> Array:
        return special.ndtri(mean)

    def mean(self, eta: Array) -> Array:
        return special.ndtr(eta)

    def slopes(self, eta: Array, mean: Array) -> tuple[Array, Array]:
        first = np.exp(-0.5 * eta**2) / np.sqrt(2 * np.pi)
        return first, -eta * first


class Cauchy(_Symmetric):
    name = "cauchy"

    def predictor(self, mean: Array) -> Array:
        return np.tan(np.pi * (mean - 0.5))

    def mean(self, eta: Array) -> Array:
        return np.arctan2(1, -eta) / np.pi

    def slopes(self, eta: Array, mean: Array) -> tuple[Array, Array]:
        first = 1 / (np.pi * (1 + eta**2))
        return first, -2 * np.pi * eta * first**2


class CLogLog:
    name = "cloglog"

    def predictor(self, mean: Array) -> Array:
        return np.log(-np.log1p(-mean))

    def mean(self, eta: Array) -> Array:
        return -np.expm1(-np.exp(eta))

    def complement(self, eta: Array) -> Array:
        return np.exp(-np.exp(eta))

    def slopes(self, eta: Array, mean: Array) -> tuple[Array, Array]:
        rate = np.exp(np.minimum(eta, 700))
        first = np.exp(eta - rate)
        return first, first * (1 - rate)


class LogLog:
    """The mirror image of the complementary log-log link."""

    name = "loglog"
    _mirror = CLogLog()

    def predictor(self, mean: Array) -> Array:
        return -np.log(-np.log(mean))

    def mean(self, eta: Array) -> Array:
        return self._mirror.complement(-eta)

    def complement(self, eta: Array) -> Array:
        return self._mirror.mean(-eta)

    def slopes(self, eta: Array, mean: Array) -> tuple[Array, Array]:
        first, second = self._mirror.slopes(-eta, mean)
        return first, -second


_ALL: tuple[Link, ...] = (
    Power(1, "identity"),
    Log(),
    Power(-1, "inverse"),
    Power(-2, "inverse-squared"),
    Power(0.5, "sqrt"),
    Logit(),
    Probit(),
    CLogLog(),
    LogLog(),
    Cauchy(),
)
LINKS = {link.name: link for link in _ALL}


def has_units(link: Link) -> bool:
    """Whether η carries the response's units, so that no fixed change in it is small or large."""
    return link.name in ("identity", "inverse", "inverse-squared", "sqrt", "power")
