"""What a model says each predictor does, on one scale for any model.

An effect is the change in the response's mean or median, averaged over rows, across a contrast.
Its interval is by the delta method. The slopes are taken in the linear predictors, which are few,
and reach θ by the chain rule.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesgof.remedies.contrasts import Contrast
from bayesgof.remedies.fits import Fit
from bayesgof.remedies.measures import Measure, by_row
from uresiduals.conventions.validation import Array
from uresiduals.fitting.call import BY_ROW
from uresiduals.fitting.fitted_model import FittedModel
from uresiduals.fitting.inference import Inference, quantile
from uresiduals.fitting.quasi_fits import pearson_dispersion
from uresiduals.models.absorbed_regression import AbsorbedRegression
from uresiduals.models.origin import Coefficients
from uresiduals.models.sandwich import RobustErrors
from uresiduals.numerics.covariances import stretched

_MOST_ROWS = 60_000  # over all contrasts; past that, the rows are thinned evenly
_MOST_CELLS = 3_000_000  # the same for rows times coefficients, which binds in a wide model
_FEWEST_ROWS = 50  # for each contrast
_CELLS_AT_ONCE = 2_000_000  # rows times columns
_STEP = 0.01  # of a standard error: wide enough for a quantile that was found by bisection


class Scenario(NamedTuple):
    """Some of the user's rows, with some columns set to one value."""

    rows: Array  # positions in the user's table
    values: dict[str, Any]
    since: float = -np.inf  # the start of a period of follow-up


def _values_at(contrast: Contrast, side: int) -> dict[str, Any]:
    values = {contrast.predictor: (contrast.start, contrast.end)[side]}
    for each in contrast.along:
        values |= _values_at(each, side)
    return values


