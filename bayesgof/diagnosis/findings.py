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
from bayesgof.faults.leading import leading
from bayesgof.faults.weighing import Suspect, alternatives_of, log_odds_against, weigh
from bayesgof.remedies.applying import Arguments, difference
from bayesgof.remedies.workshop import Fit, Move, Workshop
from uresiduals.conventions.errors import GofError

# A finding has already paid for the search, so its remedy need not quite pay for itself again.
_LEAST_GAIN = -2.5
_NOTHING_HELPS = "None of the usual changes helps much. Look at the plots."


def probability_of(suspect: Suspect, suspects: list[Suspect]) -> float:
    """That this is the fault, and neither the model nor a weaker rival is right."""
    own, standing = suspect.log_odds, suspect.alternative.standing
    if standing in (Standing.FEW_ROWS, Standing.UNDERLYING):
        own = suspects[0].log_odds  # it accounts for whatever is louder
    # A louder fault of the same kind was passed over as another view of this one.
    own = max(own, *(each.log_odds for each in suspects if each.fault is suspect.fault))
    rivals = [each for each in suspects if each is not suspect and each.log_odds < own]
    if standing is Standing.FACT:
        rivals = []
    return float(np.exp(own - np.logaddexp.reduce([0.0, own, log_odds_against(rivals)])))


def finding_for(
    case: Case, suspect: Suspect, probability: float, words: str, fix: Arguments
) -> Finding:
    fault, alternative = suspect.fault, suspect.alternative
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
    suspect: Suspect
    suspects: list[Suspect]
    advice: str
    fix: Arguments


def _identity(suspect: Suspect) -> tuple[object, ...]:
    """Two suspects with the same identity would tell the reader the same thing."""
    return suspect.fault.kind, suspect.alternative.predictors, suspect.alternative.topic


def _refines(later: Suspect, mended: Suspect, move: Move | None) -> bool:
    """Whether a suspect only asks for another form of columns that were just given one."""
    if move is None or later.fault is not mended.fault or not later.alternative.predictors:
        return False
    given = {form.column for form in (*move.change.forms, *move.change.dispersion)}
    return given.issuperset(later.alternative.predictors)


class _Examination:
    def __init__(self, case: Case, suspects: list[Suspect], workshop: Workshop | None) -> None:
        self.case, self.suspects, self.workshop = case, suspects, workshop
        self.fit: Fit | None = None if workshop is None else workshop.start
        self.named: list[_Named] = []
        self.is_ahead_of_fit = False  # whether a fault was taken out of the residuals alone

    def _words(self, changes: list[Change], moves: list[Move]) -> str:
        """Where no refit is worth showing."""
        if self.workshop is not None and self.fit in self.workshop.exact:
            return advice.for_exact_fit(self.workshop.exact[self.fit])
        tried = [move.change for move in moves]
        in_words = [change for change in changes if not change.can_be_tried]
        if tried and not in_words:
            return _NOTHING_HELPS
        return advice.for_words((in_words if tried else changes)[0]) if changes else _NOTHING_HELPS

    def _advice(self, move: Move) -> tuple[str, Arguments]:
        """The fix is for the user's own model, so it must run on every row."""
        assert self.workshop is not None
        start, origin = self.workshop.start, self.workshop.origin
        fix = difference(start.arguments, move.after.arguments) or move.fix
        if move.change.set_aside or self.workshop.fit(move.after.arguments) is None:
            return advice.for_words(move.change), {}
        is_first = not any(each.fix for each in self.named)
        return advice.for_fix(fix, move.change, origin, is_first=is_first), fix

    def name(self, suspect: Suspect) -> Move | None:
        """Put a fault on the list. Returns the change that mends it, if there is one."""
        changes, moves = suspect.fault.changes(self.case, suspect.alternative), []
        # A family can be judged only on a fit that has the earlier faults mended.
        is_behind = self.is_ahead_of_fit and suspect.alternative.whole_distribution
        if self.workshop is not None and self.fit is not None and not is_behind:
            moves = self.workshop.moves(self.fit, self.case, suspect, changes)
        is_exact = self.workshop is not None and self.fit in self.workshop.exact
        move = moves[0] if moves and moves[0].gain > _LEAST_GAIN and not is_exact else None
        words, fix = (self._words(changes, moves), {}) if move is None else self._advice(move)
        repeats = any(each.suspect.fault is suspect.fault for each in self.named)
        if move is not None or not (repeats and suspect.alternative.predictors):
            self.named.append(_Named(self.case, suspect, self.suspects, words, fix))
        return move

    def mend(self, suspect: Suspect, move: Move | None) -> Suspect | None:
        """Take the fault out. Returns the next one, if another is damning by itself."""
        if self.workshop is not None and self.fit in self.workshop.exact:
            return None
        if self.workshop is not None and move is not None:
            if self.workshop.measure.is_exact(move.after.residuals):
                return None
            self.fit = move.after
        if move is not None and not self.is_ahead_of_fit:
            self.case, self.suspects = move.after.case, move.after.suspects
        else:
            residuals = suspect.alternative.without()
            if residuals is None:
                return None
            self.case, self.is_ahead_of_fit = Case(residuals), True
            self.suspects = weigh(alternatives_of(self.case))
        seen = {_identity(each.suspect) for each in self.named}
        self.suspects = [
            each
            for each in self.suspects
            if _identity(each) not in seen and not _refines(each, suspect, move)
        ]
        return leading(self.suspects) if self.suspects and self.suspects[0].is_damning else None


def findings_of(
    case: Case, suspects: list[Suspect], workshop: Workshop | None, most: int
) -> tuple[Finding, ...]:
    examination = _Examination(case, suspects, workshop)
    suspect: Suspect | None = leading(suspects)
    for step in range(1, most + 1):
        if suspect is None:
            break
        move = examination.name(suspect)
        try:
            suspect = examination.mend(suspect, move) if step < most else None
        except GofError:  # what is left is too little to examine
            break
    listed = {_identity(each.suspect) for each in examination.named}
    findings = []
    for each in examination.named:
        # A fault that stands on its own is no rival explanation.
        rivals = [s for s in each.suspects if s is each.suspect or _identity(s) not in listed]
        chance = probability_of(each.suspect, rivals)
        findings.append(finding_for(each.case, each.suspect, chance, each.advice, each.fix))
    return tuple(findings)
