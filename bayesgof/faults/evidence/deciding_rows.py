"""Rows that decide the fit, when nothing is assumed of the errors' shape.

A large residual is then no fault in itself. What counts is how far the rows move the coefficients,
in the sandwich standard errors of the other rows.
"""

import numpy as np

from bayesgof.faults.evidence.outliers import MOST_OUTLIERS, Outliers, find_outliers
from bayesgof.faults.evidence.sandwich_shifts import SandwichShifts, at_least
from uresiduals.conventions.validation import Array

# The chance that one row's share of a sum is z times the others' falls as z⁻³ in Student's t with
# 3 degrees of freedom, the heaviest one that has a variance. The inverse is taken as the evidence.
_TAIL_POWER = 3.0
_BY_CHANCE = 1.96  # any skewed response has many large rows that each move the fit by less
_NEGLIGIBLE = 0.5  # standard errors, if the most influential rows all pulled the same way


def _move(shifts: SandwichShifts, rows: Array) -> float:
    """The largest change in any combination of the coefficients, without these rows."""
    baseline = shifts.baseline
    fitted = baseline.fitted
    inner = np.linalg.inv((1 + 1e-9) * np.eye(len(rows)) - fitted.hat_block(rows))
    deleted = inner @ baseline.working[rows]
    errors = baseline.working + fitted.hat_product(rows, deleted)
    errors[rows] = 0.0
    variance = max(errors @ errors, 1e-12) / (baseline.residual_df - len(rows))
    # In the directions that the rows pull along, scaled so that the rest have unit information.
    out = fitted.basis[rows]
    pulls = np.linalg.svd(out, full_matrices=False)[2].T
    bread = np.eye(out.shape[1]) + out.T @ inner @ out
    pulls = pulls @ np.linalg.inv(np.linalg.cholesky(pulls.T @ bread @ pulls)).T
    scores = fitted.basis @ (bread @ pulls) * errors[:, None]
    spread, turn = at_least(shifts.clustering.covariance(scores), variance)
    return float(np.linalg.norm(deleted @ out @ pulls @ turn / np.sqrt(spread)))


def deciding_rows(shifts: SandwichShifts) -> Outliers | None:
    """Those of the outliers that decide the most, row for row; None if there are none."""
    baseline = shifts.baseline
    basis = baseline.fitted.basis
    pulls = np.sqrt(np.einsum("ij,ij->i", basis, basis)) * np.abs(baseline.working)
    pulls /= 1.001 - baseline.leverage
    if np.sort(pulls)[-MOST_OUTLIERS:].sum() < _NEGLIGIBLE:
        return None
    found = find_outliers(baseline)
    if found is None:
        return None
    counts = np.arange(1, len(found.rows) + 1)
    moves = np.array([_move(shifts, found.rows[:count]) for count in counts])
    for_each = moves / np.sqrt(counts)
    best = int(for_each.argmax())
    if for_each[best] < _BY_CHANCE:
        return None
    return Outliers(
        rows=found.rows[: best + 1],
        distances=found.distances[: best + 1],
        log_ratio=min(found.log_ratio, _TAIL_POWER * float(np.log(for_each[best]))),
        move=float(moves[best]),
    )
