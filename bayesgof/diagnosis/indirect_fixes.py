"""A sentence for a fix that is not the one that its finding leads a reader to expect."""

from bayesgof.faults import wording
from bayesgof.faults.changes import Change
from bayesgof.faults.weighing import Hypothesis
from bayesgof.remedies.candidates import Candidate
from bayesgof.remedies.search import Stage
from uresiduals.data.predictors import FITTED


def _is_direct(hypothesis: Hypothesis, change: Change) -> bool:
    """Whether the change adds just what the finding says is missing."""
    kind, alternative = hypothesis.fault.kind, hypothesis.alternative
    if kind == "interaction":
        return bool(change.product or change.terms)
    if kind == "mean" and FITTED not in alternative.predictors:
        return bool(change.forms or change.terms) and change.response is None
    if kind == "spread":
        return bool(change.dispersion)
    if kind == "shape" and alternative.pattern in ("heavy tails", "outliers"):
        return change.options.get("family") == "student-t"
    return False


def _in_place_of_direct(stage: Stage, remedy: Candidate) -> str | None:
    direct = [each for each in stage.changes if _is_direct(stage.hypothesis, each)]
    if not direct or _is_direct(stage.hypothesis, remedy.change):
        return None
    tried = stage.tried or []
    rival = next((each for each in tried if _is_direct(stage.hypothesis, each.change)), None)
    if rival is not None:
        if tried.index(rival) < tried.index(remedy):  # so only the test of soundness stopped it
            return f"The likelihood favours {rival.change.words}, but that model predicts badly."
        return f"That fits better than {rival.change.words}." if remedy.gain > rival.gain else None
    if len(tried) > 1:
        return f"That is the best of the changes fitted; {direct[0].words} was not among them."
    return None


def _left_linear(stage: Stage, remedy: Candidate) -> str | None:
    alternative = stage.hypothesis.alternative
    if stage.hypothesis.fault.kind != "mean" or not _is_direct(stage.hypothesis, remedy.change):
        return None
    before, after = (
        fit.residuals.specification.parsed(alternative.predictors)
        for fit in (remedy.before, remedy.after)
    )
    linear = [
        axis.name
        for axis in stage.case.residuals.encoded
        if axis.name in alternative.predictors
        and axis.is_numeric
        and before.forms_of(axis.name) == after.forms_of(axis.name)
        and after.forms_of(axis.name) in ([axis.name], [f"`{axis.name}`"])
    ]
    if not 0 < len(linear) < len(alternative.predictors):
        return None
    return f"That leaves {wording.listed(linear)} linear."


def about_fix(stage: Stage) -> str | None:
    if (remedy := stage.remedy) is None or remedy.change.set_aside:
        return None
    return _in_place_of_direct(stage, remedy) or _left_linear(stage, remedy)
