"""The spread is wrong: the log scale of u changes along a predictor, or is off everywhere."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from bayesgof.faults import proposals, wording
from bayesgof.faults.case import Case
from bayesgof.faults.changes import Change, outline
from bayesgof.faults.claims import claim_of
from bayesgof.faults.evidence.alternatives import (
    ALREADY_FITTED,
    EFFECT_LOG_WEIGHTS,
    Alternative,
    along_axes,
    best_columns,
    effect_variances,
    log_sum,
)
from bayesgof.faults.evidence.baseline import Baseline
from bayesgof.faults.evidence.laplace import Mode, diagonalised, profiled, quadratic_evidence
from bayesgof.faults.evidence.shifts import EXACT_ROWS
from bayesgof.faults.protocol import View, register
from uresiduals.conventions.validation import Array
from uresiduals.data import bases
from uresiduals.data.predictors import FITTED, Predictor
from uresiduals.models.relevance import by_relevance
from uresiduals.models.residual_set import Residuals
from uresiduals.numerics.designs import orthonormal

_TELLING = 0.5  # of an exact row's information; a count that is nearly sure to be 0 has less
_PLAIN_FORM = 1.0  # the cost of a log or a square
_MOST_TERMS = 4  # in a dispersion formula that stands in for the fitted value
_NEAR_NULL = 1.0  # below this gain in log likelihood, the expansion about the null is accurate
_MANY_ROWS, _SLIGHT = 10_000, 0.1  # the latter is a change in log scale


class Scales:
    def __init__(self, baseline: Baseline) -> None:
        self.baseline = baseline
        self._nuisance = baseline.scale_basis
        self._value, self._score, self._weight = baseline.scale_terms(baseline.log_scale)
        self._row_information = max(float(self._weight.mean()), 1e-3)

    def _unfitted(self, columns: Array) -> Array:
        if len(self._nuisance) < len(columns):
            columns = columns[self.baseline.usable]
        overlap = columns.T @ self._nuisance / len(columns)
        return (columns.T - overlap @ self._nuisance.T).T

    def _expansion(self, free: Array) -> tuple[float, Array, Array, Array]:
        """The log likelihood ratio as constant + score·b − b·information·b / 2, and its mode b."""
        score, information = self._score @ free, self._row_information * (free.T @ free)
        mode = np.linalg.solve(information + np.eye(len(score)), score)
        if score @ mode < 2 * _NEAR_NULL:
            return 0.0, score, information, mode
        columns = np.vstack([free.T, self._nuisance.T]).T
        if len(free) > _MANY_ROWS and np.abs(free @ mode).max() < _SLIGHT:
            # So slight a change leaves the log likelihood quadratic, and needs no search.
            curvature = (columns.T * self._weight) @ columns
            best = Mode(np.zeros(len(curvature)), self._value, self._score @ columns, curvature)
        else:
            best = self.baseline.fit_scale(columns, self.baseline.log_scale)
        constant, score, information, mode = profiled(best, free.shape[1])
        return constant - self._value, score, information, mode

    def _log_ratio(self, free: Array) -> float:
        constant, score, information, _ = self._expansion(free)
        score, values = diagonalised(score, information)
        variances = effect_variances(np.einsum("ij,ij->j", free, free), len(free))
        explained, occam = quadratic_evidence(score, values, variances)
        return log_sum(EFFECT_LOG_WEIGHTS + occam + explained / 2) + constant

    def nested_log_ratios(self, columns: Array) -> tuple[Array, Callable[[int], float]]:
        free = self._unfitted(columns)
        return np.mean(free**2, axis=0), lambda order: self._log_ratio(free[:, :order])

    def log_bayes_factor(self, columns: Array) -> float:
        return self._log_ratio(self._unfitted(columns))

    def final_log_ratio(self, columns: Array, log_ratio: float) -> float:
        """A dispersion moves the chance of a zero as no scale of u does, so it is refitted."""
        baseline, model = self.baseline, self.baseline.residuals.info.regression
        is_refitted = baseline.scale_fitted and baseline.wide.any() and baseline.n <= EXACT_ROWS
        if log_ratio < 0 or not is_refitted or model is None or model.family.role(1) != "scale":
            return log_ratio
        constant, score, _, mode = self._expansion(self._unfitted(columns))
        gain = model.with_columns(columns, 1).log_likelihood() - model.log_likelihood()
        return log_ratio + float(np.nan_to_num(gain - constant - score @ mode / 2))

    def size(self, columns: Array) -> float:
        """The largest standard deviation over the smallest, across the middle 95% of the rows."""
        free = self._unfitted(columns)
        log_scale = free @ self._expansion(free)[3]
        # Where the response is all but certain, any small scale fits, and says nothing.
        telling = self.baseline.root[self.baseline.usable] ** 2 > _TELLING
        if self.baseline.counts and telling.mean() > 0.25:
            log_scale = log_scale[telling]
        low, high = np.quantile(log_scale, [0.025, 0.975])
        return float(np.exp(high - low))

    def without(self, columns: Array) -> Residuals:
        free = self._unfitted(columns)
        log_scale = np.zeros(self.baseline.n)
        log_scale[self.baseline.usable] = free @ self._expansion(free)[3]
        return self.baseline.moved(0.0, log_scale)

    def bic_gain(self, columns: Array) -> float:
        """The gain in log likelihood from adding the columns, less the BIC's penalty for them."""
        free = orthonormal(self._unfitted(columns), 1e-7)[0] * np.sqrt(self.baseline.n)
        constant, score, _, mode = self._expansion(free)
        return float(constant + score @ mode / 2 - 0.5 * free.shape[1] * np.log(self.baseline.n))


