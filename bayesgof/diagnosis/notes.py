"""Notes on what a diagnosis sees in passing. None of them bears on the verdict."""

import math

import numpy as np
import pandas as pd

from bayesgof.faults import wording
from bayesgof.faults.case import Case
from bayesgof.faults.dependence import time_of
from bayesgof.faults.evidence.sandwich_shifts import SandwichShifts
from bayesgof.faults.evidence.whitening import CAP
from bayesgof.faults.interaction import interacting
from bayesgof.focus.errors import FEW_CLUSTERS
from uresiduals.conventions.validation import Array
from uresiduals.models.relevance import left_out

_SEVERE_INFLATION = 50.0  # of a coefficient's variance
_CLEAR = 4.5  # standard errors
_LEAST_CORRELATION = 0.15
_MANY_CLUSTERS = 50  # with more, a clustered standard error is itself known to within a tenth
_MOST_COLUMNS, _MOST_ROWS = 40, 20_000


def _collinearity(case: Case) -> list[str]:
    axes = [each for each in case.residuals.encoded if each.is_numeric]
    if not 1 < len(axes) < len(case.residuals) / 2 or case.is_learner:
        return []
    step = math.ceil(len(case.residuals) / _MOST_ROWS)
    correlations = np.nan_to_num(np.corrcoef([each.values[::step] for each in axes]))
    inflation = np.diag(np.linalg.inv(correlations + 1e-9 * np.eye(len(axes))))
    severe = [
        each.name
        for each, factor in zip(axes, inflation, strict=True)
        if factor > _SEVERE_INFLATION and case.shifts.is_fitted(each)
    ]
    if len(severe) < 2:
        return []
    worst = "over a million" if inflation.max() > 1e6 else f"up to {inflation.max():,.0f}"
    return [
        f"{wording.listed(severe[:6])} are severely collinear (variance inflation {worst}), so "
        "their separate effects are poorly known. That is a fact about the design, not a misfit."
    ]


def _capped(case: Case) -> Array:
    working = case.baseline.working
    capped = np.clip(working / working.std(), -CAP, CAP)
    return capped - capped.mean()  # capping a few large values leaves the rest alike


def _left_out(case: Case) -> list[str]:
    notes = left_out("Interactions were tried among", interacting(case.baseline), case.residuals)
    groups = case.residuals.structure.groups
    if groups is not None and len(np.unique(groups.values)) == len(groups.values):
        notes.append(f"Every row has its own {groups.name}, so there are no groups to check.")
    return notes


def _leverage(case: Case) -> list[str]:
    rows = np.flatnonzero(~case.baseline.usable)
    if not len(rows) or case.residuals.subjects is not None or case.residuals.cox is not None:
        return []
    named = wording.rows_named(case.labels(case.residuals.rows[rows].tolist()), 5)
    return [
        f"The fit is bound to pass through or near {named} (leverage near 1), so part of it rests "
        "on a single row and cannot be checked. That is a fact about the design, not a misfit."
    ]


def _row_order(case: Case) -> list[str]:
    residuals = case.residuals
    if time_of(residuals) is not None or residuals.structure.groups is not None:
        return []
    if residuals.info.dependence or residuals.response is None or residuals.cox is not None:
        return []
    rises = np.diff(residuals.response)
    if min(np.mean(rises > 0), np.mean(rises < 0)) < 0.1:  # the table is sorted by the response
        return []
    u = _capped(case)
    correlation = u[1:] @ u[:-1] / (u @ u)
    if correlation < max(_LEAST_CORRELATION, _CLEAR / np.sqrt(len(u))):
        return []
    return [
        f"Neighbouring rows of the table have similar residuals (correlation {correlation:.2f}). "
        "If the rows are in time order, or grouped, say so with time= or groups=."
    ]


def _as_identifier(column: pd.Series) -> Array | None:
    """Codes, for a column that may name groups: words, or whole numbers that each recur."""
    if column.dtype.kind in "fMmb" or column.isna().any():
        return None
    try:
        codes = pd.factorize(column)[0]
    except TypeError:
        return None
    counts = np.bincount(codes)
    is_measured = column.dtype.kind in "iu" and counts.max() > 5 * counts.min()
    return codes if 5 <= len(counts) <= len(codes) / 2 and not is_measured else None


def _unused_identifier(case: Case) -> list[str]:
    residuals, origin = case.residuals, case.residuals.origin
    if origin is None or residuals.structure.groups is not None or len(residuals) > _MOST_ROWS:
        return []
    if residuals.info.dependence:
        return []
    u, found = _capped(case), []
    for name, column in origin.data.iloc[residuals.rows, :_MOST_COLUMNS].items():
        is_used = name in residuals.predictors or str(name) in str(case.response)
        codes = None if is_used else _as_identifier(column)
        if codes is None:
            continue
        counts = np.bincount(codes)
        pairs = counts @ (counts - 1.0)
        correlation = (np.sum(np.bincount(codes, u) ** 2) - u @ u) / pairs / np.mean(u * u)
        if max(_LEAST_CORRELATION, 1.5 * _CLEAR * np.sqrt(2 / pairs)) < correlation < 0.98:
            found.append((correlation, str(name)))
    return [
        f"Rows with the same {name} have similar residuals (correlation {correlation:.2f}). If "
        f"that column names groups, check them with groups={name!r}."
        for correlation, name in sorted(found)[-1:]
    ]


def _cost_of_few(count: int, unit: str) -> str:
    """A standard deviation from k equal units has a relative error of about 1 / √(2 (k − 1))."""
    error = wording.percent(1 / math.sqrt(2 * max(count - 1, 1)))
    only, missed = ("only ", "even a large") if count < FEW_CLUSTERS else ("", "a borderline")
    return (
        f"With {only}{count} {unit}, the check's standard errors are themselves uncertain by "
        f"{error} or more, so it may miss {missed} fault."
    )


def _mean_alone(case: Case) -> list[str]:
    if not isinstance(case.shifts, SandwichShifts):
        return []
    clustering, residuals = case.shifts.clustering, case.residuals
    notes = [f"The check allows for {clustering.words}."]
    if clustering.cells is not None and clustering.count < _MANY_CLUSTERS:
        notes.append(_cost_of_few(clustering.count, clustering.unit))
    if residuals.structure.space:
        notes.append(
            "Correlation in space is not allowed for, and can pass for a fault in the mean. Give "
            "regions as groups=."
        )
    if residuals.origin is not None and not case.specification.has_robust_errors:
        notes.append(
            "The fit's own standard errors rely on its variance and on independent rows, which "
            "were not checked. Report robust ones."
        )
    return notes


def side_notes(case: Case, *, is_flagged: bool) -> list[str]:
    """A fault in the mean makes neighbours alike in a sorted table, so order counts in a pass."""
    notes = _unused_identifier(case)
    if not notes and not is_flagged:
        notes = _row_order(case)
    return [*_mean_alone(case), *_left_out(case), *_leverage(case), *notes, *_collinearity(case)]
