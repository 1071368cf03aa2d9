"""Large matrices that are applied a block of rows at a time, and never held whole."""

from collections.abc import Callable, Iterator

import numpy as np

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array

MAX_PAIRWISE_ROWS = 10_000
_HELD_VALUES = 2_000_000


def refuse_quadratic(test: str, n: int, limit: int = MAX_PAIRWISE_ROWS) -> None:
    if n > limit:
        raise InputError(
            f"{test} compares every pair of rows, and is limited to {limit:,} rows; this model "
            f"has {n:,}. Fit it to a random subsample, or use order_selection, smooth or battery."
        )


class BlockMatrix:
    def __init__(self, rows: int, columns: int, make: Callable[[slice], Array]) -> None:
        step = max(1, _HELD_VALUES // columns)
        self._slices = [slice(k, min(k + step, rows)) for k in range(0, rows, step)]
        self._make = make
        self._whole = make(self._slices[0]) if len(self._slices) == 1 else None

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        for rows in self._slices:
            yield rows, self._make(rows) if self._whole is None else self._whole

    def apply(self, vectors: Array) -> Array:
        """The matrix times each row of `vectors`."""
        return np.concatenate([vectors @ block.T for _, block in self.blocks()], axis=-1)
