"""Nonlinear least squares for a mean that the user writes as a function."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from uresiduals.adapted import Adapted
from uresiduals.errors import FitError, InputError
from uresiduals.newton import Maximum, maximise
from uresiduals.null_model import Directions, Specification
from uresiduals.predictors import as_table
from uresiduals.records import Record
from uresiduals.residual_set import Residuals
from uresiduals.row_labels import in_order_of, labels_of
from uresiduals.tails import Bounds
from uresiduals.validation import Array, enough_rows, numbers, vector

MeanFunction = Callable[[Array, Array], Any]


@dataclass(frozen=True, eq=False)
class NonlinearModel:
    """y = function(x, θ) + normal errors of constant variance."""

    function: MeanFunction
    x: Array
    y: Array
    theta: Array
    index_matrix: Array | None = None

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
            jacobian, variance = self._jacobian(theta, mean), np.mean((y - mean) ** 2)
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
        return _standardised((responses - means)[converged])

    def directions(self) -> Directions:
        ones = np.ones(len(self.y))
        return Directions(ones, self._jacobian(self.theta, self.mean).T, ones[:, None])


def _standardised(errors: Array) -> Bounds:
    u = errors / np.sqrt(np.mean(errors**2, axis=-1, keepdims=True))
    return Bounds(u, u)


@dataclass(frozen=True, eq=False, repr=False)
class LeastSquaresFit(Record):
    """The result of `least_squares`: the estimates `params`, and the errors' `scale`."""

    params: Array
    scale: float
    nobs: int
    _adapted: Adapted = field(repr=False)

    def _lines(self) -> list[str]:
        return [
            f"Nonlinear least squares, {self.nobs:,} rows, error scale {self.scale:.4g}",
            "Estimates: " + ", ".join(f"{value:.5g}" for value in self.params),
        ]


def least_squares(
    mean: MeanFunction,
    x: Any,
    y: Any,
    start: Any,
    *,
    indices: Callable[[Array], Any] | None = None,
) -> LeastSquaresFit:
    """Fit y = mean(x, θ) + error by least squares, for use with any test.

    Parameters
    ----------
    mean : takes the predictors as an array, and the parameters; returns one mean a row
    start : starting values for θ
    indices : for a multiple-index mean g(β₁ᵀx, ..., β_dᵀx), takes θ and returns the β as the
        columns of a matrix. `aicm` projects on them; without this, on the fitted mean.
    """
    table = as_table(x, "x")
    values = numbers(table, "x")
    labels = labels_of(x)
    y = vector(in_order_of(labels, y, "y"), "y", len(table))
    start = vector(np.atleast_1d(start), "start")
    enough_rows(len(y), len(start) + 1)
    model = NonlinearModel(mean, values[:, 0] if np.ndim(x) == 1 else values, y, start)
    try:
        at_start = model.mean
    except (TypeError, IndexError, ValueError) as error:
        raise InputError(
            f"mean(x, start) failed: {error}. It is called with two arrays: x of shape "
            f"{model.x.shape}, and all the parameters, of shape {start.shape}."
        ) from error
    vector(at_start, "mean(x, start)", len(y))
    best = model.solve(y[None], 1e-12)
    model = replace(model, theta=best.parameters[0])
    errors = y - model.mean
    if np.abs(errors).max() <= 1e-8 * np.ptp(y):
        raise FitError("The fit is perfect: the residuals are zero, so there is nothing to check.")
    if not best.converged[0]:
        raise FitError("Least squares did not converge. Try starting values nearer the answer.")
    if indices is not None:
        matrix = numbers(indices(model.theta), "indices(θ)")
        if len(matrix) != table.shape[1]:
            raise InputError(f"indices(θ) needs one row for each of the {table.shape[1]} columns.")
        model = replace(model, index_matrix=matrix.reshape(len(matrix), -1))
    residuals = Residuals(
        _standardised(errors), table, np.arange(len(y)), y, model.mean, model,
        Specification("nonlinear least squares"), labels=labels,
    )  # fmt: skip
    scale = float(np.sqrt(np.mean(errors**2)))
    return LeastSquaresFit(model.theta, scale, len(y), Adapted(residuals))
