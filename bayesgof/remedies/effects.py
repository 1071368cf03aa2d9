"""What a model says each predictor does, on one scale for any model.

An effect is the change in the expected response, averaged over the rows, when one predictor goes
from its lower to its upper quartile, or from its first level to another.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesgof.faults import scales
from bayesgof.remedies.fits import Fit
from bayesgof.remedies.scoring import scale_of
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import as_numbers
from uresiduals.fitting.call import BY_ROW
from uresiduals.fitting.fitted_model import FittedModel
from uresiduals.fitting.inference import Inference, quantile, standard_errors
from uresiduals.models.origin import Coefficients
from uresiduals.numerics.covariances import stretched

_MOST_LEVELS = 12
_MOST_CELLS = 60_000  # contrasts times rows; past that, the rows are thinned evenly
_FEWEST_ROWS = 500
_NODES, _NODE_WEIGHTS = special.roots_hermitenorm(7)


class Contrast(NamedTuple):
    predictor: str
    start: Any
    end: Any

    def __str__(self) -> str:
        if not isinstance(self.start, float):
            return f"{_shown(self.start)} → {_shown(self.end)}"
        # Far from zero, as timestamps are, six digits would not show how far apart the ends lie.
        size = max(abs(self.start), abs(self.end)) / (abs(self.end - self.start) or 1.0)
        digits = max(6, int(np.log10(max(size, 1.0))) + 4)
        return f"{self.start:.{digits}g} → {self.end:.{digits}g}"


def _shown(value: Any) -> str:
    return str(value).removesuffix(" 00:00:00") if isinstance(value, pd.Timestamp) else str(value)


def contrasts_of(table: pd.DataFrame, factors: tuple[str, ...]) -> list[Contrast]:
    """The quartiles are values that occur, so that they suit a model that treats them as levels."""
    contrasts = []
    for name, column in table.items():
        if name in factors or as_numbers(column) is None:
            levels = list(pd.factorize(column, sort=True)[1])[:_MOST_LEVELS]
            contrasts += [Contrast(str(name), levels[0], level) for level in levels[1:]]
            continue
        ordered = column.sort_values().tolist()
        low, high = (ordered[round(share * (len(ordered) - 1))] for share in (0.25, 0.75))
        if low == high:
            low, high = ordered[0], ordered[-1]
        if low != high:
            contrasts.append(Contrast(str(name), low, high))
    return contrasts


def over_whole_periods(contrast: Contrast, length: float) -> Contrast:
    """Ending in the season in which it starts, so that it measures the trend."""
    is_date, span = isinstance(contrast.start, pd.Timestamp), contrast.end - contrast.start
    distance = length * max(round((span / pd.Timedelta(days=1) if is_date else span) / length), 1)
    if is_date:
        return contrast._replace(end=contrast.start + pd.Timedelta(days=round(distance)))
    is_whole = isinstance(contrast.start, int)
    return contrast._replace(end=contrast.start + (round(distance) if is_whole else distance))


class Scenarios:
    """The user's rows, repeated with each predictor set to each end of its contrasts."""

    def __init__(self, fit: Fit, data: pd.DataFrame, contrasts: list[Contrast]) -> None:
        residuals = fit.residuals
        count = min(len(residuals), max(_FEWEST_ROWS, _MOST_CELLS // len(contrasts)))
        assert residuals.fitted is not None  # true of every model that `fit` makes
        order = residuals.canonical_order
        order = order[np.argsort(np.round(residuals.fitted, 9)[order], kind="stable")]
        picks = order[((np.arange(count) + 0.5) * len(order) / count).astype(int)]
        self.count = count
        self.rows = np.tile(residuals.rows[picks], 2 * len(contrasts))
        self.table = data.iloc[self.rows].reset_index(drop=True)
        self.table.columns = list(map(str, self.table.columns))
        for k, each in enumerate(contrasts):
            for side, value in enumerate((each.start, each.end)):
                first = (2 * k + side) * count
                self.table.loc[first : first + count - 1, each.predictor] = value

    def weights(self, fit: Fit) -> Array:
        """Each scenario row's prior weight."""
        weights = fit.model._model.weights
        if len(weights) == 1:
            return weights
        return weights[np.searchsorted(np.sort(fit.residuals.rows), self.rows)]

    def given(self, fit: Fit) -> dict[str, Array]:
        """The weights and offsets that the fit took as arrays."""
        arrays = {name: fit.arguments.get(name) for name in BY_ROW if name != "event"}
        return {
            name: np.asarray(values)[self.rows]
            for name, values in arrays.items()
            if values is not None and np.ndim(values) == 1
        }


def _on_own_scale(fit: Fit, scenarios: Scenarios) -> Callable[[Array], Array]:
    """From θ to the expected response, with the formula's transform of it undone."""
    scale, null, given = scale_of(fit.residuals), fit.model._model, scenarios.given(fit)
    # Far outside the data, the inverse of a root or a reciprocal means nothing.
    low, high = null.y.min(), null.y.max()
    low = low / 2 if scale in (scales.ROOT, scales.INVERSE, scales.SQUARE) else 2 * low - high
    high = 2 * high - null.y.min()
    weights = _NODE_WEIGHTS / _NODE_WEIGHTS.sum()
    etas = fit.model._linear_predictors(scenarios.table, given)
    random_sd = fit.model._random_sd(scenarios.table, given)
    row_weights = scenarios.weights(fit)

    def expected(theta: Array) -> Array:
        mean, *others = etas(theta)
        spread = random_sd(theta)
        effects = zip(_NODES, weights, strict=True) if np.any(spread) else [(0.0, 1.0)]
        total = np.zeros(len(mean))
        for effect, weight in effects:
            eta = [mean + effect * spread, *others]
            y = null.family.quantile(special.ndtr(_NODES)[:, None], eta, row_weights)
            total += weight * (weights @ scale.back(np.clip(y, low, high)))
        return total

    return expected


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


def estimates(fit: Fit, scenarios: Scenarios, *, undo_transform: bool) -> Array:
    """A row for each contrast: the effect, and the ends of its 95% interval by the delta method."""
    if undo_transform and scale_of(fit.residuals) is not scales.PLAIN:
        expected = _on_own_scale(fit, scenarios)
    else:
        expected = fit.model._expected(scenarios.table, scenarios.given(fit))

    def effects(theta: Array) -> Array:
        means = expected(theta).reshape(-1, 2, scenarios.count).mean(axis=2)
        return means[:, 1] - means[:, 0]

    theta, covariance, freedom = fit.model._inference
    if fit.origin.reported is not None:
        theta, covariance, freedom = _reported_inference(fit.model, fit.origin.reported)
    value = effects(theta)
    half = quantile(0.975, freedom) * standard_errors(effects, theta, covariance)
    value = np.where(np.abs(value) < 1e-12 * np.abs(fit.model._model.y).max(), 0.0, value)
    return np.column_stack([value, value - half, value + half])
