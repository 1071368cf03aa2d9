"""`repair`: hands back a model that fits, and says whether the fault mattered."""

from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd

from bayesgof.diagnosis import advice
from bayesgof.diagnosis.diagnosing import MAX_ROWS, Run, diagnosis_of
from bayesgof.diagnosis.findings import finding_for, probability_of
from bayesgof.faults import scales
from bayesgof.remedies.applying import difference
from bayesgof.remedies.candidates import Candidate, Candidates, Fit
from bayesgof.remedies.consequences import reasons_it_matters
from bayesgof.remedies.effects import (
    Contrast,
    Scenarios,
    contrasts_of,
    estimates,
    over_whole_periods,
)
from bayesgof.remedies.scoring import scale_of
from bayesgof.remedies.search import Path, Search
from bayesgof.reports.repair_code import Source, code_for
from bayesgof.reports.repair_record import Repair, Step
from bayesgof.reports.report import with_battery
from uresiduals.adapters.dispatch import prepare_request
from uresiduals.adapters.request import FAMILY, FOLDS, Request
from uresiduals.conventions.errors import GofError, InputError, UnsupportedModelError
from uresiduals.conventions.parallel import Progress, serial_blas
from uresiduals.conventions.seeds import RandomState
from uresiduals.conventions.validation import whole
from uresiduals.fitting.fitted_model import FittedModel
from uresiduals.models.residual_set import Residuals

_COLUMNS = ["before", "before_low", "before_high", "after", "after_low", "after_high"]
_SAME_DATA = (
    "The repaired model was chosen on these same data, so its check is not a fresh test, and its "
    "intervals are a little too narrow."
)


def _candidates(residuals: Residuals) -> Candidates:
    if residuals.origin is None:
        raise UnsupportedModelError(
            f"repair cannot refit this model ({residuals.specification}). It takes a model from "
            "bayesgof.fit, or a statsmodels fit that fit can express, on the rows that it was "
            "fitted to. The findings of bayesgof.check(model) say what to change by hand."
        )
    return Candidates(residuals, residuals.origin)


def _removed(move: Candidate) -> tuple[str, ...]:
    """The other kinds of fault that were damning before the move, and are not after it."""

    left = {each.fault.kind for each in move.after.hypotheses if each.is_strong}
    gone: dict[str, str] = {}
    for each in move.before.hypotheses:
        if each.is_strong and each.fault.kind not in (*left, move.hypothesis.fault.kind):
            gone.setdefault(each.fault.kind, each.fault.in_brief)
    return tuple(gone.values())


def _step(move: Candidate, candidates: Candidates) -> Step:
    fix = {} if move.change.set_aside else move.fix
    words = advice.for_words(move.change)
    if fix:
        words = advice.for_fix(fix, move.change, candidates.origin, is_first=True)
    probability = probability_of(move.hypothesis, move.rivals)
    return Step(
        finding=finding_for(move.case, move.hypothesis, probability, words, fix),
        change=move.change.words,
        fix=fix,
        gain=move.gain,
        removed=_removed(move),
    )


def _contrasts(first: Fit, path: Path) -> list[Contrast]:
    """A time that was given seasonal terms is compared in the same season, if it has a trend."""
    used = path.end.model._adapted.residuals.predictors
    periods = dict(move.change.period for move in path.moves if move.change.period)
    formula = path.end.residuals.specification.parsed(used.columns)
    contrasts = []
    for each in contrasts_of(used, first.residuals.specification.factors):
        if each.predictor not in periods:
            contrasts.append(each)
        elif formula.form_of(each.predictor) is not None:
            contrasts.append(over_whole_periods(each, periods[each.predictor]))
    return contrasts


