"""Settings of an estimator that can explain a finding, though it does just what it was asked to.

Settings are read by name, so that LightGBM, XGBoost, CatBoost and glum need not be imported.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from uresiduals.adapters.estimating_equations import QUANTILE
from uresiduals.adapters.scikit_learn.losses import family_of, loss_of
from uresiduals.adapters.scikit_learn.training import OFFSETS
from uresiduals.adapters.scikit_learn.wrappers import (
    arguments_of_fit,
    every_part,
    is_a,
    predicting_parts,
    settings,
)
from uresiduals.conventions.errors import UnsupportedModelError

_ABSOLUTE_LOSSES = ("l1", "regression_l1", "mae")
_RELATIVE_LOSSES = ("mape", "mean_absolute_percentage_error", "reg:squaredlogerror")
_ROBUST_LOSSES = ("huber", "fair", "epsilon_insensitive", "logcosh")
_ROBUST_CLASSES = ("RANSACRegressor", "TheilSenRegressor", "AdaBoostRegressor")
_AFFINE_TRANSFORMERS = ("StandardScaler", "MinMaxScaler", "MaxAbsScaler", "RobustScaler")
_CLASS_WEIGHTS = ("class_weight", "class_weights", "auto_class_weights", "is_unbalance")
_CLASS_PRIORS = ("priors", "class_prior")
_LINEAR_MODULES = ("sklearn.linear_model", "glum")


def on(
    estimator: Any, family: str | None, *, classifier: bool, has_offset: bool = False
) -> list[str]:
    """Notes on a fitted estimator, and on each one inside it that shapes its predictions."""
    parts = list(predicting_parts(estimator))
    tuned = {name.rpartition("__")[2] for p in parts for name in getattr(p, "best_params_", ())}
    notes = []
    for part in parts:
        if classifier:
            notes += _reweighted_classes(part)
        else:
            notes += [*_not_a_mean(part), *_transformed_target(part), *_other_family(part, family)]
        notes += [*_penalty(part, tuned), *([] if has_offset else _unseen_offset(part))]
    return notes


def refuse_quantiles(estimator: Any) -> None:
    for part in predicting_parts(estimator):
        if "quantile" in loss_of(part):
            raise UnsupportedModelError(f"This {type(part).__name__} {QUANTILE}.")


def frozen_parts(estimator: Any) -> list[str]:
    """A note on each part that `clone` and `fit` leave as it is."""
    return [
        f"{type(part.estimator).__name__} is frozen, so it was not fitted again in each fold. If "
        "it was trained on these rows, the predictions are not out of fold, and their residuals "
        "are too small. Give rows that it has not seen, or take it out of FrozenEstimator."
        for part in every_part(estimator)
        if is_a(part, "FrozenEstimator")
    ]


def _not_a_mean(part: Any) -> list[str]:
    name, loss = type(part).__name__, loss_of(part)
    unless_symmetric = "Unless the errors are symmetric, that"
    if is_a(part, *_ROBUST_CLASSES):
        cause, effect = "predicts a robust centre of y, such as a median", unless_symmetric
    elif "quantile" in loss or "expectile" in loss:
        kind = "quantile" if "quantile" in loss else "expectile"
        given = settings(part)
        levels = [given.get(key) for key in ("quantile", "quantile_alpha", "alpha")]
        level = next((f" {each:g}" for each in levels if isinstance(each, float)), "")
        cause, effect = f"predicts the{level} {kind} of y", "That"
    elif loss in _RELATIVE_LOSSES:
        cause, effect = f"minimises a relative error ({loss}), so predicts a low value of y", "That"
    elif loss in _ABSOLUTE_LOSSES or "absolute" in loss:
        cause = f"minimises the absolute error ({loss}), so it predicts the median of y"
        effect = unless_symmetric
    elif any(word in loss for word in _ROBUST_LOSSES):
        cause = f"has a robust loss ({loss}), so it predicts something nearer the median of y"
        effect = unless_symmetric
    elif loss == "custom":
        return [
            f"{name} has a loss of your own. The check takes each prediction as a mean, so if "
            "that loss aims at anything else, that alone can cause a finding."
        ]
    else:
        return []
    return [
        f"{name} {cause}, but the check takes each prediction as a mean. {effect} alone makes the "
        "predictions seem too high or too low. To check the features, use a loss that aims at "
        "the mean, such as squared error."
    ]


def _transformed_target(part: Any) -> list[str]:
    if not is_a(part, "TransformedTargetRegressor"):
        return []
    given = settings(part)
    transform = given.get("func") if given.get("transformer") is None else given["transformer"]
    if transform is None or is_a(transform, *_AFFINE_TRANSFORMERS):
        return []
    name = getattr(transform, "__name__", type(transform).__name__)
    return [
        f"{type(part).__name__} transforms y ({name}), and a mean that is transformed back is "
        "nearer the median of y than its mean. That alone makes the predictions seem too high or "
        "too low. Check the inner regressor on the transformed y instead."
    ]


def _other_family(part: Any, family: str | None) -> list[str]:
    loss = family_of(part)
    if family != "gaussian" or loss is None:
        return []
    return [
        f"The estimator has a {loss} loss, but was checked with normal errors. You may want "
        f'family="{loss}".'
    ]


def _is_uneven(weights: Any) -> bool:
    if isinstance(weights, Mapping):  # a class that is left out has a weight of 1
        values = [*weights.values(), *([1] if len(weights) < 2 else [])]
        return len(set(values)) > 1
    return len(set(weights)) > 1 if np.ndim(weights) == 1 else bool(weights)


def _reweighted_classes(part: Any) -> list[str]:
    given = settings(part)
    names = [name for name in _CLASS_WEIGHTS if _is_uneven(given.get(name))]
    names += [name for name in _CLASS_PRIORS if given.get(name) is not None]
    names += ["scale_pos_weight"] if given.get("scale_pos_weight") not in (None, 1) else []
    names += ["fit_prior"] if given.get("fit_prior") is False else []
    causes = [f"{type(part).__name__} has {name}={given[name]!r}" for name in names]
    samplers = [step for _, step in given.get("steps", ()) if hasattr(step, "fit_resample")]
    samplers += [part] if "sampling_strategy" in given else []
    causes += [f"{type(sampler).__name__} resamples the classes" for sampler in samplers]
    return [
        f"{cause}, which shifts the probabilities on purpose. That alone makes them seem too high "
        "or too low. Leave it out, or wrap the estimator in CalibratedClassifierCV."
        for cause in causes
    ]


def _penalty(part: Any, tuned: set[str]) -> list[str]:
    """A search that tunes the penalty has chosen it for prediction, and gets no note."""
    given = settings(part)
    is_linear = any(kind.__module__.startswith(_LINEAR_MODULES) for kind in type(part).__mro__)
    if not is_linear or given.get("penalty", "l2") is None:
        return []
    if "alpha" in given and np.any(given["alpha"]):
        name = "alpha"
    elif "C" in given and np.isfinite(given["C"]):
        name = "C"
    else:
        return []
    if name in tuned:
        return []
    return [
        f"{type(part).__name__} is penalised ({name}={given[name]}), which shrinks its "
        "predictions. That alone can leave a trend along a feature or the prediction."
    ]


def _unseen_offset(part: Any) -> list[str]:
    return [
        f"{type(part).__name__} can be fitted with an offset ({name}=), but keeps no record of "
        "one, so it was checked without. If yours had one, such as a log exposure, that alone can "
        "cause a finding: give it as offset=, or give exposure=."
        for name in arguments_of_fit(part)
        if name in OFFSETS
    ]
