"""The evidence that an effect differs from step to step: over periods of time, or cut points.

Give every column a coefficient of its own at each step. An alternative is then a few directions
among those coefficients, each a pattern over the steps times a column. Its likelihood is that of
their scores, once everything that is constant over the steps has been fitted.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from bayesgof.faults.evidence.alternatives import (
    EFFECT_LOG_WEIGHTS,
    EFFECT_SIZES,
    Alternative,
    along_axes,
    log_sum,
)
from bayesgof.faults.evidence.laplace import quadratic_evidence
from uresiduals.conventions.validation import Array
from uresiduals.data import bases
from uresiduals.data.predictors import Predictor
from uresiduals.numerics.designs import orthonormal

MOST_STEPS = 10  # a trend over ten equal steps keeps 99% of the information in a smooth one
_NO_INFORMATION = 1e-6  # for each row, as about the effect of a stratum
_IN_SPAN = 1e-8  # the share of a column's variance that rounding may leave
_ALL_SHARE = 0.2  # of the prior, as for the fitted value among the axes of other faults


class Block(NamedTuple):
    """Each of some patterns over the steps, times each of some columns."""

    patterns: Array  # (steps, patterns)
    columns: slice


class StepDerivatives(NamedTuple):
    """The score and information for the coefficient of each column at each step."""

    score: Array  # (steps, columns)
    within: Array  # (steps, columns, columns)
    with_next: Array | None = None  # between a step and the next, if they are not independent

    def score_of(self, block: Block) -> Array:
        return (block.patterns.T @ self.score[:, block.columns]).ravel()

    def information_of(self, first: Block, second: Block) -> Array:
        def summed(left: Array, right: Array, information: Array) -> Array:
            part = information[:, first.columns, second.columns]
            products = np.tensordot(left[:, :, None] * right[:, None, :], part, axes=(0, 0))
            patterns, other_patterns, columns, other_columns = products.shape
            shape = (patterns * columns, other_patterns * other_columns)
            return products.transpose(0, 2, 1, 3).reshape(shape)

        total = summed(first.patterns, second.patterns, self.within)
        if self.with_next is not None:
            total += summed(first.patterns[:-1], second.patterns[1:], self.with_next)
            total += summed(first.patterns[1:], second.patterns[:-1], self.with_next)
        return total

    def joined(self, blocks: Sequence[Block]) -> tuple[Array, Array]:
        """The score and information of several blocks, one after another."""
        score = np.concatenate([self.score_of(block) for block in blocks])
        return score, np.block([[self.information_of(a, b) for b in blocks] for a in blocks])


class Steps(Protocol):
    """A likelihood in which an effect could differ between steps."""

    @property
    def rows(self) -> Array:
        """The row of the data that each row of the likelihood is a part of."""

    @property
    def design(self) -> Array:
        """Columns that span the effects that the model fitted, centred within any strata."""

    @property
    def patterns(self) -> list[bases.Series]:
        """How an effect may vary. The rows of each series are the steps."""

    def centred(self, columns: Array) -> Array:
        """Less the levels that the likelihood does not see: overall, or in each stratum."""

    def derivatives(self, columns: Array) -> StepDerivatives:
        """At the fitted model. The first column is a constant."""


def span_of(steps: Steps) -> Array:
    """An orthonormal basis of the constant and the model's columns."""
    ones = np.ones(len(steps.rows))
    return orthonormal(np.column_stack([ones, steps.design]), 1e-8)[0]


def form_in_model(axis: Predictor, steps: Steps, span: Array) -> Callable[[Array], Array] | None:
    """The function of a number that the model has a coefficient for, if it is a usual one."""
    for form in (np.positive, np.log, np.log1p, np.sqrt):
        with np.errstate(all="ignore"):
            column = steps.centred(form(axis.values[steps.rows]))
            left = column - span @ (span.T @ column)
        if left @ left < _IN_SPAN * (column @ column):
            return form
    return None


def _tested_columns(axis: Predictor, steps: Steps, span: Array) -> Array:
    """Standardised: a number as the model has it, or else its normal scores or its levels."""
    form = form_in_model(axis, steps, span) if axis.is_numeric else None
    if form is None:
        return bases.main_effect(axis)[steps.rows]
    return bases.main_effect(replace(axis, values=form(axis.values)), ranked=False)[steps.rows]