def _effects(candidates: Candidates, path: Path) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    first, last = candidates.start, path.end
    with_rows = candidates.fit(last.arguments) if last.set_aside else None
    contrasts = _contrasts(first, path)
    names = {
        "predictor": [each.predictor for each in contrasts],
        "contrast": [str(each) for each in contrasts],
    }
    if not contrasts:
        return pd.DataFrame(columns=[*names, *_COLUMNS]), None
    scenarios = Scenarios(last, candidates.table, contrasts)
    undo = scale_of(first.residuals) is not scale_of(last.residuals)
    before = estimates(first, scenarios, undo_transform=undo)

    def table(fit: Fit) -> pd.DataFrame:
        after = before if fit is first else estimates(fit, scenarios, undo_transform=undo)
        return pd.DataFrame(names).join(pd.DataFrame(np.hstack([before, after]), columns=_COLUMNS))

    return table(last), None if with_rows is None else table(with_rows)


def _response_name(first: Fit, last: Fit) -> str:
    """What the effects are changes in."""
    response = str(first.case.response)
    is_same = scale_of(first.residuals) is scale_of(last.residuals)
    return response if is_same else scales.scale_of(response)[1]


def _notes(candidates: Candidates, path: Path) -> list[str]:
    notes = [_SAME_DATA] if path.moves else []
    if path.end in candidates.exact:
        notes.append(advice.for_exact_fit(candidates.exact[path.end]))
    if path.moves and candidates.origin.errors is not None:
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
    candidates = _candidates(residuals)
    before = with_battery(diagnosis_of(residuals, run, lambda: candidates), run, None)
    path = Path((), candidates.start)
    with serial_blas(), np.errstate(all="ignore"):
        if before.findings:
            with closing(Progress("Repairing", run.progress)) as bar:
                path = Search(candidates, keep_rows).run(max_steps, bar)
        last, notes = path.end, _notes(candidates, path)
        steps = tuple(_step(move, candidates) for move in path.moves)
        try:
            effects, with_rows = _effects(candidates, path)
        except GofError as error:
            effects, with_rows = pd.DataFrame(columns=["predictor", "contrast", *_COLUMNS]), None
            notes.append(f"The effects could not be computed. {error}")
        reasons = reasons_it_matters(effects, residuals, path.moves) if before.findings else []
    after = before
    if steps:
        diagnosis = diagnosis_of(last.residuals, run, lambda: candidates.starting_at(last))
        after = with_battery(diagnosis, run, None)
    first = first or candidates.model_of(candidates.start)
    is_exact = last in candidates.exact and not steps
    return Repair(
        model=candidates.model_of(last) if steps else first,
        steps=steps,
        fix=difference(candidates.start.arguments, last.arguments)
        or (steps[0].fix if steps else {}),
        set_aside=tuple(candidates.start.case.labels(last.set_aside)),
        before=before,
        after=after,
        effects=effects,
        effects_with_rows=with_rows,
        response=_response_name(candidates.start, last),
        matters=bool(reasons),
        reasons=tuple(reasons),
        code=code_for(last, candidates.origin, source),
        seed=run.seed,
        notes=tuple(notes),
        _first=first,
        _is_exact=is_exact or (bool(steps) and candidates.scorer.is_exact(last.residuals)),
    )


def repair(
    model: Any,
    *,
    keep_rows: bool = False,
    max_steps: int = 6,
    predictors: Any = None,
    data: Any = None,
    X: Any = None,
    y: Any = None,
    family: str = FAMILY,
    cv: Any = FOLDS,
    time: Any = None,
    groups: Any = None,
    space: Any = None,
    max_rows: int | None = MAX_ROWS,
    rng: RandomState = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Repair:
    """Find a model that fits, and say whether the first one's faults changed any conclusion.

    Each finding proposes changes, and each change is refitted. The search prefers what an analyst
    would write, keeps all your predictors, and adds no column that you did not offer. Your model
    and your table are left as they are.

    Parameters
    ----------
    model : a result of `fit`, or a statsmodels fit that `fit` can express
    keep_rows : never set a row aside. Otherwise the rows of an influence finding may be.
    max_steps : the most changes to make
    predictors, time, groups, space : as in `check`. A column named here may enter the model.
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
    )
    residuals, seed = prepare_request(request, rng)
    run = Run(seed=seed, max_rows=max_rows, n_jobs=n_jobs, progress=progress)
    first = model if isinstance(model, FittedModel) else None
    return repair_of(
        residuals, run, keep_rows=keep_rows, max_steps=max_steps, first=first, source=Source()
    )
