"""Rows that decide a Cox fit.

The candidates are those with the largest dfbeta. The alternative is that a few rows' predictors say
nothing of their hazards, each of which is the average row's times a factor of its own.
"""

import numpy as np
from scipy import special

from bayesgof.faults.evidence.outliers import Outliers, most_outliers
from uresiduals.conventions.errors import GofError
from uresiduals.conventions.validation import Array
from uresiduals.models.cox import CoxModel, maximum
from uresiduals.numerics.risk_sets import PartialLikelihood

_OWN_SPREAD = 3.0  # the prior standard deviation of an outlier's log hazard ratio
_NEGLIGIBLE = 0.5  # standard errors, if the most influential rows all pulled the same way
_PATIENCE = 2  # rows that are tried after the evidence stops rising


def _pulls(model: CoxModel) -> Array:
    """Each row's dfbeta in standard errors, raised for the information that goes with the row."""
    scores = model.row_scores()
    lengths = np.sqrt(np.abs(np.einsum("ij,ij->i", scores @ model.covariance(), scores)))
    return lengths / (1.001 - np.minimum(model.leverage(), 1.0))


def _log_ratio(model: CoxModel, rows: Array) -> float:
    """By Laplace's method in the rows' own hazards, with a prior that halves for each row."""
    sets, size = model.risk_sets, model.theta.size
    own = (model.episodes.rows[:, None] == rows).astype(float)
    others = 1 - own.sum(axis=1)
    centre = others @ model.basis / others.sum()
    design = np.hstack([(model.basis - centre) * others[:, None], own])
    offset = model.offset[model.episodes.rows]
    precisions = np.repeat([0.0, _OWN_SPREAD**-2], [size, len(rows)])
    start = np.concatenate([model.theta, np.zeros(len(rows))])
    top = maximum(sets, design, offset, start=start, precisions=precisions)
    information = PartialLikelihood(sets, offset + design @ top.theta).information(own)
    occam = -0.5 * np.linalg.slogdet(np.eye(len(rows)) + _OWN_SPREAD**2 * information)[1]
    n, count = len(model.y), len(rows)
    log_choices = -np.log(n + 1) - special.betaln(n - count + 1, count + 1)
    return float(top.value - model.partial.value + occam - log_choices - count * np.log(2))


def _move(model: CoxModel, rows: Array) -> float:
    """The largest change in a coefficient without the rows, in the others' standard errors."""
    rest = model.take(np.delete(np.arange(len(model.y)), rows))
    errors = np.sqrt(np.einsum("ij,ij->i", rest.transform @ rest.covariance(), rest.transform))
    return float(np.nan_to_num(np.abs(rest.coefficients - model.coefficients) / errors).max())


def hazard_outliers(model: CoxModel) -> Outliers | None:
    if not model.theta.size:
        return None
    pulls = _pulls(model)
    order = np.argsort(-pulls)[: most_outliers(len(pulls))]
    if pulls[order].sum() < _NEGLIGIBLE:
        return None
    # A row can have a large dfbeta and be no outlier, so one that lowers the evidence is passed by.
    rows, best, misses = order[:0], -np.inf, 0
    for row in order:
        if (ratio := _log_ratio(model, np.append(rows, row))) > best:
            rows, best = np.append(rows, row), ratio
        elif (misses := misses + 1) > _PATIENCE:
            break
    if not best > 0:
        return None
    try:
        move = _move(model, rows)
    except GofError:  # the other rows have no estimate of their own
        return None
    return Outliers(rows=rows, distances=pulls[rows], log_ratio=best, move=move)
