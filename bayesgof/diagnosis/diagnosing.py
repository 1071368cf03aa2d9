"""`diagnose`: weighs the faults and the mixture into a verdict and findings."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from bayesgof.diagnosis.calibration import calibration_of
from bayesgof.diagnosis.findings import effect_of, findings_of
from bayesgof.diagnosis.notes import side_notes
from bayesgof.diagnosis.result import Diagnosis, Evidence, Finding
from bayesgof.diagnosis.versions import versions_now
from bayesgof.faults.case import Case
from bayesgof.faults.evidence.alternatives import Standing
from bayesgof.faults.other import Other
from bayesgof.faults.protocol import not_checked
from bayesgof.faults.weighing import (
    Hypothesis,
    alternatives_of,
    log_odds_against,
    probability,
    weigh,
)
from bayesgof.focus.answering import Question, question_of
from bayesgof.mixture import evidence_scale
from bayesgof.mixture.estimates import LN10
from bayesgof.mixture.screening import MixtureCheck, row_limit, within_diagnosis
from bayesgof.remedies.candidates import Candidates
from bayesgof.remedies.fits import Fit
from bayesgof.remedies.search import Stage, stages_of
from uresiduals.adapters.dispatch import prepare_request
from uresiduals.adapters.request import FAMILY, FOLDS, Request
from uresiduals.conventions.parallel import serial_blas
from uresiduals.conventions.seeds import RandomState
from uresiduals.conventions.validation import positive
from uresiduals.models.residual_set import Residuals

MAX_ROWS = 2_000
MOST_FINDINGS = 4
_WORTH_A_LOOK = np.log(0.7)  # the log odds of a lead
_NOT_REFITTED = (
    "This model is slow to fit, so the advice was not tried, and other faults may lie behind "
    "these. repair refits it."
)


class Run(NamedTuple):
    """How much work to do, and how."""

    seed: int
    max_rows: int | None = MAX_ROWS
    tolerance: float | None = None
    n_jobs: int | None = None
    progress: bool | None = None


def _weighed(case: Case, run: Run) -> tuple[list[Hypothesis], MixtureCheck | None]:
    """The named faults go first, since they tell the mixture how precise it needs to be."""
    found = alternatives_of(case)
    if case.residuals.is_mean_only or case.residuals.cox is not None:
        return weigh(found), None
    named = weigh(found, pending=Other.weight)
    mixture = within_diagnosis(
        case.residuals.independent,
        rival_log_ratio=log_odds_against(named),
        prior=1 - sum(each.prior for each in named),
        max_rows=run.max_rows,
        tolerance=run.tolerance,
        seed=run.seed,
        n_jobs=run.n_jobs,
        progress=run.progress,
    )
    return weigh(found | {Other.kind: [Other.alternative(mixture.factor)]}), mixture


def _lead(case: Case, hypotheses: list[Hypothesis]) -> str | None:
    """For a pass, the strongest named fault in words, if it is worth a look."""
    if not hypotheses:
        return None
    top = hypotheses[0]
    if top.log_odds < _WORTH_A_LOOK or top.alternative.standing is Standing.LAST_RESORT:
        return None
    return effect_of(case, top)[0]


def _evidence(hypotheses: list[Hypothesis]) -> tuple[Evidence, ...]:
    log_odds = log_odds_against(hypotheses)
    return tuple(
        Evidence(
            kind=each.fault.kind,
            predictors=each.alternative.predictors,
            log10_bf=-each.log_ratio / LN10,
            prior=each.prior,
            probability=probability(each, log_odds),
        )
        for each in hypotheses
    )


class Examination:
    """A model's faults, weighed against it."""

    def __init__(self, residuals: Residuals, run: Run) -> None:
        row_limit(run.max_rows, len(residuals))
        if run.tolerance is not None:
            positive(run.tolerance, "tolerance")
        self.case, self._seed = Case(residuals), run.seed
        self.hypotheses, self._mixture = _weighed(self.case, run)
        # A saturated mean has no alternative, and so no evidence either way.
        self._log_odds = log_odds_against(self.hypotheses) if self.hypotheses else 0.0
        self.verdict = evidence_scale.verdict(-self._log_odds / LN10)

    @property
    def is_flagged(self) -> bool:
        return self.verdict != evidence_scale.NO_MISFIT

    def stages(self, fit: Fit | None, candidates: Candidates | None) -> Iterator[Stage]:
        if self.is_flagged:
            yield from stages_of(self.case, self.hypotheses, fit, candidates)

    def diagnosis(self, findings: tuple[Finding, ...]) -> Diagnosis:
        case, residuals, mixture = self.case, self.case.residuals, self._mixture
        notes = side_notes(case, is_flagged=self.is_flagged)
        if not residuals.encoded:
            notes.append("There are no predictors to check along; give them with predictors=.")
        elif not self.hypotheses:
            notes.append("The mean is saturated: it can take any form along these predictors.")
        mcse = 0.0
        if mixture is not None:
            unnamed = next(each for each in self.hypotheses if each.fault.kind == Other.kind)
            mcse = mixture.factor.mcse * float(np.exp(unnamed.log_odds - self._log_odds))
            notes += mixture.notes
        return Diagnosis(
            convergence=residuals.convergence,
            calibration=calibration_of(case),
            verdict=self.verdict,
            log10_bf=-self._log_odds / LN10,
            mcse=mcse,
            findings=findings,
            mixture=None if mixture is None else mixture.factor,
            model=str(residuals.specification),
            n=len(residuals),
            seed=self._seed,
            notes=(*residuals.notes, *notes),
            residuals=residuals,
            _mixture_residuals=residuals if mixture is None else mixture.sample,
            _evidence=_evidence(self.hypotheses),
            lead=None if self.is_flagged else _lead(case, self.hypotheses),
            not_checked=not_checked(case),
            _repairable=residuals.origin is not None,
            _versions=versions_now(residuals.specification.library),
        )


