"""The distribution of a row in a new group: its family's, averaged over the random effect."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array
from uresiduals.families.base import Eta, Family
from uresiduals.families.gaussian import Gaussian
from uresiduals.numerics.tails import normal_scores

_REACH = 6.0  # of the grid of effects, in standard deviations
_FEWEST_NODES, _MOST_NODES = 25, 1001
_VALUES_AT_ONCE = 200_000
_EXPANSIONS, _HALVINGS = 60, 36


@dataclass(frozen=True, eq=False, kw_only=True)
class MarginalDistribution:
    family: Family
    eta: Eta
    weights: Array
    sd: Array  # of the effect in each row's linear predictor
    nodes: Array  # the standard normal effects to average over

    @classmethod
    def of(cls, family: Family, eta: Eta, weights: Array, sd: Array) -> "MarginalDistribution":
        """The trapezoid rule is accurate once a step moves no row's score by more than 1."""
        if not sd.any():
            return cls(family=family, eta=eta, weights=weights, sd=sd, nodes=np.zeros(1))
        steepest, step = 0.0, 0.01
        for effect in (-2.0, 2.0):
            here, there = ([eta[0] + sd * each, *eta[1:]] for each in (effect, effect + step))
            y = family.quantile(np.full(len(sd), 0.5), here, weights)
            slopes = (family.scores(y, there, weights) - family.scores(y, here, weights)) / step
            steepest = max(steepest, np.abs(slopes[np.isfinite(slopes)]).max(initial=0.0))
        count = int(np.clip(2 * _REACH * (1 + steepest), _FEWEST_NODES, _MOST_NODES))
        nodes = np.linspace(-_REACH, _REACH, count)
        return cls(family=family, eta=eta, weights=weights, sd=sd, nodes=nodes)

    def at(self, eta: Eta, sd: Array) -> "MarginalDistribution":
        return replace(self, eta=eta, sd=sd)

    def scores(self, y: Array) -> Array:
        """Φ⁻¹(P(Y <= y))."""
        family, (mean, *others) = self.family, self.eta
        if len(self.nodes) == 1:
            return family.scores(y, self.eta, self.weights)
        if isinstance(family, Gaussian) and family.link.name == "identity":
            return (y - mean) / np.hypot(family.scale(self.eta, self.weights), self.sd)
        log_weights = special.log_softmax(-0.5 * self.nodes**2)
        log_cdf = log_sf = np.full(len(y), -np.inf)
        size = max(1, _VALUES_AT_ONCE // len(y))
        for start in range(0, len(self.nodes), size):
            some = slice(start, start + size)
            moved = mean + self.sd * self.nodes[some, None]
            u = family.scores(np.broadcast_to(y, moved.shape), [moved, *others], self.weights)
            below, above = (log_weights[some, None] + special.log_ndtr(each) for each in (u, -u))
            log_cdf = np.logaddexp(log_cdf, np.logaddexp.reduce(below))
            log_sf = np.logaddexp(log_sf, np.logaddexp.reduce(above))
        return normal_scores(log_cdf, log_sf)

    def quantile(self, scores: Array) -> Array:
        """The smallest y with at least these normal scores, which may lie far beyond any
        probability that a float can tell from 1."""
        family = self.family
        least, most = family.limits(self.weights)
        low, high = (
            family.quantile(np.full(len(scores), p), self.eta, self.weights) for p in (0.01, 0.99)
        )
        width = np.maximum(high - low, 1.0) if family.discrete else high - low
        if not family.discrete:  # both may be a zero, if nearly every response is
            width = np.where(width > 0, width, np.sqrt(family.variance(self.eta, self.weights)))
        for _ in range(_EXPANSIONS):
            low_reaches = self.scores(low) >= scores
            too_high = low_reaches & (low > least)
            too_low = (self.scores(high) < scores) & (high < most)
            if not (too_high | too_low).any():
                break
            low = np.where(too_high, np.maximum(low - width, least), low)
            high = np.where(too_low, np.minimum(high + width, most), high)
            width = 2 * width
        high = np.where(low_reaches, low, high)
        for _ in range(_HALVINGS):
            if family.discrete and not (high - low > 1).any():
                break
            middle = np.ceil((low + high) / 2) if family.discrete else (low + high) / 2
            reached = self.scores(middle) >= scores
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return np.where(np.isnan(scores), np.nan, high)
