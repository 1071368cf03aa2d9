"""The distribution has the wrong shape: skew, tails, outliers, modes, dispersion or zeros."""

from dataclasses import replace

import numpy as np

from bayesgof.faults import proposals, wording
from bayesgof.faults.case import Case
from bayesgof.faults.changes import Change
from bayesgof.faults.evidence.alternatives import CORRELATION, VARIANCE, Alternative, Standing
from bayesgof.faults.evidence.count_likelihoods import count_alternatives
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
from uresiduals.conventions.errors import GofError
from uresiduals.conventions.validation import counted
from uresiduals.formulas.terms import summands
from uresiduals.models.regression import Regression
from uresiduals.models.residual_set import Residuals
from uresiduals.numerics.designs import Design

_FREQUENCY_WEIGHT = 0.1
_MOST_EVIDENCE = 0.7
_COUNT_FAMILIES = ("poisson", "negative-binomial", "generalized-poisson")
_CHECK_DATA = "Check those rows for errors first."
_RECORDING = "looking at how the counts were recorded: they may be rounded or grouped"
_EFFECTS = {
    "right skew": "the residuals are skewed to the right (skewness {:.2f}, against 0)",
    "left skew": "the residuals are skewed to the left (skewness {:.2f}, against 0)",
    "heavy tails": "the residuals have heavy tails (kurtosis {:.1f}, against 3)",
    "light tails": "the residuals have light tails (kurtosis {:.1f}, against 3)",
    "two modes": "the residuals have two modes, {:.1f} of their own standard deviations apart",
    "excess zeros": "excess zeros: about {:.0%} of rows are zeros that the model does not explain",
}
_TOPICS = {
    "overdispersion": VARIANCE,
    "underdispersion": VARIANCE,
    "fixed alpha": VARIANCE,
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
    "underdispersion": "a family with less variance, such as the generalized Poisson",
    "excess zeros": "a zero-inflated or hurdle model",
    "frequencies": "another family for counts, or a left-out variable that sets some rows apart",
    "fixed alpha": "estimating alpha",
}


def _fixed_alpha(case: Case) -> list[Alternative]:
    """statsmodels' negative binomial GLM does not estimate alpha, and by default sets it to 1."""
    model = case.regression
    if model is None or model.family.name != "negative-binomial" or model.designs[1].size:
        return []
    if not model.designs[0].size:  # nothing was fitted to these rows
        return []
    try:
        designs = [model.designs[0], Design.constant()]
        free = Regression.fitted_to(model.family, model.y, model.weights, designs, model.eta[0])
    except GofError:
        return []
    variances = [each.family.variance(each.eta, each.weights) for each in (free, model)]
    alternative = Alternative(
        log_ratio=free.log_likelihood() - model.log_likelihood() - 0.5 * np.log(len(model.y)),
        pattern="fixed alpha",
        details={"given": np.exp(model.eta[1][0]), "best": np.exp(free.eta[1][0])},
        size=lambda: float(np.sqrt(np.mean(variances[0] / variances[1]))),
        standing=Standing.FACT,
    )
    return [alternative]


def _as_overdispersion(found: list[Alternative]) -> list[Alternative]:
    """Skew, tails and odd frequencies go by that name where it has most of their evidence."""
    usual = [each for each in found if each.pattern in ("overdispersion", "excess zeros")]
    best = max(usual, key=lambda each: each.log_ratio, default=None)
    if best is None or best.pattern != "overdispersion":
        return found
    return [
        replace(best, weight=each.weight, log_ratio=each.log_ratio)
        if each.pattern in (*_OF_COUNTS, "two modes", "frequencies")
        and 0 < _MOST_EVIDENCE * each.log_ratio < best.log_ratio
        else each
        for each in found
    ]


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
    formula = case.specification.formula
    terms = [term for term in summands(formula or "~ 1")[1] if "|" not in term]
    changes = []
    for name, words in (("zero_inflation", "a zero-inflated model"), ("hurdle", "a hurdle model")):
        for part, cost in (("~ 1", 1.0), (f"~ {' + '.join(terms)}", 1.5)):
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

    def alternatives(self, case: Case) -> list[Alternative]:
        found = shape_alternatives(case.independent) + count_alternatives(case.residuals.null_model)
        found += _fixed_alpha(case)
        if case.regression is not None and case.family in _COUNT_FAMILIES:
            found += frequency_alternatives(case.regression, _FREQUENCY_WEIGHT)
        causes: tuple[str, ...] = ()
        if case.independent.mean_sets_variance:
            found, causes = _as_overdispersion(found), (CORRELATION,)
        return [
            replace(
                each,
                whole_distribution=True,
                topic=_TOPICS.get(str(each.pattern)),
                symptom_of=causes,
            )
            for each in found
        ]

    def effect(self, case: Case, alternative: Alternative, size: float) -> str:
        pattern = str(alternative.pattern)
        if pattern == "outliers":
            named = wording.rows_named(case.labels(alternative.rows()), 5)
            return f"outliers: {counted(int(size), 'row')} far outside the rest ({named})"
        if pattern in ("overdispersion", "underdispersion"):
            return (
                f"{pattern}: the variance is {wording.ratio(size**2)} times what the model allows"
            )
        if pattern == "frequencies":
            return _frequency_effect(alternative.details["frequencies"])
        if pattern == "fixed alpha":
            return (
                f"alpha is held at {alternative.details['given']:g}, but the counts vary as if it "
                f"were {alternative.details['best']:.2g}"
            )
        if pattern in _OF_COUNTS and case.baseline.counts:
            # The moments of residuals that are intervals tell a reader little.
            if case.regression is not None and case.family in _COUNT_FAMILIES:
                found = frequencies(case.regression)
                if has_surprise(found):
                    return _frequency_effect(found)
            return f"the response {_OF_COUNTS[pattern]} than the model allows"
        return _EFFECTS[pattern].format(size)

    def changes(self, case: Case, alternative: Alternative) -> list[Change]:
        pattern = str(alternative.pattern)
        if pattern == "fixed alpha":
            options = {"family": "negative-binomial"}
            return [
                Change(words="estimating alpha", options=options, remark="That estimates alpha.")
            ]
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
        words = _SUGGESTIONS[pattern]
        if case.baseline.counts and pattern in (*_OF_COUNTS, "frequencies"):
            words = _RECORDING if _has_heaps(case) else _SUGGESTIONS["frequencies"]
        changes = [Change(words=words), *changes]
        if pattern == "outliers":
            return [replace(change, remark=_CHECK_DATA) for change in changes]
        return changes

    def views(self, residuals: Residuals, predictors: tuple[str, ...]) -> list[View]:
        return [View("rootogram"), View("worm")]
