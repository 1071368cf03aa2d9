"""Names each fault that stands on its own.

The leading fault is mended, by a refit where that is possible, and what is left is examined again.
A symptom goes with its cause, and so is never listed.
"""

from dataclasses import dataclass

import numpy as np

from bayesgof.diagnosis import advice
from bayesgof.diagnosis.result import Finding
from bayesgof.faults.case import Case
from bayesgof.faults.changes import Change
from bayesgof.faults.evidence.alternatives import Standing
from bayesgof.faults.naming import first_named
from bayesgof.faults.weighing import Hypothesis, alternatives_of, log_odds_against, weigh
from bayesgof.remedies.applying import Arguments, difference
from bayesgof.remedies.candidates import Candidate, Candidates, Fit
from uresiduals.conventions.errors import GofError

# A finding has already paid for the search, so its remedy need not quite pay for itself again.
_LEAST_GAIN = -2.5
_NOTHING_HELPS = "None of the usual changes helps much. Look at the plots."


def probability_of(hypothesis: Hypothesis, hypotheses: list[Hypothesis]) -> float:
    """That this is the fault, and neither the model nor a weaker rival is right."""
    own, standing = hypothesis.log_odds, hypothesis.alternative.standing
    if standing in (Standing.FEW_ROWS, Standing.UNDERLYING):
        own = hypotheses[0].log_odds  # it accounts for whatever is louder
    # A louder fault of the same kind was passed over as another view of this one.
    own = max(own, *(each.log_odds for each in hypotheses if each.fault is hypothesis.fault))
    rivals = [each for each in hypotheses if each is not hypothesis and each.log_odds < own]
    if standing is Standing.FACT:
        rivals = []
    return float(np.exp(own - np.logaddexp.reduce([0.0, own, log_odds_against(rivals)])))


def finding_for(
    case: Case, hypothesis: Hypothesis, probability: float, words: str, fix: Arguments
) -> Finding:
    fault, alternative = hypothesis.fault, hypothesis.alternative
    size = float(alternative.size())
    return Finding(
        kind=fault.kind,
        predictors=alternative.predictors,
        probability=probability,
        effect=fault.effect(case, alternative, size),
        size=size if np.isfinite(size) else None,
        advice=words,
        fix=fix,
        rows=tuple(case.labels(alternative.rows())),
    )


@dataclass
class _Named:
    """A fault as it was found, before the probabilities are settled."""

    case: Case
    hypothesis: Hypothesis
    hypotheses: list[Hypothesis]
    advice: str
    fix: Arguments


def _identity(hypothesis: Hypothesis) -> tuple[object, ...]:
    """Two suspects with the same identity would tell the reader the same thing."""
    return hypothesis.fault.kind, hypothesis.alternative.predictors, hypothesis.alternative.topic


def _refines(later: Hypothesis, mended: Hypothesis, move: Candidate | None) -> bool:
    """Whether a suspect only asks for another form of columns that were just given one."""
    if move is None or later.fault is not mended.fault or not later.alternative.predictors:
        return False
    given = {form.column for form in (*move.change.forms, *move.change.dispersion)}
    return given.issuperset(later.alternative.predictors)


class _Examination:
    def __init__(
        self, case: Case, hypotheses: list[Hypothesis], candidates: Candidates | None
    ) -> None:
        self.case, self.hypotheses, self.candidates = case, hypotheses, candidates
        self.fit: Fit | None = None if candidates is None else candidates.start
        self.named: list[_Named] = []
        self.fit_is_stale = False  # whether a fault was taken out of the residuals alone

    def _words(self, changes: list[Change], moves: list[Candidate]) -> str:
        """Where no refit is worth showing."""
        if self.candidates is not None and self.fit in self.candidates.exact:
            return advice.for_exact_fit(self.candidates.exact[self.fit])
        tried = [move.change for move in moves]
        in_words = [change for change in changes if not change.can_be_tried]
        if tried and not in_words:
            return _NOTHING_HELPS
        return advice.for_words((in_words if tried else changes)[0]) if changes else _NOTHING_HELPS

    def _advice(self, move: Candidate) -> tuple[str, Arguments]:
        """The fix is for the user's own model, so it must run on every row."""
        assert self.candidates is not None
        start, origin = self.candidates.start, self.candidates.origin
        fix = difference(start.arguments, move.after.arguments) or move.fix
        if move.change.set_aside or self.candidates.fit(move.after.arguments) is None:
            return advice.for_words(move.change), {}
        is_first = not any(each.fix for each in self.named)
        return advice.for_fix(fix, move.change, origin, is_first=is_first), fix

    def name(self, hypothesis: Hypothesis) -> Candidate | None:
        """Put a fault on the list. Returns the change that mends it, if there is one."""
        changes, moves = hypothesis.fault.changes(self.case, hypothesis.alternative), []
        # A family can be judged only on a fit that has the earlier faults mended.
        is_behind = self.fit_is_stale and hypothesis.alternative.whole_distribution
        if self.candidates is not None and self.fit is not None and not is_behind:
            moves = self.candidates.moves(self.fit, self.case, hypothesis, changes)
        is_exact = self.candidates is not None and self.fit in self.candidates.exact
        move = moves[0] if moves and moves[0].gain > _LEAST_GAIN and not is_exact else None
        words, fix = (self._words(changes, moves), {}) if move is None else self._advice(move)
        repeats = any(each.hypothesis.fault is hypothesis.fault for each in self.named)
        if move is not None or not (repeats and hypothesis.alternative.predictors):
            self.named.append(_Named(self.case, hypothesis, self.hypotheses, words, fix))
        return move

    def mend(self, hypothesis: Hypothesis, move: Candidate | None) -> Hypothesis | None:
        """Take the fault out. Returns the next one, if another is damning by itself."""
        if self.candidates is not None and self.fit in self.candidates.exact:
            return None
        if self.candidates is not None and move is not None:
            if self.candidates.scorer.is_exact(move.after.residuals):
                return None
            self.fit = move.after
        if move is not None and not self.fit_is_stale:
            self.case, self.hypotheses = move.after.case, move.after.hypotheses
        else:
            residuals = hypothesis.alternative.without()
            if residuals is None:
                return None
            self.case, self.fit_is_stale = Case(residuals), True
            self.hypotheses = weigh(alternatives_of(self.case))
        seen = {_identity(each.hypothesis) for each in self.named}
        self.hypotheses = [
            each
            for each in self.hypotheses
            if _identity(each) not in seen and not _refines(each, hypothesis, move)
        ]
        return (
            first_named(self.hypotheses)
            if self.hypotheses and self.hypotheses[0].is_strong
            else None
        )


def findings_of(
    case: Case, hypotheses: list[Hypothesis], candidates: Candidates | None, most: int
) -> tuple[Finding, ...]:
    examination = _Examination(case, hypotheses, candidates)
    hypothesis: Hypothesis | None = first_named(hypotheses)
    for step in range(1, most + 1):
        if hypothesis is None:
            break
        move = examination.name(hypothesis)
        try:
            hypothesis = examination.mend(hypothesis, move) if step < most else None
        except GofError:  # what is left is too little to examine
            break
    listed = {_identity(each.hypothesis) for each in examination.named}
    findings = []
    for each in examination.named:
        # A fault that stands on its own is no rival explanation.
        rivals = [s for s in each.hypotheses if s is each.hypothesis or _identity(s) not in listed]
        chance = probability_of(each.hypothesis, rivals)
        findings.append(finding_for(each.case, each.hypothesis, chance, each.advice, each.fix))
    return tuple(findings)
