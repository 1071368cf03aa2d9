"""Several random terms in the mean of any family, by Laplace's method with its exact gradient."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from uresiduals.conventions.errors import FitError
from uresiduals.conventions.validation import Array
from uresiduals.families.base import Eta
from uresiduals.models.dependent.base import moved_along
from uresiduals.models.dependent.metropolis import DRAWS_PER_CHAIN, corrected_draws
from uresiduals.models.dependent.random_effects import mean_over_effects
from uresiduals.models.dependent.several_terms import Mode, SeveralTerms, information_about
from uresiduals.models.effects import TermEffects
from uresiduals.numerics.nested_cholesky import Cholesky
from uresiduals.numerics.newton import Maximum
from uresiduals.numerics.quasi_newton import Slope, information_at

_TOLERANCE = 1e-7
_AT_MODE = 1e-13  # twice the gain that another Newton step would bring
_NEAR_MODE = 1e-7  # from here a step cannot fail, and what stops the gain falling is rounding
_NEWTON_STEPS = 60
_FEWEST_DRAWS, _MOST_DRAWN_ROWS = 12, 200_000
_WIDE_STEP = 3.0  # times the family's own, since some families' scores are differences already


class _Expansion(NamedTuple):
    """The rows' log likelihoods about some effects. Lists run over the linear predictors."""

    value: float  # their sum, up to a constant
    scores: list[Array]
    information: list[Array]  # between the mean's linear predictor and each
    bends: list[Array]  # the derivative in each of the information about the mean's


