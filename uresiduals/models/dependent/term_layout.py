"""The layout of several random terms, each with groups of its own. Λ has a block for each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from uresiduals.conventions.validation import Array
from uresiduals.models.dependent.grouping import Grouping
from uresiduals.models.dependent.layout import Layout, Term, lower_triangle
from uresiduals.models.ordering import conditioning_order
from uresiduals.numerics.nested_cholesky import Sparsity


class TermColumns(NamedTuple):
    codes: Array
    z: Array  # (effects, rows)
    transform: Array  # from the effects of z to those of the user's own columns
    is_correlated: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class TermLayout(Layout):
    """Its `grouping` is the coarsest of the nested ones, by which rows are subsampled."""

    parts: tuple[Term, ...]
    own_series: Grouping | None = None  # each lies within one group of every term

    @classmethod
    def of(cls, terms: Sequence[TermColumns], columns: Array, y: Array) -> "TermLayout":
        """`columns` are those of the mean, as the formula gives them."""
        width = sum(len(term.z) for term in terms)
        pattern, parts, start = np.full((width, width), -1), [], 0
        for term in terms:
            size = len(term.z)
            place = slice(start, start + size)
            own = lower_triangle(size) if term.is_correlated else np.diag(np.arange(size) + 1) - 1
            pattern[place, place] = np.where(own < 0, -1, own + pattern.max() + 1)
            parts.append(Term(codes=term.codes, place=place, is_correlated=term.is_correlated))
            start += size
        sparsity = _sparsity(parts)
        nested = sparsity.codes[sparsity.nested]
        order = conditioning_order(nested[0], columns, y)
        return cls(
            grouping=Grouping(nested[-1], order[np.lexsort(nested[:, order])]),
            z=np.vstack([term.z for term in terms]),
            transform=linalg.block_diag(*(term.transform for term in terms)),
            pattern=pattern,
            parts=tuple(parts),
        )

    def with_time(self, time: Array, series: Grouping, *, whole_steps: bool) -> "TermLayout":
        codes = self.grouping.codes
        grouping = Grouping(codes, np.lexsort([time, series.codes, codes]))
        return replace(
            self, grouping=grouping, time=time, own_series=series, whole_steps=whole_steps
        )

    def without_time(self, z: Array) -> "TermLayout":
        """The same groups, with other columns and independent errors."""
        layout = replace(self, z=z, time=None, own_series=None)
        vars(layout)["sparsity"] = self.sparsity
        return layout

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "sparsity"}

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.parts

    @property
    def series(self) -> Grouping:
        return self.grouping if self.own_series is None else self.own_series

    @cached_property
    def sparsity(self) -> Sparsity:
        return _sparsity(self.parts)

    @cached_property
    def positions(self) -> tuple[Array, Array]:
        """The row and the column of Λ that each parameter fills."""
        return np.nonzero(self._pattern >= 0)  # type: ignore[return-value]

    def loadings(self, own: Array) -> Array:
        return np.moveaxis(self.factor(own).swapaxes(-1, -2) @ self.z, -2, 0)

    def gradient(self, by_loading: Array) -> Array:
        """From the gradient in `loadings` to that in the parameters."""
        return (self.z @ by_loading.T)[self.positions]

    def draw_effects(self, own: Array, rng: np.random.Generator, size: int) -> Array:
        effects = rng.standard_normal((size, self.sparsity.size))
        return (self.sparsity.matrix(self.loadings(own)) @ effects.T).T

    def take(self, rows: Array) -> Self:
        parts = tuple(
            term._replace(codes=np.unique(term.codes[rows], return_inverse=True)[1])
            for term in self.parts
        )
        series = None if self.own_series is None else self.own_series.take(rows)
        return replace(super().take(rows), parts=parts, own_series=series)


def _sparsity(terms: Sequence[Term]) -> Sparsity:
    return Sparsity(np.array([term.codes for term in terms for _ in range(term.width)]))
