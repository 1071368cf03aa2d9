"""A random term's effects as a table of their own, with one row for each group."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import Predictor
from uresiduals.data.structure import are_same_groups
from uresiduals.models.effects import HasEffects, TermEffects
from uresiduals.models.residual_set import Residuals

FEWEST_GROUPS = 5
_DRAWS, _FEWEST_DRAWS, _MOST_VALUES = 200, 20, 2_000_000
# Below this, the error of a sampled or approximate posterior is as large as what the rows add.
_LEAST_RELIABILITY = 0.1


@dataclass(frozen=True, eq=False, kw_only=True)
class EffectTable:
    """One effect of each group, in units in which it is standard normal if the model is right."""

    grouping: Predictor
    codes: Array  # each row's group
    column: Array  # what the effect multiplies in each row
    along: str | None  # the predictor that it is a slope of; None for a level
    means: Array  # of the posterior
    sds: Array
    draws: Array  # (draws, groups)

    def __len__(self) -> int:
        return len(self.means)

    @property
    def name(self) -> str:
        return self.grouping.name

    @property
    def what(self) -> str:
        return "effects" if self.along is None else f"slopes along {self.along}"

    @cached_property
    def first_rows(self) -> Array:
        return np.unique(self.codes, return_index=True)[1]

    @property
    def labels(self) -> list[str]:
        levels = self.grouping.levels or ()
        return [levels[int(k)] for k in self.grouping.values[self.first_rows]]

    @cached_property
    def reliability(self) -> Array:
        """The share of an effect's variance that its group's rows reveal."""
        return np.clip(1 - self.sds**2, _LEAST_RELIABILITY, 1 - 1e-9)

    @property
    def estimates(self) -> Array:
        """The effects as their own rows measure them, without shrinkage."""
        return self.means / self.reliability

    @property
    def error_variances(self) -> Array:
        return 1 / self.reliability - 1

    @property
    def scores(self) -> Array:
        """The posterior means over their own standard deviations (Lange and Ryan, 1989)."""
        return self.means / np.sqrt(self.reliability)

    def averages(self, values: Array) -> Array:
        """Of the rows of each group."""
        return np.bincount(self.codes, values) / np.bincount(self.codes)

    def in_rows(self, effects: Array) -> Array:
        """What some effects add to each row, as a column."""
        return (effects[self.codes] * self.column)[:, None]


def _slope_name(residuals: Residuals, column: Array) -> str | None:
    if np.ptp(column) <= 1e-8 * np.abs(column).max():
        return None
    likeness = {x.name: abs(np.corrcoef(x.values, column)[0, 1]) for x in residuals.encoded}
    return max(likeness, key=lambda name: likeness[name], default="a predictor")


def _tables_of(residuals: Residuals, term: TermEffects) -> list[EffectTable]:
    groupings = residuals.structure.groupings
    grouping = next((each for each in groupings if are_same_groups(each.values, term.codes)), None)
    if grouping is None:
        return []
    present, codes = np.unique(term.codes, return_inverse=True)
    return [
        EffectTable(
            grouping=grouping,
            codes=codes,
            column=column,
            along=_slope_name(residuals, column),
            means=term.means[present, k],
            sds=term.sds[present, k],
            draws=term.draws[:, present, k],
        )
        for k, column in enumerate(term.columns.T)
        if np.sum(1 - term.sds[present, k] ** 2 > _LEAST_RELIABILITY) >= FEWEST_GROUPS
    ]


def effect_tables(residuals: Residuals) -> list[EffectTable]:
    """Those that the rows say enough about. The draws are the same whatever the user's seed."""
    model, groupings = residuals.null_model, residuals.structure.groupings
    if not groupings or not isinstance(model, HasEffects):
        return []
    most_groups = max(len(each.levels or ()) for each in groupings)
    draws = int(np.clip(_MOST_VALUES // most_groups, _FEWEST_DRAWS, _DRAWS))
    terms = model.term_effects(np.random.default_rng(0), draws)
    return [table for term in terms for table in _tables_of(residuals, term)]
