"""What the tests need from a fitted model, whichever library fitted it.

Null models hold plain arrays, so they pickle and never see later edits to the user's data. Each
follows whichever of these protocols it can, and describes itself as `capabilities.py` sets out.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from uresiduals.conventions.validation import Array
from uresiduals.formulas.formula import Formula
from uresiduals.numerics.projections import DenseProjection, Projection
from uresiduals.numerics.tails import Bounds

DISTRIBUTION, MEAN = "distribution", "mean"  # what a model may be held to


@dataclass(frozen=True)
class Specification:
    """How the model was written down. Reports quote it, and advice is a change to it."""

    family: str | None = None
    formula: str | None = None
    link: str | None = None
    dispersion: str | None = None
    factors: tuple[str, ...] = ()  # numeric columns that the formula treats as categories
    estimated: bool = True  # whether any parameter may have been fitted to these data
    library: str = "bayesgof"  # who fitted it, as named in the table of adapters
    robust_to: tuple[str, ...] = ()  # "groups" or "time", if the standard errors allow for them
    details: tuple[str, ...] = ()  # the other options of `fit`, in words, such as "ceiling 100"
    held_out: bool = False  # whether the rows are new to the model
    estimator: str | None = None  # the class of a model that has no formula
    assume: str = DISTRIBUTION  # or MEAN, if the mean alone is judged
    absorbed: tuple[str, ...] = ()  # the columns whose many levels are fitted without dummies
    has_robust_errors: bool = False
    given_columns: tuple[str, ...] = ()  # an estimator's exposure, offset and weights, as axes

    def parsed(self, columns: Collection[str] = ()) -> Formula:
        """The formula in its parts. A model without one reads as "~ 1"."""
        return Formula.parse(self.formula or "~ 1", columns)

    def __str__(self) -> str:
        dispersion = f"dispersion {self.dispersion}" if self.dispersion else None
        parts = (self.formula or self.estimator, self.family, dispersion, *self.details)
        return ", ".join(part for part in parts if part)


class Directions(NamedTuple):
    """The changes in u that fitting has already absorbed."""

    shift: Array  # how far each row's u moves with its linear predictor
    mean: Array | Projection  # the fitted shifts of u, or columns that span them; read `fitted`
    scale: Array  # columns that span the fitted changes in its log scale

    @property
    def fitted(self) -> Projection:
        """The projection on the fitted shifts of u."""
        return DenseProjection(self.mean) if isinstance(self.mean, np.ndarray) else self.mean

    def take(self, rows: Array) -> "Directions":
        return Directions(
            shift=self.shift[rows], mean=self.fitted.take(rows), scale=self.scale[rows]
        )


@runtime_checkable
class Refittable(Protocol):
    def replicate(self, rng: np.random.Generator, size: int) -> Bounds:
        """Simulate `size` responses, refit each, and return the residuals of those that fit."""


@runtime_checkable
class FullySpecified(Protocol):
    """A distribution for each row, with nothing fitted to these data."""

    @property
    def recipe(self) -> Callable[[pd.DataFrame], object] | None:
        """The user's function from a table of predictors to the distribution, if there is one."""

    def cdf(self, y: Array) -> Array: ...

    def quantile(self, p: Array) -> Array: ...

    def mean(self) -> Array: ...

    def draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
        """Responses, with the shape (data sets, rows)."""

    def elsewhere(
        self, table: pd.DataFrame, interpolate: Callable[[Array], Array]
    ) -> "FullySpecified":
        """The distribution at other values of the predictors."""


@runtime_checkable
class Linearised(Protocol):
    def directions(self) -> Directions: ...


@runtime_checkable
class MeanModel(Protocol):
    """A model whose mean can be refitted to any real response, as the wild bootstrap needs."""

    @property
    def mean(self) -> Array: ...

    @property
    def indices(self) -> Array:
        """The linear combinations of the predictors that the mean depends on, as columns."""

    def refit_mean(self, responses: Array) -> tuple[Array, Array]:
        """Return the refitted mean of each row of `responses`, and which refits converged."""