def scenarios_of(
    fit: Fit, contrasts: Sequence[Contrast], most_rows: int | None = None
) -> list[Scenario]:
    """The start and the end of each contrast, in turn."""
    residuals = fit.residuals
    in_all = min(_MOST_ROWS, _MOST_CELLS // max(fit.model._model.theta.size, 1))
    most_rows = most_rows or max(_FEWEST_ROWS, in_all // len(contrasts))
    # A posterior with group effects has no fitted values to test along, but its twin has.
    fitted = fit.model.fittedvalues.to_numpy() if residuals.fitted is None else residuals.fitted
    order = residuals.canonical_order
    order = order[np.argsort(np.round(fitted, 9)[order], kind="stable")]
    scenarios = []
    for each in contrasts:
        rows = order if each.rows is None else order[each.rows[order]]
        count = min(len(rows), most_rows)
        picks = rows[((np.arange(count) + 0.5) * len(rows) / count).astype(int)]
        scenarios += [
            Scenario(residuals.rows[picks], _values_at(each, side), each.period[0])
            for side in (0, 1)
        ]
    return scenarios


def _reported_inference(model: FittedModel, reported: Coefficients) -> Inference:
    """The user's own estimates and covariance for the mean, and ours for the other parameters."""
    null, rows = model._model, model._adapted.residuals.rows
    columns = reported.columns[pd.Index(reported.rows).get_indexer(rows)]
    to_theta = null.designs[0].coordinates(columns)
    mean, theta = slice(len(to_theta)), null.theta.copy()
    theta[mean] = to_theta @ reported.values
    theirs = to_theta @ reported.covariance @ to_theta.T
    covariance = stretched(model._covariance, model._covariance[mean, mean], theirs)
    return Inference(theta, covariance, reported.freedom)


def _level_variance(null: AbsorbedRegression, errors: RobustErrors | None, slopes: Array) -> float:
    """What absorbed levels, which θ leaves out and is uncorrelated with, add to an effect's.

    `slopes` are the effect's, in each row's linear predictor. They are zero in a linear model. If
    they are for only some rows, just the levels' average is allowed for.
    """
    n, levels = len(null.y), null.design.levels
    information = null.row_information.sum()
    dispersion = (pearson_dispersion(null) or 1.0) * Inference.inflation(null, errors)
    if errors is not None:
        dispersion = np.nansum(null.mean_scores() ** 2) / information * n / (n - null.design.rank)
    of_average = dispersion / information
    if len(slopes) < n:
        return float(of_average * slopes.sum() ** 2)
    projected = levels.project((slopes / levels.scale)[:, None])
    return float(of_average * np.sum(levels.scale**2) * np.sum(projected**2))


class Estimator:
    """One model's effects. `data` is the user's table."""

    def __init__(self, fit: Fit, data: pd.DataFrame, measure: Measure) -> None:
        self._fit, self._data, self._measure = fit, data, measure
        self._inference = fit.model._inference
        if fit.origin.reported is not None:
            self._inference = _reported_inference(fit.model, fit.origin.reported)

    def _table(self, scenarios: Sequence[Scenario], rows: Array) -> pd.DataFrame:
        table = self._data.iloc[rows].reset_index(drop=True)
        table.columns = list(map(str, table.columns))
        first = 0
        for each in scenarios:
            for name, value in each.values.items():
                table.loc[first : first + len(each.rows) - 1, name] = value
            first += len(each.rows)
        return table

    def _given(self, rows: Array) -> dict[str, Array]:
        """The weights and offsets that the fit took as arrays."""
        arguments = self._fit.arguments
        arrays = {name: np.asarray(arguments.get(name)) for name in BY_ROW if name != "event"}
        return {name: each[rows] for name, each in arrays.items() if each.ndim == 1}

    def _weights(self, rows: Array) -> Array:
        weights = self._fit.model._model.weights
        if len(weights) == 1:
            return weights
        return weights[np.searchsorted(np.sort(self._fit.residuals.rows), rows)]

    def _step(self, place: slice, values: Array) -> float:
        error = np.sqrt(np.abs(np.diag(self._inference.covariance)[place]).sum())
        size = np.abs(values).mean()
        return float(_STEP * np.clip(error, 1e-6 * size + 1e-100, size + 1))

    def _averages(self, scenarios: Sequence[Scenario]) -> tuple[Array, list[Array]]:
        """For each scenario, a row of the measure and its slopes in θ, and its slopes in the mean's
        linear predictor, in the order of the user's table."""
        rows = np.concatenate([each.rows for each in scenarios])
        counts = np.array([len(each.rows) for each in scenarios])
        table, theta = self._table(scenarios, rows), self._inference.theta
        new = self._fit.model._extrapolator.for_prediction(table, self._given(rows))
        measured = by_row(self._measure, self._fit, new, self._weights(rows))
        regression, size = new.regression, new.regression.theta.size
        eta, own = regression.eta_at(theta), theta[size:]
        eta[0] = np.broadcast_to(eta[0], len(rows))

        def averaged(values: Array) -> Array:
            return np.add.reduceat(values, np.cumsum(counts) - counts) / counts[:, None]

        def slope(k: int) -> Array:
            step = self._step(regression.slices[k], eta[k])
            up, down = ([*eta[:k], eta[k] + move, *eta[k + 1 :]] for move in (step, -step))
            return (measured(up, own) - measured(down, own))[:, None] / (2 * step)

        by_level = slope(0)
        columns = [averaged(measured(eta, own)[:, None])]
        for k, design in enumerate(regression.designs):
            if design.size:
                columns.append(averaged((slope(k) if k else by_level) * design.basis))
        for k, unit in enumerate(np.eye(len(own))):
            step = self._step(slice(size + k, size + k + 1), own[k])
            rise = measured(eta, own + step * unit) - measured(eta, own - step * unit)
            columns.append(averaged(rise[:, None] / (2 * step)))
        by_scenario = np.split(by_level[:, 0], np.cumsum(counts)[:-1])
        return np.hstack(columns), [
            slopes[np.argsort(each.rows)] / len(slopes)
            for each, slopes in zip(scenarios, by_scenario, strict=True)
        ]

    def _with_variances(self, scenarios: Sequence[Scenario]) -> Array:
        averages, by_rows = self._averages(scenarios)
        if self._measure.is_ratio:
            by_rows = [slopes / mean for slopes, mean in zip(by_rows, averages[:, 0], strict=True)]
            averages = np.column_stack([np.log(averages[:, 0]), averages[:, 1:] / averages[:, :1]])
        changes = averages[1::2] - averages[::2]
        # What rounding leaves of a predictor that the model does not have.
        changes[np.abs(changes) < 1e-12 * np.abs(averages[::2])] = 0.0
        slopes, null = changes[:, 1:], self._fit.model._model
        variances = np.abs(np.einsum("ij,ij->i", slopes @ self._inference.covariance, slopes))
        if isinstance(null, AbsorbedRegression):
            for k in np.flatnonzero(changes[:, 0]):
                variances[k] += _level_variance(
                    null, self._fit.model._errors, by_rows[2 * k + 1] - by_rows[2 * k]
                )
        return np.column_stack([changes[:, 0], variances])

    def effects(self, scenarios: Sequence[Scenario]) -> Array:
        """A row for each pair of scenarios: the effect, and the ends of its 95% interval."""
        width = self._inference.theta.size + self._data.shape[1]
        cells = width * max(len(each.rows) for each in scenarios)
        count = 2 * math.ceil(_CELLS_AT_ONCE / cells / 2)
        batches = [scenarios[k : k + count] for k in range(0, len(scenarios), count)]
        with np.errstate(all="ignore"):
            value, variance = np.vstack([self._with_variances(each) for each in batches]).T
            half = quantile(0.975, self._inference.freedom) * np.sqrt(variance)
            found = np.column_stack([value, value - half, value + half])
            return np.exp(found) if self._measure.is_ratio else found
