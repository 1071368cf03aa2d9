"""Turns the user's columns, of any type, into numbers or groups that a test can work along."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from uresiduals.conventions.errors import InputError, unknown_name
from uresiduals.conventions.validation import Array, counted
from uresiduals.data.row_labels import in_order_of

FITTED = "fitted value"
MAX_LEVELS = 20
_POOLED = "(other)"


@dataclass(frozen=True, eq=False)
class Predictor:
    name: str
    values: Array  # numbers, or positions in `levels`
    levels: tuple[str, ...] | None = None
    is_date: bool = False

    @property
    def is_numeric(self) -> bool:
        return self.levels is None

    @cached_property
    def ranks(self) -> Array:
        """Midranks scaled into (0, 1), so that ties and far points do no harm."""
        _, group, counts = np.unique(self.values, return_inverse=True, return_counts=True)
        return ((np.cumsum(counts) - counts / 2) / len(self.values))[group]

    @property
    def scores(self) -> Array:
        return special.ndtri(self.ranks)

    def indicators(self) -> Array:
        """One 0/1 column for each level."""
        return (self.values[:, None] == np.arange(len(self.levels or ()))).astype(float)


def tie_rounding(values: Array) -> Array:
    """Make values equal that differ only by rounding error, such as fitted values in one group."""
    order = np.argsort(values)
    ordered = values[order]
    size = np.maximum(np.abs(ordered[1:]), np.median(np.abs(ordered)))
    starts = np.concatenate([[True], np.diff(ordered) > 1e-12 * size])
    tied = np.empty(len(values))
    tied[order] = ordered[starts][np.cumsum(starts) - 1]
    return tied


def as_table(table: Any, what: str = "predictors") -> pd.DataFrame:
    """Copy anything table-like to a frame with text column names and positions as its index."""
    if table is None or np.isscalar(table):
        given = "None" if table is None else f"a single {type(table).__name__}"
        raise InputError(f"{what} must be a table, such as a DataFrame, but it is {given}.")
    if not isinstance(table, pd.DataFrame | pd.Series | Mapping) and hasattr(table, "to_pandas"):
        table = table.to_pandas()
    try:
        if isinstance(table, pd.Series):
            frame = table.to_frame("x" if table.name is None else table.name)
        elif isinstance(table, pd.DataFrame):
            frame = table.copy()
        elif isinstance(table, Mapping):
            # As arrays: pandas would join Series on their labels, and fill the gaps with NaN.
            columns = in_order_of(None, table, f"A column of {what}")
            frame = pd.DataFrame({key: getattr(v, "array", v) for key, v in columns.items()})
        else:
            frame = pd.DataFrame(np.array(table))
            if isinstance(frame.columns, pd.RangeIndex):
                frame.columns = [f"x{k + 1}" for k in frame.columns]
    except InputError:
        raise
    except (ValueError, TypeError) as error:
        raise InputError(f"{what} must be a table whose lengths agree ({error}).") from None
    frame.columns = [str(name) for name in frame.columns]
    return frame.reset_index(drop=True)


def select(table: pd.DataFrame, names: Collection[str]) -> pd.DataFrame:
    """The named columns, each of which must be there exactly once."""
    names = list(dict.fromkeys(names))
    for name in names:
        if name not in table.columns:
            raise unknown_name("column", name, table.columns)
        if (table.columns == name).sum() > 1:
            raise InputError(f"More than one column is named {name!r}. Rename one of them.")
    return table[names]


def as_numbers(column: pd.Series) -> Array | None:
    """A column as floats, with times in days; None if it holds categories."""
    if column.dtype == object:
        kind = pd.api.types.infer_dtype(column)
        if kind in ("date", "datetime"):
            column = pd.to_datetime(column, utc=True)
        elif kind in ("integer", "floating", "mixed-integer-float", "decimal"):
            column = pd.to_numeric(column)
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if column.dtype.kind == "M":
        column = column - pd.Timestamp(0, tz=column.dt.tz).as_unit("s")
    if column.dtype.kind == "m":
        column = column / pd.Timedelta(days=1)
    return column.to_numpy(float, na_value=np.nan) if column.dtype.kind in "iuf" else None


def _label(level: object) -> str:
    return f"{level:g}" if isinstance(level, float) and float(f"{level:g}") == level else str(level)


def _pooling_note(name: str, counts: Array, kept: Array) -> str:
    if not len(kept):
        return f"{name} has a different value in every row, so nothing was tested along it."
    pooled = np.delete(counts, kept)
    levels, which = f"{len(counts):,} levels", f"the {len(pooled):,} rarest"
    if counts.min() == counts.max():
        levels, which = f"{levels} of equal size", f"the last {len(pooled):,}"
    elif pooled.max() == counts[kept].min():
        which = f"{len(pooled):,} of them, none larger than the rest,"
    return f"{name} has {levels}. Checks along it treat {which} as one; the model is unchanged."


def _grouped(name: str, column: pd.Series, notes: list[str]) -> Predictor:
    try:
        codes, found = pd.factorize(column, sort=True)
    except TypeError:
        codes, found = pd.factorize(column.map(str, na_action="ignore"), sort=True)
    levels = [_label(level) for level in found]
    if (codes < 0).any():
        notes.append(f"Missing values of {name} form a group of their own.")
        codes, levels = np.where(codes < 0, len(levels), codes), [*levels, "(missing)"]
    if len(levels) > MAX_LEVELS:
        counts = np.bincount(codes)
        common = np.argsort(-counts, kind="stable")[: MAX_LEVELS - 1]
        common = np.sort(common[counts[common] > 1])
        notes.append(_pooling_note(name, counts, common))
        recode = np.full(len(levels), len(common))
        recode[common] = np.arange(len(common))
        codes, levels = recode[codes], [*(levels[k] for k in common), _POOLED]
    return Predictor(name, codes.astype(float), levels=tuple(levels))


def encode(table: pd.DataFrame, factors: Collection[str] = ()) -> tuple[list[Predictor], list[str]]:
    """Encode each column that varies. Returns the predictors, and notes on what was changed."""
    predictors = []
    notes: list[str] = []
    for name, column in select(table, table.columns).items():
        values = None if name in factors else as_numbers(column)
        if values is not None and not np.isfinite(values).all():
            raise InputError(
                f"The predictor {name!r} is missing or infinite in "
                f"{counted(int((~np.isfinite(values)).sum()), 'row')} that the model uses. "
                "Fill those values, refit without those rows, or leave the column out of "
                "predictors=."
            )
        if values is None or np.isin(values, (values.min(), values.max())).all():
            predictor = _grouped(name, column, notes)
        else:
            predictor = Predictor(name, values, is_date=column.dtype.kind == "M")
        if np.ptp(predictor.values) > 0:
            predictors.append(predictor)
        elif predictor.levels != (_POOLED,) or column.nunique() == 1:  # pooling has its own note
            notes.append(f"{name} does not vary, so nothing was tested along it.")
    return predictors, notes
