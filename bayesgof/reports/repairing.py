"""`repair`: hands back a model that fits, and says whether the fault mattered."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from bayesgof.diagnosis import advice
from bayesgof.diagnosis.diagnosing import (
    MAX_ROWS,
    MOST_FINDINGS,
    Examination,
    Run,
    diagnosis_of,
    quiet_numerics,
)
from bayesgof.diagnosis.findings import findings_of
from bayesgof.diagnosis.result import Finding
from bayesgof.focus.answering import Question, question_of
from bayesgof.remedies.applying import difference
from bayesgof.remedies.candidates import Candidate, Candidates
from bayesgof.remedies.code import Source, code_for
from bayesgof.remedies.consequences import reasons_it_matters
from bayesgof.remedies.paths import Path, alternatives, plainest, share_of_gain
from bayesgof.remedies.search import Stage
from bayesgof.reports.repair_effects import effects_of, moved_by
from bayesgof.reports.repair_record import Repair, Step
from bayesgof.reports.report import with_battery
from uresiduals.adapters.dispatch import prepare_request
from uresiduals.adapters.request import FAMILY, FOLDS, Request
from uresiduals.conventions.errors import InputError, UnsupportedModelError
from uresiduals.conventions.parallel import Progress
from uresiduals.conventions.seeds import RandomState
from uresiduals.conventions.validation import whole
from uresiduals.fitting.fitted_model import FittedModel
from uresiduals.models.residual_set import Residuals

_SAME_DATA = (
    "The repaired model was chosen on these same data, so its check is not a fresh test, and its "
    "intervals are a little too narrow."
)


def _candidates(residuals: Residuals, *, keep_rows: bool) -> Candidates:
    if residuals.why_no_origin is not None:
        raise UnsupportedModelError(
            f"repair cannot refit this model: {residuals.why_no_origin}. The findings of "
            "bayesgof.check(model) say what to change by hand."
        )
    if residuals.origin is None:
        raise UnsupportedModelError(
            f"repair cannot refit this model ({residuals.specification}). It takes a model from "
            "bayesgof.fit, or a statsmodels or Bambi fit that fit can express, on the rows "
            "that it was fitted to. The findings of bayesgof.check(model) say what to change by "
            "hand."
        )
    return Candidates(residuals, residuals.origin, keep_rows=keep_rows)


def _searched(stages: Iterator[Stage], max_steps: int, progress: Progress) -> list[Stage]:
    """Enough stages for the findings and for the steps."""
    seen: list[Stage] = []
    progress.total = max_steps
    for stage in stages:
        seen.append(stage)
        progress.done = min(sum(each.remedy is not None for each in seen), max_steps)
        progress.refresh()
        if len(seen) >= MOST_FINDINGS and progress.done == max_steps:
            break
    return seen


def _removed(stage: Stage, remedy: Candidate) -> tuple[str, ...]:
    """The other kinds of fault that were strong before the change, and are not after it."""
    left = {each.fault.kind for each in remedy.after.hypotheses if each.is_strong}
    gone: dict[str, str] = {}
    for each in remedy.before.hypotheses:
        if each.is_strong and each.fault.kind not in (*left, stage.hypothesis.fault.kind):
            gone.setdefault(each.fault.kind, each.fault.in_brief)
    return tuple(gone.values())


def _step(stage: Stage, remedy: Candidate, finding: Finding) -> Step:
    """A step's fix is its own, where a finding's includes those before it."""
    fix = {} if remedy.change.set_aside else remedy.fix
    if fix:
        words = advice.for_fix(fix, remedy.change, remedy.before.origin, is_first=True)
        finding = replace(finding, advice=words, fix=fix)
    return Step(
        finding=finding,
        change=remedy.change.words,
        fix=fix,
        gain=remedy.gain,
        removed=_removed(stage, remedy),
    )


def _notes(candidates: Candidates, path: Path) -> list[str]:
    notes = [_SAME_DATA] if path.remedies else []
    notes += candidates.origin.notes
    if path.remedies and candidates.origin.errors is not None:
        errors = path.end.model._errors
        notes.append(
            "The new model has a term for the correlation, so its intervals are its own, and the "
            "first model's are your robust ones."
            if errors is None
            else f"The intervals of both models are of the kind that you asked for: {errors}."
        )
    residuals = candidates.start.residuals
    offered = [*residuals.predictors.columns, *(each.name for each in residuals.structure.columns)]
    for name in dict.fromkeys(offered):
        if not {name, *name.split(":")} & set(candidates.table.columns):
            notes.append(
                f"No change could use {name}, which is not a column of the model's table. Add it "
                "to the table, fit again, and give it by name."
            )
    # Rows with missing values are dropped once, however many more are set aside.
    later = [note for note in path.end.model.notes if not note.startswith("Dropped")]
    return list(dict.fromkeys([*notes, *candidates.start.residuals.remarks, *later]))


def repair_of(
    residuals: Residuals,
    run: Run,
    *,
    keep_rows: bool,
    max_steps: int,
    first: FittedModel | None,
    source: Source,
) -> Repair:
    candidates = _candidates(residuals, keep_rows=keep_rows)
    start = candidates.start
    with quiet_numerics():
        examination = Examination(residuals, run)
        with closing(Progress("Repairing", run.progress)) as bar:
            stages = _searched(examination.stages(start, candidates), max_steps, bar)
        fullest = Path.along(stages, start, max_steps)
        path = plainest(fullest, candidates, max_steps)
        findings = dict(zip(stages, findings_of(stages, start, candidates), strict=True))
        diagnosis = examination.diagnosis(tuple(findings.values())[:MOST_FINDINGS])
        last, notes = path.end, _notes(candidates, path)
        exact = stages[-1].exact if stages else None
        if exact is not None:
            notes.append(advice.for_exact_fit(exact))
        steps = tuple(
            _step(stage, remedy, findings.get(stage) or findings_of([stage], start, candidates)[0])
            for stage, remedy in zip(path.stages, path.remedies, strict=True)
        )
        effects = effects_of(candidates, last, path.remedies)
        notes += effects.notes
        others, share = alternatives(path, fullest, candidates), share_of_gain(path, fullest)
        moved: tuple[str, ...] = ()
        if share is not None:
            moved = moved_by(effects_of(candidates, fullest.end, fullest.remedies), effects)
        reasons = (
            reasons_it_matters(effects.table, residuals, path.stages, effects.reading)
            if stages
            else []
        )
    before = after = with_battery(diagnosis, run, None)
    if steps:
        after = with_battery(diagnosis_of(last.residuals, run, last, candidates), run, None)
    first = first or candidates.model_of(start)
    return Repair(
        model=candidates.model_of(last) if steps else first,
        steps=steps,
        fix=difference(candidates.start.arguments, last.arguments)
        or (steps[0].fix if steps else {}),
        set_aside=tuple(candidates.start.case.labels(last.set_aside)),
        before=before,
        after=after,
        effects=effects.table,
        effects_with_rows=effects.with_rows,
        response=effects.response,
        _reading=effects.reading,
        matters=bool(reasons),
        reasons=tuple(reasons),
        code=code_for(last.model, last.arguments, last.set_aside, candidates.origin, source),
        seed=run.seed,
        notes=tuple(notes),
        _first=first,
        _alternatives=others,
        _share_of_gain=share,
        _moved_in_fuller=moved,
        _is_exact=last.is_exact if steps else exact is not None,
    )


def repair_for(
    question: Question, residuals: Residuals, run: Run, first: FittedModel | None
) -> Repair:
    """With a focus, the repair is the second estimate."""
    candidates = _candidates(residuals, keep_rows=True)
    start = candidates.start
    before = after = with_battery(
        diagnosis_of(residuals, run, start, candidates, question), run, None
    )
    answer = before.answer
    assert answer is not None
    last = start
    if answer._additions:
        last = candidates.scored_as(answer.model)
        after = with_battery(diagnosis_of(last.residuals, run, last, candidates), run, None)
    second = replace(last, model=answer.model, origin=replace(last.origin, reported=None))
    with quiet_numerics():
        effects = effects_of(candidates, second, [])
    return Repair(
        answer=answer,
        model=answer.model,
        steps=(),
        fix=difference(start.arguments, last.arguments),
        set_aside=(),
        before=before,
        after=after,
        effects=effects.table,
        effects_with_rows=None,
        response=effects.response,
        _reading=effects.reading,
        matters=not answer.stands,
        reasons=answer.reasons,
        code=answer.code,
        seed=run.seed,
        notes=(*answer.notes, *effects.notes, *residuals.remarks),
        _first=first or candidates.model_of(start),
    )


def repair(
    model: Any,
    *,
    focus: Any = None,
    keep_rows: bool = False,
    max_steps: int = 6,
    predictors: Any = None,
    data: Any = None,
    X: Any = None,
    y: Any = None,
    family: str | None = FAMILY,
    cv: Any = FOLDS,
    time: Any = None,
    groups: Any = None,
    space: Any = None,
    assume: str | None = None,
    max_rows: int | None = MAX_ROWS,
    rng: RandomState = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Repair:
    """Find a model that fits, and say whether the first one's faults changed any conclusion.

    Each finding proposes changes, and each change is refitted. The result is the plainest sound
    model that does most of the good. It keeps all your predictors, and adds no column that you did
    not offer. Your model and your table are left as they are.

    Parameters
    ----------
    model : a result of `fit`, or a statsmodels or Bambi fit that `fit` can express
    focus : as in `check`. The repair is then the answer's second model, and nothing is searched.
    keep_rows : never set a row aside. Otherwise the rows of an influence finding may be.
    max_steps : the most changes to make
    predictors, time, groups, space : as in `check`. A column named here may enter the model.
    assume : as in `check`. With "mean", only the mean is changed.
    data, X, y, family, cv : as in `check`. Such a model cannot be refitted, and the error says so.
    max_rows, n_jobs, progress : as in `check`

    Examples
    --------
    >>> import numpy as np, bayesgof
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> model = bayesgof.fit("y ~ x", {"x": x, "y": np.exp(1 + x + noise / 2)})
    >>> repaired = bayesgof.repair(model, rng=0)
    >>> repaired.fix, repaired.matters
    ({'formula': 'np.log(y) ~ x'}, True)
    """
    if not isinstance(keep_rows, bool | np.bool_):
        raise InputError(f"keep_rows must be True or False, not {keep_rows!r}.")
    max_steps = whole(max_steps, "max_steps", 0)
    request = Request(
        model=model,
        predictors=predictors,
        data=data,
        X=X,
        y=y,
        family=family,
        cv=cv,
        time=time,
        groups=groups,
        space=space,
        assume=assume,
    )
    residuals, seed = prepare_request(request, rng)
    run = Run(seed=seed, max_rows=max_rows, n_jobs=n_jobs, progress=progress)
    first = model if isinstance(model, FittedModel) else None
    if (question := question_of(residuals, focus, model)) is not None:
        return repair_for(question, residuals, run, first)
    return repair_of(
        residuals, run, keep_rows=keep_rows, max_steps=max_steps, first=first, source=Source()
    )
