"""Nonlinear least squares for a mean that the user writes as a function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from uresiduals.conventions.validation import Array
from uresiduals.models.capabilities import ModelInfo
from uresiduals.models.null_model import Directions
from uresiduals.numerics.newton import Maximum, maximise
from uresiduals.numerics.tails import Bounds

MeanFunction = Callable[[Array, Array], Any]


@dataclass(frozen=True, eq=False)
class NonlinearModel:
    """y = function(x, θ) + normal errors of constant variance."""

    function: MeanFunction
    x: Array
    y: Array
    theta: Array
    index_matrix: Array | None = None

    @property
    def info(self) -> ModelInfo:
        return ModelInfo(has_nonlinear_mean=True)

    def _mean_at(self, theta: Array) -> Array:
        return np.asarray(self.function(self.x, theta), dtype=float)

    @property
    def mean(self) -> Array:
        return self._mean_at(self.theta)

    @property
    def indices(self) -> Array:
        if self.index_matrix is None:
            return self.mean[:, None]
        return self.x.reshape(len(self.y), -1) @ self.index_matrix

    def _jacobian(self, theta: Array, mean: Array) -> Array:
        steps = 1e-7 * np.maximum(np.abs(theta), 1e-2 * np.abs(self.theta) + 1e-6)
        moved = np.array([self._mean_at(point) for point in theta + np.diag(steps)])
        return (moved - mean) / steps[:, None]

    def solve(self, responses: Array, tolerance: float) -> Maximum:
        """Gauss-Newton on the profile likelihood, −n/2 · log(residual sum of squares)."""
        n = len(self.y)

        def evaluate(theta: Array, y: Array) -> tuple[float, Array, Array]:
            mean = self._mean_at(theta)
            jacobian = self._jacobian(theta, mean)
            variance = np.mean((y - mean) ** 2)
            gradient, information = jacobian @ (y - mean), jacobian @ jacobian.T
            return -n / 2 * np.log(variance), gradient / variance, information / variance

        def objective(thetas: Array, problems: Array) -> tuple[Array, Array, Array]:
            value, gradient, information = zip(
                *map(evaluate, thetas, responses[problems]), strict=True
            )
            return np.array(value), np.array(gradient), np.array(information)

        start = np.tile(self.theta, (len(responses), 1))
        return maximise(objective, start, tolerance=tolerance, max_iterations=500)

    def refit_mean(self, responses: Array) -> tuple[Array, Array]:
        best = self.solve(responses, 1e-4)
        with np.errstate(all="ignore"):
            return np.array([self._mean_at(theta) for theta in best.parameters]), best.converged

    def replicate(self, rng: np.random.Generator, size: int) -> Bounds:
        mean = self.mean
        scale = np.sqrt(np.mean((self.y - mean) ** 2))
        responses = mean + scale * rng.standard_normal((size, len(mean)))
        means, converged = self.refit_mean(responses)
        return standardised((responses - means)[converged])

    def directions(self) -> Directions:
        ones = np.ones(len(self.y))
        return Directions(
            shift=ones, mean=self._jacobian(self.theta, self.mean).T, scale=ones[:, None]
        )


def standardised(errors: Array) -> Bounds:
    u = errors / np.sqrt(np.mean(errors**2, axis=-1, keepdims=True))
    return Bounds(u, u)
