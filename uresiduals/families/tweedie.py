"""The Tweedie family with 1 < power < 2: a Poisson number of gamma amounts, and so an atom at 0.

The density is the series of Dunn and Smyth (2005), over the number of amounts.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array
from uresiduals.families.base import TINY, Eta, Positive, mean_derivatives, trigamma
from uresiduals.numerics import chain
from uresiduals.numerics.newton import Derivatives
from uresiduals.numerics.tails import Bounds

# Towards 1 the density becomes a row of spikes, and towards 2 the series has no end.
MIN_POWER, MAX_POWER = 1.01, 1.99
_TERMS_AT_ONCE = 20_000


class _Window(NamedTuple):
    """The counts first + k · stride, for k below `length`, that carry each element's series."""

    first: Array
    stride: Array
    length: int

    @classmethod
    def around(cls, centre: Array, spread: Array, finest: Array) -> "_Window":
        """Terms that change only over `finest` counts are summed exactly by a sample of them."""
        reach = 8 * spread + 4
        first = np.maximum(np.floor(centre - reach), 1)
        stride = np.where(finest > 6, np.floor(finest / 1.5), 1.0)
        # A line search can try absurd parameters; their series need not be summed to the end.
        length = min(np.nanmax((centre + reach - first) / stride, initial=0), 5000)
        return cls(first=first, stride=stride, length=int(length) + 1)


class _Series(NamedTuple):
    """The sum over j of exp(j · log_z) / (j! Γ(j α)), and moments under its terms.

    α is the gamma shape, and g is the slope of log Γ(j α) in log α.
    """

    log_total: Array
    count_mean: Array  # of j
    count_variance: Array
    slope: Array  # the mean of g
    covariance: Array  # of j and g
    bend: Array  # the variance of g, less the mean of its own slope in log α


def _coefficients(count: Array, shape: Array) -> list[Array]:
    """log(j! Γ(j α)), g, and the slope of g."""
    total = count * shape
    slope = total * special.digamma(total)
    bend = slope + total * total * trigamma(total)
    return [special.gammaln(count + 1) + special.gammaln(total), slope, bend]


def _coefficient_source(shape: Array, window: _Window) -> Callable[[Array], list[Array]]:
    """`_coefficients` of counts, from a table when many elements share a shape."""
    shapes, which = np.unique(shape, return_inverse=True)
    most = np.max(window.first + window.stride * window.length, initial=1)
    if not len(shapes) * most < len(shape) * window.length / 2:
        return lambda count: _coefficients(count, shape)
    tables = _coefficients(np.arange(1, most + 1), shapes[:, None])
    before_first = which * int(most) - 1

    def look_up(count: Array) -> list[Array]:
        places = before_first + count.astype(np.intp)
        return [table.take(places) for table in tables]

    return look_up


def _summed(log_z: Array, shape: Array) -> _Series:
    mode = np.exp((log_z - shape * np.log(shape)) / (1 + shape))
    spread = np.sqrt(mode / (1 + shape))
    window = _Window.around(mode, spread, spread)
    coefficients = _coefficient_source(shape, window)
    # Everything is taken relative to the largest term, so that nothing overflows or cancels.
    nearest = np.maximum(np.rint(mode), 1)
    log_divisor, slope_there, _ = coefficients(nearest)
    peak = nearest * log_z - log_divisor
    total, j, jj, g, jg, gg = np.zeros((6, len(log_z)))
    for step in range(window.length):
        count = window.first + step * window.stride
        log_divisor, slope, bend = coefficients(count)
        term = np.exp(np.maximum(count * log_z - log_divisor - peak, -200.0))
        count -= nearest
        slope -= slope_there
        by_count = term * count
        total += term
        j += by_count
        jj += by_count * count
        g += term * slope
        jg += by_count * slope
        gg += term * (slope * slope - bend)
    j, jj, g, jg, gg = (moment / total for moment in (j, jj, g, jg, gg))
    return _Series(
        log_total=peak + np.log(total * window.stride),
        count_mean=nearest + j,
        count_variance=jj - j * j,
        slope=slope_there + g,
        covariance=jg - j * g,
        bend=gg - g * g,
    )


