"""An estimator predicts a mean. A family, fitted about those means, makes it a distribution."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, sparse
from sklearn import base, utils

from uresiduals.adapters.scikit_learn import losses, predictions, remarks
from uresiduals.adapters.scikit_learn.given_columns import GivenColumns
from uresiduals.adapters.scikit_learn.responses import Response, response_of
from uresiduals.adapters.scikit_learn.training import Training, training_of
from uresiduals.adapters.scikit_learn.wrappers import last_step
from uresiduals.conventions.errors import InputError, UnsupportedModelError
from uresiduals.conventions.validation import Array, counted, enough_rows, vector
from uresiduals.data.predictors import as_numbers, as_table, select
from uresiduals.data.row_labels import in_order_of, labels_of
from uresiduals.families import family_named
from uresiduals.families.base import Family
from uresiduals.models import expectations
from uresiduals.models.adapted import Adapted
from uresiduals.models.null_model import MEAN, Specification
from uresiduals.models.regression import Regression
from uresiduals.models.residual_set import Residuals
from uresiduals.numerics.designs import Design

_NEARLY_CERTAIN = 1e-9
_MOST_DENSE_VALUES = 20_000_000
# Both in standard errors of a trend of the residuals along the predictions
_NOTICEABLE_FALL = 1.5
_CHANCE_FALL = 3.0


def _features(X: Any) -> tuple[pd.DataFrame, list[str]]:
    """X as a table, which has no columns if X is not one."""
    shape = X.shape if hasattr(X, "shape") else np.shape(as_table(X, "X"))
    if len(shape) > 2 or (sparse.issparse(X) and shape[0] * shape[1] > _MOST_DENSE_VALUES):
        note = (
            "X is too large or too deep a table to check along; give some features as predictors=."
        )
        return pd.DataFrame(index=range(shape[0])), [note]
    return as_table(X.toarray() if sparse.issparse(X) else X, "X"), []


def _gappy(column: pd.Series) -> bool:
    values = as_numbers(column)
    return values is not None and not np.isfinite(values).all()


def _target(y: Any, X: Any, n: int) -> Array:
    target = np.asarray(in_order_of(labels_of(X), y, "y"))
    if target.ndim == 2 and target.shape[1] == 1:
        target = target[:, 0]
    if target.ndim != 1:
        raise InputError(
            f"y must have one value a row, not shape {target.shape}. Check one output at a time."
        )
    if len(target) != n:
        raise InputError(f"Lengths differ: X has {n} rows, y {len(target)}.")
    if pd.isna(target).any():
        missing = counted(int(pd.isna(target).sum()), "row")
        raise InputError(f"y is missing in {missing}. Drop those rows from X and y first.")
    enough_rows(n)
    return target


def _classes(estimator: Any, target: Array, cv: Any) -> Array:
    if not hasattr(estimator, "predict_proba"):
        raise UnsupportedModelError(
            f"This {type(last_step(estimator)).__name__} gives no probabilities to check. Wrap "
            "it in CalibratedClassifierCV."
        )
    if cv is None and not hasattr(estimator, "classes_"):
        raise predictions.not_fitted(estimator)
    classes = np.unique(target) if cv is not None else np.asarray(estimator.classes_)
    if len(classes) != 2:
        raise UnsupportedModelError("A classifier needs at least two classes, and this has one.")
    unknown = target[~np.isin(target, classes)]
    if len(unknown):
        raise InputError(
            f"y holds {unknown.tolist()[0]!r}, a class that the estimator has not seen."
        )
    return classes


def _family(name: str, *, classifier: bool) -> Family:
    family = family_named(name, None)
    if classifier and family.name not in ("gaussian", "binomial"):  # the first is the default
        raise InputError(f"A classifier is binomial, not {family.name}. Leave family= out.")
    if family.name in ("ordinal", "multinomial", "beta-binomial"):
        raise InputError(
            f"A predicted mean does not determine a distribution of the {family.name} family."
        )
    return family_named("binomial", None) if classifier else family


def _family_of_loss(estimator: Any, y: Array, given: GivenColumns) -> tuple[str, list[str]]:
    """The family whose likelihood a regressor maximises, provided that y can come from it."""
    name = losses.family_of(last_step(estimator))
    if name is None:
        return "gaussian", []
    family = family_named(name, None)
    response = response_of(family, y, given, classifier=False)
    if family.outside(response.y, response.weights).any():
        return "gaussian", []  # and a remark says that the loss is another
    return name, [f'The check uses family="{name}", which is the estimator\'s loss.']


def _linear_predictor(family: Family, y: Array, means: Array) -> tuple[Array, list[str]]:
    """A tree can predict a rate or a probability of exactly 0, at which the link is infinite."""
    notes = []
    certain = (means == 0) | ((means == 1) & (family.name == "binomial"))
    if family.discrete and certain.any():
        notes.append(
            f"The estimator is certain of y in {counted(int(certain.sum()), 'row')}, and wrong in "
            f"{int((certain & (y != means)).sum()):,} of them. Those predictions were moved by "
            f"{_NEARLY_CERTAIN:g}, to keep the residuals finite."
        )
        means = np.where(certain, np.abs(means - _NEARLY_CERTAIN), means)
    with np.errstate(all="ignore"):
        eta = family.link.predictor(means)
    impossible = ~np.isfinite(eta)
    if impossible.any():
        raise InputError(
            f"The estimator predicts {means[impossible][0]:.3g}, which is not a possible mean for "
            f"the {family.name} family, in {counted(int(impossible.sum()), 'row')}. Use an "
            "estimator with that family's loss, or another family."
        )
    return eta, notes


def _about(family: Family, y: Array, weights: Array, eta: Array) -> Regression:
    """The family with its means held at those of `eta`, and its other parameters fitted."""
    others = [Design.constant() for _ in family.parameters[1:]]
    if not others:
        return Regression.at(family, y, weights, [Design.fixed(eta)], [eta])

    def fitted_at(shift: float) -> Regression:
        return Regression.fitted_to(family, y, weights, [Design.fixed(eta - shift), *others])

    def excess(model: Regression) -> float:
        return float(np.mean(family.link.predictor(model.fitted) - eta))

    model = fitted_at(0.0)
    if np.allclose(model.fitted, family.link.mean(eta)):
        return model
    # The link of a lognormal or a Weibull is not of the mean, but of a constant multiple of it.
    shifts = np.linspace(0, 3 * excess(model), 7)
    for near, far in itertools.pairwise(shifts):
        if excess(fitted_at(far)) * excess(model) <= 0:
            return fitted_at(optimize.brentq(lambda s: excess(fitted_at(s)), near, far, xtol=1e-8))
    raise InputError(
        f"No {family.name} distribution with the predicted means fits y. Try another family."
    )


def _too_weak_for_an_axis(model: Regression, sampling_error: float) -> list[str]:
    """A note, if sampling error alone explains a fall of the residuals along the predictions.

    The error of a prediction is in its residual too, with the other sign. Beside a weak signal
    that makes a trend even in a true model. A larger fall is overfitting, and stays a finding.
    """
    with np.errstate(all="ignore"):
        unit = model.weights if model.family.discrete else 1.0  # from y to its fitted value
        precision = np.broadcast_to(
            unit**2 / model.family.variance(model.eta, model.weights), model.y.shape
        )
        centred = model.fitted - np.average(model.fitted, weights=precision)
        length = np.sqrt(precision @ centred**2)
        fall = (precision * centred) @ (model.fitted - model.y / unit) / length
        expected = sampling_error / length
    if not (expected > _NOTICEABLE_FALL and 0 < fall < expected + _CHANCE_FALL):
        return []
    return [
        "The predictions vary little more than their own sampling error, so nothing was tested "
        "along them. That error alone puts the calibration slope below 1; fewer features or a "
        "penalty would raise it."
    ]


def _expectations(
    model: Regression, response: Response, training: Training, rows: Array
) -> expectations.Expectations | str:
    offset = np.log(response.multiplier)
    if training.offset is not None and training.link == model.family.link.name:
        offset = offset + training.offset[rows]
    found = expectations.of_family(
        model.family, model.y, model.weights, model.eta, model.fitted, offset
    )
    if isinstance(found, str):
        return found
    return replace(found, weights=found.weights * response.emphasis)


def adapt(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    family: str | None,
    cv: Any,
    columns: Mapping[str, Any],
    groups: Any,
    seed: int,
    assume: str | None = None,
) -> Adapted:
    """`columns` has the exposure, the offset and the weights, each of which may be None."""
    classifier = base.is_classifier(estimator)
    kind = utils.get_tags(estimator).estimator_type
    if kind not in ("classifier", "regressor", None) or not hasattr(estimator, "predict"):
        raise UnsupportedModelError(
            f"A {type(estimator).__name__} is neither a regressor nor a classifier."
        )
    if assume == MEAN and not classifier:
        remarks.refuse_quantiles(estimator)
    table, notes = _features(X)
    target = _target(y, X, len(table))
    given = GivenColumns.of(table, labels_of(X), **columns)
    if classifier and given.exposure is not None:
        raise InputError(
            "A classifier predicts a probability and not a rate, so exposure= does not apply. "
            "Give it as a feature, or its log as offset=."
        )
    if family is None and not classifier:
        family, chosen = _family_of_loss(estimator, vector(target, "y"), given)
        notes += chosen
    distribution = _family(family or "gaussian", classifier=classifier)
    # A normal family about the predictions then only gives every row the same weight.
    name = None if assume == MEAN and distribution.name == "gaussian" else distribution.name
    classes = _classes(estimator, target, cv) if classifier else None
    if classes is None:
        values = vector(target, "y")
    else:
        values = (target == classes[1]).astype(float)
        notes.append(f"The check is of the probability that y is {classes.tolist()[1]!r}.")
    response = response_of(distribution, values, given, classifier=classifier)
    distribution.check_support(response.y, response.weights)
    training = training_of(
        estimator,
        values if given.by_role and not classifier else target,
        given,
        link=distribution.link.name,
        classifier=classifier,
        refits=cv is not None,
    )

    has_offset = given.offset is not None or given.exposure is not None
    remarks_on = partial(remarks.on, family=name, classifier=classifier, has_offset=has_offset)
    if cv is None:
        predicted = predictions.as_fitted(estimator, X, training, classes, remarks_on)
    else:
        if isinstance(groups, str):
            groups = select(table, [groups])[groups]
        elif groups is not None:
            groups = in_order_of(labels_of(X), groups, "groups")
        predicted = predictions.out_of_fold(
            estimator,
            X,
            training,
            classes=classes,
            cv=cv,
            groups=None if groups is None else np.asarray(groups),
            seed=seed,
            remarks_on=remarks_on,
        )
    rows = predicted.rows
    response = response.take(rows)
    means = predicted.values * response.multiplier
    eta, moved = _linear_predictor(distribution, response.y / response.weights, means)
    model = _about(distribution, response.y, response.weights, eta)
    weak = _too_weak_for_an_axis(model, predicted.sampling_error)

    gappy = [name for name, column in table.items() if _gappy(column)]
    notes += [f"{name} has missing values, so nothing was tested along it." for name in gappy]
    labels = labels_of(X) if labels_of(X) is not None else labels_of(y)
    axes = given.axes_beside(table)
    table = table.assign(**axes)
    residuals = Residuals(
        bounds=model.bounds(),
        predictors=table.drop(columns=gappy).iloc[rows].reset_index(drop=True),
        rows=rows,
        response=model.y,
        fitted=None if weak else means,
        null_model=model,
        specification=Specification(
            family=name,
            estimator=type(last_step(estimator)).__name__,
            library="scikit-learn",
            details=tuple(f"with {role}" for role in given.by_role),
            given_columns=tuple(axes),
        ),
        remarks=(*predicted.notes, *notes, *response.notes, *moved, *weak, *predicted.remarks),
        labels=None if labels is None else labels[rows],
        known_expectations=_expectations(model, response, training, rows),
    )
    return Adapted(residuals=residuals, source=table)
