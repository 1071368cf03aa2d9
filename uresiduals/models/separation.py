"""Separation: rows whose likelihood rises without end along some combination of the predictors.

A level with only zero counts is the usual case. Its coefficient is minus infinity.
"""

from collections.abc import Collection

import numpy as np
import pandas as pd
from scipy import special

from uresiduals.conventions.errors import FitError
from uresiduals.conventions.validation import Array, counted
from uresiduals.data.predictors import as_numbers

# A mean with more columns than this has a dummy for each of many subjects, of which a few may have
# only zeros by chance. Such rows say nothing, and leave the other estimates as they are.
MANY_COLUMNS = 20
_LISTED_LEVELS = 5


class SeparationError(FitError):
    rows: Array  # a mask of the rows that are separated

    @classmethod
    def of(cls, message: str, rows: Array) -> "SeparationError":
        error = cls(message)
        error.rows = rows
        return error

    def named(self, predictors: pd.DataFrame, factors: Collection[str] = ()) -> FitError:
        """The error with the levels at fault, given the table of the model's rows."""
        levels = levels_within(self.rows, predictors, factors)
        return FitError(f"{self} The rows at fault are those where {levels}." if levels else self)


def separated_rows(columns: Array, sides: Array) -> Array:
    """A mask of the rows that some combination of `columns` moves towards their `sides`, while it
    moves none away and leaves alone those whose side is 0 (Albert and Anderson, 1984)."""
    found = np.zeros(len(sides), dtype=bool)
    if not columns.size or not sides.any():
        return found
    held = columns[sides == 0]
    values, vectors = np.linalg.eigh(held.T @ held)
    moves = sides[:, None] * (columns @ vectors[:, values < 1e-12 * len(sides)])
    movable = np.abs(moves).max(axis=1, initial=0.0) > 1e-7
    if movable.any():
        distinct, which = np.unique(moves[movable].round(10), axis=0, return_inverse=True)
        found[movable] = _all_that_can_rise(distinct)[which.ravel()]
    return found


def _all_that_can_rise(moves: Array) -> Array:
    """Maximise Σ t over 0 <= t <= 1 and t <= moves · c. Each t then is 0 or 1."""
    from scipy import optimize, sparse

    count, width = moves.shape
    best = optimize.linprog(
        np.concatenate([np.zeros(width), -np.ones(count)]),
        A_ub=sparse.hstack([-moves, sparse.identity(count)]),
        b_ub=np.zeros(count),
        bounds=[(-1e5, 1e5)] * width + [(0, 1)] * count,
    )
    return best.x[width:] > 0.5 if best.success else np.zeros(count, dtype=bool)


def levels_within(rows: Array, predictors: pd.DataFrame, factors: Collection[str] = ()) -> str:
    """Words for the levels that make up a mask of rows, as in "g is 'c'". Empty if none do."""
    if rows.all() or len(predictors) != len(rows):
        return ""
    phrases = []
    left = rows.copy()
    for name, column in predictors.items():
        if name not in factors and as_numbers(column) is not None and column.nunique() > 2:
            continue
        within = ~column.isin(column[~rows]).to_numpy()
        if (within & left).any():
            levels = column[within].drop_duplicates().tolist()
            listed = " or ".join(map(repr, levels[:_LISTED_LEVELS]))
            if len(levels) > _LISTED_LEVELS:
                listed += f" or one of {counted(len(levels) - _LISTED_LEVELS, 'more level')}"
            phrases.append(f"{name} is {listed}")
            left &= ~within
    return "" if left.any() else ", or ".join(phrases)


def separation_notes(
    rows: Array, predictors: pd.DataFrame, factors: Collection[str] = ()
) -> list[str]:
    """What to say of separated rows that a model with many dummies was allowed to keep."""
    if not rows.any():
        return []
    levels = levels_within(rows, predictors, factors)
    where = f", where {levels}" if levels else ""
    return [
        f"The fit is separated in {counted(int(rows.sum()), 'row')}{where}: the response there "
        "never leaves the end of its range, such as 0. Those coefficients are infinite and those "
        "rows carry no information; the other estimates hold."
    ]


def infinite_logits(columns: Array, eta: Array, labels: list[str], transform: Array) -> list[str]:
    """The coefficients of a logit that move only rows whose chance is already 0 or 1.

    `columns` is the design's basis, and `transform` maps its θ to the coefficients in `labels`.
    """
    doubt = special.expit(eta) * special.expit(-eta)
    values, vectors = np.linalg.eigh((columns.T * doubt) @ columns)
    flat = vectors[:, values < 1e-9 * len(columns)]
    moved = np.linalg.norm(transform @ flat, axis=1) > 1e-3 * np.linalg.norm(transform, axis=1)
    return [label for label, infinite in zip(labels, moved, strict=True) if infinite]