class _CompoundPoisson(Positive):
    name = "tweedie"
    support = "0 or more"
    remedy = ""
    reliable = 1e-12  # the series for the CDF is summed where the Poisson weights are large
    refit_cost = 20.0

    def power_at(self, eta: Eta) -> Array:
        raise NotImplementedError

    def _compound(self, eta: Eta, w: Array) -> tuple[Array, Array, Array]:
        """The Poisson rate, and the gamma shape and scale."""
        mean, power = self.mean(eta, w), self.power_at(eta)
        rate = w * mean ** (2 - power) / (np.exp(eta[1]) * (2 - power))
        shape = (2 - power) / (power - 1)
        return rate, shape, mean / (rate * shape)

    def outside(self, y: Array, w: Array) -> Array:
        return y < 0

    def below(self, y: Array) -> Array:
        return np.where(y == 0, -1.0, y)

    def bounds(self, y: Array, eta: Eta, w: Array) -> Bounds:
        upper = self.scores(y, eta, w)
        return Bounds(np.where(y == 0, -np.inf, upper), upper)

    def extremes(self, y: Array, eta: Eta, w: Array) -> Array:
        return np.where((y == 0) & (self.link.name == "log"), -1, 0)

    def _log_tail(self, y: Array, eta: Eta, w: Array, side: int) -> Array:
        tail = super()._log_tail(y, eta, w, side)
        rate = self._compound(eta, w)[0]
        if side > 0:
            return np.where(y == 0, np.log(-np.expm1(-rate)), tail)
        # Only a tail that was integrated from the density lacks the atom.
        lacks_atom = (y == 0) | (self.cdf(y, eta, w) < self.reliable)
        return np.where(lacks_atom, np.logaddexp(tail, -rate), tail)

    def _series(self, y: Array, eta: Eta, w: Array) -> tuple[Array, _Series]:
        """The log density, and the series behind it, which is all zeros where y is."""
        rate, shape, scale = self._compound(eta, w)
        amount = np.where(y > 0, y, 1.0)
        log_z = np.log(rate) + shape * np.log(amount / scale)
        positive = np.broadcast_to(y > 0, log_z.shape)
        parts = np.zeros((len(_Series._fields), *log_z.shape))
        parts[:, positive] = _summed(*chain.picked(positive, log_z, shape))
        series = _Series(*parts)
        return series.log_total - np.log(amount) - y / scale - rate, series

    def logpdf(self, y: Array, eta: Eta, w: Array) -> Array:
        return self._series(y, eta, w)[0]

    def _mixed(self, gamma_tail: np.ufunc, y: Array, eta: Eta, w: Array) -> Array:
        rate, shape, scale = self._compound(eta, w)
        window = _Window.around(rate, np.sqrt(rate) + 1, np.sqrt(rate / (1 + shape)))
        log_rate = np.log(rate)
        total = np.zeros(1)
        elements = np.broadcast(rate, y)
        width = max(1, _TERMS_AT_ONCE // max(elements.size, 1))
        steps = np.arange(window.length).reshape(-1, *[1] * elements.ndim)
        for first in range(0, window.length, width):
            count = window.first + steps[first : first + width] * window.stride
            weight = np.exp(count * log_rate - rate - special.gammaln(count + 1))
            total = total + (weight * gamma_tail(count * shape, y / scale)).sum(axis=0)
        return total * window.stride

    def cdf(self, y: Array, eta: Eta, w: Array) -> Array:
        return np.exp(-self._compound(eta, w)[0]) + self._mixed(special.gammainc, y, eta, w)

    def sf(self, y: Array, eta: Eta, w: Array) -> Array:
        return self._mixed(special.gammaincc, y, eta, w)

    def variance(self, eta: Eta, w: Array) -> Array:
        return np.exp(eta[1]) * self.mean(eta, w) ** self.power_at(eta) / w

    def _pearson(self, y: Array, eta: Array, w: Array, power: float) -> float:
        mean = self.link.mean(eta)
        return np.log(np.mean(w * (y - mean) ** 2 / mean**power))

    def _at_fixed_power(
        self, y: Array, eta: Eta, w: Array, value: Array, series: _Series
    ) -> Derivatives:
        mean = self.mean(eta, w)
        rate, shape, scale = self._compound(eta, w)
        score, information = mean_derivatives(
            self.link, eta[0], mean, y - mean, 1 / self.variance(eta, w), self.power_at(eta) / mean
        )
        exposure = rate + y / scale
        by_dispersion = exposure - (1 + shape) ** 2 * series.count_variance
        parts = {(0, 0): information, (0, 1): score, (1, 1): by_dispersion}
        return Derivatives(value, [score, exposure - (1 + shape) * series.count_mean], parts)

    def quantile(self, p: Array, eta: Eta, w: Array) -> Array:
        return np.where(p <= np.exp(-self._compound(eta, w)[0]), 0.0, super().quantile(p, eta, w))

    def sample(self, rng: np.random.Generator, eta: Eta, w: Array, shape: tuple[int, ...]) -> Array:
        rate, gamma_shape, scale = self._compound(eta, w)
        count = rng.poisson(rate, shape)
        amount = np.maximum(rng.standard_gamma(count * gamma_shape) * scale, TINY)
        return np.where(count > 0, amount, 0.0)


@dataclass(frozen=True)
class Tweedie(_CompoundPoisson):
    """With a known power."""

    power: float

    def power_at(self, eta: Eta) -> Array:
        return np.array(self.power)

    def starts(self, y: Array, eta: Array, w: Array) -> list[list[float]]:
        return [[self._pearson(y, eta, w, self.power)]]

    def derivatives(self, y: Array, eta: Eta, w: Array) -> Derivatives:
        return self._at_fixed_power(y, eta, w, *self._series(y, eta, w))


class FreeTweedie(_CompoundPoisson):
    """With the power estimated. Its index is the logit of its place between the two limits."""

    links = ("log",)
    parameters = ("mean", "log dispersion", "power index")

    def power_at(self, eta: Eta) -> Array:
        return MIN_POWER + (MAX_POWER - MIN_POWER) * special.expit(eta[2])

    def starts(self, y: Array, eta: Array, w: Array) -> list[list[float]]:
        return [[self._pearson(y, eta, w, 1.5), 0.0]]

    def restart(self, eta: Eta) -> Eta:
        return [eta[0], eta[1], np.clip(eta[2], -3.0, 3.0)]

    def derivatives(self, y: Array, eta: Eta, w: Array) -> Derivatives:
        value, series = self._series(y, eta, w)
        found = self._at_fixed_power(y, eta, w, value, series)
        rate, shape, scale = self._compound(eta, w)
        log_mean, burden = eta[0], y / scale

        # First in t = logit(power − 1) = −log(shape), where q = power − 1 and r = 1 − q.
        q = self.power_at(eta) - 1
        r = 1 - q
        qr = q * r
        rate_t = q - qr * log_mean  # the slope of log(rate)
        burden_t = -r - qr * log_mean  # and of log(burden)
        both_tt = qr - qr * (r - q) * log_mean  # the second derivative of each
        gap = np.log(np.where(y > 0, y, 1.0) * w / q) - eta[1]
        z_t = q - shape * (gap + r)  # the slope of log_z
        z_tt = shape * (gap + 2 * r + qr) + qr
        moves_count = z_t * series.count_variance + series.covariance
        score = z_t * series.count_mean + series.slope - rate * rate_t - burden * burden_t
        with_mean = rate * (r * rate_t - qr) - burden * (q * burden_t + qr)
        with_dispersion = (
            (1 + shape) * moves_count
            - shape * series.count_mean
            - rate * rate_t
            - burden * burden_t
        )
        of_series = z_tt * series.count_mean + z_t * (moves_count + series.covariance) + series.bend
        own = rate * (rate_t**2 + both_tt) + burden * (burden_t**2 + both_tt) - of_series

        place = special.expit(eta[2])
        pace = (MAX_POWER - MIN_POWER) * place * (1 - place) / qr  # dt / d(index)
        pace_slope = pace * (1 - 2 * place - (r - q) * pace)
        information = {
            (0, 2): pace * with_mean,
            (1, 2): pace * with_dispersion,
            (2, 2): pace * pace * own - pace_slope * score,
        }
        return Derivatives(value, [*found.score, pace * score], found.information | information)

    def remarks(self, eta: Eta, w: Array) -> list[str]:
        power = float(np.mean(self.power_at(eta)))
        if power > MAX_POWER - 1e-3:
            return [f"The power reached its limit of {MAX_POWER}, where the family is a gamma."]
        if power < MIN_POWER + 1e-3:
            return [
                f"The power reached its limit of {MIN_POWER}, where the family is a multiple of a "
                "Poisson count. For counts, use a count family."
            ]
        return [f"The power is estimated at {power:.3f}."]
