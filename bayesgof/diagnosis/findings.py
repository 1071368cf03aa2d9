"""Puts each stage of the search into words, as a finding."""

from collections.abc import Sequence

import numpy as np

from bayesgof.diagnosis import advice
from bayesgof.diagnosis.indirect_fixes import about_fix
from bayesgof.diagnosis.result import Finding
from bayesgof.faults.case import Case
from bayesgof.faults.weighing import Hypothesis, log_odds_against, probability
from bayesgof.remedies.applying import Arguments, difference
from bayesgof.remedies.candidates import Candidates
from bayesgof.remedies.fits import Fit
from bayesgof.remedies.search import Stage

_REAL_SHARE = 0.2  # of the posterior, for a rival to be named
_NOTHING_HELPS = "None of the usual changes helps much. Look at the plots."
_UNSOUND = (
    "The likelihood would rise with {}, but that model predicts the response badly. Look at the "
    "plots, and ask about one estimate with focus=."
)
# Their estimates need only the mean to be right (Gourieroux, Monfort and Trognon, 1984).
_EXPONENTIAL_FAMILIES = ("gaussian", "poisson", "binomial", "gamma", "inverse-gaussian", "tweedie")
_ALLOWED_FOR = (
    "Your robust standard errors already allow for this, so it matters only for predictions and "
    'efficiency. To judge the mean alone, give assume="mean".'
)


def effect_of(case: Case, hypothesis: Hypothesis) -> tuple[str, float]:
    size = float(hypothesis.alternative.size())
    return hypothesis.effect(case, size), size


def _in_words(stage: Stage) -> str:
    """Where there is no refit to show. A change that was tried in vain is never advised."""
    if stage.exact is not None:
        return advice.for_exact_fit(stage.exact)
    if stage.is_blocked and stage.tried:
        return _UNSOUND.format(stage.tried[0].change.words)
    open_changes = [
        change
        for change in stage.changes
        if stage.tried is None or change.set_aside or not (change.can_be_tried or change.is_outline)
    ]
    return advice.for_words(open_changes[0]) if open_changes else _NOTHING_HELPS


def _advice(
    stage: Stage, start: Fit | None, candidates: Candidates | None, *, is_first: bool
) -> tuple[str, Arguments]:
    """The fix is for the user's own model, so it must run on every row."""
    remedy = stage.remedy
    if remedy is None or start is None or candidates is None:
        return _in_words(stage), {}
    if remedy.change.set_aside or candidates.fit(remedy.after.arguments) is None:
        return advice.for_words(remedy.change), {}
    fix = difference(start.arguments, remedy.after.arguments) or remedy.fix
    return advice.for_fix(fix, remedy.change, start.origin, is_first=is_first), fix


def _is_allowed_for(stage: Stage) -> bool:
    """Whether the fit's robust errors hold in spite of this fault in its spread or shape."""
    written = stage.case.specification
    is_robust = written.has_robust_errors and written.family in _EXPONENTIAL_FAMILIES
    return is_robust and stage.hypothesis.fault.kind in ("spread", "shape")


def _finding(stage: Stage, others: Sequence[Stage], words: str, fix: Arguments) -> Finding:
    """Its rivals are neither its own symptoms, which are stronger, nor findings themselves."""
    own, listed = stage.hypothesis, {each.hypothesis.identity for each in others}
    rivals = [
        each
        for each in stage.hypotheses
        if each.log_odds < own.log_odds and each.identity not in listed
    ]
    log_odds, rival = log_odds_against([own, *rivals]), None
    if rivals and (share := probability(rivals[0], log_odds)) > _REAL_SHARE:
        rival = f"Or else ({share:.0%}): {effect_of(stage.case, rivals[0])[0]}."
    effect, size = effect_of(stage.case, own)
    return Finding(
        kind=own.fault.kind,
        predictors=own.alternative.predictors,
        probability=probability(own, log_odds),
        effect=effect,
        size=size if np.isfinite(size) else None,
        advice=f"{words}\n{_ALLOWED_FOR}" if _is_allowed_for(stage) else words,
        fix=fix,
        rows=tuple(stage.case.labels(own.alternative.rows())),
        rival=rival,
        of_class=own.alternative.of_class,
        _about_fix=about_fix(stage),
    )


def findings_of(
    stages: Sequence[Stage], start: Fit | None, candidates: Candidates | None
) -> tuple[Finding, ...]:
    findings: list[Finding] = []
    for stage in stages:
        is_first = not any(each.fix for each in findings)
        findings.append(
            _finding(stage, stages, *_advice(stage, start, candidates, is_first=is_first))
        )
    return tuple(findings)
