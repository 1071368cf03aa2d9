"""A classifier's probabilities for more than two classes."""

from typing import Any

import numpy as np
import pandas as pd

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array, numbers

_ROUNDING = 1e-4  # allows for probabilities in single precision


def class_probabilities(fitted: Any, X: Any, classes: Array) -> Array:
    """A column for each of `classes`. That of a class which the estimator never saw is NaN."""
    given = numbers(fitted.predict_proba(X), "The estimator's probability")
    places = pd.Index(classes).get_indexer(fitted.classes_)
    if given.shape[1:] != places.shape or (places < 0).any():
        raise InputError("predict_proba does not give one column for each class in classes_.")
    if not (given.min() >= 0 and np.abs(given.sum(axis=1) - 1).max() < _ROUNDING):
        raise InputError(
            "predict_proba gives rows that are not probabilities with a sum of 1. Wrap the "
            "estimator in CalibratedClassifierCV."
        )
    found = np.full((len(given), len(classes)), np.nan)
    found[:, places] = given
    return found
