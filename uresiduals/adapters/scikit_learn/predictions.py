"""Each row's prediction, from a copy of the estimator that has not seen it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn import base, exceptions, model_selection, utils

from uresiduals.adapters.scikit_learn import unseen_levels
from uresiduals.adapters.scikit_learn.class_probabilities import class_probabilities
from uresiduals.adapters.scikit_learn.remarks import frozen_parts
from uresiduals.adapters.scikit_learn.training import Training
from uresiduals.adapters.scikit_learn.wrappers import group_keywords, last_step
from uresiduals.conventions.errors import GofError, InputError
from uresiduals.conventions.seeds import stream
from uresiduals.conventions.validation import Array, counted, vector, whole
from uresiduals.data.unseen_levels import left_out_note

RemarksOn = Callable[[Any], list[str]]  # from a fitted estimator


class Predictions(NamedTuple):
    values: Array  # of a classifier, the probability of its second class, or of each of several
    rows: Array  # the positions of the rows that have one
    notes: tuple[str, ...]
    remarks: tuple[str, ...]  # on the estimator's settings, which a search may choose in each fold
    # The summed variance that estimating the level, and any linear coefficients, gives to the
    # predictions, in units of the variance of y
    sampling_error: float = 0.0


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".")


@contextmanager
def _explained(estimator: Any, failure: str) -> Iterator[None]:
    """Say where the estimator failed, since it may work well on all the rows at once."""
    try:
        yield
    except (GofError, MemoryError, Warning):
        raise
    except Exception as error:  # an estimator is the user's code, and can raise anything
        reason = _first_line(error)
        hint = ""
        if "'groups'" in reason:
            hint = (
                " Its own cv needs groups. Give them as groups=; anything but a search also needs "
                "sklearn.set_config(enable_metadata_routing=True)."
            )
        raise InputError(f"The {type(estimator).__name__} {failure}: {reason}.{hint}") from error


def _coefficients(fitted: Any) -> int:
    """The number of linear coefficients that were estimated, with the level."""
    slopes: Any = getattr(last_step(fitted), "coef_", 0)
    return 1 + int(np.count_nonzero(slopes.data if sparse.issparse(slopes) else slopes))


def _predicted(fitted: Any, X: Any, classes: Array | None) -> Array:
    if classes is None:
        return vector(fitted.predict(X), "The estimator's prediction")
    if len(classes) > 2:
        return class_probabilities(fitted, X, classes)
    if len(fitted.classes_) < 2:
        raise InputError("A training fold holds only one of the two classes. Use another cv.")
    return vector(fitted.predict_proba(X)[:, 1], "The estimator's probability")


class _Batch(NamedTuple):
    values: Array  # of the rows that could be predicted
    is_known: Array  # false for a row at a level that the estimator has not seen
    refusal: str | None = None  # its own words for that


def _where_known(fitted: Any, X: Any, classes: Array | None) -> _Batch:
    try:
        values = _predicted(fitted, X, classes)
    except ValueError as error:
        if not unseen_levels.is_about_a_level(error):
            raise
        is_known, values = ~unseen_levels.refused_rows(fitted, X), np.empty(0)
        if is_known.any():
            values = _predicted(fitted, utils._safe_indexing(X, np.flatnonzero(is_known)), classes)
        return _Batch(values=values, is_known=is_known, refusal=_first_line(error))
    return _Batch(values=values, is_known=np.ones(len(values), dtype=bool))


def _unseen_notes(batches: list[_Batch]) -> list[str]:
    refusals = [batch.refusal for batch in batches if batch.refusal is not None]
    if not refusals:
        return []
    is_known = np.concatenate([batch.is_known for batch in batches])
    return [
        left_out_note(int((~is_known).sum()), len(is_known), f'the estimator says "{refusals[0]}"')
    ]


def as_fitted(
    estimator: Any, X: Any, training: Training, classes: Array | None, remarks_on: RemarksOn
) -> Predictions:
    with _explained(estimator, "cannot predict the rows of X"):
        try:
            batch = _where_known(estimator, X, classes)
        except exceptions.NotFittedError:
            raise not_fitted(estimator) from None
    rows = np.flatnonzero(batch.is_known)
    note = (
        "The estimator was taken as fitted (cv=None). If it was trained on these rows, their "
        "residuals are too small; give new rows, or use cv=5."
    )
    return Predictions(
        values=training.with_offset(batch.values, rows),
        rows=rows,
        notes=(note, *_unseen_notes([batch])),
        remarks=tuple(remarks_on(estimator)),
    )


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
    copy.set_params(**dict.fromkeys(unseeded, state))  # a FrozenEstimator's returns None
    return copy


def out_of_fold(
    estimator: Any,
    X: Any,
    training: Training,
    *,
    classes: Array | None,
    cv: Any,
    groups: Array | None,
    seed: int,
    remarks_on: RemarksOn,
) -> Predictions:
    """Unlike `cross_val_predict`, this allows a splitter that never tests some rows."""
    y = training.target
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
    if groups is not None and len(groups) != len(y):
        raise InputError(f"Lengths differ: X has {len(y)} rows, groups {len(groups)}.")
    (X,) = utils.indexable(X)
    pairwise = utils.get_tags(estimator).input_tags.pairwise
    is_predicted = np.zeros(len(y), dtype=bool)
    batches = []
    values = np.empty(len(y) if classes is None or len(classes) == 2 else (len(y), len(classes)))
    sampling_error = 0.0
    remarks = []
    keywords = group_keywords(estimator)
    for fold, (train, test) in enumerate(splits, start=1):
        seen, unseen = utils._safe_indexing(X, train), utils._safe_indexing(X, test)
        if pairwise:  # a precomputed kernel has a column for each training row
            seen, unseen = (utils._safe_indexing(part, train, axis=1) for part in (seen, unseen))
        inner_groups = {} if groups is None else dict.fromkeys(keywords, groups[train])
        where = f"fold {fold} of {len(splits)}"
        with _explained(estimator, f"cannot be fitted to the rows outside {where}"):
            fitted = training.fit(_seeded_copy(estimator, state), seen, train, **inner_groups)
        with _explained(estimator, f"cannot predict {where} from the other rows"):
            batches.append(batch := _where_known(fitted, unseen, classes))
        known = test[batch.is_known]
        if len(known):
            values[known], is_predicted[known] = training.with_offset(batch.values, known), True
        sampling_error += _coefficients(fitted) * len(test) / len(train)
        remarks += remarks_on(fitted)
    rows = np.flatnonzero(is_predicted)
    folds = counted(len(splits), "fold")
    if frozen := frozen_parts(estimator):
        notes = [f"Predictions are from {folds}.", *frozen]
    else:
        notes = [f"Predictions are out of fold, from {folds}."]
    if untested := int((tested == 0).sum()):
        notes.append(f"cv never tests {counted(untested, 'row')}, so those were left out.")
    return Predictions(
        values=values[rows],
        rows=rows,
        notes=(*notes, *training.notes, *_unseen_notes(batches)),
        remarks=tuple(dict.fromkeys(remarks)),
        sampling_error=sampling_error,
    )
