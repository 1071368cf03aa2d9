"""The effect of one predictor depends on another: u is shifted along their product."""

from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from bayesgof.faults import own_units, proposals, wording
from bayesgof.faults.case import Case
from bayesgof.faults.changes import Change
from bayesgof.faults.evidence.alternatives import (
    Alternative,
    average_curves,
    best_columns,
    curve_alternative,
)
from bayesgof.faults.evidence.baseline import Baseline
from bayesgof.faults.evidence.shifts import Shifts
from bayesgof.faults.protocol import View, register
from uresiduals.data import bases
from uresiduals.data.predictors import Predictor
from uresiduals.formulas.formula import Form
from uresiduals.formulas.parsing import quote
from uresiduals.models.relevance import by_relevance
from uresiduals.models.residual_set import Residuals

MAX_INTERACTING = 30
_PAIR_WORK = 1e8  # pairs times rows


def interacting(baseline: Baseline) -> list[str]:
    """The predictors whose pairs are tried: all, unless that would take too long."""
    residuals = baseline.residuals
    most = int(np.clip(np.sqrt(2 * _PAIR_WORK / baseline.n), 10, MAX_INTERACTING))
    kept = residuals.encoded if len(residuals.encoded) <= most else by_relevance(residuals)
    return [predictor.name for predictor in kept[:most]]


def _alternatives_of(shifts: Shifts, allowed: list[str]) -> list[Alternative]:
    predictors = [p for p in shifts.baseline.residuals.encoded if p.name in allowed]
    forms = [
        {p: bases.main_effect(p, ranked=ranked) for p in predictors} for ranked in (True, False)
    ]

    def curves_of(first: Predictor, second: Predictor) -> list[bases.Series]:
        used = forms if first.is_numeric or second.is_numeric else forms[:1]
        return [bases.product(form[first], form[second]) for form in used]

    found = []
    for pair in combinations(predictors, 2):
        curve = average_curves(shifts, curves_of(*pair))
        if curve is None:
            continue
        # A number has more ways to modify an effect than a split into two groups has.
        splits = [p for p in pair if len(p.levels or ()) == 2]
        alternative = curve_alternative(
            shifts,
            curve,
            partial(best_columns, shifts, partial(curves_of, *pair)),
            predictors=tuple(p.name for p in pair),
            weight=curve.untested * 0.5 ** len(splits),
        )
        found.append(alternative)
    return found


def _for_splines(case: Case, *forms: Form) -> tuple[Form, ...]:
    """A spline that is about to enter a product gives way to a quadratic."""
    if case.specification.formula is None:
        return ()
    formula = case.specification.parsed([form.column for form in forms])
    return tuple(
        form._replace(extras=(f"I({form.lead}**2)",))
        for form in forms
        if proposals.has_spline(formula.form_of(form.column) or "")
    )


@register
class Interaction:
    kind = "interaction"
    in_brief = "an interaction"
    weight = 0.31
    needs = ()

    def alternatives(self, case: Case) -> list[Alternative]:
        allowed = interacting(case.baseline)
        return [
            replace(each, among=among)
            for among, shifts in case.parts.items()
            for each in _alternatives_of(shifts, allowed)
        ]

    def effect(self, case: Case, alternative: Alternative, size: float) -> str:
        first, second = alternative.predictors
        amount = own_units.amount(case, alternative, size)
        if case.is_learner:
            return f"the predictions miss how the features {first} and {second} interact, {amount}"
        return f"the effect of {first} depends on {second}, {amount}"

    def changes(self, case: Case, alternative: Alternative) -> list[Change]:
        first, second = (proposals.plain_form(case, axis) for axis in case.axes_of(alternative))
        if case.is_learner:
            words = f"a feature for {first.column} times {second.column}, or a tree ensemble"
            return [Change(words=words)]
        mean = wording.mean_of(case.residuals)
        words = f"the product {first}:{second} in {mean}"
        # A number that the mean treats as a factor may still modify the other's effect linearly.
        linear = f"{quote(first.column)}:{quote(second.column)}"
        return [
            Change(words=words, product=(first, second), forms=_for_splines(case, first, second)),
            Change(words=f"the product {linear} in {mean}", cost=1.5, terms=(linear,)),
            *proposals.other_scales(case),
            *proposals.other_links(case),
        ]

    def views(self, residuals: Residuals, predictors: tuple[str, ...]) -> list[View]:
        numeric = {axis.name for axis in residuals.axes if axis.is_numeric}
        along, by = sorted(predictors, key=lambda name: name not in numeric)
        return [View(plot, along=along, by=by) for plot in ("calibration", "against")]
