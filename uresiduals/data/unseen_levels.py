"""A model cannot predict a row at a level that it was not fitted to. Such rows are left out of a
check on new rows, and counted."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import MIN_ROWS, Array, counted

_MOST_NAMED = 5


def left_out_note(unseen: int, total: int, levels: str) -> str:
    """Raises if too few rows remain to check."""
    if total - unseen < MIN_ROWS:
        rows = f"All {total:,}" if unseen == total else f"{unseen:,} of the {total:,}"
        raise InputError(
            f"{rows} rows have a level that the model has not seen, which leaves too little to "
            f"check: {levels}. Spell the levels as in the fitted rows, or fit the model again."
        )
    return (
        f"Left out {counted(unseen, 'row')} of {total:,} for a level that the model has not seen: "
        f"{levels}."
    )


def known_rows(unseen: Sequence[pd.Series], total: int) -> tuple[Array, list[str]]:
    """The positions of the rows to keep, and a note on the others.

    Each of `unseen` is named for a factor, and holds its unknown values by their rows' positions.
    """
    by_factor = {each.name: each for each in unseen if len(each)}
    if not by_factor:
        return np.arange(total), []
    kept = np.setdiff1d(np.arange(total), np.concatenate([e.index for e in by_factor.values()]))
    levels = [
        f"{name} has the level {level!r} in {counted(count, 'row')}"
        for name, values in by_factor.items()
        for level, count in values.astype(object).value_counts().items()
    ]
    if len(levels) > _MOST_NAMED:
        levels[_MOST_NAMED:] = [f"and {len(levels) - _MOST_NAMED:,} more"]
    return kept, [left_out_note(total - len(kept), total, "; ".join(levels))]
