"""`least_squares`: fits a mean that the user writes as a function."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from uresiduals.conventions.errors import FitError, InputError
from uresiduals.conventions.records import Record
from uresiduals.conventions.validation import Array, enough_rows, numbers, vector
from uresiduals.data.predictors import as_table
from uresiduals.data.row_labels import in_order_of, labels_of
from uresiduals.models.adapted import Adapted
from uresiduals.models.nonlinear import MeanFunction, NonlinearModel, standardised
from uresiduals.models.null_model import Specification
from uresiduals.models.residual_set import Residuals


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

    Examples
    --------
    >>> x = np.arange(6.0)
    >>> y = [1.1, 1.9, 4.2, 7.9, 16.1, 31.9]
    >>> least_squares(lambda x, theta: theta[0] ** x, x, y, start=[1.5]).params.round(2)
    array([2.])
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
        bounds=standardised(errors),
        predictors=table,
        rows=np.arange(len(y)),
        response=y,
        fitted=model.mean,
        null_model=model,
        specification=Specification(family="nonlinear least squares"),
        labels=labels,
    )
    scale = float(np.sqrt(np.mean(errors**2)))
    return LeastSquaresFit(
        params=model.theta, scale=scale, nobs=len(y), _adapted=Adapted(residuals)
    )
