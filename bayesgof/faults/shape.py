"""The distribution has the wrong shape: skew, tails, outliers, modes, dispersion or zeros."""

from dataclasses import replace
from functools import partial

import numpy as np

from bayesgof.faults import group_effects, proposals, wording
from bayesgof.faults.case import Case
from bayesgof.faults.changes import Change, outline
from bayesgof.faults.evidence.alternatives import Alternative
from bayesgof.faults.evidence.count_likelihoods import count_alternatives
from bayesgof.faults.evidence.freed import freed_alternatives
from bayesgof.faults.evidence.frequencies import (
    Frequencies,
    frequencies,
    frequency_alternatives,
    has_surprise,
    is_heaped,
    most_surprising,
)
from bayesgof.faults.evidence.shapes import shape_alternatives
from bayesgof.faults.protocol import View, register
from bayesgof.faults.sizes import counts, shapes
from uresiduals.conventions.validation import counted
from uresiduals.models.residual_set import Residuals

_FREQUENCY_WEIGHT = 0.1
_COUNT_FAMILIES = ("poisson", "negative-binomial", "generalized-poisson")
_CHECK_DATA = "Check those rows for errors first."
_RECORDING = "looking at how the counts were recorded: they may be rounded or grouped"
_MOMENTS = {
    "right skew": "are skewed to the right",
    "left skew": "are skewed to the left",
    "heavy tails": "have heavy tails",
    "light tails": "have light tails",
}
_DISPERSIONS = ("overdispersion", "underdispersion")
_TOPICS = {
    "overdispersion": "variance",
    "underdispersion": "variance",
    "fixed": "variance",
    "excess zeros": "zeros",
}
_OF_COUNTS = {
    "right skew": "has more very high values",
    "left skew": "has more very low values",
    "heavy tails": "has more extreme values",
    "light tails": "has fewer extreme values",
}
_SUGGESTIONS = {
    "right skew": "a transform of the response, or a skewed family",
    "left skew": "a transform of the response, or a skewed family",
    "heavy tails": "a family with heavier tails",
    "light tails": "a bounded family such as beta, or a left-out grouping variable",
    "outliers": "a family with heavier tails",
    "two modes": "a left-out variable that splits the rows into two groups",
    "overdispersion": "a family with more variance, such as the negative binomial or beta-binomial",
    "underdispersion": "a family with less variance",
    "excess zeros": "a zero-inflated or hurdle model",
    "frequencies": "another family for counts, or a left-out variable that sets some rows apart",
}


def _pearson(case: Case, alternative: Alternative) -> float | None:
    """The usual ratio of variances, unless a few rows put it on the other side of 1."""
    ratio = counts.pearson_dispersion(case.regression)
    if ratio is None or (ratio > 1) != (alternative.pattern == "overdispersion"):
        return None
    return ratio


def _size(case: Case, alternative: Alternative) -> float:
    pattern, shape = alternative.pattern, alternative.details.get("shape")
    if pattern == "outliers":
        return len(alternative.rows())
    if pattern in _DISPERSIONS and (ratio := _pearson(case, alternative)) is not None:
        return float(np.sqrt(ratio))
    if pattern == "excess zeros" and (share := counts.zero_inflation(case.regression)) is not None:
        return share
    if shape is None:
        return alternative.size()
    if pattern in _MOMENTS:
        return shapes.moment(case.independent, shape).value
    best = shapes.best_shape(case.independent, shape)
    return best.centre if pattern == "two modes" else best.share


def _dispersion_effect(case: Case, alternative: Alternative, size: float) -> str:
    is_latent = "latent" in alternative.details and _pearson(case, alternative) is None
    variance = f"variance{wording.LATENT}" if is_latent else "variance of the counts"
    return (
        f"{alternative.pattern}: the {variance} is {wording.factor(size**2)} times what the model "
        "allows"
    )


def _moment_effect(case: Case, alternative: Alternative, size: float) -> str:
    pattern, scale = str(alternative.pattern), wording.scale_of(case.residuals)
    name, normal, digits = ("skewness", 0, 2) if pattern.endswith("skew") else ("kurtosis", 3, 1)
    if case.residuals.discrete:  # the tails are seen only in part
        name += " about"
    number = f"{name} {wording.apart(size, normal, digits)}{scale}"
    if case.baseline.counts:
        effect = f"the response {_OF_COUNTS[pattern]} than the model allows"
        # A rating's end levels are open, and hide the tails on which a moment depends.
        return effect if case.family == "ordinal" else f"{effect} ({number}, against {normal})"
    if shapes.moment(case.independent, alternative.details["shape"]).of_fitted_shape:
        return (
            f"most of the residuals {_MOMENTS[pattern]} (a curve fitted to them has {number}, "
            f"against {normal})"
        )
    return f"the residuals {_MOMENTS[pattern]} ({number}, against {normal})"


def _frequency_effect(found: Frequencies) -> str:
    examples = [
        f"{found.values[k]:g} occurs {counted(int(found.observed[k]), 'time')} against "
        f"{found.expected[k]:,.0f} expected"
        for k in most_surprising(found, 3)
    ]
    return f"some counts are too common and others too rare: {wording.listed(examples)}"


