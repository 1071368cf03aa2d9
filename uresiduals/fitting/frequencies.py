"""A table of categories may list each distinct row once, with its count as the weight.

Such a row is repeated, so that the fit and every check are those of the expanded table. Each copy
keeps the position and the label that the row has in the user's table.
"""

from dataclasses import replace

import numpy as np

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import counted
from uresiduals.families.base import Family
from uresiduals.families.multinomial import Multinomial
from uresiduals.families.ordinal import Ordinal
from uresiduals.fitting.sample import Sample

_MOST_ROWS = 5_000_000


def counts_rows(family: Family) -> bool:
    """Whether its weights are counts of equal rows."""
    return isinstance(family, Ordinal | Multinomial)


def expanded(sample: Sample, family: Family) -> Sample:
    if not counts_rows(family) or "weights" not in sample.given:
        return sample
    counts = sample.given["weights"]
    if (wrong := (counts < 0) | (counts != np.rint(counts))).any():
        raise InputError(
            f"For the {family.name} family, weights count equal rows, and must be whole numbers "
            f"from 0. One of them is {counts[wrong][0]:g}."
        )
    if counts.sum() > _MOST_ROWS:
        raise InputError(
            f"The weights count {counts.sum():,.0f} rows, and at most {_MOST_ROWS:,} can be "
            "fitted in this way. If they are sampling weights, leave them out."
        )
    copies = np.repeat(np.arange(len(counts)), counts.astype(int))
    note = f"The weights count equal rows: {len(counts):,} in the table stand for {len(copies):,}."
    if empty := int(np.sum(counts == 0)):
        note += f" The count is 0 in {counted(empty, 'row')}."
    table = sample.table.iloc[copies].reset_index(drop=True)
    for name in table.select_dtypes("category"):
        table[name] = table[name].cat.remove_unused_categories()
    return replace(
        sample,
        rows=sample.rows[copies],
        table=table,
        given={name: each[copies] for name, each in sample.given.items() if name != "weights"},
        notes=[*sample.notes, note],
    )
