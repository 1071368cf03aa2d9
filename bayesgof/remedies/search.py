"""The one loop behind findings and repairs: name a fault, mend it, and examine what is left.

A symptom goes with its cause, and so is never named.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from bayesgof.faults import proposals
from bayesgof.faults.case import Case
from bayesgof.faults.changes import Change
from bayesgof.faults.evidence.alternatives import Standing
from bayesgof.faults.naming import first_named
from bayesgof.faults.weighing import Hypothesis, alternatives_of, weigh
from bayesgof.remedies.applying import Arguments
from bayesgof.remedies.candidates import Candidate, Candidates
from bayesgof.remedies.fits import Fit
from bayesgof.remedies.soundness import Gate
from uresiduals.conventions.errors import GofError

# A finding has already paid for the search, so its remedy need not quite pay for itself again.
_LEAST_GAIN = -2.5
_MOST_WAITING = 2
_NO_RISE = 0.01  # in log likelihood, as when the fitted variance of a random term is zero


@dataclass(frozen=True, eq=False, kw_only=True)
class Stage:
    """One fault, and what was done about it."""

    case: Case
    hypothesis: Hypothesis
    hypotheses: list[Hypothesis]  # that it was chosen among
    changes: list[Change]  # that it proposed
    tried: list[Candidate] | None  # the best first; None if the model cannot be refitted with them
    remedy: Candidate | None = None  # the best that is sound, and is worth making
    exact: Arguments | None = None  # of a change that leaves no residuals at all

    @property
    def is_blocked(self) -> bool:
        """Whether every change that would pay gives an unsound model."""
        would_pay = any(each.gain > 0 for each in self.tried or ())
        return would_pay and self.remedy is None and self.exact is None


def is_compelling(hypothesis: Hypothesis, tried: Candidate) -> bool:
    """A fact about the response, outlying rows, and groups that the user named are acted on
    whatever the score says."""
    is_fact = hypothesis.alternative.standing in (Standing.FACT, Standing.FEW_ROWS)
    is_a_level = tried.change.random is not None and hypothesis.alternative.pattern == "level"
    return is_fact or (
        is_a_level and tried.after.log_likelihood > tried.before.log_likelihood + _NO_RISE
    )


def _remedy(hypothesis: Hypothesis, tried: list[Candidate], gate: Gate) -> Candidate | None:
    worthwhile = (
        each for each in tried if each.gain > _LEAST_GAIN or is_compelling(hypothesis, each)
    )
    return next((each for each in worthwhile if gate.passes(each.after)), None)


def plain_model(case: Case, fit: Fit | None, candidates: Candidates | None) -> Case | None:
    if fit is None or candidates is None:
        return None
    tried = candidates.tried(fit, [*proposals.other_scales(case), *proposals.other_families(case)])
    return tried[0].after.case if tried and tried[0].gain > 0 else None


def stage_of(
    case: Case, hypotheses: list[Hypothesis], fit: Fit | None, candidates: Candidates | None
) -> Stage:
    hypothesis = first_named(hypotheses, partial(plain_model, case, fit, candidates))
    changes = hypothesis.changes(case)
    stage = partial(Stage, case=case, hypothesis=hypothesis, hypotheses=hypotheses, changes=changes)
    if fit is None or candidates is None or not candidates.knows(hypothesis.alternative.predictors):
        return stage(tried=None)
    tried = candidates.tried(fit, changes)
    # Student's t may score better by siding with the outliers, if they have leverage.
    tried = [each for each in tried if each.change.set_aside] or tried
    if (exact := candidates.exact_among(fit, changes)) is not None:
        return stage(tried=tried, exact=exact)
    return stage(tried=tried, remedy=_remedy(hypothesis, tried, candidates.gate))


def _next_stage(
    case: Case, hypotheses: list[Hypothesis], fit: Fit | None, candidates: Candidates | None
) -> Stage:
    """A fault that cannot yet be mended soundly waits for one that can. A wider family, for one,
    predicts badly until the mean is right."""
    first = stage = stage_of(case, hypotheses, fit, candidates)
    for _ in range(_MOST_WAITING):
        hypotheses = [each for each in hypotheses if each is not stage.hypothesis]
        if not (stage.is_blocked and hypotheses and hypotheses[0].is_strong):
            break
        if (stage := stage_of(case, hypotheses, fit, candidates)).remedy is not None:
            return stage
    return first


def _is_new(later: Hypothesis, stages: list[Stage]) -> bool:
    """Whether it says more than that a column needs yet another form."""
    for stage in stages:
        patterns = stage.hypothesis.alternative.pattern, later.alternative.pattern
        is_beyond_a_level = patterns == ("level", "slope")
        if later.identity == stage.hypothesis.identity and not is_beyond_a_level:
            return False
        if later.fault is stage.hypothesis.fault and stage.remedy is not None:
            change, columns = stage.remedy.change, set(later.alternative.predictors)
            if columns & {form.column for form in (*change.forms, *change.dispersion)}:
                return False
    return True


def stages_of(
    case: Case, hypotheses: list[Hypothesis], fit: Fit | None, candidates: Candidates | None
) -> Iterator[Stage]:
    """Each fault that is strong once the earlier ones are mended. `fit` is the case's own model."""
    stages: list[Stage] = []
    fit_is_stale = False  # whether a fault was taken out of the residuals, and not of the model
    while True:
        stages.append(stage := _next_stage(case, hypotheses, fit, candidates))
        yield stage
        if stage.exact is not None or (stage.remedy is not None and stage.remedy.after.is_exact):
            return
        if stage.remedy is not None:
            fit = stage.remedy.after
        fit_is_stale = fit_is_stale or stage.remedy is None
        try:
            if fit is not None and not fit_is_stale:
                case, hypotheses = fit.case, fit.hypotheses
            elif (residuals := stage.hypothesis.alternative.without()) is not None:
                case = Case(residuals)
                hypotheses = weigh(alternatives_of(case))
            else:
                return
        except GofError:  # what is left is too little to examine
            return
        hypotheses = [each for each in hypotheses if _is_new(each, stages)]
        if not hypotheses or not hypotheses[0].is_strong:
            return
