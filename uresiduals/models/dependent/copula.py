"""Serial correlation for any family, through a Gaussian copula.

The normal scores of the responses follow a first-order autoregression. A continuous response
reveals its score, and the likelihood is exact. A discrete or censored one only places it in an
interval, so a filter carries its mean and variance forward, as if it were normal (sequential
conditioning; Mendell and Elston, 1974).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array
from uresiduals.families.base import Eta
from uresiduals.models.dependent.base import DependentModel, each_end, moved_along
from uresiduals.models.dependent.grouping import solve_recursion
from uresiduals.numerics.quasi_newton import Slope
from uresiduals.numerics.tails import LOG_ROOT_2PI, NARROW, Bounds, log_mass

_SWEEP_LENGTH = 12  # how many rows along its series one sweep of the filter carries a change
_TOLERANCE = 1e-10
_STEP = 1e-4


class _Latent(NamedTuple):
    """The normal distribution of each row's score."""

    mean: Array
    variance: Array


class _Update(NamedTuple):
    """What a row's response adds: its log probability or density, and its score given that."""

    log_likelihood: Array
    mean: Array
    variance: Array


def _standardised(scores: Bounds, before: _Latent) -> Bounds:
    deviation = np.sqrt(before.variance)
    return each_end(lambda end: (end - before.mean) / deviation, scores)


def _update(scores: Bounds, before: _Latent) -> _Update:
    lower, upper = _standardised(scores, before)
    deviation = np.sqrt(before.variance)
    middle = (lower + upper) / 2
    value = -0.5 * middle**2 - np.log(deviation)
    wide = scores.upper - scores.lower > NARROW
    if not wide.any():
        return _Update(value, before.mean + deviation * middle, np.zeros(value.shape))
    mass = log_mass(Bounds(lower, upper))
    lower, upper = np.clip(lower, -1e9, 1e9), np.clip(upper, -1e9, 1e9)
    at_lower = np.exp(-0.5 * lower**2 - LOG_ROOT_2PI - mass)
    at_upper = np.exp(-0.5 * upper**2 - LOG_ROOT_2PI - mass)
    mean = np.clip(at_lower - at_upper, lower, upper)
    share = np.clip(1 + lower * at_lower - upper * at_upper - mean**2, 0.0, 1.0)
    return _Update(
        log_likelihood=np.where(wide, mass, value),
        mean=before.mean + deviation * np.where(wide, mean, middle),
        variance=np.where(wide, before.variance * share, 0.0),
    )


def _predicted(mean: Array, variance: Array, correlation: Array) -> _Latent:
    """A row's score, from the mean and variance of the previous row's."""
    return _Latent(correlation * mean, 1 + correlation**2 * (variance - 1))


_UNCONDITIONAL = _Latent(np.zeros(1), np.ones(1))


