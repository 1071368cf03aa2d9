"""Rows in groups, with an order inside each: sums and recursions that follow it.

Arrays keep the table's own order on their last axis, so a family never sees its rows moved.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uresiduals.conventions.validation import Array

_NEGLIGIBLE_CARRY = 1e-14


@dataclass(frozen=True, eq=False)
class Grouping:
    codes: Array  # each row's group: 0, 1, ..., with none left out
    order: Array  # the rows of group 0 from first to last, then those of group 1, and so on

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.codes)

    @cached_property
    def _starts(self) -> Array:
        return np.cumsum(self.sizes) - self.sizes

    @property
    def first_rows(self) -> Array:
        return self.order[self._starts]

    @cached_property
    def turn(self) -> Array:
        """How many rows of its group come before each row."""
        turn = np.empty(len(self.order), dtype=int)
        turn[self.order] = np.arange(len(turn)) - np.repeat(self._starts, self.sizes)
        return turn

    @property
    def rows_by_group(self) -> list[Array]:
        return np.split(self.order, self._starts[1:])

    @cached_property
    def rows_by_turn(self) -> list[Array]:
        """The first row of every group, then the second of those with one, largest group first."""
        rows = np.lexsort([self.codes, -self.sizes[self.codes], self.turn])
        return np.split(rows, np.cumsum(np.bincount(self.turn))[:-1])

    @cached_property
    def previous(self) -> Array:
        """The row before each, or the row itself if it is the first of its group."""
        previous = np.arange(len(self.order))
        later = np.flatnonzero(self.turn[self.order] > 0)
        previous[self.order[later]] = self.order[later - 1]
        return previous

    @cached_property
    def following(self) -> Array:
        """The row after each, or the row itself if it is the last of its group."""
        following = np.arange(len(self.order))
        later = np.flatnonzero(self.turn > 0)
        following[self.previous[later]] = later
        return following

    def spread(self, values: Array) -> Array:
        """Give each row its group's value."""
        return np.take(values, self.codes, axis=-1)

    def totals(self, values: Array) -> Array:
        return np.add.reduceat(np.take(values, self.order, axis=-1), self._starts, axis=-1)

    @cached_property
    def _blocks(self) -> list[Array]:
        """Groups of like size as the lines of a matrix of rows, padded with the number of rows."""
        n = len(self.order)
        classes = np.ceil(np.log2(self.sizes))
        blocks = []
        for size_class in np.unique(classes[self.sizes > 1]):
            members = classes == size_class
            turns = np.arange(self.sizes[members].max())
            rows = self.order[np.minimum(self._starts[members, None] + turns, n - 1)]
            blocks.append(np.where(turns < self.sizes[members, None], rows, n))
        return blocks

    def earlier(self, values: Array) -> Array:
        """For each row, the sum over the rows of its group that come before it.

        One running sum over all the groups would let a huge value in one spoil the others.
        """
        sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
        for rows in self._blocks:
            terms = np.take(values, rows[:, :-1], axis=-1, mode="clip")
            sums[..., rows[:, 1:]] = np.cumsum(terms, axis=-1)
        return sums[..., :-1]

    def take(self, rows: Array) -> "Grouping":
        codes = np.unique(self.codes[rows], return_inverse=True)[1]
        return Grouping(codes, np.lexsort([self.turn[rows], codes]))

    def stretches(self, size: int, least_groups: int, rng: np.random.Generator) -> Array:
        """About `size` rows: whole groups, or an unbroken stretch of each if too few would fit."""
        longest = max(size // min(least_groups, len(self.sizes)), 2)
        lengths = np.minimum(self.sizes, longest)
        shuffled = rng.permutation(len(lengths))
        room = size - (np.cumsum(lengths[shuffled]) - lengths[shuffled])
        lengths[shuffled] = np.clip(room, 0, lengths[shuffled])
        first = rng.integers(self.sizes - lengths + 1)
        place = self.turn - first[self.codes]
        return np.flatnonzero((place >= 0) & (place < lengths[self.codes]))


def solve_recursion(carry: Array, inputs: Array, source: Array) -> Array:
    """Solve x[i] = carry[i] · x[source[i]] + inputs[i], doubling its reach with each pass.

    `carry` has the shape (d, d, ..., rows) and `inputs` (d, ..., rows). The carry of a row that is
    its own source must be zero.
    """
    for _ in range(len(source).bit_length()):
        if not (np.abs(carry) > _NEGLIGIBLE_CARRY).any():
            break
        inputs = inputs + np.einsum("jk...,k...->j...", carry, inputs[..., source])
        carry = np.einsum("jk...,kl...->jl...", carry, carry[..., source])
        source = source[source]
    return inputs
