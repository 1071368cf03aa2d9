"""The normal linear model with several random terms, by maximum likelihood or REML.

The coefficients and the scale are known given Λ / σ, so the search is over that alone, with the
exact gradient (after Bates and others, 2015).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from uresiduals.conventions.validation import Array
from uresiduals.families.base import STEP
from uresiduals.models.dependent.several_terms import Mode, SeveralTerms, information_about
from uresiduals.numerics.nested_cholesky import Cholesky
from uresiduals.numerics.newton import Maximum
from uresiduals.numerics.quasi_newton import bfgs, information_at
from uresiduals.numerics.tails import LOG_ROOT_2PI

_TOLERANCE = 1e-6
_MAX_RATIO = 1e5  # of the random effects' spread to the errors', past which digits run out


class _Solution(NamedTuple):
    """Generalised least squares for one value of Λ / σ, as if σ were 1."""

    mode: Mode
    change: Array  # in the coefficients
    squares: float  # of the weighted errors and the effects
    log_determinant: float
    by_determinant: Array  # the gradient of −log_determinant / 2 in Λ / σ
    by_squares: Array  # that of −squares / 2


@dataclass(frozen=True, eq=False)
class SeveralGaussian(SeveralTerms):
    restricted: bool = False  # whether it is fitted, and refitted, by REML

    @property
    def _scale(self) -> float:
        return float(np.exp(self.eta[1][0]))

    @property
    def _freedom(self) -> int:
        return len(self.y) - self.designs[0].size if self.restricted else len(self.y)

    @cached_property
    def mode(self) -> Mode:
        weights = np.broadcast_to(self.weights / self._scale**2, self.y.shape)
        precision = Cholesky(self.layout.sparsity, self.layout.loadings(self.own), weights)
        errors = self.y - self.eta[0]
        effects = precision.effects_of(errors[:, None])[:, 0]
        return Mode(effects, precision, weights * (errors - precision.matrix @ effects))

    def log_likelihood(self) -> float:
        effects, precision, scores = self.mode
        squares = scores @ (scores / precision.weights) + effects @ effects
        log_determinant = precision.log_determinant - np.log(precision.weights).sum()
        return float(-0.5 * (squares + log_determinant) - len(self.y) * LOG_ROOT_2PI)

    @property
    def _coefficient_information(self) -> Array:
        return information_about(self.designs[0].columns(len(self.y)), self.mode.precision)

    def criterion(self) -> float:
        """The log likelihood, or for REML its integral over the coefficients in θ."""
        if not self.restricted:
            return self.log_likelihood()
        log_determinant = np.linalg.slogdet(self._coefficient_information)[1]
        adjustment = self.designs[0].size * LOG_ROOT_2PI - 0.5 * log_determinant
        return self.log_likelihood() + float(adjustment)

    def started(self) -> Self:
        """With each variance where a one-way analysis of the fixed part's errors puts it."""
        errors, own = self.y - self.eta[0], np.zeros(self.own.size)
        kinds = zip(self.layout.sparsity.codes, self.layout.z, self.layout.diagonal, strict=True)
        for codes, z, place in kinds:
            sizes = np.bincount(codes, self.weights * z * z)
            totals = np.bincount(codes, self.weights * z * errors)[sizes > 0]
            excess = np.sum(totals**2 / sizes[sizes > 0] - self._scale**2)
            own[place] = np.sqrt(max(excess / sizes.sum(), (0.1 * self._units[-1]) ** 2))
        return replace(self, own=own)

    def _solve(self, relative: Array, y: Array) -> _Solution:
        layout, index = self.layout, self.layout.sparsity.index
        weights = np.broadcast_to(self.weights, y.shape)
        precision = Cholesky(layout.sparsity, layout.loadings(relative), weights)
        columns = np.column_stack([self.designs[0].columns(len(y)), y - self.eta[0]])
        effects = precision.effects_of(columns)
        left = columns - precision.matrix @ effects
        weighted = weights[:, None] * left
        products = weighted.T @ left + effects.T @ effects
        inverse = np.linalg.inv(products[:-1, :-1])
        combination = np.append(-inverse @ products[:-1, -1], 1.0)
        mode = Mode(effects @ combination, precision, weighted @ combination)

        log_determinant = precision.log_determinant
        covariances = precision.row_covariances()
        by_loading = -weights * np.einsum("jkn,kn->jn", covariances, precision.loadings)
        if self.restricted:
            log_determinant += np.linalg.slogdet(products[:-1, :-1])[1]
            solved = weighted[:, :-1] @ inverse
            by_loading += [np.einsum("np,np->n", solved, effects[each, :-1]) for each in index]
        return _Solution(
            mode=mode,
            change=-combination[:-1],
            squares=float(mode.scores @ (mode.scores / weights) + mode.effects @ mode.effects),
            log_determinant=log_determinant,
            by_determinant=layout.gradient(by_loading),
            by_squares=layout.gradient(mode.scores * mode.effects[index]),
        )

    def _maximise(self, y: Array, theta: Array) -> Maximum:
        """The search runs over the arcsinh of Λ / σ, which may be of any size."""
        eta, own = self.split(theta)
        free = np.arcsinh(own / np.exp(eta[1]))
        latest = [(free, self._solve(np.sinh(free), y))]

        def solution_at(free: Array) -> _Solution:
            if not np.array_equal(free, latest[0][0]):
                latest[0] = free.copy(), self._solve(np.sinh(free), y)
            return latest[0][1]

        def slope(points: Array, _: Array) -> tuple[Array, Array]:
            try:
                found = solution_at(points[0])
            except np.linalg.LinAlgError:
                return np.full(1, -np.inf), np.zeros(points.shape)
            value = -0.5 * (found.log_determinant + self._freedom * np.log(found.squares))
            gradient = found.by_determinant + found.by_squares * self._freedom / found.squares
            return np.array([value]), gradient * np.cosh(points)

        # The guess at the curvature is renewed once the first step has come near the peak.
        for iterations in (1, 40, 40, 40):
            found = solution_at(free)
            curvature = self._average_information(found.mode) * self._freedom / found.squares
            curvature = curvature * np.outer(np.cosh(free), np.cosh(free)) + np.eye(len(free))
            best = bfgs(
                slope,
                free[None],
                curvature,
                tolerance=_TOLERANCE,
                max_step=np.ones(len(free)),
                max_iterations=iterations,
            )
            free = best.parameters[0]
            if best.converged[0] and iterations > 1:
                break
        found = solution_at(free)
        scale = np.sqrt(found.squares / self._freedom)
        coefficients = self.regression.theta[:-1] + found.change
        log_scale = self.designs[1].project(np.log(scale))
        theta = np.concatenate([coefficients, log_scale, np.sinh(free) * scale])
        converged = best.converged & (np.abs(np.sinh(free)) < _MAX_RATIO).all()
        return Maximum(theta[None], best.value, converged)

    def _search_from(self, theta: Array) -> Maximum:
        return self._maximise(self.y, theta)

    def _refit_batch(self, responses: Array) -> Maximum:
        return self._maximise(responses[0], self._restart())

    @cached_property
    def _information(self) -> Array:
        """The coefficients are independent of the other estimates in large samples."""
        size, sign = self.designs[0].size, self.designs[1].basis[0, 0]

        def slope(points: Array, _: Array) -> tuple[Array, Array]:
            scale = np.exp(sign * points[0, 0])
            relative = points[0, 1:] / scale
            found = self._solve(relative, self.y)
            by_relative = found.by_determinant + found.by_squares / scale**2
            by_log_scale = found.squares / scale**2 - self._freedom - relative @ by_relative
            return np.zeros(1), np.append(sign * by_log_scale, by_relative / scale)[None]

        steps = 0.01 * STEP * np.maximum(self._units[size:], np.append(0.0, np.abs(self.own)))
        rest = information_at(slope, self.theta[size:], steps, central=False)
        return linalg.block_diag(self._coefficient_information, rest)
