"""What each kind of statsmodels result is turned into, before it is joined to its table."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from uresiduals.conventions.validation import Array, numbers
from uresiduals.models.dependent.base import DependentModel
from uresiduals.models.mean_only import MeanOnly
from uresiduals.models.regression import Regression


class Likelihoods(NamedTuple):
    """The log likelihood at statsmodels' estimates, by its reckoning and by ours."""

    theirs: float
    ours: float


class Translation(NamedTuple):
    """A statsmodels fit as one of our null models."""

    model: Regression | DependentModel | MeanOnly
    family: str
    link: str | None
    likelihoods: Likelihoods | None  # None where statsmodels has no exact one
    notes: tuple[str, ...] = ()
    picks: Array | None = None  # our rows as positions in the model's, if not all in order
    extra_design: Array | None = None  # columns of a second linear predictor
    fitted: Array | None = None
    # The arguments of `fit` that give the same likelihood, or None if there are none. A vector has
    # a value for each of the model's rows, and a matrix stands for a formula with those columns.
    arguments: Mapping[str, Any] | None = None
    known_trap: str | None = None  # what to tell the user if the guard finds a mismatch
    details: tuple[str, ...] = ()  # what the report's heading says after the family


def design_of(model: Any) -> Array:
    exog = np.empty((len(model.endog), 0)) if model.exog is None else model.exog
    return numbers(exog, "The model's design").reshape(len(exog), -1)


def offset_of(model: Any, names: tuple[str, ...] = ("offset", "exposure")) -> Array:
    """The offset and the exposure, which statsmodels has already logged, as one offset."""
    parts = [getattr(model, name, None) for name in names]
    return np.atleast_1d(sum(np.asarray(part, dtype=float) for part in parts if part is not None))


def offset_arguments(model: Any, names: tuple[str, ...] = ("offset", "exposure")) -> dict[str, Any]:
    """The offset and the exposure as `fit` takes them."""
    arguments = {}
    for name in names:
        if getattr(model, name, None) is not None:
            values = np.broadcast_to(offset_of(model, (name,)), len(model.endog))
            arguments[name] = np.exp(values) if name == "exposure" else values
    return arguments


def reconciled(results: Any, null: Regression) -> Likelihoods:
    """For a model whose log likelihood statsmodels defines as we do."""
    return Likelihoods(theirs=float(results.llf), ours=null.log_likelihood())
