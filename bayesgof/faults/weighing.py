"""Weighs every fault's alternatives against the model and against each other."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from bayesgof.faults import classes
from bayesgof.faults.case import Case
from bayesgof.faults.changes import Change
from bayesgof.faults.evidence.alternatives import Alternative, log_sum
from bayesgof.faults.protocol import FAULTS, Fault, faults_for
from uresiduals.models.class_residuals import classes_of

_STRONG = np.log(10)
_OF_THE_BASELINE = ("spread", "shape")  # in a Cox model, which has no family to change


def is_strong(log_odds: float) -> bool:
    """Whether these odds against the model would give the verdict "misfit" by themselves."""
    return bool(log_odds > _STRONG)


@dataclass(frozen=True, eq=False, kw_only=True)
class Hypothesis:
    """One fault in one place."""

    fault: Fault
    alternative: Alternative  # its most probable form there
    prior: float
    log_odds: float  # its part of the posterior odds against the model

    @property
    def log_ratio(self) -> float:
        return self.log_odds - float(np.log(self.prior))

    @property
    def identity(self) -> tuple[object, ...]:
        """Two hypotheses with the same identity would tell the reader the same thing."""
        return self.fault.kind, self.alternative.predictors, self.alternative.topic

    @property
    def is_strong(self) -> bool:
        return is_strong(self.log_odds)

    def effect(self, case: Case, size: float) -> str:
        if self.alternative.of_class is not None:
            return classes.effect(self.fault, self.alternative, size)
        return self.fault.effect(case, self.alternative, size)

    def changes(self, case: Case) -> list[Change]:
        if self.alternative.of_class is not None:
            return classes.changes(self.fault, self.alternative)
        if case.residuals.is_cox_on_new_rows and self.fault.kind in _OF_THE_BASELINE:
            return [Change(words="estimating the baseline hazard again, on rows like these")]
        return self.fault.changes(case, self.alternative)


def alternatives_of(case: Case) -> dict[str, list[Alternative]]:
    """The alternatives of each kind that applies to the model."""
    if classes_of(case.residuals):
        return classes.alternatives_by_class(case)
    found = {
        fault.kind: [each for each in fault.alternatives(case) if np.isfinite(each.log_ratio)]
        for fault in faults_for(case)
    }
    return {kind: alternatives for kind, alternatives in found.items() if alternatives}


def _log_mass(alternatives: list[Alternative]) -> float:
    return log_sum([np.log(each.weight) + each.log_ratio for each in alternatives])


def _most_probable(alternatives: list[Alternative]) -> Alternative:
    """The strongest alternative of the most probable pattern."""
    forms = defaultdict(list)
    for each in alternatives:
        forms[each.pattern, each.among, each.of_class].append(each)
    return max(max(forms.values(), key=_log_mass), key=lambda each: each.log_ratio)


def weigh(found: dict[str, list[Alternative]], pending: float = 0.0) -> list[Hypothesis]:
    """Each fault in each place, the most probable first.

    `pending` is prior weight that is held back for a fault whose evidence is not yet known.
    """
    in_play = sum(FAULTS[kind].weight for kind in found) + pending
    hypotheses = []
    for kind, alternatives in found.items():
        fault = FAULTS[kind]
        unit = fault.weight / in_play / sum(each.weight for each in alternatives)
        places = defaultdict(list)
        for each in alternatives:
            places[each.predictors, each.standing].append(each)
        hypotheses += [
            Hypothesis(
                fault=fault,
                alternative=_most_probable(here),
                prior=unit * sum(each.weight for each in here),
                log_odds=float(np.log(unit)) + _log_mass(here),
            )
            for here in places.values()
        ]
    return sorted(hypotheses, key=lambda hypothesis: -hypothesis.log_odds)


def log_odds_against(hypotheses: list[Hypothesis]) -> float:
    """The log of 1 / BF."""
    return log_sum([-np.inf, *(hypothesis.log_odds for hypothesis in hypotheses)])


def probability(hypothesis: Hypothesis, log_odds: float) -> float:
    """That this is the fault, given the log odds of all of them against the model."""
    return float(np.exp(hypothesis.log_odds - np.logaddexp(0, log_odds)))
