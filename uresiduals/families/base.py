"""What a family must supply, and what it gets in return.

Methods take the response `y`, the linear predictors `eta` (the mean's first) and prior weights
`w`, as arrays that broadcast together. A parameter without predictors arrives with a last axis of
length 1, so special functions of it are computed once for each fit.

A family writes `logpdf`, `cdf`, `sf`, `mean`, `variance` and `start`. Derivatives, quantiles,
sampling and far tails then follow numerically; override them where a formula is faster.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array, counted
from uresiduals.families.links import Link, has_units
from uresiduals.numerics.chain import picked
from uresiduals.numerics.newton import Derivatives, differences
from uresiduals.numerics.tails import Bounds, log_mass, repair_tail

Eta = Sequence[Array]

STEP = 1e-3
MAX_STEP = 3.0
TINY = 1e-300
MAX_POISSON = 1e18  # NumPy draws from no larger mean. Only a censored row can have one.
_SUMMED_COUNTS = 300
_NODES, _NODE_WEIGHTS = special.roots_sh_legendre(64)


@dataclass(frozen=True)
class Family:
    link: Link

    name: ClassVar[str]
    links: ClassVar[tuple[str, ...]] = ("log",)  # those that `fit` offers, the default first
    parameters: ClassVar[tuple[str, ...]] = ("mean",)  # one name for each linear predictor
    discrete: ClassVar[bool] = False
    support: ClassVar[str] = "any number"
    remedy: ClassVar[str] = ""
    if_unconverged: ClassVar[str] = (
        "Try another link or a simpler formula; a dispersion formula with a very small group is a "
        "common cause."
    )
    # `cdf` and `sf` are trusted down to this value; smaller tails come from the density.
    reliable: ClassVar[float] = 1e-290
    refit_cost: ClassVar[float] = 1.0  # the time of a refit, roughly, relative to a Poisson's

    @property
    def plain(self) -> "Family":
        """The family inside any wrappers. Its link is that of the mean."""
        return self

    def logpdf(self, y: Array, eta: Eta, w: Array) -> Array:
        raise NotImplementedError

    def cdf(self, y: Array, eta: Eta, w: Array) -> Array:
        raise NotImplementedError

    def sf(self, y: Array, eta: Eta, w: Array) -> Array:
        raise NotImplementedError

    def mean(self, eta: Eta, w: Array) -> Array:
        return self.link.mean(eta[0])

    def has_mean(self, eta: Eta) -> Array | bool:
        """Where the tails are too heavy for a mean to exist, `mean` gives the median."""
        return True

    def is_regular(self, eta: Eta, w: Array) -> bool:
        """Whether every row's probabilities sum to one, and give it a finite variance."""
        return True

    def fitted(self, eta: Eta, w: Array) -> Array:
        """The mean of y as the user gives it: a probability, not a number of successes."""
        return self.mean(eta, np.ones(1))

    def mean_factor(self, eta: Eta, w: Array) -> Array | None:
        """What multiplies the inverse link to give the mean, or None if nothing does."""
        unit = w if self.discrete else np.ones(1)
        return unit if np.allclose(self.mean(eta, w), unit * self.link.mean(eta[0])) else None

    def variance(self, eta: Eta, w: Array) -> Array:
        raise NotImplementedError

    def shortfall(self, bound: float, eta: Eta, w: Array) -> Array:
        """E[max(bound − Y, 0)], which is the integral of the CDF up to `bound`."""
        mean = self.mean(eta, w)
        if self.discrete and bound <= _SUMMED_COUNTS:
            terms = (self.cdf_anywhere(np.full(1, k), eta, w) for k in np.arange(bound))
            return sum(terms, np.zeros(mean.shape))
        # With y = mean + sd · sinh(t) the nodes are close near the mean, and still reach far.
        sd = np.sqrt(self.variance(eta, w))
        last = np.arcsinh((bound - mean) / sd)
        first = np.maximum(np.arcsinh((self.limits(w)[0] - mean) / sd), np.minimum(last, 0) - 10)
        total = np.zeros(1)
        for node, weight in zip(_NODES, _NODE_WEIGHTS, strict=True):
            t = first + (last - first) * node
            y = mean + sd * np.sinh(t)
            cdf = self.cdf_anywhere(np.floor(y) if self.discrete else y, eta, w)
            total = total + weight * np.cosh(t) * cdf
        return total * sd * (last - first)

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

    def centre(self, k: int, eta: Eta, w: Array) -> Array:
        """A typical y, at which to measure how the linear predictor k moves u."""
        mean = self.mean(eta, w)
        return np.minimum(np.floor(mean + 1e-9), self.limits(w)[1] - 1) if self.discrete else mean

    def shift(self, k: int, eta: Eta, w: Array) -> Array:
        """How far each row's u moves with the linear predictor k, up to a common factor."""
        centre = self.centre(k, eta, w)
        step = self.steps(eta)[k]
        down, up = (
            self.scores(centre, [*eta[:k], eta[k] + move, *eta[k + 1 :]], w)
            for move in (-step, step)
        )
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.abs(up - down) / step, posinf=0.0)

    def extremes(self, y: Array, eta: Eta, w: Array) -> Array:
        """−1 for each row that is likeliest as eta[0] falls without end, 1 as it rises, else 0."""
        return np.zeros(y.shape, dtype=int)

    def remarks(self, eta: Eta, w: Array) -> list[str]:
        """What a user should know of these estimates, such as a boundary that they reached."""
        return []

    def differenced(self, y: Array, eta: Eta, w: Array) -> Derivatives:
        """The log density with its score and observed information in `eta`."""
        return differences(lambda point: self.logpdf(y, point, w), eta, self.steps(eta))

    def derivatives(self, y: Array, eta: Eta, w: Array) -> Derivatives:
        """As `differenced`, but free to drop constants and to use expected information.

        A count family drops no constant where y is 0: zero inflation and truncation rely on that.
        """
        return self.differenced(y, eta, w)

    def observed(self, y: Array, eta: Eta, w: Array) -> Derivatives:
        """As `derivatives`, but without the short cuts that need every row to be uncensored."""
        return self.derivatives(y, eta, w)

    def _where_inside(
        self,
        function: Callable[[Array, Eta, Array], Array],
        ends: tuple[float, float],
        y: Array,
        eta: Eta,
        w: Array,
    ) -> Array:
        """`function` within the support, and one of `ends` below it and from its top on."""
        low, high = self.limits(w)
        inside = (y >= low) & (y < high) & np.isfinite(y)
        if inside.all():
            return function(y, eta, w)
        shape = np.broadcast_shapes(y.shape, w.shape, *(part.shape for part in eta))
        values = np.array(np.broadcast_to(np.where(y >= high, ends[1], ends[0]), shape))
        if inside.any():
            inside = np.broadcast_to(inside, shape)
            at, weights, *there = picked(inside, y, w, *eta)
            values[inside] = function(at, there, weights)
        return values

    def cdf_anywhere(self, y: Array, eta: Eta, w: Array) -> Array:
        """The CDF, also outside the support and at infinity."""
        with np.errstate(all="ignore"):
            return self._where_inside(self.cdf, (0.0, 1.0), y, eta, w)

    def log_interval(self, low: Array, high: Array, eta: Eta, w: Array) -> Array:
        """log P(low < Y <= high). Either end may be infinite."""
        mass = self.cdf_anywhere(high, eta, w) - self.cdf_anywhere(low, eta, w)
        small = mass < 1e-5  # the subtraction has left too few digits to difference
        value = np.log(np.where(small, 1.0, mass))
        if small.any():
            low, high, weights, *there = picked(small, low, high, w, *eta)
            lower, upper = (
                self._where_inside(self.scores, (-np.inf, np.inf), end, there, weights)
                for end in (low, high)
            )
            value[small] = log_mass(Bounds(lower, upper))
        return value

    def interval_derivatives(self, low: Array, high: Array, eta: Eta, w: Array) -> Derivatives:
        return differences(
            lambda point: self.log_interval(low, high, point, w), eta, self.steps(eta)
        )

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
                    at, weight, *there = picked(mask, y, w, *eta)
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

    links: ClassVar[tuple[str, ...]] = ("log", "inverse", "identity", "sqrt", "inverse-squared")
    parameters: ClassVar[tuple[str, ...]] = ("mean", "log dispersion")
    support = "above 0"
    remedy = 'For zeros, give hurdle="~ 1", or use the tweedie family.'

    def limits(self, w: Array) -> tuple[Array | float, Array | float]:
        return 0.0, np.inf

    def start(self, y: Array, w: Array) -> Array:
        return (y + y.mean()) / 2


class Counts(Family):
    """A distribution on 0, 1, 2, ... A weight multiplies the mean, as an exposure does."""

    links: ClassVar[tuple[str, ...]] = ("log", "identity", "sqrt")
    discrete = True
    support = "whole numbers from 0"
    remedy = "For a rate, model the count and give the log of the exposure as an offset."

    def limits(self, w: Array) -> tuple[Array | float, Array | float]:
        return 0.0, np.inf

    def mean(self, eta: Eta, w: Array) -> Array:
        return w * self.link.mean(eta[0])

    def start(self, y: Array, w: Array) -> Array:
        return (y + 0.5 * min(y.mean(), 1.0) + 1e-8) / w

    def extremes(self, y: Array, eta: Eta, w: Array) -> Array:
        return np.where((y == 0) & (self.link.name == "log"), -1, 0)
