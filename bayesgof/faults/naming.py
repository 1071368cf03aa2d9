"""Which fault to name first: the cause, and not the loudest of its symptoms."""

import numpy as np

from bayesgof.faults.case import Case
from bayesgof.faults.evidence.alternatives import VARIANCE, Standing
from bayesgof.faults.weighing import Hypothesis, is_strong, weigh
from uresiduals.conventions.errors import GofError
from uresiduals.data.predictors import FITTED

_FACT_SHARE = 0.3  # of the strongest fault's evidence; a fact with less is a lesser matter
_CAUSE_SHARE = 0.5  # likewise, for a fault that is known to give the other as a symptom
_MOSTLY = 0.45  # the share of its evidence that a fault may keep and still have mostly gone
_LASTING = 2 / 3  # the share that it must keep to have mostly stayed
_NO_TRACE = np.log(4)
_NEARLY = 0.85  # of another fault's log odds
_MOST, _ALL = 0.8, 0.99  # of the residual variance
_CLOSE = 2.5  # in log odds


def _log_ratio_without(hypothesis: Hypothesis, mended: Hypothesis) -> float | None:
    """The evidence for one fault once another is taken out; None if that cannot be done."""
    try:
        residuals = mended.alternative.without()
        if residuals is None:
            return None
        found = hypothesis.fault.alternatives(Case(residuals))
    except GofError:
        return None
    again = weigh({hypothesis.fault.kind: found}) if found else []
    return max((each.log_ratio for each in again if each.place == hypothesis.place), default=0.0)


def _goes_with(hypothesis: Hypothesis, mended: Hypothesis) -> bool:
    left = _log_ratio_without(hypothesis, mended)
    if left is None:
        return False
    odds_left = hypothesis.log_odds - hypothesis.log_ratio + left
    if mended.alternative.standing is not Standing.FEW_ROWS:
        return odds_left < 0 and left < _MOSTLY * hypothesis.log_ratio
    # A true curve or a need for logs shows most in the farthest rows, but leaves a trace in the
    # others. So it must go wholly, unless the rows account for the data nearly as well as it does.
    is_rival = mended.log_odds > _NEARLY * hypothesis.log_odds
    share = mended.alternative.variance_share
    if hypothesis.alternative.whole_distribution:
        is_rival |= share > _MOST or not is_strong(odds_left)
    elif not hypothesis.alternative.predictors:
        # The largest few of a lognormal response hold most of its variance, but not all.
        is_rival |= share > _ALL or not is_strong(left)
    if mended.is_strong and is_rival:
        return left < _MOSTLY * hypothesis.log_ratio
    return left < _NO_TRACE


def _explains(cause: Hypothesis, strongest: Hypothesis) -> bool:
    if cause.alternative.standing is Standing.FEW_ROWS:
        # Outliers that do not sway the fit are a matter of shape, and stay so.
        may_lead = cause.is_strong or not strongest.alternative.whole_distribution
        return may_lead and _goes_with(strongest, cause)
    if cause.alternative.standing is Standing.UNDERLYING and cause.is_strong:
        if not _goes_with(strongest, cause):
            return False
        left = _log_ratio_without(cause, strongest)
        return left is None or cause.log_odds - cause.log_ratio + left > 0
    return False


def _known_cause(strongest: Hypothesis, hypotheses: list[Hypothesis]) -> Hypothesis | None:
    causes = (
        each
        for topic in strongest.alternative.symptom_of
        for each in hypotheses
        if each.alternative.topic == topic
        and each.is_strong
        and each.log_odds > _CAUSE_SHARE * strongest.log_odds
    )
    return next(causes, None)


def _lasting_variance(strongest: Hypothesis, hypotheses: list[Hypothesis]) -> Hypothesis | None:
    """A curve that is chosen while the counts vary too much follows their noise, so the variance
    goes first if it is nearly as loud, and would mostly stay."""
    if (
        strongest.alternative.standing is not Standing.ORDINARY
        or not strongest.alternative.predictors
    ):
        return None
    for each in hypotheses:
        is_loud = each.is_strong and each.log_odds > _NEARLY * strongest.log_odds
        if each.alternative.topic == VARIANCE and is_loud:
            left = _log_ratio_without(each, strongest)
            return each if left is not None and left > _LASTING * each.log_ratio else None
    return None


def _by_name(strongest: Hypothesis, hypotheses: list[Hypothesis]) -> Hypothesis:
    """A predictor says more than the fitted value does, so it is named if it does about as well."""
    if strongest.alternative.predictors != (FITTED,):
        return strongest
    least = max(strongest.log_odds - max(_CLOSE, (1 - _NEARLY) * strongest.log_odds), 0.0)
    rivals = (
        each
        for each in hypotheses
        if each.fault is strongest.fault
        and each is not strongest
        and len(each.alternative.predictors) == 1
        and each.log_odds > least
    )
    return next(rivals, strongest)


def first_named(hypotheses: list[Hypothesis]) -> Hypothesis:
    """`suspects` has the most probable first."""
    named = [each for each in hypotheses if each.alternative.standing is not Standing.LAST_RESORT]
    strongest = named[0] if named and named[0].is_strong else hypotheses[0]
    for each in named:
        is_fact = each.alternative.standing is Standing.FACT and each.is_strong
        # No density describes two values, however much louder a symptom of that may be.
        is_binary = each.alternative.pattern == "binary"
        if is_fact and (is_binary or each.log_odds > _FACT_SHARE * strongest.log_odds):
            return each
    if strongest.alternative.standing is Standing.FEW_ROWS:
        return strongest
    causes = (each for each in named if each is not strongest and _explains(each, strongest))
    return (
        next(causes, None)
        or _known_cause(strongest, named)
        or _lasting_variance(strongest, named)
        or _by_name(strongest, named)
    )
