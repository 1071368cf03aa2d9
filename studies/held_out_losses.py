"""How much worse one model predicts new rows than another, whatever their scales and families."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesgof.faults import scales
from bayesgof.faults.evidence.resolution import RecordedValues
from bayesgof.remedies.scoring import own_response, scale_of
from uresiduals.conventions.errors import GofError
from uresiduals.models.regression import Regression

_NODES, _WEIGHTS = special.roots_hermitenorm(15)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_MOST_BLOCKS = 100  # of whole units, since a joint likelihood is worked out for each in turn


class Losses(NamedTuple):
    """Summed in each independent unit. None where the loss has no meaning."""

    log_loss: np.ndarray | None
    squared_error: np.ndarray | None


def _scale(model: Any) -> scales.Scale:
    return scale_of(model._adapted.residuals)


def _regression(model: Any, table: pd.DataFrame) -> Regression:
    applied = model._on(table)[0]
    return applied if isinstance(applied, Regression) else applied.regression


def _log_loss(model: Any, table: pd.DataFrame, units: np.ndarray, width: float) -> np.ndarray:
    """On the untransformed response. A probability is spread over the recorded `width`."""
    regression, scale = _regression(model, table), _scale(model)
    bounds = regression.bounds()
    is_probability = (bounds.lower < bounds.upper) | regression.family.discrete
    jacobian = scale.log_slope(scale.back(regression.y))
    adjustments = np.bincount(units, np.where(is_probability, -np.log(width), jacobian))
    if isinstance(model._model, Regression):
        return -np.bincount(units, regression.row_log_likelihoods()) - adjustments
    so_far = [model._on(table[units <= last])[0].log_likelihood() for last in np.unique(units)]
    return -np.diff(so_far, prepend=0.0) - adjustments  # each unit, given the earlier ones


def _random_sd(model: Any, table: pd.DataFrame) -> np.ndarray:
    fitted, extrapolator = model._model, model._extrapolator
    if isinstance(fitted, Regression):
        return np.zeros(1)
    sample = extrapolator.for_prediction(table, {}).sample
    z = extrapolator.problem.arrangement.z(sample, fitted.layout)
    return np.linalg.norm(fitted.layout.factor(fitted.split(fitted.theta)[1]).T @ z, axis=0)


def _expected(model: Any, table: pd.DataFrame, undone: scales.Scale) -> np.ndarray:
    """The mean over the errors and any random term, with a transform of the response undone."""
    if undone is scales.PLAIN:
        return model.predict(table).to_numpy()
    regression, fitted = _regression(model, table), model._model
    mean, *others = regression.eta
    spread = _random_sd(model, table)
    # A power has no inverse below zero, and a reciprocal's is unbounded near it.
    is_power = undone in (scales.ROOT, scales.INVERSE, scales.SQUARE)
    least = fitted.y.min() / 2 if is_power else -np.inf
    total = np.zeros(len(table))
    for effect, weight in zip(_NODES, _WEIGHTS, strict=True) if spread.any() else [(0.0, 1.0)]:
        eta = [mean + effect * spread, *others]
        y = regression.family.quantile(special.ndtr(_NODES)[:, None], eta, regression.weights)
        total += weight * (_WEIGHTS @ undone.back(np.maximum(y, least)))
    return total


def _squared_error(
    model: Any, table: pd.DataFrame, units: np.ndarray, undone: scales.Scale
) -> np.ndarray:
    regression = _regression(model, table)
    has_trials = regression.family.plain.name in ("binomial", "beta-binomial", "quasi-binomial")
    observed = regression.y / regression.weights if has_trials else undone.back(regression.y)
    return np.bincount(units, (observed - _expected(model, table, undone)) ** 2)


def _has_known_levels(model: Any, fitted: pd.DataFrame, table: pd.DataFrame) -> np.ndarray:
    residuals = model._adapted.residuals
    factors = [
        name
        for name in fitted.columns.intersection(residuals.predictors.columns)
        if name in residuals.specification.factors
        or not pd.api.types.is_numeric_dtype(fitted[name])
    ]
    formula = residuals.specification.parsed(fitted.columns).without_random()
    is_known = np.ones(len(table), bool)
    for name in filter(formula.reads, factors):
        is_known &= table[name].isin(fitted[name]).to_numpy()
    return is_known


def excess_losses(
    first: Any, other: Any, fitted: pd.DataFrame, table: pd.DataFrame, units: np.ndarray
) -> Losses:
    """The losses of `other` less those of `first` on `table`, after both were fitted to `fitted`.

    Rows at a level that `first` never saw are left out. If `other` cannot be applied to the rest,
    its losses are infinite.
    """
    is_known = _has_known_levels(first, fitted, table)
    table, units = table[is_known], pd.factorize(units[is_known], sort=True)[0]
    if any(not isinstance(model._model, Regression) for model in (first, other)):
        # The first two go together, since a serial model cannot be applied to a single row.
        units = np.maximum(units % _MOST_BLOCKS - 1, 0)
    width = RecordedValues.of(own_response(first._adapted.residuals)).resolution or 1.0
    has_likelihood = not first._adapted.residuals.is_mean_only
    is_censored = first.censoring_times is not None

    def losses(model: Any) -> Losses:
        undone = scales.PLAIN if _scale(first) is _scale(other) else _scale(model)
        with np.errstate(all="ignore"):
            return Losses(
                log_loss=_log_loss(model, table, units, width) if has_likelihood else None,
                squared_error=None if is_censored else _squared_error(model, table, units, undone),
            )

    before = losses(first)
    try:
        after = before if other is first else losses(other)
    except GofError:
        after = Losses(np.array(np.inf), np.array(np.inf))
    pairs = zip(before, after, strict=True)
    return Losses(*(None if old is None else new - old for old, new in pairs))
