"""Which fault to name first: the strongest, unless it is a symptom of one of two plainer things."""

import math
from collections.abc import Callable

from bayesgof.faults import group_effects
from bayesgof.faults.case import Case
from bayesgof.faults.evidence.alternatives import Standing
from bayesgof.faults.evidence.outliers import find_outliers
from bayesgof.faults.weighing import Hypothesis, alternatives_of, weigh

_DOUBTFUL = math.log(3)  # odds against the model that are just enough to flag it


def _goes_with_the_rows(hypothesis: Hypothesis, rows: Hypothesis) -> bool:
    """A true curve also shows most in the farthest rows, but it leaves a trace in the others."""
    if group_effects.is_about_effects(hypothesis.alternative):
        return False  # the residuals of the other rows say nothing about the effects
    rest = rows.alternative.without()
    if rest is None:
        return False
    along = set(hypothesis.alternative.predictors)
    return all(
        each.log_odds < _DOUBTFUL
        for each in weigh(alternatives_of(Case(rest)))
        if each.fault is hypothesis.fault and along.issuperset(each.alternative.predictors)
    )


def _are_still_outliers(rows: Hypothesis, plain_model: Case | None) -> bool:
    """The top of a lognormal response is not a few outliers, and nor are overdispersed counts."""
    if plain_model is None:
        return True
    found = find_outliers(plain_model.baseline)
    if found is None or found.log_ratio < 0:
        return False
    return rows.alternative.rows()[0] in plain_model.residuals.rows[found.rows]


def first_named(hypotheses: list[Hypothesis], plain_model: Callable[[], Case | None]) -> Hypothesis:
    """`hypotheses` has the most probable first.

    `plain_model` gives the best model of every row in another family or on another scale, if one
    does better than the present model.
    """

    def of_standing(standing: Standing) -> list[Hypothesis]:
        return [each for each in hypotheses if each.alternative.standing is standing]

    for fact in of_standing(Standing.FACT):
        if fact.is_strong:
            return fact
    for rows in of_standing(Standing.FEW_ROWS):
        stronger = [
            each for each in of_standing(Standing.ORDINARY) if each.log_odds > rows.log_odds
        ]
        may_lead = not stronger or _goes_with_the_rows(stronger[0], rows)
        if may_lead and _are_still_outliers(rows, plain_model()):
            hypotheses = [each for each in hypotheses if each not in stronger]
        elif len(hypotheses) > 1:
            hypotheses = [each for each in hypotheses if each is not rows]
    # The mixture names no cause, so it comes first only if no named fault is strong.
    named = [each for each in hypotheses if each.alternative.standing is not Standing.LAST_RESORT]
    return named[0] if named and named[0].is_strong else hypotheses[0]
