"""The one gate that a model passes before it is advised, returned or listed.

A better score is not enough: a model can win on likelihood with a range that the response does not
have, with no mean, or with terms that fit only the rows that it has seen.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesgof.faults import scales
from bayesgof.remedies.applying import Arguments
from bayesgof.remedies.fits import Fit, as_independent, key_of, refitted
from bayesgof.remedies.scoring import Scorer, scale_of
from uresiduals.conventions.errors import GofError, GofWarning
from uresiduals.conventions.seeds import stream
from uresiduals.conventions.validation import Array
from uresiduals.data.row_labels import places_among
from uresiduals.fitting.frequencies import counts_rows
from uresiduals.models.class_residuals import classes_of
from uresiduals.models.regression import Regression
from uresiduals.models.sandwich import group_sums

_NODES, _NODE_WEIGHTS = special.roots_hermitenorm(7)
_SIGNED_LINKS = ("identity", None)
_MOSTLY_POSITIVE = 0.1  # the share of rows that noise may take below a positive mean
_OUT_OF_RANGE = 0.01  # the probability that a model may put where its transform has no inverse
_OFF_AVERAGE = 0.05  # in standard deviations of the response
# Least squares is made to win on squared error, so better weights for the rows lose a little.
_MORE_SQUARES = 1.1
_LATER_TIMES, _STRETCHES = 1 / 3, 6


class Losses(NamedTuple):
    """Of the held-out rows."""

    response: Array
    log_loss: Array
    squares: Array


def expected_response(model: Regression, scale: scales.Scale) -> Array:
    """With `scale` undone. Far outside the data, the inverse of a power means nothing."""
    if scale is scales.PLAIN:
        return model.mean
    quantiles = model.family.quantile(special.ndtr(_NODES)[:, None], model.eta, model.weights)
    if scale in (scales.INVERSE, scales.SQUARE):
        quantiles = np.maximum(quantiles, model.y.min() / 2)
    return (
        np.broadcast_to(_NODE_WEIGHTS @ scale.back(quantiles), model.y.shape) / _NODE_WEIGHTS.sum()
    )


def is_above_noise(values: Array, units: Array) -> bool:
    """Whether their mean is above zero by a t test at 2.5%, on their sums in each unit."""
    sums = group_sums(values[:, None], units)[:, 0]
    if len(sums) < 2 or not np.isfinite(sums).all():
        return bool(np.isinf(sums).any() and sums.sum() > 0)
    error = sums.std(ddof=1) / np.sqrt(len(sums))
    return bool(sums.mean() > special.stdtrit(len(sums) - 1, 0.975) * error)


def _has_more_squares(own: Array, other: Array, units: Array) -> bool:
    """A few large units are compared by their ratios, since errors that grow without bound would
    otherwise hide in their own variance."""
    if units.max() >= _STRETCHES:
        return is_above_noise(own - _MORE_SQUARES * other, units)
    sums = group_sums(np.column_stack([own, _MORE_SQUARES * other]), units)
    return is_above_noise(np.log(sums[:, 0] / sums[:, 1]), np.arange(len(sums)))


def _is_timed(fit: Fit) -> bool:
    return fit.arguments.get("event") is not None


def _regression(fit: Fit) -> Regression:
    model: Any = fit.model._model
    return model if isinstance(model, Regression) else model.regression


class Gate:
    def __init__(self, first: Fit, table: pd.DataFrame, scorer: Scorer, some_rows: Array) -> None:
        """`some_rows` are the positions in the table that held-out predictions are made among."""
        self._first, self._table, self._scorer, self._some_rows = first, table, scorer, some_rows
        self._verdicts: dict[Fit, bool] = {}
        self._losses: dict[tuple[object, ...], Losses | None] = {}

    def passes(self, fit: Fit) -> bool:
        """A defect that the first model has too is the user's choice, and does not count."""
        if fit not in self._verdicts:
            tests = (self._has_the_range, self._has_moments, self._has_the_average)
            with np.errstate(all="ignore"):
                is_sound = all(test(fit) or not test(self._first) for test in tests)
                self._verdicts[fit] = is_sound and (fit.is_exact or self._predicts(fit))
        return self._verdicts[fit]

    def _undone(self, fit: Fit, beside: Fit) -> scales.Scale:
        """Two models are compared on their scale if they share it, and else on the response's."""
        scale = scale_of(fit.residuals)
        return scales.PLAIN if scale is scale_of(beside.residuals) else scale

    def _has_the_range(self, fit: Fit) -> bool:
        model = _regression(fit)
        if (
            np.mean(model.y < 0) > _MOSTLY_POSITIVE
            and fit.residuals.specification.link not in _SIGNED_LINKS
        ):
            return False
        if self._undone(fit, self._first) not in (scales.INVERSE, scales.SQUARE):
            return True
        below = model.family.cdf(np.zeros(len(model.y)), model.eta, model.weights)
        return bool(below.mean() < _OUT_OF_RANGE)

    def _has_moments(self, fit: Fit) -> bool:
        """The exponential of Student's t has no mean, whatever its degrees of freedom."""
        model, scale = _regression(fit), self._undone(fit, self._first)
        is_stretched = scale in (scales.LOG, scales.LOG1P, scales.INVERSE, *scales.OTHER_LOGS)
        if is_stretched and model.family.plain.name == "student-t":
            return False
        return model.family.is_regular(model.eta, model.weights)

    def _has_the_average(self, fit: Fit) -> bool:
        """That of censored times is not observed, and that of dependent rows is of their groups."""
        model = fit.model._model
        if not isinstance(model, Regression) or _is_timed(fit):
            return True
        scale = self._undone(fit, self._first)
        y = scale.back(model.y)
        errors = expected_response(model, scale) - y
        if abs(errors.mean()) <= _OFF_AVERAGE * y.std():
            return True
        return bool(abs(errors.mean()) <= 2 * errors.std() / np.sqrt(len(y)))

    def _folds(self, fit: Fit) -> tuple[list[tuple[Array, Array]], Array]:
        """Rows to fit and rows to predict, and the independent unit that each of those is in."""
        residuals = fit.residuals
        order = self._first.residuals.rows[self._first.residuals.canonical_order]
        places = places_among(residuals.rows, order[np.isin(order, self._some_rows)])
        places = places[places >= 0]
        groups, time = residuals.structure.groups, residuals.structure.time
        if groups is None and time is not None:
            places = places[np.argsort(time.values[places], kind="stable")]
            earlier, later = np.split(
                residuals.rows[places], [int((1 - _LATER_TIMES) * len(places))]
            )
            return [(np.sort(earlier), later)], np.arange(len(later)) * _STRETCHES // len(later)
        units = np.arange(len(places))
        if groups is not None and not self._first.residuals.specification.parsed(
            [groups.name]
        ).reads(groups.name):
            units = pd.factorize(groups.values[places])[0]
        is_odd = (stream(0, "folds").permutation(units.max() + 1) % 2 == 1)[units]
        one, other = residuals.rows[places[is_odd]], residuals.rows[places[~is_odd]]
        folds = [(np.sort(other), one), (np.sort(one), other)]
        return folds, np.concatenate([units[is_odd], units[~is_odd]])

    def _held_out(self, fit: Fit, beside: Fit, fold: tuple[Array, Array]) -> Losses | None:
        """None if the model cannot be fitted to some of the rows, or applied to the others."""
        arguments, undone = as_independent(fit.arguments), self._undone(fit, beside)
        key = (key_of(arguments), undone.name, fold[1].tobytes())
        if key not in self._losses:
            try:
                model = self._applied(arguments, *fold)
                y = undone.back(model.y)
                log_loss = -self._scorer.by_row(model, model.bounds(), scale_of(fit.residuals))
                squares = (expected_response(model, undone) - y) ** 2
                self._losses[key] = Losses(y, log_loss, squares)
            except (GofError, np.linalg.LinAlgError):
                self._losses[key] = None
        return self._losses[key]

    def _applied(self, arguments: Arguments, fitted: Array, predicted: Array) -> Regression:
        arrays = {name: values for name, values in arguments.items() if np.ndim(values) == 1}
        table = self._table.assign(**{f"_{name}": values for name, values in arrays.items()})
        arguments = arguments | {name: f"_{name}" for name in arrays}
        if counts_rows(_regression(self._first).family):
            arguments["weights"] = None  # the folds list each copy of a row
        model = refitted(arguments, table.iloc[fitted], self._first.origin.names)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", GofWarning)  # about rows that the user did not choose
            return model._extrapolator.with_response(table.iloc[predicted]).regression

    def _predicts(self, fit: Fit) -> bool:
        """Whether held-out rows are predicted no worse than by the first model, beyond noise."""
        first = self._first
        if key_of(as_independent(fit.arguments)) == key_of(as_independent(first.arguments)):
            return True
        folds, units = self._folds(fit)
        pairs = []
        for fold in folds:
            own = self._held_out(fit, first, fold)
            other = None if own is None else self._held_out(first, fit, fold)
            if own is None or other is None:
                return True
            pairs.append((own, other))
        own, other = (Losses(*np.hstack(each)) for each in zip(*pairs, strict=True))
        is_observed = np.allclose(own.response, other.response) and not _is_timed(fit)
        has_mean = not classes_of(first.residuals)
        if is_observed and has_mean and _has_more_squares(own.squares, other.squares, units):
            return False
        has_likelihood = not first.residuals.is_mean_only
        return not (has_likelihood and is_above_noise(own.log_loss - other.log_loss, units))
