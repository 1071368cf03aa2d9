"""Where a repair stops: at the plainest model that does most of the good."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any, NamedTuple

from bayesgof.faults.changes import nearly_all_of
from bayesgof.faults.weighing import log_odds_against
from bayesgof.mixture import evidence_scale
from bayesgof.mixture.estimates import LN10
from bayesgof.remedies.applying import difference
from bayesgof.remedies.candidates import Candidate, Candidates
from bayesgof.remedies.fits import Fit
from bayesgof.remedies.search import Stage, is_compelling, stage_of

_ABOUT_AS_GOOD = 3.0  # a shortfall in the score
_MOST_RIVALS = 2


class Path(NamedTuple):
    """The stages that changed the model, with their remedies, and the model that they lead to."""

    stages: list[Stage]
    remedies: list[Candidate]
    end: Fit

    @classmethod
    def along(cls, stages: Sequence[Stage], start: Fit, most: int) -> "Path":
        mended = [stage for stage in stages if stage.remedy is not None][:most]
        remedies = [stage.remedy for stage in mended if stage.remedy is not None]
        return cls(mended, remedies, remedies[-1].after if remedies else start)

    @property
    def gain(self) -> float:
        return sum(each.gain for each in self.remedies)


def _must_stay(stage: Stage) -> bool:
    """What the data are does not depend on a score."""
    remedy = stage.remedy
    assert remedy is not None
    is_structure = (
        remedy.after.residuals.info.dependence and not remedy.before.residuals.info.dependence
    )
    return is_compelling(stage.hypothesis, remedy) or bool(is_structure)


def _replayed(stages: list[Stage], candidates: Candidates) -> Path | None:
    """The same changes, made in turn to the first model; None if one cannot be."""
    fit, again = candidates.start, []
    for stage in stages:
        assert stage.remedy is not None
        if stage.remedy.before is not fit:
            if not (tried := candidates.tried(fit, [stage.remedy.change])):
                return None
            stage = replace(stage, tried=tried, remedy=tried[0])
        again.append(stage)
        fit = Path.along(again, fit, len(again)).end
    return Path.along(again, fit, len(again))


def _pruned(path: Path, enough: float, candidates: Candidates) -> Path:
    """Without any step that a later one has made needless. The first names the cause, and stays."""
    for k in reversed(range(1, len(path.stages) - 1)):
        if not _must_stay(path.stages[k]):
            shorter = _replayed([*path.stages[:k], *path.stages[k + 1 :]], candidates)
            if shorter and shorter.gain >= enough and candidates.gate.passes(shorter.end):
                path = shorter
    return path


def _for_structure(fit: Fit, candidates: Candidates) -> Stage | None:
    """A term for the groups or times that the user named, if it is needed and they have none."""
    if fit.is_exact or not fit.residuals.structure.columns:
        return None
    for hypothesis in fit.hypotheses:
        is_open = not fit.residuals.info.dependence or hypothesis.alternative.pattern == "level"
        if is_open and hypothesis.is_strong and hypothesis.fault.kind == "dependence":
            stage = stage_of(fit.case, [hypothesis], fit, candidates)
            remedy = stage.remedy
            if remedy is not None and remedy.after.residuals.info.dependence:
                return replace(stage, hypotheses=fit.hypotheses)
    return None


def plainest(fullest: Path, candidates: Candidates, max_steps: int) -> Path:
    if not fullest.stages:
        return fullest
    gains = list(accumulate(each.gain for each in fullest.remedies))
    enough = nearly_all_of(max(gains), len(fullest.end.residuals))
    count = 1 + next(k for k, gain in enumerate(gains) if gain >= enough)
    path = _pruned(Path.along(fullest.stages, candidates.start, count), enough, candidates)
    while len(path.stages) < max_steps and (structure := _for_structure(path.end, candidates)):
        path = Path.along([*path.stages, structure], candidates.start, max_steps)
    return path


def share_of_gain(path: Path, fullest: Path) -> float | None:
    """None unless the path stopped early."""
    is_early = path.end is not fullest.end and 0 < path.gain < fullest.gain
    return path.gain / fullest.gain if is_early else None


def _row(fit: Fit, gain: float, start: Fit) -> dict[str, Any]:
    log10_bf = -log_odds_against(fit.hypotheses) / LN10 if fit.hypotheses else 0.0
    return {
        "fix": difference(start.arguments, fit.arguments),
        "parameters": fit.size,
        "gain": gain,
        "verdict": evidence_scale.verdict(log10_bf),
    }


def _fuller(path: Path, fullest: Path, candidates: Candidates) -> list[tuple[Fit, float]]:
    """On the rows that the path kept."""
    fit = candidates.fit(fullest.end.arguments, path.end.set_aside)
    if fit is None or not difference(path.end.arguments, fit.arguments):
        return []
    gain = fullest.gain + fit.score - fullest.end.score
    return [(fit, gain)] if gain > path.gain - _ABOUT_AS_GOOD else []


def _rivals(path: Path) -> list[tuple[Fit, float]]:
    """Other last steps."""
    last = path.remedies[-1]
    return [
        (each.after, path.gain - last.gain + each.gain)
        for each in path.stages[-1].tried or ()
        if each.after is not last.after
        and each.after.set_aside == last.after.set_aside
        and each.gain > last.gain - _ABOUT_AS_GOOD
    ][:_MOST_RIVALS]


def alternatives(path: Path, fullest: Path, candidates: Candidates) -> tuple[dict[str, Any], ...]:
    if not path.stages or path.end.is_exact:
        return ()
    found = dict([*_rivals(path), *_fuller(path, fullest, candidates)])
    return tuple(
        _row(fit, found[fit], candidates.start)
        for fit in sorted(found, key=lambda fit: -found[fit])
        if not fit.is_exact and candidates.gate.passes(fit)
    )
