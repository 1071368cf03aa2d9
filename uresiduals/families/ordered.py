"""Ordered categories 0, 1, ..., cut from a latent variable: P(Y <= k) = F(cut_k − η).

The linear predictors after the first are the cut points.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from uresiduals.conventions.validation import Array
from uresiduals.families.base import STEP, Eta, Family
from uresiduals.numerics.newton import Derivatives


class Edges(NamedTuple):
    """The log of the mass between two edges, with its scores and information in them."""

    value: Array
    down: Array  # minus the score of the lower edge
    up: Array
    at_low: Array
    at_high: Array
    across: Array


@dataclass(frozen=True)
class Ordered(Family):
    categories: int

    name = "ordered"
    discrete = True

    def limits(self, w: Array) -> tuple[Array | float, Array | float]:
        return 0.0, self.categories - 1.0

    def _edge(self, y: Array, eta: Eta) -> Array:
        """cut_y − η, infinite past either end."""
        cuts = [np.array(-np.inf), *eta[1:], np.array(np.inf)]
        chosen = np.select([y == k - 1 for k in range(len(cuts))], cuts, np.nan)
        return chosen - eta[0]

    def cdf(self, y: Array, eta: Eta, w: Array) -> Array:
        return self.link.mean(self._edge(y, eta))

    def sf(self, y: Array, eta: Eta, w: Array) -> Array:
        return self.link.complement(self._edge(y, eta))

    def _mass(self, low: Array, high: Array) -> Array:
        from_above = self.link.complement(low) - self.link.complement(high)
        return np.where(low > 0, from_above, self.link.mean(high) - self.link.mean(low))

    def logpdf(self, y: Array, eta: Eta, w: Array) -> Array:
        return np.log(self._mass(self._edge(y - 1, eta), self._edge(y, eta)))

    def exceedances(self, eta: Eta) -> list[Array]:
        """P(Y > k), for each category but the last."""
        return [self.link.complement(cut - eta[0]) for cut in eta[1:]]

    def mean(self, eta: Eta, w: Array) -> Array:
        return sum(self.exceedances(eta), np.zeros(1))

    def variance(self, eta: Eta, w: Array) -> Array:
        square = sum((2 * k + 1) * above for k, above in enumerate(self.exceedances(eta)))
        return square - self.mean(eta, w) ** 2

    def steps(self, eta: Eta) -> list[Array | float]:
        return [STEP] * len(eta)

    def role(self, k: int) -> str:
        return "shift" if k == 1 else "shape"

    def between(self, low: Array, high: Array) -> Edges:
        mass = self._mass(low, high)

        def slopes(edge: Array) -> list[Array]:
            finite = np.isfinite(edge)
            edge = np.where(finite, edge, 0.0)
            return [finite * part / mass for part in self.link.slopes(edge, self.link.mean(edge))]

        (down, bend_low), (up, bend_high) = slopes(low), slopes(high)
        return Edges(
            value=np.log(mass),
            down=down,
            up=up,
            at_low=down**2 + bend_low,
            at_high=up**2 - bend_high,
            across=-down * up,
        )

    def derivatives(self, y: Array, eta: Eta, w: Array) -> Derivatives:
        edges = self.between(self._edge(y - 1, eta), self._edge(y, eta))
        value, down, up, at_low, at_high, across = edges
        score = [down - up]
        information = {(0, 0): at_low + at_high + 2 * across}
        for k in range(1, len(eta)):
            ends, begins = y == k - 1, y == k
            score.append(ends * up - begins * down)
            information[k, k] = ends * at_high + begins * at_low
            information[0, k] = -(ends * (at_high + across) + begins * (at_low + across))
            if k + 1 < len(eta):
                information[k, k + 1] = begins * across
        return Derivatives(value, score, information)

    def quantile(self, p: Array, eta: Eta, w: Array) -> Array:
        return np.sum([1 - p < above for above in self.exceedances(eta)], axis=0, dtype=float)