def _closest_curve(scales: Scales, axis: Predictor) -> Array:
    """The evidence's curves follow ranks, and so misjudge the ends of a steady trend."""
    curves = [best_columns(scales, partial(bases.spread_curves, axis))]
    if axis.is_numeric:
        line = (axis.values - axis.values.mean())[:, None] / axis.values.std()
        if scales.nested_log_ratios(line)[0][0] > ALREADY_FITTED:
            curves.append(line)
    return max(curves, key=scales.bic_gain)


def _size(scales: Scales, names: tuple[str, ...]) -> float:
    axes = [axis for axis in scales.baseline.residuals.all_axes if axis.name in names]
    return scales.size(np.hstack([_closest_curve(scales, axis) for axis in axes]))


def _options_for(case: Case, axis: Predictor) -> list[proposals.Option]:
    """A spread is known less well than a mean, so it gets only the plainer forms."""
    return [option for option in proposals.options_for(case, axis) if option.cost <= _PLAIN_FORM]


def _dispersion_changes(case: Case, axes: list[Predictor]) -> list[Change]:
    options, words = {}, "a spread that changes with "
    if case.family in proposals.WITH_DISPERSION:
        options = {"family": proposals.WITH_DISPERSION[case.family]}
        words = f"the {options['family']} family, and {words}"
    gain = Scales(case.baseline).bic_gain
    each = [proposals.ranked(_options_for(case, axis), gain, 0) for axis in axes]
    choices = [[option] for option in each[0][:4]]
    if len(axes) > 1:
        choices = [
            [proposals.plainest(ranked, gain) for ranked in each],
            *(ranked[:1] for ranked in each),
        ]
    return [
        Change(
            words=words + wording.listed([o.form.column for o in chosen]),
            cost=1.0 + sum(option.cost for option in chosen),
            is_unusual=len(chosen) > 1,
            options=options,
            dispersion=tuple(option.form for option in chosen),
        )
        for chosen in choices
    ]


def _along(baseline: Baseline, axes: list[Predictor]) -> list[Alternative]:
    if not baseline.has_spread or not axes:
        return []
    scales = Scales(baseline)
    return [
        replace(each, size=partial(_size, scales, each.predictors))
        for each in along_axes(scales, axes, bases.spread_curves)
    ]


def along_predictors(case: Case) -> list[Alternative]:
    """The alternatives that belong to `proportionality` in an ordinal or a survival model."""
    return _along(case.independent, case.independent.residuals.axes)


@register
class Spread:
    kind = "spread"
    in_brief = "a changing spread"
    weight = 0.12
    needs = ()

    def alternatives(self, case: Case) -> list[Alternative]:
        baseline = case.independent
        if not baseline.has_spread:
            return []
        axes = baseline.residuals.all_axes
        if claim_of(case.residuals) is not None:
            axes = [axis for axis in axes if axis not in baseline.residuals.axes]
        found = _along(baseline, axes)
        if not baseline.counts:  # for counts, the overall scale is a matter of shape: dispersion
            found += baseline.overall_scale(max(sum(each.weight for each in found) / 4, 1.0))
        return found

    def effect(self, case: Case, alternative: Alternative, size: float) -> str:
        scale = wording.scale_of(case.residuals)
        if not alternative.predictors:
            effect = (
                f"the response varies {wording.apart(size, 1, 2)} times as widely as the model "
                f"allows, in standard deviation{scale}"
            )
            if case.specification.held_out:
                return f"the spread has drifted: on these rows {effect}"
            return effect
        return (
            f"the spread {wording.varies_with(case.axes_of(alternative))}, by a factor of "
            f"{wording.factor(size)} in standard deviation{scale}"
        )

    def changes(self, case: Case, alternative: Alternative) -> list[Change]:
        axes = case.axes_of(alternative)
        if not axes:
            return [Change(words="estimating the scale from these data")]
        names = wording.listed(alternative.predictors)
        if case.is_learner:
            return [Change(words=f"another family, or intervals whose width changes with {names}")]
        in_words = outline(f"a model whose variance can change with {names}, or weights")
        if axes[0].name == FITTED:
            axes = by_relevance(case.residuals)[:_MOST_TERMS]
        return [
            in_words,
            *(_dispersion_changes(case, axes) if axes else []),
            *proposals.other_scales(case),
            *proposals.other_families(case),
        ]

    def views(self, residuals: Residuals, predictors: tuple[str, ...]) -> list[View]:
        views = [View("against", along=name, independent=True) for name in predictors]
        return views or [View("worm")]
