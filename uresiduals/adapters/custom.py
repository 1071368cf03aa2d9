"""The protocol by which a user adds a model class."""

from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
from scipy import special

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array, counted, vector
from uresiduals.data.row_labels import labels_of
from uresiduals.models.adapted import Adapted, unlabelled
from uresiduals.models.null_model import Specification
from uresiduals.models.residual_set import Residuals
from uresiduals.numerics.tails import Bounds

_LAST_DIGIT = 2.0**-53
_SMALLEST = 1e-300


@runtime_checkable
class CustomModel(Protocol):
    """Any object with the observed response `y` and a method `cdf` is a model.

    It may also have:

    - ``predictors``: a table to check along, and ``fitted``: the fitted mean of each row
    - ``discrete = True``, if y is a whole number
    - ``sf(y)``: P(Y > y), which keeps the far upper tail accurate
    - ``simulate(rng)`` and ``refit(y)``: one response drawn with a NumPy generator, and a new model
      of this kind fitted to it. With both, p-values allow for the fitting. `refit` may raise
      ValueError, ArithmeticError or RuntimeError; such failures are counted.

    Examples
    --------
    >>> from scipy import stats
    >>> from uresiduals import residuals
    >>> class Waits:
    ...     y = [0.2, 0.5, 0.7, 1.4, 3.0]
    ...
    ...     def cdf(self, y):
    ...         return stats.expon.cdf(y)
    >>> residuals(Waits()).u.round(1)
    array([-0.9, -0.3,  0. ,  0.7,  1.6])
    """

    @property
    def y(self) -> Any: ...

    def cdf(self, y: Array) -> Any:
        """P(Y <= y) for each row, given one value a row."""


def _probabilities(model: Any, method: str, y: Array) -> Array:
    values = vector(getattr(model, method)(y), f"{method}(y)", len(y))
    if values.min() < 0 or values.max() > 1 + 1e-9:
        raise InputError(f"{method}(y) must return probabilities, from 0 to 1.")
    return np.minimum(values, 1.0)


def _scores(model: Any, y: Array) -> Array:
    u = special.ndtri(_probabilities(model, "cdf", y))
    if hasattr(model, "sf"):
        return np.where(u > 0, -special.ndtri(_probabilities(model, "sf", y)), u)
    return u


def _bounds(model: Any, y: Array) -> tuple[Bounds, int]:
    """The residuals, and how many are only known to lie past where the CDF rounds to 0 or 1."""
    upper = _scores(model, y)
    lower = _scores(model, y - 1) if getattr(model, "discrete", False) else upper
    if (lower > upper + 1e-9).any():
        raise InputError("cdf(y) must not decrease as y grows.")
    below, above = upper == -np.inf, lower == np.inf
    last = -special.ndtri(_SMALLEST if hasattr(model, "sf") else _LAST_DIGIT)
    lower = np.where(above, last, np.minimum(lower, upper))
    upper = np.where(below, special.ndtri(_SMALLEST), upper)
    return Bounds(lower, upper), int((below | above).sum())


@dataclass(frozen=True, eq=False)
class _Refitter:
    model: Any
    n: int

    def replicate(self, rng: np.random.Generator, size: int) -> Bounds:
        kept = []
        for _ in range(size):
            y = vector(self.model.simulate(rng), "simulate(rng)", self.n)
            try:
                refitted = self.model.refit(y)
            except (ValueError, ArithmeticError, RuntimeError):
                continue
            if refitted is self.model or not hasattr(refitted, "cdf"):
                raise InputError(
                    "refit(y) must return a new model, and leave the old one as it is."
                )
            kept.append(_bounds(refitted, y)[0])
        stacked: Array = np.array(kept).reshape(len(kept), 2, self.n)
        return Bounds(stacked[:, 0], stacked[:, 1])


def adapt(model: CustomModel) -> Adapted:
    y = vector(model.y, "y")
    bounds, rounded = _bounds(model, y)
    whole = not getattr(model, "discrete", False) and np.all(y == np.rint(y))
    if whole and np.array_equal(model.cdf(y), model.cdf(y + 0.5)):
        raise InputError(
            "y holds whole numbers and cdf is flat between them, so the model is for counts. "
            "Give it the attribute discrete = True."
        )
    notes = []
    if rounded:
        notes.append(
            f"The CDF is exactly 0 or 1 in {counted(rounded, 'row')}, so those residuals are only "
            "known to be extreme. A method sf(y) keeps the upper tail accurate."
        )
    fitted = getattr(model, "fitted", None)
    refits = hasattr(model, "simulate") and hasattr(model, "refit")
    table, rows = unlabelled(len(y))
    residuals = Residuals(
        bounds=bounds,
        predictors=table,
        rows=rows,
        response=y,
        fitted=None if fitted is None else vector(fitted, "fitted", len(y)),
        null_model=_Refitter(model, len(y)) if refits else None,
        specification=Specification(family=type(model).__name__, library="other"),
        remarks=tuple(notes),
        labels=labels_of(model.y),
    )
    predictors = getattr(model, "predictors", None)
    if predictors is not None:
        residuals = Adapted(residuals).with_predictors(predictors)
    return Adapted(residuals)
