"""Each row's prediction, from a copy of the estimator that has not seen it."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn import base, exceptions, model_selection, utils

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.seeds import stream
from uresiduals.conventions.validation import Array, counted, vector, whole


class Predictions(NamedTuple):
    values: Array  # of a classifier, the probability of its second class
    rows: Array  # the positions of the rows that have one
    notes: tuple[str, ...]
    # The summed variance that estimating the level, and any linear coefficients, gives to the
    # predictions, in units of the variance of y
    sampling_error: float = 0.0


def last_step(estimator: Any) -> Any:
    """The estimator inside any pipelines and searches."""
    if hasattr(estimator, "steps"):
        return last_step(estimator.steps[-1][1])
    if type(estimator).__name__.endswith("SearchCV"):
        return last_step(getattr(estimator, "best_estimator_", estimator.estimator))
    return estimator


def _predicted(fitted: Any, X: Any, classes: Array | None) -> Array:
    if classes is None:
        return vector(fitted.predict(X), "The estimator's prediction")
    if len(fitted.classes_) < 2:
        raise InputError("A training fold holds only one of the two classes. Use another cv.")
    return vector(fitted.predict_proba(X)[:, 1], "The estimator's probability")


def as_fitted(estimator: Any, X: Any, classes: Array | None) -> Predictions:
    try:
        values = _predicted(estimator, X, classes)
    except exceptions.NotFittedError:
        raise not_fitted(estimator) from None
    note = (
        "The estimator was taken as fitted (cv=None). If it was trained on these rows, their "
        "residuals are too small; give new rows, or use cv=5."
    )
    return Predictions(values=values, rows=np.arange(len(values)), notes=(note,))


def not_fitted(estimator: Any) -> InputError:
    return InputError(
        f"cv=None takes the estimator as fitted, but this {type(estimator).__name__} is not. "
        "Fit it first, or use cv=5."
    )


def _splits(
    cv: Any, X: Any, y: Array, groups: Array | None, *, stratify: bool, state: int
) -> list[Any]:
    if isinstance(cv, Integral):
        folds = whole(cv, "cv", 2, len(y))
        splitter = model_selection.StratifiedKFold if stratify else model_selection.KFold
        cv = splitter(folds, shuffle=True, random_state=state)
        groups = None
    if isinstance(cv, str) or not (hasattr(cv, "split") or isinstance(cv, Iterable)):
        raise InputError(f"cv must be a number of folds, a splitter or None, not {cv!r}.")
    if not hasattr(cv, "split"):
        return list(cv)
    try:
        return list(cv.split(X, y) if groups is None else cv.split(X, y, groups))
    except ValueError as error:
        hint = " Give the groups as groups=." if "'groups'" in str(error) else ""
        raise InputError(f"cv cannot split these rows: {error}{hint}") from None


def _seeded_copy(estimator: Any, state: int) -> Any:
    """An unfitted copy, which the seed of the check makes repeatable."""
    copy = base.clone(estimator)
    unseeded = [
        name
        for name, value in copy.get_params().items()
        if name.rpartition("__")[2] == "random_state" and value is None
    ]
    return copy.set_params(**dict.fromkeys(unseeded, state))


def out_of_fold(
    estimator: Any,
    X: Any,
    y: Array,
    *,
    classes: Array | None,
    cv: Any,
    groups: Array | None,
    seed: int,
) -> Predictions:
    """Unlike `cross_val_predict`, this allows a splitter that never tests some rows."""
    state = int(stream(seed, "folds").integers(2**31))
    positions = np.arange(len(y))
    splits = _splits(cv, X, y, groups, stratify=classes is not None, state=state)
    splits = [(positions[train], positions[test]) for train, test in splits]
    tested = np.zeros(len(y), dtype=int)
    for train, test in splits:
        np.add.at(tested, test, 1)
        if np.isin(test, train).any():
            raise InputError("cv tests rows that it also trains on.")
    if tested.max() > 1:
        raise InputError(
            f"cv tests {counted(int((tested > 1).sum()), 'row')} more than once, but a row has "
            "one residual. Use a splitter whose test sets do not overlap, such as KFold."
        )
    (X,) = utils.indexable(X)
    pairwise = utils.get_tags(estimator).input_tags.pairwise
    values = np.empty(len(y))
    sampling_error = 0.0
    for train, test in splits:
        seen, unseen = utils._safe_indexing(X, train), utils._safe_indexing(X, test)
        if pairwise:  # a precomputed kernel has a column for each training row
            seen, unseen = (utils._safe_indexing(part, train, axis=1) for part in (seen, unseen))
        fitted = _seeded_copy(estimator, state).fit(seen, y[train])
        values[test] = _predicted(fitted, unseen, classes)
        coefficients = 1 + np.count_nonzero(getattr(last_step(fitted), "coef_", 0))
        sampling_error += coefficients * len(test) / len(train)
    rows = np.flatnonzero(tested)
    notes = [f"Predictions are out of fold, from {counted(len(splits), 'fold')}."]
    if len(rows) < len(y):
        notes.append(
            f"cv never tests {counted(len(y) - len(rows), 'row')}, so those were left out."
        )
    return Predictions(
        values=values[rows], rows=rows, notes=tuple(notes), sampling_error=sampling_error
    )