class VaryingEffects:
    """A `Departure` whose "columns" are directions among the coefficients of the predictors."""

    def __init__(self, steps: Steps, axes: Sequence[Predictor]) -> None:
        self._patterns = steps.patterns
        span = span_of(steps)
        effects = [_tested_columns(axis, steps, span) for axis in axes]
        self._owners = np.repeat([axis.name for axis in axes], [each.shape[1] for each in effects])
        n, width = steps.design.shape
        found = steps.derivatives(np.hstack([np.ones((n, 1)), steps.design, *effects]))
        count = len(found.score)
        # The tested columns' constant effects are removed too, or a curve would pass for a change.
        baseline, constant = np.eye(count), np.ones((count, 1))
        score, information = found.joined(
            [
                Block(np.eye(count), slice(1 + width, None)),
                Block(baseline, slice(0, 1)),
                Block(constant, slice(1, None)),
            ]
        )
        tested, fitted = slice(count * len(self._owners)), slice(count * len(self._owners), None)
        inverse = np.linalg.pinv(information[fitted, fitted], 1e-10, hermitian=True)
        regression = information[tested, fitted] @ inverse
        self._score = score[tested] - regression @ score[fitted]
        self._information = information[tested, tested] - regression @ information[fitted, tested]
        self._least_information = _NO_INFORMATION * n

    def curves_of(self, axis: Predictor) -> list[bases.Series]:
        own = np.eye(len(self._owners))[:, self._owners == axis.name]
        return [
            bases.Series(np.kron(patterns, own), orders * own.shape[1], weights)
            for patterns, orders, weights in self._patterns
        ]

    @property
    def all_trends(self) -> Array:
        """The first pattern, in every column at once."""
        trends = np.kron(self._patterns[0].columns[:, :1], np.eye(len(self._owners)))
        return trends[:, self.nested_log_ratios(trends)[0] > 0]

    def log_bayes_factor(self, columns: Array) -> float:
        values, vectors = np.linalg.eigh(columns.T @ self._information @ columns)
        variances = EFFECT_SIZES[:, None] ** 2 / len(values)
        score = self._score @ columns @ vectors
        explained, occam = quadratic_evidence(score, np.maximum(values, 0), variances)
        return log_sum(EFFECT_LOG_WEIGHTS + occam + explained / 2)

    def nested_log_ratios(self, columns: Array) -> tuple[Array, Callable[[int], float]]:
        information = np.einsum("ij,ij->j", columns, self._information @ columns)
        is_free = information > self._least_information
        return is_free.astype(float), lambda order: self.log_bayes_factor(columns[:, :order])

    def final_log_ratio(self, columns: Array, log_ratio: float) -> float:
        return log_ratio

    def size(self, columns: Array) -> float:
        """Unknown here: a score understates a large change, so `sizes` refits."""
        return np.nan

    def without(self, columns: Array) -> None:
        """No shift or scale of u takes such a fault out."""


def _all_at_once(departure: VaryingEffects, singles: list[Alternative]) -> list[Alternative]:
    """Every effect has a trend, as in Grambsch and Therneau's (1994) global test.

    That names no predictor, so its weight is shared among them by their own evidence.
    """
    if len(singles) < 2:
        return []
    weights = np.array([each.weight for each in singles])
    shares = special.softmax(np.log(weights) + [each.log_ratio for each in singles])
    total = weights.sum() * _ALL_SHARE / (1 - _ALL_SHARE)
    log_ratio = departure.log_bayes_factor(departure.all_trends)
    return [
        replace(each, weight=total * share, log_ratio=log_ratio, pattern="all at once")
        for each, share in zip(singles, shares, strict=True)
        if share > 0
    ]


def varying_effects(steps: Steps, axes: Sequence[Predictor]) -> list[Alternative]:
    """One alternative for each predictor, and some for several at once."""
    if not axes:
        return []
    departure = VaryingEffects(steps, axes)
    found = along_axes(departure, axes, departure.curves_of)
    return found + _all_at_once(departure, [each for each in found if len(each.predictors) == 1])


def polynomials(places: Array, shares: Array, degree: int) -> Array:
    """Of degrees 0, 1, ..., orthonormal when each place counts for its share."""
    root = np.sqrt(shares / shares.sum())[:, None]
    powers = np.vander(places - places.mean(), min(degree + 1, len(places)), increasing=True)
    return np.linalg.qr(root * powers)[0] / root
