"""The normal linear model with several random terms and serial correlation.

Each series lies within one group of every term. Taking from a row what the previous row predicts
of it therefore leaves a model with the same terms and independent errors, which does the work.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy  # which loads optimize only when it is used
from scipy import linalg

from uresiduals.conventions.validation import Array
from uresiduals.data.structure import Structure
from uresiduals.families.base import STEP
from uresiduals.models.dependent.one_step import OneStep
from uresiduals.models.dependent.several_gaussian import SeveralGaussian
from uresiduals.models.dependent.several_terms import Mode, SeveralTerms
from uresiduals.numerics.newton import Maximum, differenced
from uresiduals.numerics.tails import Bounds

_GRID = np.arange(-6.0, 7.0, 1.5)  # of ρ's parameter: the likelihood can have two peaks
_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class SeveralSerial(SeveralTerms):
    restricted: bool = False  # whether it is fitted, and refitted, by REML

    @cached_property
    def _divisors(self) -> Array:
        """Each row's standard deviation given the previous row, if σ were 1."""
        return np.sqrt((1 - self.layout.correlations(self.own) ** 2) / self.weights)

    def _decorrelated(self, values: Array) -> Array:
        """The rows are the last axis."""
        values = values * np.sqrt(self.weights) * np.ones(len(self.y))
        correlation = self.layout.correlations(self.own)
        before = np.take(values, self.layout.series.previous, axis=-1)
        return (values - correlation * before) / np.sqrt(1 - correlation**2)

    @cached_property
    def given_effects(self) -> SeveralGaussian:
        mean, scale = self.designs
        mean = replace(
            mean,
            basis=self._decorrelated(mean.basis.T).T,
            offset=self._decorrelated(mean.offset),
        )
        regression = replace(
            self.regression, y=self._decorrelated(self.y), weights=np.ones(1), designs=(mean, scale)
        )
        layout = self.layout.without_time(self._decorrelated(self.layout.z))
        return SeveralGaussian(regression, layout, self.own[:-1], restricted=self.restricted)

    @property
    def mode(self) -> Mode:
        return self.given_effects.mode

    def log_likelihood(self) -> float:
        return self.given_effects.log_likelihood() - float(np.log(self._divisors).sum())

    def criterion(self) -> float:
        return self.given_effects.criterion() - float(np.log(self._divisors).sum())

    # Fitting.

    def _best_given(self, parameter: float) -> Maximum:
        """The other estimates, for one value of ρ's parameter."""
        model = replace(self, own=np.append(self.own[:-1], parameter))
        best = model.given_effects.started()._search()
        theta = np.append(best.parameters[0], parameter)
        return Maximum(theta[None], best.value - np.log(model._divisors).sum(), best.converged)

    def _search(self) -> Maximum:
        def loss(parameter: float) -> float:
            return -float(self._best_given(parameter).value[0])

        start, width = min(_GRID, key=loss), _GRID[1] - _GRID[0]
        found = scipy.optimize.minimize_scalar(
            loss, bounds=(start - width, start + width), options={"xatol": _TOLERANCE}
        )
        return self._best_given(found.x)

    def _refit_batch(self, responses: Array) -> Maximum:
        return replace(self, regression=replace(self.regression, y=responses[0]))._search()

    @cached_property
    def _information(self) -> Array:
        """The coefficients are independent of the other estimates in large samples."""
        size = self.designs[0].size
        units = self._units[size:].copy()
        units[1:-1] = np.maximum(units[1:-1], np.abs(self.own[:-1]))

        def value(changes: Array, _: Array) -> Array:
            points = self.theta + np.pad(changes * units, ((0, 0), (size, 0)))
            return np.array([self.at(theta).criterion() for theta in points])

        rest = differenced(value, STEP)(np.zeros((1, len(units))), np.arange(1))[2][0]
        coefficients = self.given_effects._coefficient_information
        return linalg.block_diag(coefficients, rest / np.outer(units, units))

    def simulate(self, rng: np.random.Generator, size: int) -> Array:
        errors = self.layout.draw_series(self.own, rng, size)
        errors *= np.exp(self.eta[1]) / np.sqrt(self.weights)
        return self.eta[0] + self.layout.draw_effects(self.own, rng, size) + errors

    # Residuals, and what moves them.

    @cached_property
    def _drawn_eta(self) -> list[Array]:
        matrix = self.layout.sparsity.matrix(self.layout.loadings(self.own))
        return [self.eta[0] + matrix @ self._drawn_effects, *self.eta[1:]]

    def bounds(self) -> Bounds:
        u = self._decorrelated(self.y - self._drawn_eta[0]) / np.exp(self.eta[1])
        return Bounds(u, u)

    @cached_property
    def _own_shift(self) -> Array:
        return 1 / (np.exp(self.eta[1]) * self._divisors)

    def _moved_by(self, columns: Array) -> Array:
        return self.given_effects._moved_by(self._decorrelated(columns))

    def absorbed_tests(self, structure: Structure) -> list[str]:
        """The resamples hold ρ where it was estimated."""
        serial = [] if structure.time is None else ["serial"]
        return [*super().absorbed_tests(structure), *serial]

    @cached_property
    def one_step(self) -> OneStep:
        return self.given_effects.one_step
