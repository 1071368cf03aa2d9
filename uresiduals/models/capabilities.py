"""What a null model declares about itself, so that no check has to know its class.

Facts are in one record, `ModelInfo`, which every null model has as `info`. What a model can do
besides is in the protocols that it follows: those here, and those in `null_model.py`.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, Self, runtime_checkable

import numpy as np

from uresiduals.conventions.validation import Array
from uresiduals.data.structure import Structure
from uresiduals.families.base import Family
from uresiduals.families.gaussian import Gaussian
from uresiduals.numerics.designs import Design
from uresiduals.numerics.tails import Bounds

if TYPE_CHECKING:
    from uresiduals.models.null_model import FullySpecified
    from uresiduals.models.regression import Regression


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelInfo:
    """What kind of model this is. The defaults claim nothing.

    Attributes
    ----------
    has_likelihood : whether its likelihood is known here, and not only its CDF
    family : the distribution of a row, given its linear predictors
    weights : precision weights or trials; a single value if every row has the same
    regression : the likelihood row by row, if the rows are independent and it can be refitted
    distribution : each row's distribution, if that is fully specified
    dependence : the correlation between rows that it allows for: "level", "slope" or "serial"
    is_given_effects : whether the residuals are given one draw of the random effects
    has_nonlinear_mean : whether the mean is any function of its coefficients, and not of an index
    refit_cost : the time of one resample, relative to that of a plain GLM with as many rows
    refit_notes : what its resamples approximate
    is_slow_to_fit : whether a fit takes so long that only `repair` should try others like it
    """

    has_likelihood: bool = False
    family: Family | None = None
    weights: Array | None = None
    regression: "Regression | None" = None
    distribution: "FullySpecified | None" = None
    dependence: tuple[str, ...] = ()
    is_given_effects: bool = False
    has_nonlinear_mean: bool = False
    refit_cost: float = 1.0
    refit_notes: tuple[str, ...] = ()
    is_slow_to_fit: bool = False

    @property
    def is_linear(self) -> bool:
        """Whether it has normal errors about a mean that is linear in its coefficients."""
        return isinstance(self.family, Gaussian) and self.family.link.name == "identity"

    @property
    def has_recipe(self) -> bool:
        """Whether the user's own function gives the distribution at any predictors."""
        return self.distribution is not None and self.distribution.recipe is not None


class NullModel(Protocol):
    @property
    def info(self) -> ModelInfo: ...


@runtime_checkable
class Generative(Protocol):
    def simulate(self, rng: np.random.Generator, size: int) -> Array:
        """`size` responses from the fitted model, as rows."""


@runtime_checkable
class Extendable(Protocol):
    @property
    def designs(self) -> tuple[Design, ...]:
        """One for each parameter of the family, the mean's first."""

    def with_columns(self, columns: Array) -> Self:
        """The model refitted with more columns in the mean."""

    def log_likelihood(self) -> float: ...


@runtime_checkable
class Sequential(Protocol):
    """Each row's residual is taken given the earlier rows of its group."""

    @property
    def info(self) -> ModelInfo: ...

    def bounds(self) -> Bounds: ...

    def ordered_by(self, time: Array) -> "Sequential":
        """The same fit, with each group's rows taken in this order."""

    def shift_of(self, columns: Array) -> Array:
        """The change in u for each column that is added to the mean."""


@runtime_checkable
class RefittableByGroup(Protocol):
    """A model of dependent rows, which must be refitted to whole groups or stretches of them."""

    @property
    def info(self) -> ModelInfo: ...

    def bounds(self) -> Bounds: ...

    def subsample_rows(self, size: int, rng: np.random.Generator) -> Array:
        """At most `size` rows that keep the dependence."""

    def take(self, rows: Array) -> Self:
        """The same model refitted to some of the rows."""

    def absorbed_tests(self, structure: Structure) -> list[str]:
        """The tests of dependence that its resamples cannot calibrate."""
