"""An effect is not constant: it changes with time, or from one cut point to the next.

In these models a spread that follows a predictor is the same fault in other words: it widens the
gaps between cut points, or makes survival curves cross. So its alternatives are counted here.
"""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from bayesgof.faults import proposals, spread, wording
from bayesgof.faults.case import Case
from bayesgof.faults.changes import Change
from bayesgof.faults.claims import ORDINAL, Claim, claim_of, steps_of
from bayesgof.faults.evidence.alternatives import Alternative
from bayesgof.faults.evidence.cut_points import CutPoints
from bayesgof.faults.evidence.periods import Periods
from bayesgof.faults.evidence.varying_effects import varying_effects
from bayesgof.faults.interaction import Interaction, interacting
from bayesgof.faults.needs import Need
from bayesgof.faults.protocol import View, register
from bayesgof.faults.ratio_wording import Course, course_of, in_words
from bayesgof.faults.sizes.ratios import Ratios
from uresiduals.data.predictors import FITTED, Predictor
from uresiduals.formulas import literals
from uresiduals.formulas.parsing import quote
from uresiduals.models.follow_up import HasRiskSets
from uresiduals.models.residual_set import Residuals

# It is an interaction with time or with the cut point, and it stands in for a changing spread. Its
# prior weight is that of those two faults together.
_AS_INTERACTION, _AS_SPREAD = Interaction.weight, spread.Spread.weight
_CHOSEN_TIME = 3.0  # the cost of a split at another time than the median event's
_MOST_DESCRIBED = 2

INDEPENDENT_ROWS = Need(
    what="proportional odds",
    reason="needs the likelihood of independent rows",
    is_met=lambda case: case.regression is not None,
    could_be_wrong=lambda case: case.family in ORDINAL and not case.baseline.binary,
)


def _with_total_weight(alternatives: list[Alternative], total: float) -> list[Alternative]:
    present = sum(each.weight for each in alternatives)
    return [replace(each, weight=each.weight * total / present) for each in alternatives]


def own_log_ratios(direct: list[Alternative]) -> dict[tuple[str, ...], float]:
    """Without the alternative that all the predictors share."""
    return {each.predictors: each.log_ratio for each in direct if each.pattern is None}


def _courses(case: Case, steps: CutPoints | Periods, names: tuple[str, ...]) -> list[Course]:
    """The least constant first."""
    axes = [axis for axis in case.residuals.encoded if axis.name in names]
    found = [course_of(case.residuals, steps, axis) for axis in axes]
    return sorted(found, key=lambda course: -course.ratios.departure)


def _size(ratios: Ratios) -> float:
    """The largest ratio over the smallest, beyond any change that the model has."""
    left = ratios.by_step - ratios.in_model
    known = left[np.isfinite(left)]
    return float(np.exp(np.ptp(known))) if len(known) > 1 else np.nan


def _described_by_ratios(case: Case, steps: CutPoints | Periods, found: Alternative) -> Alternative:
    courses = cache(partial(_courses, case, steps, found.predictors))
    details = {"steps": steps, "courses": courses}
    return replace(found, details=details, size=lambda: _size(courses()[0].ratios))


def _opening(case: Case, names: tuple[str, ...]) -> str:
    subject = f"the effect of {names[0]} changes"
    if len(names) > 1 or names == (FITTED,):
        which = "the predictors" if names == (FITTED,) else wording.listed(names)
        subject = f"the effects of {which} change"
    claim = claim_of(case.residuals)
    if claim is Claim.HAZARDS:
        return f"{subject} with time, so the hazards are not proportional"
    if claim is Claim.TIMES:
        return (
            f"{subject} with time, though the model claims that short and long survival times are "
            "stretched by the same factor"
        )
    if case.specification.link == "logit":
        return f"the odds are not proportional, since {subject} from one cut point to the next"
    return f"{subject} from one cut point to the next"


