"""Fitting an estimator, and predicting with it, given an exposure, an offset or weights."""

import inspect
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import sklearn

from uresiduals.adapters.scikit_learn import losses
from uresiduals.adapters.scikit_learn.given_columns import GivenColumns
from uresiduals.adapters.scikit_learn.wrappers import (
    arguments_of_fit,
    is_a,
    is_search,
    last_step,
    settings,
)
from uresiduals.conventions.errors import UnsupportedModelError
from uresiduals.conventions.validation import Array
from uresiduals.families.links import LINKS

OFFSETS = ("offset", "init_score", "base_margin", "baseline")
_POWER_OF_FAMILY = {"gamma": 2.0, "inverse-gaussian": 3.0}


def _keyword(estimator: Any, name: str) -> str | None:
    """How `fit` spells an argument of the last step's; None if that does not take it."""
    if hasattr(estimator, "steps"):
        step, last = estimator.steps[-1]
        inner = _keyword(last, name)
        is_routed = sklearn.get_config()["enable_metadata_routing"]
        return inner if inner is None or is_routed else f"{step}__{inner}"
    if is_search(estimator):
        return _keyword(estimator.estimator, name)
    if name == "sample_weight" and is_a(estimator, "TransformedTargetRegressor"):
        inner = settings(estimator)["regressor"]
        return name if inner is None else _keyword(inner, name)
    if name in arguments_of_fit(estimator):
        return name
    parameters = inspect.signature(estimator.fit).parameters.values()
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters)
    return name if takes_any and name == "sample_weight" else None


@dataclass(frozen=True, eq=False, kw_only=True)
class Training:
    target: Array  # what `fit` is given as y
    arguments: dict[str, Array] = field(default_factory=dict)  # its others, with a value a row
    offset: Array | None = None  # added to each prediction, on the scale of `link`
    link: str = "identity"
    notes: tuple[str, ...] = ()

    def fit(self, estimator: Any, X: Any, rows: Array, **others: Any) -> Any:
        arguments = {name: values[rows] for name, values in self.arguments.items()}
        return estimator.fit(X, self.target[rows], **arguments, **others)

    def with_offset(self, predicted: Array, rows: Array) -> Array:
        if self.offset is None:
            return predicted
        link = LINKS[self.link]
        with np.errstate(all="ignore"):
            return link.mean(link.predictor(predicted) + self.offset[rows])


def training_of(
    estimator: Any, target: Array, given: GivenColumns, *, link: str, classifier: bool, refits: bool
) -> Training:
    """`link` is that of the family that is checked."""
    n = len(target)
    exposure = given.values("exposure", n)
    training = Training(target=target if given.exposure is None else target / exposure)
    weights = exposure * given.values("weights", n)
    if given.offset is not None:
        training, factor = _with_offset(
            estimator, training, given.values("offset", n), link, classifier=classifier
        )
        if refits and factor is None:
            raise UnsupportedModelError(
                f"A {type(last_step(estimator)).__name__} cannot be fitted with an offset. Use an "
                "estimator that takes one, such as glum's or LightGBM's, or give new rows with "
                "cv=None."
            )
        weights = weights if factor is None else weights * factor
    if not refits or np.all(weights == 1):
        return training
    keyword = _keyword(estimator, "sample_weight")
    if keyword is None:
        note = (
            f"{type(last_step(estimator)).__name__} takes no sample_weight, so its copies were "
            "fitted with every row counted alike."
        )
        return replace(training, notes=(note,))
    return replace(training, arguments=training.arguments | {keyword: weights})


def _with_offset(
    estimator: Any, training: Training, offset: Array, link: str, *, classifier: bool
) -> tuple[Training, Array | float | None]:
    """With the factor that the offset puts on the weights; None if no fit can allow for it."""
    keyword = next(filter(None, (_keyword(estimator, name) for name in OFFSETS)), None)
    part = last_step(estimator)
    if keyword is not None or losses.family_of(part) is not None:
        link = losses.link_of(estimator, classifier=classifier)
    if link not in LINKS:
        raise UnsupportedModelError(f"An offset cannot be added on the scale of the {link} link.")
    training = replace(training, offset=offset, link=link)
    if keyword is not None:
        return replace(training, arguments={keyword: offset}), 1.0
    if link == "identity":
        return replace(training, target=training.target - offset), 1.0
    if link != "log":
        return training, None
    # For a variance μ^p, this has the same estimating equations as a fit with the offset.
    family = losses.family_of(part)
    power = losses.tweedie_power(part) if family == "tweedie" else None
    power = power or _POWER_OF_FAMILY.get(str(family), 1.0)
    return replace(training, target=training.target / np.exp(offset)), np.exp((2 - power) * offset)
