"""The mixture as one alternative of a diagnosis: its rows, its columns and how long it runs."""

from typing import NamedTuple

import numpy as np

from bayesgof.mixture.factor import BayesFactor, compute
from bayesgof.mixture.model import column_count
from bayesgof.mixture.settings import Settings
from bayesgof.mixture.stopping_rule import StoppingRule
from uresiduals.conventions.validation import MIN_ROWS, positive, whole
from uresiduals.models.relevance import by_relevance, left_out
from uresiduals.models.residual_set import Residuals

MAX_COLUMNS = 41
_USUAL_TOLERANCE = 0.1
_PARTICLE_ROWS = 60_000  # the limit on work at the usual tolerance


class MixtureCheck(NamedTuple):
    factor: BayesFactor
    sample: Residuals  # the rows that it used
    notes: list[str]


def row_limit(max_rows: int | None, n: int) -> int:
    return n if max_rows is None else whole(max_rows, "max_rows", MIN_ROWS)


def subsample_note(what: str, used: int, n: int) -> list[str]:
    if used == n:
        return []
    return [f"{what} used a random {used:,} of the {n:,} rows; max_rows (--max-rows) changes that."]


def _names_that_fit(residuals: Residuals) -> list[str]:
    predictors = residuals.encoded
    if 1 + sum(map(column_count, predictors)) > MAX_COLUMNS:
        ranked = by_relevance(residuals)
        widths = 1 + np.cumsum([column_count(predictor) for predictor in ranked])
        predictors = ranked[: np.count_nonzero(widths <= MAX_COLUMNS)]
    return [predictor.name for predictor in predictors]


def _settings(tolerance: float | None, stopping_rule: StoppingRule) -> Settings:
    if tolerance is None:
        return Settings(
            tolerance=_USUAL_TOLERANCE, particle_rows=_PARTICLE_ROWS, stopping_rule=stopping_rule
        )
    tolerance = positive(tolerance, "tolerance")
    particle_rows = int(_PARTICLE_ROWS * (_USUAL_TOLERANCE / tolerance) ** 2)
    return Settings(tolerance=tolerance, particle_rows=particle_rows)


def within_diagnosis(
    residuals: Residuals,
    *,
    rival_log_ratio: float,
    prior: float,
    max_rows: int | None,
    tolerance: float | None,
    seed: int,
    n_jobs: int | None,
    progress: bool | None,
) -> MixtureCheck:
    """The Bayes factor against the mixture, with no more work than the diagnosis needs.

    Parameters
    ----------
    rival_log_ratio : log Σ prior × likelihood ratio over the other alternatives, whose priors sum
        to 1 − `prior`; −inf if there are none
    prior : the mixture's share of the prior
    tolerance : as in `bayes_factor`. With None, work is added to a small first round only while
        the mixture could change the verdict or the leading finding.
    """
    settings = _settings(tolerance, StoppingRule(rival_log_ratio=rival_log_ratio, prior=prior))
    names = _names_that_fit(residuals)
    sample = residuals.subsample(row_limit(max_rows, len(residuals)), seed, refit=False)
    predictors = [predictor for predictor in sample.encoded if predictor.name in names]
    factor = compute(sample, predictors, settings, seed, n_jobs, progress)
    notes = subsample_note("The mixture", len(sample), len(residuals))
    notes += left_out("The mixture used", names, residuals)
    if not factor.converged:
        notes.append(factor.notes[-1] if tolerance is None else f"Mixture: {factor.notes[-1]}")
    return MixtureCheck(factor=factor, sample=sample, notes=notes)
