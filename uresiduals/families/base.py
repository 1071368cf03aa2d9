"""What a family must supply, and what it gets in return.

Methods take the response `y`, the linear predictors `eta` (the mean's first) and prior weights
`w`, as arrays that broadcast together. A parameter without predictors arrives with a last axis of
length 1, so special functions of it are computed once for each fit.

A family writes `logpdf`, `cdf`, `sf`, `mean`, `variance` and `start`. Derivatives, quantiles,
sampling and far tails then follow numerically; override them where a formula is faster.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array, counted
from uresiduals.families.links import Link, has_units
from uresiduals.numerics.newton import Derivatives, differences
from uresiduals.numerics.tails import Bounds, repair_tail

Eta = Sequence[Array]

STEP = 1e-3
MAX_STEP = 3.0
TINY = 1e-300


@dataclass(frozen=True)
class Family:
    link: Link

    name: ClassVar[str]
    links: ClassVar[tuple[str, ...]] = ("log",)  # those that `fit` offers, the default first
    parameters: ClassVar[tuple[str, ...]] = ("mean",)  # one name for each linear predictor
    discrete: ClassVar[bool] = False
    support: ClassVar[str] = "any number"
    remedy: ClassVar[str] = ""
    # `cdf` and `sf` are trusted down to this value; smaller tails come from the density.
    reliable: ClassVar[float] = 1e-290

    def logpdf(self, y: Array, eta: Eta, w: Array) -> Array:
        raise NotImplementedError

    def cdf(self, y: Array, eta: Eta, w: Array) -> Array:
        raise NotImplementedError

    def sf(self, y: Array, eta: Eta, w: Array) -> Array:
        raise NotImplementedError

    def mean(self, eta: Eta, w: Array) -> Array:
        return self.link.mean(eta[0])

    def variance(self, eta: Eta, w: Array) -> Array:
        raise NotImplementedError

    def start(self, y: Array, w: Array) -> Array:
        """A rough mean for each row, inside the link's domain."""
        return y

    def starts(self, y: Array, eta: Array, w: Array) -> list[list[float]]:
        """Starting values for the other linear predictors, given the mean's. The best fit wins."""
        return [[]]

    def restart(self, eta: Eta) -> Eta:
        """Where a refit starts: off any boundary, at which the gradient would vanish."""
        return eta

    def limits(self, w: Array) -> tuple[Array | float, Array | float]:
        """The ends of the support."""
        return -np.inf, np.inf

    def outside(self, y: Array, w: Array) -> Array:
        low, high = self.limits(w)
        if self.discrete:
            return (y < low) | (y > high) | (y != np.rint(y))
        return (y <= low) | (y >= high)

    def below(self, y: Array) -> Array | None:
        """Points at which the CDF equals P(Y < y); None if Y has no atoms."""
        return y - 1 if self.discrete else None

    def steps(self, eta: Eta) -> list[Array | float]:
        """A small change in each linear predictor, for differencing."""
        first = STEP * np.maximum(np.abs(eta[0]), TINY) if has_units(self.link) else STEP
        return [first, *[STEP] * (len(eta) - 1)]

    def max_steps(self, count: int) -> list[float]:
        """How far one Newton step may move each of the `count` linear predictors."""
        return [np.inf if has_units(self.link) else MAX_STEP, *[MAX_STEP] * (count - 1)]

    def role(self, k: int) -> str:
        """What the linear predictor k > 0 mainly does to u: "scale", "shift" or "shape"."""
        return "scale" if k == 1 else "shape"

    def differenced(self, y: Array, eta: Eta, w: Array) -> Derivatives:
        """The log density with its score and observed information in `eta`."""
        return differences(lambda point: self.logpdf(y, point, w), eta, self.steps(eta))

    def derivatives(self, y: Array, eta: Eta, w: Array) -> Derivatives:
        """As `differenced`, but free to drop constants and to use expected information."""
        return self.differenced(y, eta, w)

    def quantile(self, p: Array, eta: Eta, w: Array) -> Array:
        """The smallest y with CDF at least p, by bisection inside Cantelli's bounds."""
        mean, sd = self.mean(eta, w), np.sqrt(self.variance(eta, w))
        least, most = self.limits(w)
        low = np.maximum(mean - sd * np.sqrt((1 - p) / np.maximum(p, TINY)), least)
        high = np.minimum(mean + sd * np.sqrt(p / (1 - p)), most)
        rounds = 24
        if self.discrete:
            low, high = np.floor(low) - 1, np.ceil(high)
            rounds = int(np.log2(np.max(high - low))) + 1
        for _ in range(rounds):
            middle = np.ceil((low + high) / 2) if self.discrete else (low + high) / 2
            reached = self.cdf(middle, eta, w) >= p
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return high

    def sample(self, rng: np.random.Generator, eta: Eta, w: Array, shape: tuple[int, ...]) -> Array:
        return self.quantile(rng.random(shape), eta, w)

    def scores(self, y: Array, eta: Eta, w: Array) -> Array:
        """Φ⁻¹(P(Y <= y)), accurate in both tails."""
        with np.errstate(all="ignore"):
            low, high = self.limits(w)
            cdf = np.where(y < low, 0.0, self.cdf(np.maximum(y, low), eta, w))
            u = special.ndtri(np.where(y >= high, 1.0, cdf))
            left, right = (cdf < self.reliable) & (y >= low), (cdf > 0.9999) & (y < high)
            for side, mask in ((-1, left), (1, right)):
                if mask.any():
                    at, weight, *there = (np.broadcast_to(a, u.shape)[mask] for a in (y, w, *eta))
                    u[mask] = -side * special.ndtri_exp(self._log_tail(at, there, weight, side))
        return u

    def _log_tail(self, y: Array, eta: Eta, w: Array, side: int) -> Array:
        def log_density(points: Array) -> Array:
            return np.where(self.outside(points, w), -np.inf, self.logpdf(points, eta, w))

        direct = np.log(self.sf(y, eta, w) if side > 0 else self.cdf(y, eta, w))
        return repair_tail(
            direct,
            log_density,
            y,
            side,
            discrete=self.discrete,
            limits=self.limits(w),
            reliable=self.reliable,
        )

    def bounds(self, y: Array, eta: Eta, w: Array) -> Bounds:
        upper, below = self.scores(y, eta, w), self.below(y)
        if below is None:
            return Bounds(upper, upper)
        return Bounds(np.minimum(self.scores(below, eta, w), upper), upper)

    def check_support(self, y: Array, w: Array) -> None:
        bad = self.outside(y, w)
        if bad.any():
            raise InputError(
                f"The response is outside the support of the {self.name} family "
                f"({self.support}) in {counted(int(bad.sum()), 'row')} of {len(y):,}; the first "
                f"such value is {y[bad][0]:g}. {self.remedy}".strip()
            )


