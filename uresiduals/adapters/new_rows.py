"""What every model needs before it is checked on rows that it has not seen."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array, counted, enough_rows
from uresiduals.data.predictors import as_table, select
from uresiduals.data.row_labels import labels_of
from uresiduals.data.unseen_levels import known_rows
from uresiduals.fitting.comparable_rows import refuse_text

# With more new rows than this for each training row, the error of the estimates starts to show.
_NEW_FOR_EACH_OLD = 0.25


class NewRows(NamedTuple):
    source: pd.DataFrame  # the whole table, indexed by position
    rows: Array  # the positions of its complete rows
    labels: pd.Index | None
    notes: tuple[str, ...]

    @classmethod
    def of(cls, data: Any, needed: Collection[str], old: pd.DataFrame) -> "NewRows":
        """`old` has the columns of the fit, with their types."""
        source = table_with(data, needed)
        refuse_text(source, old, needed)
        missing = select(source, needed).isna()
        rows = np.flatnonzero(~missing.any(axis=1).to_numpy())
        enough_rows(len(rows))
        notes = []
        if len(rows) < len(source):
            notes.append(
                f"Dropped {counted(len(source) - len(rows), 'row')} of {len(source):,} for missing "
                f"values in {', '.join(missing.columns[missing.any()])}."
            )
        labels = labels_of(data)
        return cls(
            source=source,
            rows=rows,
            labels=None if labels is None else labels[rows],
            notes=tuple(notes),
        )

    @property
    def table(self) -> pd.DataFrame:
        return self.source.iloc[self.rows].reset_index(drop=True)

    def with_known_levels(self, known: Mapping[tuple[str, ...], Any]) -> "NewRows":
        """`known` has the levels of each factor, under its columns. Those of several are tuples."""
        table, unseen = self.table, []
        for names, levels in known.items():
            values = levels_in(table, names)
            unseen.append(values[~values.isin(pd.Series(levels).unique())])
        kept, notes = known_rows(unseen, len(table))
        return self._replace(
            rows=self.rows[kept],
            labels=None if self.labels is None else self.labels[kept],
            notes=(*self.notes, *notes),
        )


def levels_in(table: pd.DataFrame, names: tuple[str, ...]) -> pd.Series:
    if len(names) == 1:
        return table[names[0]]
    return table[list(names)].astype(object).apply(tuple, axis=1).rename(":".join(names))


def table_with(data: Any, needed: Iterable[str]) -> pd.DataFrame:
    source = as_table(data, "data")
    lacking = [name for name in dict.fromkeys(needed) if name not in source.columns]
    if lacking:
        raise InputError(
            f"data lacks the {'column' if len(lacking) == 1 else 'columns'} "
            f"{', '.join(map(repr, lacking))}, which the model needs."
        )
    return source


def refuse_unseen_levels(new: pd.Series, old: pd.Series) -> None:
    unseen = new[~new.isin(old.unique())]
    if len(unseen):
        raise InputError(
            f"{new.name} has the level {unseen.tolist()[0]!r}, which the model has not seen, so it "
            f"cannot predict {counted(len(unseen), 'row')}. Leave those out, or fit it again."
        )


def held_out_notes(new: int, fitted: int) -> tuple[str, ...]:
    notes = [f"The model was fitted to {counted(fitted, 'row')} and checked on {new:,} new ones."]
    if new > _NEW_FOR_EACH_OLD * fitted:
        lead = "The training set is small beside the new rows"
        if new < 2 * fitted:
            lead = "There is more than one new row for every four training rows"
        notes.append(
            f"{lead}, which may be enough to show the error "
            f"of the estimates: chance alone moves the mean by about {fitted**-0.5:.2g} standard "
            "deviations, and more along a predictor. A finding that small says that the estimates "
            "are off, and not that the data have changed."
        )
    return tuple(notes)
