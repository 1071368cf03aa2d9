"""The design of a mean that has a free level for each category of some large factors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from uresiduals.conventions.validation import Array
from uresiduals.numerics.absorbed import AbsorbedProjection, swept
from uresiduals.numerics.designs import Design, orthonormal
from uresiduals.numerics.levels import Levels
from uresiduals.numerics.projections import Projection

MANY_LEVELS = 100  # from about here, dummies cost more than the sparse matrices that replace them


@dataclass(frozen=True, eq=False)
class AbsorbedDesign(Design):
    """η = offset + level_eta + basis · θ.

    The levels are swept out of the basis, with the weights that `levels` has. In a fitted model
    those are the rows' information, so θ can move while `level_eta` stays (Frisch and Waugh).
    """

    levels: Levels
    given: Array  # the explicit columns, as they were before the sweep
    level_eta: Array

    @classmethod
    def within(cls, levels: Levels, columns: Array, offset: Array | None) -> "AbsorbedDesign":
        plain = Levels(levels.codes, np.ones(len(columns)))
        basis, transform = orthonormal(swept(plain, columns), tolerance=1e-9)
        root = np.sqrt(len(columns))
        return cls(
            basis=basis * root,
            offset=np.zeros(1) if offset is None else offset,
            transform=transform * root,
            levels=plain,
            given=columns,
            level_eta=np.zeros(len(columns)),
        )

    @cached_property
    def _level_rank(self) -> int:
        return self.levels.unweighted().rank

    @property
    def rank(self) -> int:
        return self.size + self._level_rank

    def eta(self, theta: Array) -> Array:
        return super().eta(theta) + self.level_eta

    def in_levels(self, columns: Array) -> Array:
        """The weighted least-squares fit of the levels to each column."""
        scale = self.levels.scale[:, None]
        return self.levels.project(scale * columns) / scale

    def coordinates(self, columns: Array) -> Array:
        return self.basis.T @ (columns - self.in_levels(columns)) / len(columns)

    def project(self, eta: Array | float) -> Array:
        target = np.broadcast_to(eta - self.offset, len(self.basis))
        return self.coordinates(target[:, None])[:, 0]

    def through(self, eta: Array | float) -> "AbsorbedDesign":
        """The design with the levels that bring it nearest to `eta`."""
        target = np.broadcast_to(eta - self.offset, len(self.basis))
        return replace(self, level_eta=self.in_levels(target[:, None])[:, 0])

    def reweighted(self, weights: Array) -> "AbsorbedDesign":
        """The same span, swept with other weights, which are all positive."""
        design = replace(self, levels=Levels(self.levels.codes, np.sqrt(weights)))
        basis, transform = orthonormal(self.basis - design.in_levels(self.basis))
        root = np.sqrt(len(basis))
        return replace(design, basis=basis * root, transform=self.transform @ transform * root)

    def projection(self, factors: Array, others: Sequence[Array] = ()) -> Projection:
        columns = np.hstack([factors[:, None] * self.basis, *others])
        return AbsorbedProjection(Levels(self.levels.codes, factors), columns)

    def with_columns(self, columns: Array) -> "AbsorbedDesign":
        return self.within(self.levels, np.column_stack([self.given, columns]), self.offset)

    def with_offset(self, offset: Array | None) -> "AbsorbedDesign":
        return replace(self, offset=np.zeros(1) if offset is None else offset)

    def take(self, rows: Array) -> "AbsorbedDesign":
        offset = self.offset if len(self.offset) == 1 else self.offset[rows]
        return self.within(self.levels.take(rows), self.given[rows], offset)

    def elsewhere(self, codes: Sequence[Array], columns: Array, offset: Array) -> "AbsorbedDesign":
        """The fitted design on other rows, whose `codes` number the levels as here."""
        swept_out = self.given @ self.transform - self.basis
        effects = self.levels.unweighted().effects(np.column_stack([self.level_eta, swept_out]))
        by_row = sum(each[code] for each, code in zip(effects, codes, strict=True))
        assert isinstance(by_row, np.ndarray)
        return replace(
            self,
            basis=columns @ self.transform - by_row[:, 1:],
            offset=offset,
            levels=Levels.of(codes),
            given=columns,
            level_eta=by_row[:, 0],
        )


def absorbing_dummies(columns: Array, offset: Array | None = None) -> Design:
    """The design of these columns, with any long run of a factor's dummies absorbed."""
    if columns.shape[1] < MANY_LEVELS:
        return Design.of(columns, offset)
    ones = np.asfortranarray(columns == 1)
    is_dummy = (ones | (columns == 0)).all(axis=0) & ~ones.all(axis=0)
    has_intercept = bool(((np.ptp(columns, axis=0) == 0) & (columns[0] != 0)).any())
    factors, explicit, start = [], np.ones(columns.shape[1], dtype=bool), 0
    while start < columns.shape[1]:
        codes, end = np.zeros(len(columns), dtype=int), start
        while end < columns.shape[1] and is_dummy[end] and not codes[ones[:, end]].any():
            codes[ones[:, end]] = end - start + 1
            end += 1
        has_intercept |= bool(codes.all())
        if end - start >= MANY_LEVELS - 1:
            factors.append(codes)
            explicit[start:end] = False
        start = max(end, start + 1)
    if not factors or not has_intercept:  # the rows without a dummy then have no level
        return Design.of(columns, offset)
    return AbsorbedDesign.within(Levels.of(factors), columns[:, explicit], offset)
