"""Observed over expected, and the calibration slope (Cox, 1958), each with a 95% interval.

Both solve an estimating equation for the mean, so neither relies on the model's variance. Their
errors are those of a one-step jackknife over rows, groups or stretches of time.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from uresiduals.conventions.errors import FitError
from uresiduals.conventions.validation import Array
from uresiduals.data.structure import Structure
from uresiduals.families.links import LINKS
from uresiduals.models.clustering import Clustering
from uresiduals.models.cox import CoxModel
from uresiduals.models.cox_predictions import Prognosis
from uresiduals.models.expectations import Expectations
from uresiduals.models.follow_up import Column
from uresiduals.models.residual_set import Residuals

_UPPER_TAIL = 0.975
_MOST_STEPS, _MOST_HALVINGS = 50, 30
_SETTLED = 1e-14  # the squared length of a step, as a share of the squared Pearson residuals
_CONSTANT = 1e-9  # the spread of a linear predictor, relative to its size
_SEPARATED = 1e-10  # the share of the information that is left where a slope runs off
_NO_ESTIMATE = "it has no finite estimate on these rows"


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


def _clusterings(residuals: Residuals, found: Expectations) -> Iterator[Clustering]:
    """One for each grouping that the user or the model names; otherwise by time, or by row."""
    groupings = [*residuals.structure.groupings, *found.structure.groupings]
    structures = [Structure(groups=each) for each in groupings if np.ptp(each.values) > 0]
    for structure in structures or [Structure(residuals.structure.time or found.structure.time)]:
        yield Clustering.of(replace(residuals, structure=structure))


def _margin(residuals: Residuals, found: Expectations, scores: Array, information: Array) -> float:
    """Half the interval of the last coefficient, from each row's score and information.

    With several groupings, it is the widest of theirs.
    """
    margins = []
    for clustering in _clusterings(residuals, found):
        own = information.reshape(len(scores), -1)
        if clustering.cells is not None:
            own = clustering.cells.T @ (clustering.cells @ own)
        others = information.sum(axis=0) - own.reshape(information.shape)
        with np.errstate(all="ignore"):
            moves = _last_coefficient(others, scores)[:, None]
        count = max(clustering.count, 2)
        variance = clustering.covariance(moves)[0, 0] * (count - 1) / count
        margins.append(special.stdtrit(count - 1, _UPPER_TAIL) * np.sqrt(variance))
    return float(np.nan_to_num(np.max(margins), nan=np.inf, posinf=np.inf))


def _last_coefficient(information: Array, scores: Array) -> Array:
    """For each row, the last entry of information⁻¹ · score. There are one or two."""
    if scores.shape[1] == 1:
        return scores[:, 0] / information[:, 0, 0]
    centre = information[:, 0, 1] / information[:, 0, 0]
    left = information[:, 1, 1] - centre * information[:, 0, 1]
    return (scores[:, 1] - centre * scores[:, 0]) / left


def ratio_of(residuals: Residuals, found: Expectations) -> Estimate:
    """The observed total over the expected one. The interval is symmetric in the log."""
    observed, expected = found.weights * found.observed, found.weights * found.expected
    ratio = float(observed.sum() / expected.sum())
    if ratio == 0:  # there is no spread to go by, so the limit is that of a Poisson count
        return Estimate(0.0, 0.0, float(-np.log(1 - _UPPER_TAIL) / expected.sum()))
    scores, information = observed - ratio * expected, ratio * expected
    margin = _margin(residuals, found, scores[:, None], information[:, None, None])
    with np.errstate(over="ignore"):
        return Estimate(ratio, float(ratio * np.exp(-margin)), float(ratio * np.exp(margin)))


def difference_of(residuals: Residuals, found: Expectations) -> Estimate:
    """The mean of observed less expected."""
    errors = found.observed - found.expected
    difference = float(np.average(errors, weights=found.weights))
    scores = found.weights * (errors - difference)
    margin = _margin(residuals, found, scores[:, None], found.weights[:, None, None])
    return Estimate(difference, difference - margin, difference + margin)


class _Terms(NamedTuple):
    """Of each row, in its linear predictor."""

    quasi_likelihood: float
    score: Array
    information: Array


def _terms(found: Expectations, eta: Array) -> _Terms:
    link, power, y = LINKS[found.working.link], found.working.power, found.observed
    mean = link.mean(eta)
    if power is None:
        rest = link.complement(eta)
        mean, rest = (np.where(p < 0, np.nan, np.maximum(p, 1e-300)) for p in (mean, rest))
        variance, value = mean * rest, y * np.log(mean) + (1 - y) * np.log(rest)
    else:

        def integral(exponent: float) -> Array:
            return np.log(mean) if exponent == 0 else mean**exponent / exponent

        variance, value = mean**power, y * integral(1 - power) - integral(2 - power)
    slope = link.slopes(eta, mean)[0]
    pull = found.weights * slope / variance
    return _Terms(float(found.weights @ value), pull * (y - mean), pull * slope)


def _recalibrated(found: Expectations, design: Array) -> tuple[Array, _Terms] | None:
    """Fisher scoring, from the model as it stands, for what the columns add to its predictor."""
    start = found.linear_predictor + found.offset
    theta, terms = np.zeros(design.shape[1]), _terms(found, start)
    at_first = terms.information.sum()
    for _ in range(_MOST_STEPS):
        information, gradient = design.T * terms.information @ design, terms.score @ design
        if not np.isfinite(information).all():
            return None
        if np.linalg.eigvalsh(information)[0] < _SEPARATED * at_first:
            return None
        step = np.linalg.solve(information, gradient)
        squares = np.nanmedian(terms.score**2 / terms.information) * len(start)
        if step @ gradient <= _SETTLED * squares:
            return theta, terms
        least = terms.quasi_likelihood - 1e-12 * abs(terms.quasi_likelihood)
        for _ in range(_MOST_HALVINGS):
            trial = _terms(found, start + design @ (theta + step))
            if trial.quasi_likelihood >= least:
                break
            step /= 2
        else:
            return None
        theta, terms = theta + step, trial
    return None


@np.errstate(all="ignore")
def with_level_corrected(found: Expectations) -> Expectations:
    """The expectations once an intercept is fitted; as they were, if none can be."""
    fitted = _recalibrated(found, np.ones((len(found.observed), 1)))
    if fitted is None:
        return found
    eta = found.linear_predictor + found.offset + fitted[0][0]
    return replace(found, expected=LINKS[found.working.link].mean(eta))


def _slope_in_a_cox_model(
    residuals: Residuals, found: Expectations, prognosis: Prognosis
) -> Estimate | str:
    """The coefficient of the prognostic index, with a baseline of the new rows' own in each
    stratum (Royston and Altman, 2013)."""
    episodes, index = prognosis.episodes, prognosis.index_by_episode[:, None]
    if np.ptp(prognosis.index, axis=0).max() <= _CONSTANT * np.abs(index).max():
        return "every row has the same prediction"
    described = (Column(name="the prognostic index", term="", predictors=()),)
    try:
        model = CoxModel.fitted_to(
            episodes.follow_up, index, described, prognosis.offset[episodes.rows]
        )
    except FitError:
        return _NO_ESTIMATE
    if not model.parameter_count or model.infinite:
        return _NO_ESTIMATE
    scores, shares = (
        np.bincount(episodes.rows, each, len(prognosis.offset))
        for each in (model.row_scores()[:, 0], model.leverage())
    )
    information = model.information * shares[:, None, None]
    margin = _margin(residuals, found, scores[:, None], information)
    slope, margin = float(model.coefficients[0]), margin * abs(float(model.to_coefficients[0, 0]))
    return Estimate(slope, slope - margin, slope + margin)


@np.errstate(all="ignore")
def slope_of(residuals: Residuals, found: Expectations) -> Estimate | str:
    """The coefficient of the linear predictor, fitted with an intercept; or why there is none."""
    if found.prognosis is not None:
        return _slope_in_a_cox_model(residuals, found, found.prognosis)
    predictor = found.linear_predictor
    if not np.isfinite(predictor).all():
        return f"some predictions are outside the range of the {found.working.link} link"
    spread = predictor.std()
    if spread <= _CONSTANT * np.abs(predictor + found.offset).max():
        return "every row has the same prediction"
    if np.ptp(found.observed) == 0 and np.ptp(found.offset) == 0:
        return "every row has the same response"
    design = np.column_stack([np.ones(len(predictor)), (predictor - predictor.mean()) / spread])
    fitted = _recalibrated(found, design)
    if fitted is None:
        return _NO_ESTIMATE
    theta, terms = fitted
    information = terms.information[:, None, None] * design[:, :, None] * design[:, None, :]
    margin = _margin(residuals, found, terms.score[:, None] * design, information) / spread
    slope = 1 + theta[1] / spread
    return Estimate(float(slope), float(slope - margin), float(slope + margin))