@dataclass(frozen=True, eq=False)
class Laplace(SeveralTerms):
    def _expansion(self, y: Array, eta: Eta) -> _Expansion:
        """A family may give the expected information, so the observed comes from its scores."""
        family, weights = self.family, self.weights
        step = _WIDE_STEP * family.steps(eta)[0]
        value, scores, _ = family.derivatives(y, eta, weights)
        up, down = (
            family.derivatives(y, moved_along(eta, 0, move), weights).score
            for move in (step, -step)
        )
        each = [np.broadcast_arrays(*three, y)[:3] for three in zip(down, scores, up, strict=True)]
        return _Expansion(
            value=float(value.sum()),
            scores=[here for _, here, _ in each],
            information=[(below - above) / (2 * step) for below, _, above in each],
            bends=[(2 * here - below - above) / step**2 for below, here, above in each],
        )

    def _find_mode(self, theta: Array, y: Array, start: Array) -> tuple[Mode, _Expansion] | None:
        """By Newton's method, with steps halved until they climb. None if there is no peak."""
        (mean, *others), own = self.split(theta)
        sparsity, loadings = self.layout.sparsity, self.layout.loadings(own)
        matrix = sparsity.matrix(loadings)
        effects, here = start, self._expansion(y, [mean + matrix @ start, *others])
        last_gain = np.inf
        for _ in range(_NEWTON_STEPS):
            weights, is_peaked = here.information[0], True
            if not np.isfinite(here.value + weights.sum()):
                return None
            try:
                precision = Cholesky(sparsity, loadings, weights)
            except np.linalg.LinAlgError:
                try:
                    precision, is_peaked = Cholesky(sparsity, loadings, np.abs(weights)), False
                except np.linalg.LinAlgError:
                    return None
            gradient = matrix.T @ here.scores[0] - effects
            step = precision.solve(gradient)
            gain = gradient @ step
            if gain < _AT_MODE or last_gain / 2 < gain < _NEAR_MODE:
                return (Mode(effects, precision, here.scores[0]), here) if is_peaked else None
            height, last_gain = here.value - 0.5 * effects @ effects, gain
            for length in 0.5 ** np.arange(30):
                moved = effects + length * step
                here = self._expansion(y, [mean + matrix @ moved, *others])
                if gain < _NEAR_MODE or here.value - 0.5 * moved @ moved > height:
                    break
            else:
                return None
            effects = moved
        return None

    @cached_property
    def _observed(self) -> tuple[Mode, _Expansion]:
        with np.errstate(all="ignore"):
            found = self._find_mode(self.theta, self.y, np.zeros(self.layout.sparsity.size))
        if found is None:
            raise FitError(
                f"The most probable random effects of the {self.family.name} model were not "
                "found, and Laplace's method needs them. Try fewer terms, or another family."
            )
        return found

    @property
    def mode(self) -> Mode:
        return self._observed[0]

    def log_likelihood(self) -> float:
        effects, precision, _ = self.mode
        eta = moved_along(self.eta, 0, precision.matrix @ effects)
        with np.errstate(all="ignore"):
            rows = self.family.logpdf(self.y, eta, self.weights)
        return float(rows.sum() - 0.5 * (effects @ effects + precision.log_determinant))

    def _gradient(self, mode: Mode, here: _Expansion) -> Array:
        """The parameters also move the mode, and with it the weights in the determinant."""
        precision, index = mode.precision, self.layout.sparsity.index
        solved = np.einsum("jkn,kn->jn", precision.row_covariances(), precision.loadings)
        variances = (solved * precision.loadings).sum(axis=0)
        by_weights = [-0.5 * variances * bend for bend in here.bends]
        by_mode = precision.solve(precision.matrix.T @ by_weights[0])
        by_row = precision.matrix @ by_mode
        by_eta = [
            score + part - information * by_row
            for score, part, information in zip(
                here.scores, by_weights, here.information, strict=True
            )
        ]
        by_loading = by_eta[0] * mode.effects[index] + mode.scores * by_mode[index]
        by_loading -= precision.weights * solved
        fixed = [d.total(part[None])[0] for d, part in zip(self.designs, by_eta, strict=True)]
        return np.concatenate([*fixed, self.layout.gradient(by_loading)])

    def _slope(self, responses: Array) -> Slope:
        (y,) = responses
        start = np.zeros(self.layout.sparsity.size)

        def slope(points: Array, _: Array) -> tuple[Array, Array]:
            found = self._find_mode(points[0], y, start)
            if found is None and start.any():
                found = self._find_mode(points[0], y, 0 * start)
            if found is None:
                return np.full(1, -np.inf), np.zeros(points.shape)
            mode, here = found
            start[:] = mode.effects
            penalty = mode.effects @ mode.effects + mode.precision.log_determinant
            return np.array([here.value - 0.5 * penalty]), self._gradient(mode, here)[None]

        return slope

    def _rough_information(self) -> Array:
        """A first guess for the search, at the cost of one evaluation."""
        (mode, here), n = self._observed, len(self.y)
        blocks = [information_about(self.designs[0].columns(n), mode.precision)]
        pairs = zip(self.designs[1:], here.scores[1:], strict=True)
        others = [score[:, None] * design.columns(n) for design, score in pairs]
        if others:
            scores = np.hstack(others)
            blocks.append(scores.T @ scores)
        ridge = np.diag(np.maximum(self._units[-1], np.abs(self.own)) ** -2.0)
        return linalg.block_diag(*blocks, self._average_information(mode) + ridge)

    def _curvature(self, theta: Array, *, central: bool = False) -> Array:
        """Steps go by the standard errors, which a wide term makes far larger than the units."""
        model = self.at(theta)
        reach, widest = model._units.copy(), np.abs(model.own).max()
        for place in (self.regression.slices[0], slice(self.regression.theta.size, None)):
            reach[place] = np.maximum(reach[place], widest)
        errors = (np.abs(np.diag(model._rough_information())) + reach**-2.0) ** -0.5
        return information_at(self._slope(self.y[None]), theta, 0.01 * errors, central=central)

    def _search_from(self, theta: Array) -> Maximum:
        best = self._maximise_by_bfgs(
            self.y[None], theta, self.at(theta)._rough_information(), _TOLERANCE
        )
        for _ in range(4):
            if best.converged[0] or not np.isfinite(best.value[0]):
                break
            theta = best.parameters[0]
            best = self._maximise_by_bfgs(self.y[None], theta, self._curvature(theta), _TOLERANCE)
        return best

    def posterior_draws(self, rng: np.random.Generator, count: int) -> Array:
        """The normal approximation is off for groups with few events, and is only a start."""
        start = super().posterior_draws(rng, math.ceil(count / DRAWS_PER_CHAIN))
        return corrected_draws(self.regression, self.mode, start, count, rng)

    def term_effects(self, rng: np.random.Generator, draws: int) -> list[TermEffects]:
        """Each draw passes over every row, so a large table has fewer than were asked for. That
        can only weaken the evidence that is averaged over them."""
        affordable = max(_FEWEST_DRAWS, _MOST_DRAWN_ROWS // len(self.y))
        return super().term_effects(rng, min(draws, affordable))

    def _posterior_moments(self) -> tuple[Array, Array]:
        """The mean is the mode, corrected to first order for the posterior's skew."""
        (mode, here), sds = self._observed, super()._posterior_moments()[1]
        loadings = mode.precision.loadings
        variances = np.einsum("jn,jkn,kn->n", loadings, self._row_covariances, loadings)
        pull = mode.precision.matrix.T @ (-0.5 * variances * here.bends[0])
        return mode.effects + mode.precision.solve(pull), sds

    def expected(self, eta: Eta, weights: Array, z: Array, own: Array) -> Array:
        return mean_over_effects(self, eta, weights, z, own)