@dataclass(frozen=True, eq=False)
class SerialCopula(DependentModel):
    def started(self) -> Self:
        """The model with ρ at the autocorrelation of the fixed part's residuals."""
        grouping = self.layout.grouping
        with np.errstate(all="ignore"):
            scores = _update(self.regression.bounds(), _UNCONDITIONAL).mean
        later = grouping.turn > 0
        lagged = np.mean(scores[later] * scores[grouping.previous[later]]) / np.mean(scores**2)
        own = self.layout.parameter_for(float(np.clip(np.nan_to_num(lagged), -0.9, 0.9)))
        return self.at(np.append(self.regression.theta, own))

    @cached_property
    def _sweep_steps(self) -> list[Array]:
        """The rows by their place in the group, modulo the sweep's length, to update together."""
        turns = self.layout.grouping.turn % _SWEEP_LENGTH
        return [np.flatnonzero(turns == k) for k in range(turns.max() + 1)]

    def _filter(self, scores: Bounds, correlation: Array) -> _Latent:
        """Each row's score given the earlier rows and its own response.

        The filter soon forgets, so all stretches of a long series are worked on at once, and the
        pass is repeated until nothing changes.
        """
        if scores.lower is scores.upper:
            return _Latent(scores.upper, np.zeros(scores.upper.shape))
        grouping = self.layout.grouping
        mean, variance = np.zeros(scores.upper.shape), np.ones(scores.upper.shape)
        for _ in range(1 + (grouping.sizes.max() - 1) // _SWEEP_LENGTH):
            last = mean.copy()
            for rows in self._sweep_steps:
                sources = grouping.previous[rows]
                before = _predicted(mean[:, sources], variance[:, sources], correlation[:, rows])
                part = Bounds(scores.lower[:, rows], scores.upper[:, rows])
                _, mean[:, rows], variance[:, rows] = _update(part, before)
            if not (np.abs(mean - last) > _TOLERANCE).any():
                break
        return _Latent(mean, variance)

    def _forecast(self, theta: Array, responses: Array) -> tuple[Bounds, _Latent, _Latent]:
        """Each row's bounds by itself, the previous row's score, and its own given the earlier."""
        eta, own = self.split(theta)
        correlation = self.layout.correlations(own)
        with np.errstate(all="ignore"):
            scores = self.family.bounds(responses, eta, self.weights)
            after = self._filter(scores, correlation)
        previous = _Latent(*(part[:, self.layout.grouping.previous] for part in after))
        return scores, previous, _predicted(*previous, correlation)

    def _row_terms(self, y: Array, eta: Eta, before: _Latent, scores: Bounds) -> Array:
        """Each row's log likelihood, and the mean and variance that it hands on."""
        terms = np.array(_update(scores, before))
        alone = _update(scores, _UNCONDITIONAL).log_likelihood
        terms[0] += self.family.logpdf(y, eta, self.weights) - alone
        return terms

    def log_likelihood(self) -> float:
        scores, _, before = self._forecast(self.theta[None], self.y[None])
        with np.errstate(all="ignore"):
            return float(self._row_terms(self.y, self.eta, before, scores)[0].sum())

    def _influence(
        self, scores: Bounds, before: _Latent, correlation: Array
    ) -> tuple[Array, Array]:
        """The gradient of the log likelihood in each row's predicted mean and variance, and in
        those that it hands on. Both come from running the filter's derivative backwards."""
        columns = []
        for k, step in enumerate([_STEP * np.sqrt(before.variance), _STEP * before.variance]):
            up = _update(scores, _Latent(*moved_along(before, k, step)))
            down = _update(scores, _Latent(*moved_along(before, k, -step)))
            columns.append((np.array(up) - np.array(down)) / (2 * step))
        jacobian = np.array(columns)
        following = self.layout.grouping.following
        onward = np.where(following != np.arange(len(following)), correlation[:, following], 0.0)
        passed = np.array([onward, onward**2])
        predicted = solve_recursion(jacobian[:, 1:] * passed, jacobian[:, 0], following)
        return predicted, passed * predicted[..., following]

    def _slope(self, responses: Array) -> Slope:
        family = self.family

        def slope(theta: Array, problems: Array) -> tuple[Array, Array]:
            y = responses[problems]
            eta, own = self.split(theta)
            correlation = self.layout.correlations(own)
            scores, previous, before = self._forecast(theta, y)
            predicted, handed_on = self._influence(scores, before, correlation)

            def effect(point: Eta) -> Array:
                terms = self._row_terms(y, point, before, family.bounds(y, point, self.weights))
                return terms[0] + (handed_on * terms[1:]).sum(axis=0)

            gradient = []
            for k, step in enumerate(family.steps(eta)):
                rise = effect(moved_along(eta, k, step)) - effect(moved_along(eta, k, -step))
                gradient.append(self.designs[k].total(rise / (2 * step)))
            by_correlation = predicted[0] * previous.mean
            by_correlation += predicted[1] * 2 * correlation * (previous.variance - 1)
            rise = self.layout.correlations(own + _STEP) - self.layout.correlations(own - _STEP)
            gradient.append((by_correlation * rise).sum(axis=1, keepdims=True) / (2 * _STEP))
            return self._row_terms(y, eta, before, scores)[0].sum(axis=1), np.hstack(gradient)

        return slope

    def _bounds_at(self, theta: Array, responses: Array) -> Bounds:
        scores, _, before = self._forecast(theta, responses)
        return _standardised(scores, before)

    def _given_earlier(self, theta: Array) -> tuple[Array, Array]:
        before = self._forecast(theta[None], self.y[None])[2]
        return before.mean[0], np.sqrt(before.variance[0])

    @cached_property
    def _posterior_variance_share(self) -> Array:
        """The share of each score's variance that its own response leaves unknown."""
        scores, _, before = self._forecast(self.theta[None], self.y[None])
        with np.errstate(all="ignore"):
            return _update(scores, before).variance / before.variance

    def _moved_by(self, columns: Array) -> Array:
        spread = self._latent[1]
        correlation = self.layout.correlations(self.own[None])
        previous = self.layout.grouping.previous
        alone = self._own_shift * spread * columns
        carry = self._posterior_variance_share * correlation
        seen = solve_recursion(
            carry[None, None], ((1 - self._posterior_variance_share) * alone)[None], previous
        )
        return (alone - correlation * seen[0][:, previous]) / spread

    def simulate(self, rng: np.random.Generator, size: int) -> Array:
        scores = self.layout.draw_series(self.own, rng, size)
        with np.errstate(all="ignore"):
            return self.family.quantile(special.ndtr(scores), self.eta, self.weights)
