"""The beta family, by its mean μ and precision φ: shapes μ φ w and (1 − μ) φ w."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array
from uresiduals.families.base import TINY, Eta, Family, trigamma
from uresiduals.families.links import LINKS, Link, has_units
from uresiduals.numerics.newton import Derivatives

PROBABILITY_LINKS = ("logit", "probit", "cloglog", "loglog", "cauchy")


def _inside(y: Array) -> Array:
    """Draws round to exactly 0 or 1 when a shape is small, and those have no likelihood."""
    return np.clip(y, TINY, 1 - 2.0**-53)


@dataclass(frozen=True)
class Beta(Family):
    precision_link: Link = LINKS["log"]

    name = "beta"
    links = PROBABILITY_LINKS
    parameters = ("mean", "log precision")
    support = "strictly between 0 and 1, so never exactly 0 or 1"
    remedy = (
        "The usual remedy is to squeeze it: (y * (n - 1) + 0.5) / n (Smithson and Verkuilen, "
        "2006). If the values are counts out of a total, use the binomial family."
    )

    def limits(self, w: Array) -> tuple[Array | float, Array | float]:
        return 0.0, 1.0

    def _shapes(self, eta: Eta, w: Array) -> tuple[Array, Array]:
        precision = w * self.precision_link.mean(eta[1])
        return precision * self.link.mean(eta[0]), precision * self.link.complement(eta[0])

    def logpdf(self, y: Array, eta: Eta, w: Array) -> Array:
        a, b = self._shapes(eta, w)
        return (a - 1) * np.log(y) + (b - 1) * np.log1p(-y) - special.betaln(a, b)

    def cdf(self, y: Array, eta: Eta, w: Array) -> Array:
        return special.betainc(*self._shapes(eta, w), y)

    def sf(self, y: Array, eta: Eta, w: Array) -> Array:
        return special.betaincc(*self._shapes(eta, w), y)

    def variance(self, eta: Eta, w: Array) -> Array:
        a, b = self._shapes(eta, w)
        return a * b / ((a + b) ** 2 * (a + b + 1))

    def start(self, y: Array, w: Array) -> Array:
        return 0.9 * y + 0.1 * y.mean()

    def starts(self, y: Array, eta: Array, w: Array) -> list[list[float]]:
        mean = self.link.mean(eta)
        precision = np.mean(mean * (1 - mean)) / np.mean(w * (y - mean) ** 2) - 1
        return [[float(self.precision_link.predictor(np.maximum(precision, 0.5)))]]

    def max_steps(self, count: int) -> list[float]:
        mean, precision = super().max_steps(count)
        return [mean, np.inf if has_units(self.precision_link) else precision]

    def derivatives(self, y: Array, eta: Eta, w: Array) -> Derivatives:
        mean, rest = self.link.mean(eta[0]), self.link.complement(eta[0])
        unit = self.precision_link.mean(eta[1])
        precision = np.where(unit > 0, w * unit, np.nan)
        a, b = precision * mean, precision * rest
        log_y, log_rest = np.log(y), np.log1p(-y)
        value = a * log_y + b * log_rest - special.gammaln(a) - special.gammaln(b)
        gap_a, gap_b = log_y - special.digamma(a), log_rest - special.digamma(b)
        bend_a, bend_b = trigamma(a), trigamma(b)
        by_mean = precision * self.link.slopes(eta[0], mean)[0]
        by_precision = w * self.precision_link.slopes(eta[1], unit)[0]
        score = [
            by_mean * (gap_a - gap_b),
            by_precision * (mean * gap_a + rest * gap_b + special.digamma(precision)),
        ]
        bend = mean * mean * bend_a + rest * rest * bend_b - trigamma(precision)
        information = {
            (0, 0): by_mean * by_mean * (bend_a + bend_b),
            (0, 1): by_mean * by_precision * (mean * bend_a - rest * bend_b),
            (1, 1): by_precision * by_precision * bend,
        }
        return Derivatives(value + special.gammaln(precision), score, information)

    def observed(self, y: Array, eta: Eta, w: Array) -> Derivatives:
        return self.differenced(y, eta, w)

    def quantile(self, p: Array, eta: Eta, w: Array) -> Array:
        return _inside(special.betaincinv(*self._shapes(eta, w), p))

    def sample(self, rng: np.random.Generator, eta: Eta, w: Array, shape: tuple[int, ...]) -> Array:
        return _inside(rng.beta(*self._shapes(eta, w), shape))
