"""The protocol by which a user adds a model class."""

from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
from scipy import special

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array, counted, vector
from uresiduals.data.row_labels import labels_of
from uresiduals.models.adapted import Adapted, unlabelled
from uresiduals.models.capabilities import ModelInfo
from uresiduals.models.null_model import Specification
from uresiduals.models.residual_set import Residuals
from uresiduals.numerics.tails import Bounds

_LAST_DIGIT = 2.0**-53
_SMALLEST = 1e-300
_LEAST_JUMP = 1e-6
_LEAST_PILE = 5


@runtime_checkable
class CustomModel(Protocol):
    """Any object with the observed response `y` and a method `cdf` is a model.

    It may also have:

    - ``predictors``: a table to check along, and ``fitted``: the fitted mean of each row
    - ``discrete = True``, if y is a whole number
    - ``cdf_below(y)``: P(Y < y), if some values have a point mass, as zero has in rainfall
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


def _just_below(y: Array) -> Array:
    return np.where(y == 0, -_SMALLEST, np.nextafter(y, -np.inf))


def _jumps(model: Any, y: Array) -> Array:
    """The rows in which the CDF jumps at y, as a steep but smooth one does not."""
    below = _just_below(y)
    try:
        with np.errstate(all="ignore"):
            at, near, far = (np.ravel(model.cdf(point)) for point in (y, below, _just_below(below)))
    except (ValueError, ArithmeticError):  # it refuses values outside its support
        return np.zeros(len(y), dtype=bool)
    return (at - near > _LEAST_JUMP) & (at - near > 100 * (near - far))


def _scores_below(model: Any, y: Array, upper: Array) -> Array:
    """Φ⁻¹(P(Y < y)), given Φ⁻¹(P(Y <= y))."""
    if hasattr(model, "cdf_below"):
        below = _probabilities(model, "cdf_below", y)
        mass = _probabilities(model, "cdf", y) - below
        if mass.min() < -1e-9:
            raise InputError("cdf_below(y) is P(Y < y), and must not be more than cdf(y).")
        return np.where(mass > 1e-12, special.ndtri(below), upper)
    if getattr(model, "discrete", False):
        return _scores(model, y - 1)
    jumps = _jumps(model, y)
    return _scores(model, np.where(jumps, _just_below(y), y)) if jumps.any() else upper


def _point_mass_note(model: Any, y: Array) -> list[str]:
    """For a model that has not said whether any value has a point mass."""
    jumps = _jumps(model, y)
    if jumps.any():
        return [
            f"cdf jumps at the response in {counted(int(jumps.sum()), 'row')}, such as at "
            f"{y[jumps][0]:g}, which was read as a point mass. A method cdf_below(y), for "
            "P(Y < y), says so outright."
        ]
    values, counts = np.unique(y, return_counts=True)
    next_most, most = np.sort(np.append(counts, 0))[-2:]
    if most < max(_LEAST_PILE, 3 * next_most):
        return []
    return [
        f"{counted(int(most), 'row')} have the response {values[counts.argmax()]:g}, but cdf does "
        "not jump there. If the model has a point mass at that value, give it a method "
        "cdf_below(y) for P(Y < y), or it will seem not to fit."
    ]


def _floor_mass(model: Any, y: Array, bounds: Bounds) -> Array | None:
    """Each row's chance of the lowest response, if that alone has a point mass."""
    has_mass = bounds.lower < bounds.upper
    is_lowest = y == y.min()
    if not np.array_equal(has_mass, is_lowest) or is_lowest.sum() < _LEAST_PILE:
        return None
    return _probabilities(model, "cdf", np.full(len(y), y.min()))


def _bounds(model: Any, y: Array) -> tuple[Bounds, int]:
    """The residuals, and how many are only known to lie past where the CDF rounds to 0 or 1."""
    upper = _scores(model, y)
    lower = _scores_below(model, y, upper)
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

    @property
    def info(self) -> ModelInfo:
        return ModelInfo()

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
    has_said = getattr(model, "discrete", False) or hasattr(model, "cdf_below")
    whole = not has_said and np.all(y == np.rint(y))
    if whole and np.array_equal(model.cdf(y), model.cdf(y + 0.5)):
        raise InputError(
            "y holds whole numbers and cdf is flat between them, so the model is for counts. "
            "Give it the attribute discrete = True."
        )
    notes = [] if has_said else _point_mass_note(model, y)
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
        floor_mass=_floor_mass(model, y, bounds),
    )
    predictors = getattr(model, "predictors", None)
    if predictors is not None:
        residuals = Adapted(residuals).with_predictors(predictors)
    return Adapted(residuals)
