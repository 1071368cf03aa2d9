"""A response that is recorded coarsely: rounded, or held at a floor, a ceiling or a censoring time.

Each makes a row an interval of the exact response, which `exact` describes.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array, counted
from uresiduals.families.base import Eta, Family
from uresiduals.families.wrapper import Wrapper
from uresiduals.numerics import chain
from uresiduals.numerics.newton import Derivatives, differences
from uresiduals.numerics.tails import Bounds

_OFF_GRID = 0.01  # of a step, which allows for 0.333 where the step is a third


@dataclass(frozen=True)
class Coarsened(Wrapper):
    """The exact response is rounded to origin + k · rounding, and then clipped.

    If `timed`, each row also has a ceiling of its own, its censoring time. That comes as a last
    linear predictor with nothing to estimate, so that it follows its row everywhere.
    """

    exact: Family
    floor: float = -np.inf
    ceiling: float = np.inf
    rounding: float = 0.0
    origin: float = 0.0
    timed: bool = False

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"{'censored' if self.censors else 'rounded'} {self.exact.name}"

    @property
    def censors(self) -> bool:
        return self.timed or self.floor > -np.inf or self.ceiling < np.inf

    @property
    def inner(self) -> Family:
        return self.exact

    @property
    def own_parameters(self) -> tuple[str, ...]:
        return ("censoring time",) if self.timed else ()

    @property
    def refit_cost(self) -> float:  # type: ignore[override]
        differenced = type(self.exact).interval_derivatives is Family.interval_derivatives
        if differenced:
            return self.exact.refit_cost * (20 if self.rounding else 8)
        return 2 * self.exact.refit_cost

    def role(self, k: int) -> str:
        return self.exact.role(k) if k < len(self.exact.parameters) else "shape"

    def _top(self, eta: Eta) -> Array | float:
        return np.minimum(eta[-1], self.ceiling) if self.timed else self.ceiling

    def _ends(self, y: Array, eta: Eta) -> tuple[Array, Array]:
        """Which values are at the floor, and which at the ceiling or their censoring time."""
        slack = self.rounding / 2
        return y <= self.floor + slack, y >= self._top(eta) - slack

    def _interval(self, y: Array, eta: Eta) -> tuple[Array, Array]:
        """The exact response lies in (low, high]."""
        at_floor, at_top = self._ends(y, eta)
        y = np.minimum(y, self._top(eta))
        low = y - 1 if self.discrete else y - self.rounding / 2
        return np.where(at_floor, -np.inf, low), np.where(at_top, np.inf, y + self.rounding / 2)

    def _recorded(self, exact: Array, eta: Eta) -> Array:
        if self.rounding:
            exact = self.origin + self.rounding * np.rint((exact - self.origin) / self.rounding)
        return np.minimum(np.maximum(exact, self.floor), self._top(eta))

    def _inside(self, y: Array, w: Array) -> Array:
        """y, moved off an end of the support to which it may have been rounded."""
        low, high = self.exact.limits(w)
        return np.clip(y, low + self.rounding / 4, high - self.rounding / 4) if self.rounding else y

    def off_grid(self, y: Array) -> Array:
        steps = (y - self.origin) / self.rounding
        return np.abs(steps - np.rint(steps)) > _OFF_GRID

    def check_support(self, y: Array, w: Array) -> None:
        slack = _OFF_GRID * self.rounding
        bounded = "A value at the bound means that value or beyond, so none can lie past it."
        _refuse(y, y < self.floor - slack, f"below the floor of {self.floor:g}", bounded)
        _refuse(y, y > self.ceiling + slack, f"above the ceiling of {self.ceiling:g}", bounded)
        if self.rounding:
            _refuse(
                y,
                self.off_grid(y),
                f"not a whole number of steps of {self.rounding:g} from {self.origin:g}",
                "Give rounding= the step to which every value was rounded.",
            )
            low, high = self.exact.limits(w)
            reaches = (y + self.rounding / 2 > low) & (y - self.rounding / 2 < high)
            y = np.where(reaches, self._inside(y, w), y)
        self.exact.check_support(y, w)

    def below(self, y: Array) -> Array:
        if self.discrete:
            return y - 1
        return y - self.rounding if self.rounding else np.nextafter(y, -np.inf)

    def scores(self, y: Array, eta: Eta, w: Array) -> Array:
        upper = self.exact.scores(y + self.rounding / 2, self._part(eta), w)
        upper = np.where(self._ends(y, eta)[1], np.inf, upper)
        return np.where(y < self.floor - self.rounding / 2, -np.inf, upper)

    def cdf(self, y: Array, eta: Eta, w: Array) -> Array:
        return special.ndtr(self.scores(y, eta, w))

    def sf(self, y: Array, eta: Eta, w: Array) -> Array:
        return special.ndtr(-self.scores(y, eta, w))

    def bounds(self, y: Array, eta: Eta, w: Array) -> Bounds:
        part = self._part(eta)
        at_floor, at_top = self._ends(y, eta)
        y = np.minimum(y, self._top(eta))
        if self.rounding:
            lower = self.exact.scores(y - self.rounding / 2, part, w)
            upper = self.exact.scores(y + self.rounding / 2, part, w)
        else:
            lower, upper = self.exact.bounds(y, part, w)
        return Bounds(np.where(at_floor, -np.inf, lower), np.where(at_top, np.inf, upper))

    def _censored(self, y: Array, eta: Eta, w: Array) -> tuple[Array, list[Array]]:
        """A mask of the censored values, and their interval's ends, weights and predictors."""
        low, high = self._interval(y, eta)
        shape = np.broadcast_shapes(y.shape, w.shape, *(part.shape for part in eta))
        where = np.broadcast_to(np.isinf(low) | np.isinf(high), shape)
        return where, chain.picked(where, low, high, w, *self._part(eta))

    def logpdf(self, y: Array, eta: Eta, w: Array) -> Array:
        if self.rounding:
            return self.exact.log_interval(*self._interval(y, eta), self._part(eta), w)
        where, (low, high, weights, *there) = self._censored(y, eta, w)
        value = np.array(np.broadcast_to(self.exact.logpdf(y, self._part(eta), w), where.shape))
        if where.any():
            value[where] = self.exact.log_interval(low, high, there, weights)
        return value

    def _with_times(self, found: Derivatives) -> Derivatives:
        return found._replace(score=[*found.score, np.zeros(1)]) if self.timed else found

    def differenced(self, y: Array, eta: Eta, w: Array) -> Derivatives:
        part, times = self._part(eta), self._own(eta)
        steps = self.exact.steps(part)
        return self._with_times(
            differences(lambda point: self.logpdf(y, [*point, *times], w), part, steps)
        )

    def derivatives(self, y: Array, eta: Eta, w: Array) -> Derivatives:
        part = self._part(eta)
        if self.rounding:
            found = self.exact.interval_derivatives(*self._interval(y, eta), part, w)
            return self._with_times(found)
        found = self.exact.observed(y, part, w)
        where, (low, high, weights, *there) = self._censored(y, eta, w)
        if where.any():
            censored = self.exact.interval_derivatives(low, high, there, weights)
            found = chain.replaced(where, found, censored)
        return self._with_times(found)

    def mean(self, eta: Eta, w: Array) -> Array:
        """With the floor and the ceiling, but without rounding or censoring times."""
        part = self._part(eta)
        if self.ceiling < np.inf:
            mean = self.ceiling - self.exact.shortfall(self.ceiling, part, w)
        else:
            mean = self.exact.mean(part, w)
        if self.floor > -np.inf:
            mean = mean + self.exact.shortfall(self.floor, part, w)
        if np.all(has_mean := self.has_mean(eta)):
            return mean
        median = np.clip(self.exact.mean(part, w), self.floor, self.ceiling)
        return np.where(has_mean, mean, median)

    def has_mean(self, eta: Eta) -> Array | bool:
        is_bounded = self.floor > -np.inf and self.ceiling < np.inf
        return is_bounded or self.exact.has_mean(self._part(eta))

    def mean_factor(self, eta: Eta, w: Array) -> Array | None:
        return None if self.censors else self.exact.mean_factor(eta, w)

    def variance(self, eta: Eta, w: Array) -> Array:
        """That of the exact response, which is all that a scale for the tests needs."""
        return self.exact.variance(self._part(eta), w)

    def start(self, y: Array, w: Array) -> Array:
        return self.exact.start(self._inside(y, w), w)

    def starts(self, y: Array, eta: Array, w: Array) -> list[list[float]]:
        times = [0.0 for _ in self.own_parameters]
        return [[*start, *times] for start in self.exact.starts(self._inside(y, w), eta, w)]

    def shift(self, k: int, eta: Eta, w: Array) -> Array:
        return self.exact.shift(k, self._part(eta), w)

    def extremes(self, y: Array, eta: Eta, w: Array) -> Array:
        at_floor, at_top = self._ends(y, eta)
        return np.select([at_top, at_floor], [1, -1], self.exact.extremes(y, self._part(eta), w))

    def quantile(self, p: Array, eta: Eta, w: Array) -> Array:
        return self._recorded(self.exact.quantile(p, self._part(eta), w), eta)

    def sample(self, rng: np.random.Generator, eta: Eta, w: Array, shape: tuple[int, ...]) -> Array:
        return self._recorded(self.exact.sample(rng, self._part(eta), w, shape), eta)


def _refuse(y: Array, bad: Array, what: str, remedy: str) -> None:
    if bad.any():
        raise InputError(
            f"The response is {what} in {counted(int(bad.sum()), 'row')} of {len(y):,}; the first "
            f"such value is {y[bad][0]:.10g}. {remedy}"
        )
