"""`diagnose`: weighs the faults and the mixture into a verdict and findings."""

from typing import Any

import numpy as np

from bayesgof.diagnosis import advice
from bayesgof.diagnosis.findings import findings_of
from bayesgof.diagnosis.result import Diagnosis, Evidence, Finding
from bayesgof.faults import wording
from bayesgof.faults.case import Case
from bayesgof.faults.weighing import alternatives_of, log_odds_against, probability, weigh
from bayesgof.mixture import evidence_scale
from bayesgof.mixture.estimates import LN10, Settings
from bayesgof.mixture.factor import BayesFactor, compute
from bayesgof.mixture.model import column_count
from uresiduals.adapters.dispatch import FAMILY, FOLDS, prepare
from uresiduals.conventions.parallel import serial_blas
from uresiduals.conventions.seeds import RandomState
from uresiduals.conventions.validation import MIN_ROWS, positive, whole
from uresiduals.models.relevance import by_relevance
from uresiduals.models.residual_set import Residuals

MAX_ROWS = 2_000
MAX_MIXTURE_COLUMNS = 41
_PARTICLE_ROWS = 60_000


def row_limit(max_rows: int | None, n: int) -> int:
    return n if max_rows is None else whole(max_rows, "max_rows", MIN_ROWS)


def subsample_note(what: str, used: int, n: int) -> list[str]:
    if used == n:
        return []
    return [f"{what} used a random {used:,} of the {n:,} rows; max_rows (--max-rows) changes that."]


def _mixture(
    residuals: Residuals,
    rows: int,
    tolerance: float,
    seed: int,
    n_jobs: int | None,
    progress: bool | None,
) -> tuple[BayesFactor, Residuals, list[str]]:
    predictors = residuals.encoded
    if 1 + sum(map(column_count, predictors)) > MAX_MIXTURE_COLUMNS:
        ranked = by_relevance(residuals)
        widths = 1 + np.cumsum([column_count(predictor) for predictor in ranked])
        predictors = ranked[: int((widths <= MAX_MIXTURE_COLUMNS).sum())]
    names, sample = [p.name for p in predictors], residuals.subsample(rows, seed, refit=False)
    settings = Settings(
        tolerance=tolerance, particle_rows=int(_PARTICLE_ROWS * (0.1 / tolerance) ** 2)
    )
    result = compute(
        sample, [p for p in sample.encoded if p.name in names], settings, seed, n_jobs, progress
    )
    notes = subsample_note("The mixture", len(sample), len(residuals))
    notes += wording.left_out("The mixture used", names, residuals)
    return result, sample, notes + ([] if result.converged else [f"Mixture: {result.notes[-1]}"])


def diagnose(
    model: Any,
    *,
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
    tolerance: float = 0.1,
    rng: RandomState = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Diagnosis:
    """Say whether a model fits, where it fails and what to change.

    One Bayes factor sets the model against a weighted average of the mixture of `bayes_factor`
    and named faults in the mean, interactions, the spread and the shape.

    Parameters
    ----------
    model : anything that `residuals` accepts
    predictors : as in `residuals`. Name a column that the model left out to test it too.
    data : rows that the model has not seen, to check it on in place of its own
    X, y, family, cv : for a scikit-learn estimator, as in `residuals`
    max_rows : the mixture uses a random subsample of at most this size; None for every row. The
        named alternatives always use every row.
    tolerance, n_jobs, progress : as in `bayes_factor`

    Examples
    --------
    >>> import numpy as np, bayesgof
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=200)
    >>> model = bayesgof.fit("y ~ x", {"x": x, "y": x + x**2 + rng.normal(size=200)})
    >>> bayesgof.diagnose(model, rng=0).findings[0].label
    'mean(x)'
    """
    residuals, seed = prepare(
        model,
        rng,
        predictors,
        data=data,
        X=X,
        y=y,
        family=family,
        cv=cv,
        time=time,
        groups=groups,
        space=space,
    )
    rows, tolerance = row_limit(max_rows, len(residuals)), positive(tolerance, "tolerance")
    case = Case(residuals)
    findings: tuple[Finding, ...] = ()
    with serial_blas(), np.errstate(all="ignore"):
        mixture, sample, mixture_notes = _mixture(
            residuals, rows, tolerance, seed, n_jobs, progress
        )
        case.mixture = mixture
        suspects = weigh(alternatives_of(case))
        log_odds = log_odds_against(suspects)
        verdict = evidence_scale.verdict(-log_odds / LN10)
        notes = list(case.notes)
        if verdict != evidence_scale.NO_MISFIT:
            findings = findings_of(case, suspects)
            notes = advice.on_dispersion(case, suspects[0].alternative) + notes
    if not residuals.encoded:
        notes.append("There are no predictors to check along; give them with predictors=.")
    unnamed = next(each for each in suspects if not each.alternative.named)
    evidence = [
        Evidence(
            kind=each.fault.kind,
            predictors=each.alternative.predictors,
            log10_bf=-each.log_ratio / LN10,
            prior=each.prior,
            probability=probability(each, log_odds),
        )
        for each in suspects
    ]
    return Diagnosis(
        verdict=verdict,
        log10_bf=-log_odds / LN10,
        mcse=mixture.mcse * float(np.exp(unnamed.log_odds - log_odds)),
        findings=findings,
        mixture=mixture,
        model=str(residuals.specification),
        n=len(residuals),
        seed=seed,
        notes=(*residuals.notes, *notes, *mixture_notes),
        residuals=residuals,
        _mixture_residuals=sample,
        _evidence=tuple(evidence),
    )