def _has_heaps(case: Case) -> bool:
    if case.regression is None or case.family not in _COUNT_FAMILIES:
        return False
    return is_heaped(frequencies(case.regression))


def _zero_changes(case: Case) -> list[Change]:
    terms = case.specification.parsed().fixed_text
    changes = []
    for name, words in (("zero_inflation", "a zero-inflated model"), ("hurdle", "a hurdle model")):
        for part, cost in (("~ 1", 1.0), (f"~ {terms}", 1.5)):
            options = {"zero_inflation": None, "hurdle": None, name: part}
            changes.append(Change(words=words, cost=cost, options=options))
    return changes


def _count_changes(case: Case, pattern: str) -> list[Change]:
    wider = [
        proposals.family_change(name, cost)
        for name, cost in (("negative-binomial", 0.5), ("generalized-poisson", 4.0))
        if name != case.family
    ]
    if pattern == "overdispersion" and case.family == "poisson":
        return wider[:1]
    y = case.residuals.response
    if y is None or y.min() > 0 or pattern in ("overdispersion", "underdispersion"):
        return wider
    return [*_zero_changes(case), *wider]


@register
class Shape:
    kind = "shape"
    in_brief = "a wrong shape"
    weight = 0.33
    needs = (group_effects.ENOUGH_GROUPS,)

    def alternatives(self, case: Case) -> list[Alternative]:
        found = shape_alternatives(case.independent)
        found += count_alternatives(
            case.regression,
            case.residuals.subjects,
            is_level_fitted=not case.specification.held_out,
        )
        found += freed_alternatives(case.regression)
        # With a level for each subject, the expected frequencies have already seen the counts.
        has_subjects = case.residuals.subjects is not None
        if case.regression is not None and case.family in _COUNT_FAMILIES and not has_subjects:
            found += frequency_alternatives(case.regression, _FREQUENCY_WEIGHT)
        of_rows = [
            replace(each, size=partial(_size, case, each), topic=_TOPICS.get(str(each.pattern)))
            for each in found
        ]
        return [*of_rows, *group_effects.shape_alternatives(case)]

    def effect(self, case: Case, alternative: Alternative, size: float) -> str:
        if group_effects.is_about_effects(alternative):
            return group_effects.effect(alternative, size)
        pattern = str(alternative.pattern)
        if pattern == "outliers":
            named = wording.rows_named(case.labels(alternative.rows()), 5)
            return f"outliers: {counted(int(size), 'row')} far outside the rest ({named})"
        if pattern in _DISPERSIONS:
            return _dispersion_effect(case, alternative, size)
        if pattern == "frequencies":
            return _frequency_effect(alternative.details["frequencies"])
        if pattern == "fixed":
            words = "{name} is held at {given:g}, but the response varies as if it were {best:.3g}"
            return words.format(**alternative.details)
        if pattern == "excess zeros":
            return (
                f"excess zeros: about {wording.percent(size)} of rows are zeros that come from "
                "outside the model's distribution"
            )
        if pattern == "two modes":
            return (
                f"the residuals have two modes, {size:.1f} of their own standard deviations apart"
                f"{wording.scale_of(case.residuals)}"
            )
        if case.baseline.counts and case.regression is not None and case.family in _COUNT_FAMILIES:
            found = frequencies(case.regression)
            if has_surprise(found):  # which tells a reader more than a latent moment does
                return _frequency_effect(found)
        return _moment_effect(case, alternative, size)

    def changes(self, case: Case, alternative: Alternative) -> list[Change]:
        if group_effects.is_about_effects(alternative):
            return group_effects.changes(case, alternative)
        pattern = str(alternative.pattern)
        if pattern == "fixed":
            what = "alpha" if case.family == "negative-binomial" else "the Tweedie power"
            options, remark = {"family": case.family}, f"That estimates {what}."
            return [Change(words=f"estimating {what}", options=options, remark=remark)]
        if pattern == "two modes" and not case.baseline.counts:
            changes = []
        elif case.family in _COUNT_FAMILIES:
            changes = _count_changes(case, pattern)
        elif case.family == "binomial":
            changes = [proposals.family_change("beta-binomial", 0.5)]
        else:
            changes = [
                *proposals.other_scales(case),
                *proposals.other_families(case, of_any_shape=True),
            ]
        words = Change(words=_SUGGESTIONS[pattern], is_outline=pattern != "two modes")
        if case.baseline.counts and pattern in (*_OF_COUNTS, "frequencies"):
            words = (
                Change(words=_RECORDING)
                if _has_heaps(case)
                else outline(_SUGGESTIONS["frequencies"])
            )
        changes = [words, *changes]
        if pattern == "outliers":
            return [replace(change, remark=_CHECK_DATA) for change in changes]
        return changes

    def views(self, residuals: Residuals, predictors: tuple[str, ...]) -> list[View]:
        if predictors:
            return [View("effects", along=predictors[0])]
        return [View("rootogram"), View("worm")]
