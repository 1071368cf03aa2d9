"""Which fault to name first: the cause, and not the loudest of its symptoms."""

from bayesgof.faults.case import Case
from bayesgof.faults.evidence.alternatives import Standing
from bayesgof.faults.weighing import Suspect, weigh
from uresiduals.conventions.errors import GofError

_FACT_SHARE = 0.3  # of the strongest fault's evidence; a fact with less is a lesser matter
_LEFT_OVER = 0.4  # the share of its evidence that a fault may keep and still count as gone
_MOSTLY_GONE = 0.5  # likewise, for rows that are damning by themselves


def _log_ratio_without(suspect: Suspect, mended: Suspect) -> float | None:
    """The evidence for one fault once another is taken out; None if that cannot be done."""
    try:
        residuals = mended.alternative.without()
        if residuals is None:
            return None
        found = suspect.fault.alternatives(Case(residuals))
    except GofError:
        return None
    again = weigh({suspect.fault.kind: found}) if found else []
    return max((each.log_ratio for each in again if each.place == suspect.place), default=0.0)


def _goes_with(suspect: Suspect, mended: Suspect) -> bool:
    left = _log_ratio_without(suspect, mended)
    if left is None:
        return False
    odds_left = suspect.log_odds - suspect.log_ratio + left
    if mended.alternative.standing is Standing.FEW_ROWS and mended.is_damning:
        return left < _MOSTLY_GONE * suspect.log_ratio  # what is left can be named after them
    return odds_left < 0 and left < _LEFT_OVER * suspect.log_ratio


def _explains(cause: Suspect, loudest: Suspect) -> bool:
    if cause.alternative.standing is Standing.FEW_ROWS:
        # Outliers that do not sway the fit are a matter of shape, and stay so.
        may_lead = cause.is_damning or not loudest.alternative.whole_distribution
        return may_lead and _goes_with(loudest, cause)
    if cause.alternative.standing is Standing.UNDERLYING and cause.is_damning:
        if not _goes_with(loudest, cause):
            return False
        left = _log_ratio_without(cause, loudest)
        return left is None or cause.log_odds - cause.log_ratio + left > 0
    return False


def leading(suspects: list[Suspect]) -> Suspect:
    """`suspects` has the most probable first."""
    named = [each for each in suspects if each.alternative.standing is not Standing.LAST_RESORT]
    loudest = named[0] if named and named[0].is_damning else suspects[0]
    for each in named:
        is_fact = each.alternative.standing is Standing.FACT and each.is_damning
        if is_fact and each.log_odds > _FACT_SHARE * loudest.log_odds:
            return each
    if loudest.alternative.standing is Standing.FEW_ROWS:
        return loudest
    causes = (each for each in named if each is not loudest and _explains(each, loudest))
    return next(causes, loudest)
