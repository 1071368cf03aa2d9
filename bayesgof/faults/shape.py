"""The distribution has the wrong shape: skew, tails, outliers, modes, dispersion or zeros."""

from dataclasses import replace

import numpy as np

from bayesgof.faults.case import Case
from bayesgof.faults.changes import Change, Options, OtherFamily, Suggestion
from bayesgof.faults.evidence.alternatives import Alternative
from bayesgof.faults.evidence.count_likelihoods import count_alternatives
from bayesgof.faults.evidence.shapes import shape_alternatives
from bayesgof.faults.protocol import View, register
from uresiduals.conventions.validation import counted
from uresiduals.models.residual_set import Residuals

_MOST_NAMED = 5
_CHECK_DATA = "Check the data for errors."
_SHAPES = {
    "right skew": (
        "the residuals are skewed to the right (skewness {:.2f}, against 0)",
        "a transform of the response, or a skewed family",
    ),
    "left skew": (
        "the residuals are skewed to the left (skewness {:.2f}, against 0)",
        "a transform of the response, or a skewed family",
    ),
    "heavy tails": (
        "the residuals have heavy tails (kurtosis {:.1f}, against 3)",
        "a family with heavier tails",
    ),
    "light tails": (
        "the residuals have light tails (kurtosis {:.1f}, against 3)",
        "a bounded family such as beta, or a left-out grouping variable",
    ),
    "outliers": (
        "outliers: {} far outside the rest ({})",
        "a family with heavier tails",
    ),
    "two modes": (
        "the residuals have two modes, about {:.1f} of their own standard deviations apart",
        "a left-out variable that splits the rows into two groups",
    ),
    "overdispersion": (
        "overdispersion: the response varies {:.2g} times as widely as the model allows",
        "a family with more variance, or a random effect for each row",
    ),
    "underdispersion": (
        "underdispersion: the response varies {:.2g} times as widely as the model allows",
        "a family with less variance, such as statsmodels' GeneralizedPoisson",
    ),
    "excess zeros": (
        "excess zeros: about {:.0%} of rows are zeros that the model does not explain",
        "a zero-inflated or hurdle model",
    ),
}
_ZERO_INFLATED = {
    "poisson": "ZeroInflatedPoisson",
    "negative-binomial": "ZeroInflatedNegativeBinomialP",
}


def _farthest(residuals: Residuals, count: int) -> str:
    """Names the most extreme rows, by their labels or else their positions."""
    distance = np.maximum(residuals.bounds.lower, -residuals.bounds.upper)
    order = np.argsort(-distance, kind="stable")[: min(count, _MOST_NAMED)]
    labels = residuals.rows if residuals.labels is None else residuals.labels
    named = ", ".join(map(str, labels[order]))
    if count > _MOST_NAMED:
        return f"farthest: rows {named}"
    return f"row {named}" if count == 1 else f"rows {named}"


def changes_for(residuals: Residuals, pattern: str) -> list[Change]:
    family = str(residuals.specification.family)
    if pattern == "excess zeros" and family in _ZERO_INFLATED:
        words = f"Try a zero-inflated or hurdle model: statsmodels' {_ZERO_INFLATED[family]}"
        return [Suggestion(words)]
    if pattern != "underdispersion" and family == "poisson":
        return [Options({"family": "negative-binomial"})]
    if pattern != "underdispersion" and family == "binomial":
        return [Suggestion("Try a beta-binomial model, or a random effect for each row.")]
    in_words = Suggestion(f"Try {_SHAPES[pattern][1]}.")
    return [in_words] if pattern in ("two modes", "light tails") else [OtherFamily(), in_words]


@register
class Shape:
    kind = "shape"
    weight = 0.33

    def alternatives(self, case: Case) -> list[Alternative]:
        found = shape_alternatives(case.baseline) + count_alternatives(case.residuals.null_model)
        return [
            replace(
                each,
                whole_distribution=True,
                caution=_CHECK_DATA if each.pattern == "outliers" else None,
            )
            for each in found
        ]

    def effect(self, case: Case, alternative: Alternative, size: float) -> str:
        text = _SHAPES[str(alternative.pattern)][0]
        if alternative.pattern == "outliers":
            return text.format(counted(int(size), "row"), _farthest(case.residuals, int(size)))
        return text.format(size)

    def changes(self, case: Case, alternative: Alternative) -> list[Change]:
        return changes_for(case.residuals, str(alternative.pattern))

    def views(self, residuals: Residuals, predictors: tuple[str, ...]) -> list[View]:
        return [View("worm")]