@contextmanager
def quiet_numerics() -> Iterator[None]:
    """The matrices are too small for threads, and a hopeless alternative may overflow."""
    with serial_blas(), np.errstate(all="ignore"):
        yield


@quiet_numerics()
def diagnosis_of(
    residuals: Residuals,
    run: Run,
    fit: Fit | None = None,
    candidates: Candidates | None = None,
    question: Question | None = None,
) -> Diagnosis:
    """`fit` is the model of these residuals, if it is one of some `candidates` already."""
    examination = Examination(residuals, run)
    if examination.is_flagged and candidates is None and not residuals.info.is_slow_to_fit:
        candidates = Candidates.of(residuals)
        fit = None if candidates is None else candidates.start
    stages = list(islice(examination.stages(fit, candidates), MOST_FINDINGS))
    findings = findings_of(stages, fit, candidates)
    is_untried = stages and candidates is None and residuals.info.is_slow_to_fit
    notes = (_NOT_REFITTED,) if is_untried else ()
    if question is None:
        diagnosis = examination.diagnosis(findings)
        return replace(diagnosis, notes=(*notes, *diagnosis.notes))
    marked = (
        replace(finding, affects=question.affects(stage))
        for finding, stage in zip(findings, stages, strict=True)
    )
    diagnosis, answer = examination.diagnosis(tuple(marked)), question.answer(stages)
    each_once = dict.fromkeys([*answer.notes, *notes, *diagnosis.notes])
    return replace(diagnosis, answer=answer, notes=tuple(each_once))


def diagnose(
    model: Any,
    *,
    focus: Any = None,
    predictors: Any = None,
    data: Any = None,
    X: Any = None,
    y: Any = None,
    family: str | None = FAMILY,
    cv: Any = FOLDS,
    exposure: Any = None,
    offset: Any = None,
    weights: Any = None,
    time: Any = None,
    groups: Any = None,
    space: Any = None,
    assume: str | None = None,
    max_rows: int | None = MAX_ROWS,
    tolerance: float | None = None,
    rng: RandomState = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Diagnosis:
    """Say whether a model fits, where it fails and what to change.

    One Bayes factor sets the model against a weighted average of the mixture of `bayes_factor`
    and named faults: in the mean, interactions, the spread, the shape, the response's scale
    or sort, correlation between rows, and a few rows that decide the fit.

    Parameters
    ----------
    model : anything that `residuals` accepts
    focus : the column, term or list of them whose estimate you care about. The result then says
        first whether that estimate stands, and has an `answer`.
    predictors : as in `residuals`. Name a column that the model left out to test it too.
    data : rows that the model has not seen, to check it on in place of its own
    X, y, family, cv, exposure, offset, weights : for a scikit-learn estimator, as in `residuals`
    time, groups, space : when, in which group and where each row was observed, to look for
        correlation along them. Each is a column's name or an array; `space` takes a pair, and
        `groups` may be a list of several.
    assume : "mean" judges the mean alone, whatever the errors' spread and shape, and allows for
        correlation within `groups` or along `time`. The default is "distribution" wherever the
        model has one.
    max_rows : the mixture uses a random subsample of at most this size; None for every row. The
        named alternatives always use every row.
    tolerance : for the mixture, as in `bayes_factor`. By default the mixture stops as soon as it
        can no longer change the verdict.
    n_jobs, progress : as in `bayes_factor`

    Examples
    --------
    >>> import numpy as np, bayesgof
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=200)
    >>> model = bayesgof.fit("y ~ x", {"x": x, "y": x + x**2 + rng.normal(size=200)})
    >>> bayesgof.diagnose(model, rng=0).findings[0].label
    'mean(x)'
    """
    request = Request(
        model=model,
        predictors=predictors,
        data=data,
        X=X,
        y=y,
        family=family,
        cv=cv,
        exposure=exposure,
        offset=offset,
        weights=weights,
        time=time,
        groups=groups,
        space=space,
        assume=assume,
    )
    residuals, seed = prepare_request(request, rng)
    run = Run(seed=seed, max_rows=max_rows, tolerance=tolerance, n_jobs=n_jobs, progress=progress)
    return diagnosis_of(residuals, run, question=question_of(residuals, focus, model))