def mean_derivatives(
    link: Link, eta: Array, mean: Array, error: Array, precision: Array, log_slope: Array | float
) -> tuple[Array, Array]:
    """Score and information in η for an exponential family.

    `error` is y − μ, `precision` is 1 / Var(y) and `log_slope` is d log Var / dμ. The information
    is the observed one where that is positive, which makes convergence quadratic.
    """
    first, second = link.slopes(eta, mean)
    pull = error * precision
    square = first * first
    expected = square * precision
    observed = expected + pull * (square * log_slope - second)
    return pull * first, np.where(observed > 0, observed, expected)


def trigamma(x: Array) -> Array:
    """ψ′(x) to about seven digits, many times faster than `scipy.special.polygamma`."""
    total = 1 / x**2 + 1 / (x + 1) ** 2 + 1 / (x + 2) ** 2 + 1 / (x + 3) ** 2
    r = 1 / (x + 4)
    r2 = r * r
    return total + r + r2 * (0.5 + r * (1 / 6 - r2 * (1 / 30 - r2 / 42)))


class Positive(Family):
    """A density on (0, ∞)."""

    links = ("log", "inverse", "identity", "sqrt", "inverse-squared")
    parameters = ("mean", "log dispersion")
    support = "above 0"
    remedy = "Model zeros separately, or use a family that allows them."

    def limits(self, w: Array) -> tuple[Array | float, Array | float]:
        return 0.0, np.inf

    def start(self, y: Array, w: Array) -> Array:
        return (y + y.mean()) / 2


class Counts(Family):
    """A distribution on 0, 1, 2, ... A weight multiplies the mean, as an exposure does."""

    links = ("log", "identity", "sqrt")
    discrete = True
    support = "whole numbers from 0"
    remedy = "For a rate, model the count and give the log of the exposure as an offset."

    def limits(self, w: Array) -> tuple[Array | float, Array | float]:
        return 0.0, np.inf

    def mean(self, eta: Eta, w: Array) -> Array:
        return w * self.link.mean(eta[0])

    def start(self, y: Array, w: Array) -> Array:
        return (y + 0.5 * min(y.mean(), 1.0) + 1e-8) / w