def _cox_changes(
    case: Case, model: HasRiskSets, axes: list[Predictor], halves: Periods
) -> list[Change]:
    """Strata mend a factor whatever its course, at the price of its hazard ratio. A number needs
    a split in time."""

    def own_terms(axis: Predictor) -> list[str]:
        terms = (each for each in model.described if each.predictors == (axis.name,))
        return list(dict.fromkeys(each.term for each in terms if np.isinf(each.start)))

    def split(axis: Predictor, time: float) -> str:
        terms = own_terms(axis)
        is_plain = len(terms) == 1 and not proposals.has_spline(terms[0])
        form = terms[0] if is_plain else proposals.plain_form(case, axis).lead
        return f"after({form}, {literals.number(time)})"

    numbers, factors = [a for a in axes if a.is_numeric], [a for a in axes if a.levels]
    changes = []
    quartiles = np.quantile(halves.event_times, [0.25, 0.75], method="lower")
    for time in dict.fromkeys([halves.ends[0], *quartiles]):
        cost = 1.0 if time == halves.ends[0] else _CHOSEN_TIME
        terms = tuple(split(axis, time) for axis in axes)
        changes.append(
            Change(words=f"a split in time, {' + '.join(terms)}", cost=cost, terms=terms)
        )
    if not factors:
        return changes
    terms = (
        *(f"strata({quote(axis.name)})" for axis in factors),
        *(split(axis, halves.ends[0]) for axis in numbers),
    )
    replaced = tuple(term for axis in factors for term in own_terms(axis))
    return [Change(words=" + ".join(terms), terms=terms, in_place_of=replaced), *changes]


@register
class Proportionality:
    kind = "proportionality"
    in_brief = "an effect that is not constant"
    weight = _AS_INTERACTION + _AS_SPREAD
    needs = (INDEPENDENT_ROWS,)

    def alternatives(self, case: Case) -> list[Alternative]:
        if claim_of(case.residuals) is None:
            return []
        # A Cox model's evidence is its partial likelihood alone, in which u has no scale.
        of_spread = spread.along_predictors(case) if case.residuals.cox is None else []
        of_spread = [replace(each, pattern="spread") for each in of_spread]
        if (steps := steps_of(case.residuals)) is None:
            return of_spread
        allowed = interacting(case.baseline)
        direct = varying_effects(steps, [p for p in case.residuals.encoded if p.name in allowed])
        removals = {each.predictors: each.without for each in of_spread}
        direct = [
            replace(each, without=removals.get(each.predictors, each.without)) for each in direct
        ]
        # A spread that is widest at both ends of a predictor leaves its ratios constant.
        shown = {names for names, log_ratio in own_log_ratios(direct).items() if log_ratio > 0}
        describe = partial(_described_by_ratios, case, steps)
        of_spread = [describe(each) if each.predictors in shown else each for each in of_spread]
        return [
            *_with_total_weight([describe(each) for each in direct], _AS_INTERACTION),
            *_with_total_weight(of_spread, _AS_SPREAD),
        ]

    def effect(self, case: Case, alternative: Alternative, size: float) -> str:
        opening = _opening(case, alternative.predictors)
        if "courses" not in alternative.details:
            return f"{opening}: {spread.Spread().effect(case, alternative, size)}"
        described = alternative.details["courses"]()[:_MOST_DESCRIBED]
        sentences = [in_words(case.residuals, each) for each in described]
        return f"{opening}: {'; '.join(sentences)}"

    def changes(self, case: Case, alternative: Alternative) -> list[Change]:
        claim, axes = claim_of(case.residuals), case.axes_of(alternative)
        names = wording.listed(alternative.predictors)
        if claim is Claim.ODDS:
            return [
                Change(
                    words="a multinomial model", options={"family": "multinomial", "link": None}
                ),
                Change(
                    words=f"partial proportional odds, with an effect of {names} for each cut point"
                ),
            ]
        if (model := case.residuals.cox) is not None:
            return _cox_changes(case, model, axes, alternative.details["steps"].halves())
        if case.residuals.is_cox_on_new_rows:
            how = "strata" if all(axis.levels for axis in axes) else "a split in time"
            return [Change(words=f"fitting the model again, with {how} for {names}")]
        words = f"a model whose shape can change with {names}"
        if claim is Claim.HAZARDS and FITTED not in alternative.predictors:
            how = "strata" if all(axis.levels for axis in axes) else "a split in time"
            words += f", or a Cox model with {how} for {names}"
        refits = [each for each in spread.Spread().changes(case, alternative) if each.can_be_tried]
        return [Change(words=words), *refits]

    def views(self, residuals: Residuals, predictors: tuple[str, ...]) -> list[View]:
        plots = ("ratios", "survival", "against")
        return [View(plot, along=name) for plot in plots for name in predictors]
