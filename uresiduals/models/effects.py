"""The effects of a random term, as a second table of residuals with one row a group."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from uresiduals.conventions.validation import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class TermEffects:
    """One random term's effects, standardised, with a row for each group and a column for each.

    If the model is right, each draw is a standard normal sample (Waagepetersen, 2006).
    """

    codes: Array  # the group of each of the model's rows
    columns: Array  # what each effect multiplies, with a row for each of the model's rows
    factor: Array  # lower triangular; times its transpose, it is the covariance of the effects
    means: Array  # of their posterior
    sds: Array
    draws: Array  # from their posterior, along a first axis


@runtime_checkable
class HasEffects(Protocol):
    def term_effects(self, rng: np.random.Generator, draws: int) -> list[TermEffects]:
        """For each random term, in the order of the formula."""
