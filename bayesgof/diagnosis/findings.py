"""Decides which of the suspected faults to report, and words each as a `Finding`."""

from dataclasses import replace

import numpy as np

from bayesgof.diagnosis import advice
from bayesgof.diagnosis.result import Finding
from bayesgof.faults.case import Case
from bayesgof.faults.changes import OtherFamily
from bayesgof.faults.weighing import Suspect, log_odds_against, probability
from bayesgof.remedies.choosing import choose

_WORTH_LISTING = 0.05
_MOST_FINDINGS = 4
_CURE_MARGIN = 3.0  # in log likelihood, since an alternative has paid for its prior
_SEVERAL = "Several faults at once are the usual cause. Mend the next one first, and check again."


def _finding(case: Case, suspect: Suspect, chance: float) -> Finding:
    fault, alternative = suspect.fault, suspect.alternative
    size = float(alternative.size())
    choice = choose(case, fault.changes(case, alternative))
    return Finding(
        kind=fault.kind,
        predictors=alternative.predictors,
        probability=chance,
        effect=fault.effect(case, alternative, size),
        size=size if np.isfinite(size) else None,
        advice=" ".join(filter(None, [alternative.caution, advice.in_words(choice)])),
        fix={} if choice is None else choice.fix,
    )


def findings_of(case: Case, suspects: list[Suspect]) -> tuple[Finding, ...]:
    log_odds = log_odds_against(suspects)
    listed = [each for each in suspects if probability(each, log_odds) >= _WORTH_LISTING]
    listed = listed[:_MOST_FINDINGS] or suspects[:1]
    # A wrong family bends the mean, the spread and the shape at once. If another one gains more
    # than the best alternative does, that is the remedy, whichever symptom was strongest.
    top = suspects[0].alternative
    cure = None
    if not top.whole_distribution:  # whose own advice already tries the other families
        cure = choose(case, [OtherFamily(least_gain=top.log_ratio + _CURE_MARGIN)])
    # The mixture names no remedy, so the strongest named fault follows it if that alone is damning.
    if len(listed) == 1 and not top.named and cure is None:
        listed += [runner_up for runner_up in suspects[1:2] if runner_up.is_damning]
    findings = [_finding(case, each, probability(each, log_odds)) for each in listed]
    if cure is not None:
        findings[0] = replace(findings[0], advice=advice.in_words(cure), fix=cure.fix)
    elif not top.named and len(findings) > 1:
        findings[0] = replace(findings[0], advice=_SEVERAL)
    return tuple(findings)
