"""A classifier of more than two classes is a multinomial model with nothing left to fit."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from sklearn import base, metrics

from uresiduals.adapters.request import FAMILY, Request
from uresiduals.adapters.scikit_learn import estimators, predictions, remarks
from uresiduals.adapters.scikit_learn.training import Training
from uresiduals.adapters.scikit_learn.wrappers import last_step
from uresiduals.adapters.structured import grouping_columns
from uresiduals.conventions.errors import InputError, UnsupportedModelError
from uresiduals.conventions.validation import Array, counted, enough_rows
from uresiduals.data.predictors import select
from uresiduals.data.row_labels import in_order_of, labels_of
from uresiduals.families.links import LINKS
from uresiduals.families.multinomial import Multinomial
from uresiduals.models.adapted import Adapted
from uresiduals.models.multinomial_regression import MultinomialRegression
from uresiduals.models.null_model import Specification
from uresiduals.models.residual_set import Residuals

_LEAST = 1e-9  # a probability that keeps the residuals finite
_MOST_CLASSES = 50


def takes(request: Request) -> bool:
    """Anything else that is wrong with the request is left to the adapter of other estimators."""
    estimator = request.model
    if request.X is None or request.y is None or not base.is_classifier(estimator):
        return False
    classes = np.asarray(getattr(estimator, "classes_", ()) if request.cv is None else request.y)
    return hasattr(estimator, "predict_proba") and pd.Series(classes.ravel()).nunique() > 2


def _predicted(
    request: Request, table: pd.DataFrame, target: Array, classes: Array, seed: int
) -> predictions.Predictions:
    remarks_on = partial(remarks.on, family="binomial", classifier=True)
    training = Training(target=target)
    if request.cv is None:
        return predictions.as_fitted(request.model, request.X, training, classes, remarks_on)
    groups = grouping_columns(request.groups)[0]
    if isinstance(groups, str):
        groups = select(table, [groups])[groups]
    elif groups is not None:
        groups = in_order_of(labels_of(request.X), groups, "groups")
    with warnings.catch_warnings():
        # Its consequence, a class that some fold never saw, gets a note of its own.
        warnings.filterwarnings("ignore", "The least populated class")
        return predictions.out_of_fold(
            request.model,
            request.X,
            training,
            classes=classes,
            cv=request.cv,
            groups=None if groups is None else np.asarray(groups),
            seed=seed,
            remarks_on=remarks_on,
        )


def _unseen_notes(unseen: Array) -> list[str]:
    if not len(unseen):
        return []
    names = ", ".join(map(str, pd.unique(unseen)[:6]))
    return [
        f"Left out {counted(len(unseen), 'row')} whose class was not among those that the "
        f"estimator was trained on, and so had no probability: {names}."
    ]


def _model_of(p: Array, codes: Array, classes: Array) -> tuple[MultinomialRegression, list[str]]:
    """`p` has a column for each class. A tree can give one a probability of exactly 0."""
    notes = []
    if (ruled_out := p < _LEAST).any():
        notes.append(
            f"The estimator rules out some class in {counted(int(ruled_out.any(1).sum()), 'row')}, "
            f"and is wrong in {int(ruled_out[np.arange(len(p)), codes].sum()):,} of them. Those "
            f"probabilities were raised to {_LEAST:g}, to keep the residuals finite."
        )
    p = np.fmax(p, _LEAST)
    p /= p.sum(axis=1, keepdims=True)
    family = Multinomial(LINKS["logit"]).with_classes(np.arange(len(classes)), classes.tolist())
    model = MultinomialRegression.of_probabilities(family, codes.astype(float), p.T)
    theirs = -metrics.log_loss(codes, p, normalize=False, labels=np.arange(len(classes)))
    if not np.isclose(theirs, model.log_likelihood()):
        raise UnsupportedModelError(
            f"scikit-learn gives these predictions a log likelihood of {theirs:.3f}, but as a "
            f"multinomial model they have {model.log_likelihood():.3f}."
        )
    return model, notes


def _weak_notes(model: MultinomialRegression, sampling_error: float) -> list[str]:
    """Each class has its own coefficients, and so a share of the sampling error."""
    labels = model.family.labels
    return [
        f"Class {labels[k]}: {note}"
        for k in model.family.order
        for note in estimators._too_weak_for_an_axis(
            model.against_the_rest(k), sampling_error / len(labels)
        )
    ]


def adapt(request: Request, seed: int) -> Adapted:
    estimator, X, y = request.model, request.X, request.y
    if request.family not in (FAMILY, "gaussian", Multinomial.name):  # neither asks for one
        raise InputError(
            f"A classifier of several classes is multinomial, not {request.family}. Leave family= "
            "out."
        )
    table, notes = estimators._features(X)
    target = estimators._target(y, X, len(table))
    classes = np.asarray(estimator.classes_) if request.cv is None else pd.unique(target)
    if len(classes) > _MOST_CLASSES:
        raise UnsupportedModelError(
            f"There are {len(classes):,} classes, and at most {_MOST_CLASSES} can be checked. Pool "
            "the rare ones, or check one class against the rest."
        )
    predicted = _predicted(request, table, target, classes, seed)
    codes = pd.Index(classes).get_indexer(target[predicted.rows])
    is_known = (codes >= 0) & ~np.isnan(predicted.values[np.arange(len(codes)), codes])
    unseen, rows = _unseen_notes(target[predicted.rows[~is_known]]), predicted.rows[is_known]
    try:
        enough_rows(len(rows))
    except InputError as error:
        raise InputError(" ".join([str(error), *unseen])) from None
    model, raised = _model_of(predicted.values[is_known], codes[is_known], classes)
    weak = _weak_notes(model, predicted.sampling_error)

    gappy = [name for name, column in table.items() if estimators._gappy(column)]
    notes += [f"{name} has missing values, so nothing was tested along it." for name in gappy]
    labels = labels_of(X) if labels_of(X) is not None else labels_of(y)
    residuals = Residuals(
        bounds=model.bounds(),
        predictors=table.drop(columns=gappy).iloc[rows].reset_index(drop=True),
        rows=rows,
        response=model.y,
        fitted=None if weak else model.fitted,
        null_model=model,
        specification=Specification(
            family=Multinomial.name,
            estimator=type(last_step(estimator)).__name__,
            library="scikit-learn",
        ),
        remarks=(*predicted.notes, *notes, *unseen, *raised, *weak, *predicted.remarks),
        labels=None if labels is None else labels[rows],
    )
    return Adapted(residuals=residuals, source=table)
