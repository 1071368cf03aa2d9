"""A random term in the mean of any family, by maximum likelihood."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from uresiduals.conventions.validation import Array
from uresiduals.families.base import Eta
from uresiduals.models.dependent.base import LEVELS, DependentModel, first_of
from uresiduals.models.dependent.integration import FAR, Modes, Posterior, hermite_rule
from uresiduals.models.dependent.layout import effects_given_earlier
from uresiduals.models.dependent.one_step import Probes, typical_slope
from uresiduals.numerics.quasi_newton import Slope
from uresiduals.numerics.tails import Bounds

# Quadrature points along each axis, for one effect and for two. A fit takes the first number with
# which the log likelihood has settled.
_POINTS = {1: (9, 17, 33, 65, 129), 2: (7, 11, 17, 27, 41)}
_QUADRATURE_TOLERANCE = 2e-3  # in the log likelihood of up to 100 groups
# Spacings of the residuals' grid. Halving one squares its error, or better.
_SPACINGS = {1: (0.45, 0.3, 0.18, 0.1, 0.05, 0.02), 2: (0.5, 0.35, 0.22, 0.12)}
_GRID_TOLERANCE = 0.02  # between the residuals from two grids


def mean_over_effects(
    model: DependentModel, eta: Eta, weights: Array, z: Array, own: Array
) -> Array:
    spread = np.linalg.norm(model.layout.factor(own).swapaxes(-1, -2) @ z, axis=-2)
    # The mean is a smooth step in the effect, and needs more points the wider that is spread.
    points = int(np.clip(12 + 8 * (spread.max() / model._units[-1]) ** 2, 12, 200))
    (nodes,), log_weights = hermite_rule(points, 1)
    mean = np.zeros(1)
    with np.errstate(all="ignore"):
        for node, weight in zip(nodes, np.exp(log_weights), strict=True):
            part = model.family.fitted([eta[0] + spread * node, *eta[1:]], weights)
            # A far node can overflow the family, and counts for nothing.
            mean = mean + weight * (np.nan_to_num(part, posinf=0.0) if weight < 1e-9 else part)
    return mean


@dataclass(frozen=True, eq=False)
class RandomEffects(DependentModel):
    refinement: int = 0  # which of the numbers of quadrature points is in use

    @property
    def points(self) -> int:
        return _POINTS[self.layout.width][self.refinement]

    def _posterior(self, theta: Array, responses: Array) -> Posterior:
        eta, own = self.split(theta)
        return Posterior(
            family=self.family,
            grouping=self.layout.grouping,
            y=responses,
            eta=eta,
            weights=self.weights,
            loadings=self.layout.loadings(own),
        )

    @cached_property
    def _observed(self) -> tuple[Posterior, Modes]:
        posterior = self._posterior(self.theta[None], self.y[None])
        with np.errstate(all="ignore"):
            return posterior, posterior.modes()

    def _log_likelihood_with(self, points: int) -> float:
        posterior, modes = self._observed
        with np.errstate(all="ignore"):
            return float(posterior.log_likelihood(modes, points).sum())

    def log_likelihood(self) -> float:
        return self._log_likelihood_with(self.points)

    @cached_property
    def quadrature_error(self) -> float:
        """How far the log likelihood moves with about twice the points, if that is not tiny."""
        error = abs(self._log_likelihood_with(2 * self.points - 1) - self.log_likelihood())
        allowed = _QUADRATURE_TOLERANCE * max(1.0, len(self.layout.grouping.sizes) / 100)
        return error if error > allowed else 0.0

    def maximised(self) -> Self:
        model = self
        while True:
            best = model._search()
            model = model.at(best.parameters[0])
            last = model.refinement + 1 == len(_POINTS[self.layout.width])
            if last or (best.converged[0] and not model.quadrature_error):
                return model._accepted(best)
            model = replace(model, refinement=model.refinement + 1)

    def _slope(self, responses: Array) -> Slope:
        layout = self.layout
        starts = np.zeros((layout.width, len(responses), len(layout.grouping.sizes)))

        def slope(theta: Array, problems: Array) -> tuple[Array, Array]:
            posterior = self._posterior(theta, responses[problems])
            modes = posterior.modes(starts[:, problems])
            starts[:, problems] = modes.effects
            value, by_eta, by_loading = posterior.scores(modes, self.points)
            fixed = [design.total(part) for design, part in zip(self.designs, by_eta, strict=True)]
            by_factor = (by_loading @ layout.z.T).transpose(1, 2, 0)
            own = by_factor[:, *np.tril_indices(layout.width)]
            return value.sum(axis=1), np.hstack([*fixed, own])

        return slope

    def _bounds_at(self, theta: Array, responses: Array) -> Bounds:
        posterior = self._posterior(theta, responses)
        with np.errstate(all="ignore"):
            modes = posterior.modes()
            spacing = _SPACINGS[self.layout.width][0]
            return posterior.with_far_tails(posterior.bounds(modes, spacing), modes, spacing)

    def bounds(self) -> Bounds:
        """The grid is refined until the residuals settle, which takes longer for a bad model."""
        posterior, modes = self._observed
        coarse, *finer = _SPACINGS[self.layout.width]
        with np.errstate(all="ignore"):
            bounds = posterior.bounds(modes, coarse)
            for spacing in finer:
                before = np.clip(bounds, -FAR, FAR)
                bounds = posterior.bounds(modes, spacing)
                if not (np.abs(np.clip(bounds, -FAR, FAR) - before) > _GRID_TOLERANCE).any():
                    break
            return first_of(posterior.with_far_tails(bounds, modes, spacing))

    def group_effects(self) -> Array:
        effects = self._observed[1].effects[:, 0]
        return (self.layout.transform @ self.layout.factor(self.own) @ effects).T

    def _effects_posterior(self, rng: np.random.Generator, draws: int) -> tuple[Array, ...]:
        posterior, modes = self._observed
        with np.errstate(all="ignore"):
            return posterior.summary_and_draws(modes, rng, draws)

    def expected(self, eta: Eta, weights: Array, z: Array, own: Array) -> Array:
        return mean_over_effects(self, eta, weights, z, own)

    def simulate(self, rng: np.random.Generator, size: int) -> Array:
        eta = [self.eta[0] + self.layout.draw_effects(self.own, rng, size), *self.eta[1:]]
        with np.errstate(all="ignore"):
            return self.family.sample(rng, eta, self.weights, (size, len(self.y)))

    # How the residuals move is worked out with each row's log likelihood replaced by a parabola.

    @cached_property
    def _expansion_points(self) -> Array:
        """Where each log likelihood is expanded. Later rows do not affect a row's point."""
        posterior, modes = self._observed
        with np.errstate(all="ignore"):
            return posterior.running_means(modes, _SPACINGS[self.layout.width][0])[0]

    def _parabolas(self, eta: Eta) -> tuple[Array, Array]:
        """Each row's precision as a measurement of its random part, and its score at zero."""
        with np.errstate(all="ignore"):
            _, scores, parts = self.family.derivatives(
                self.y, [self._expansion_points, *eta[1:]], self.weights
            )
        precision = np.maximum(np.nan_to_num(parts[0, 0], posinf=0.0), 0.0)
        return precision, precision * (self._expansion_points - eta[0]) + np.nan_to_num(scores[0])

    def _given_earlier(self, theta: Array) -> tuple[Array, Array]:
        eta, own = self.split(theta)
        mean, variance = effects_given_earlier(
            self.layout.grouping, self.layout.loadings(own), *self._parabolas(eta)
        )
        return mean, np.sqrt(variance)

    def _moved_by(self, columns: Array) -> Array:
        precision = self._parabolas(self.eta)[0]
        taken_up = effects_given_earlier(
            self.layout.grouping,
            self.layout.loadings(self.own[None]),
            precision,
            precision * columns,
        )[0]
        return self._own_shift * (columns - taken_up)

    @cached_property
    def _probes(self) -> Probes:
        """The latent variable is the random part, in which a normal score is nearly linear."""
        centre, spread = self._latent
        ends, slopes = self._probe_family(LEVELS[2:5:2], [self.eta[0] + centre, *self.eta[1:]])
        ratio = np.abs(typical_slope(Probes(Bounds(*ends), np.array(slopes)))) * spread
        # A residual is shared between the random part and y given it, as their variances are.
        given = LEVELS / np.sqrt(1 + ratio**2)
        random = spread * ratio * given
        ends, slopes = self._probe_family(given, [self.eta[0] + centre + random, *self.eta[1:]])
        shrink = 1 / np.sqrt(1 + (slopes[0] * spread) ** 2)
        u = (ends - slopes[0] * random) * shrink
        by_spread = -np.where(np.isfinite(u), u, 0.0) * slopes[0] ** 2 * spread * shrink
        return Probes(Bounds(*u), np.array([*slopes, slopes[0], by_spread]) * shrink)
