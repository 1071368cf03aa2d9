"""Tables whose columns come with names and types, such as those in Parquet and Feather files."""

import io
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesgof.tables.layout import BLANK, ROW_NAMES, TEXT, Cells, Remark, clean_name, without_footer
from bayesgof.tables.options import Options
from bayesgof.tables.sources import refuse_bytes, refuse_shape
from uresiduals.conventions.validation import counted

EXACT_IN_A_FLOAT = 2**53  # from here on, a float cannot hold every whole number


def parquet(content: bytes, options: Options, notes: list[str]) -> Cells:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
    about = file.metadata
    refuse_shape(about.num_rows, about.num_columns)
    refuse_bytes(sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups)))
    return cells_of(_from_arrow(file.iter_batches(4096), file.schema_arrow, notes), options, notes)


def feather(content: bytes, options: Options, notes: list[str]) -> Cells:
    import pyarrow

    file = pyarrow.ipc.open_file(io.BytesIO(content))
    batches = map(file.get_batch, range(file.num_record_batches))
    return cells_of(_from_arrow(batches, file.schema, notes), options, notes)


def _from_arrow(batches: Iterable[Any], schema: Any, notes: list[str]) -> pd.DataFrame:
    """A named index becomes the first columns, unless it only repeats a column."""
    import pyarrow

    size = 0
    kept = []
    for batch in batches:  # repeated text is stored once, and grows as it is read
        size += batch.nbytes
        refuse_bytes(size)
        kept.append(batch)
    table = pyarrow.Table.from_batches(kept, schema).to_pandas(integer_object_nulls=True)
    index = table.index
    table = table.reset_index(drop=True)
    for k, (_, column) in enumerate(table.items()):
        if column.dtype == object and pd.api.types.infer_dtype(column) == "integer":
            table.isetitem(k, _plain(column))
    if index.names == [None]:
        return with_row_labels(table, index, notes)
    for k in reversed(range(index.nlevels)):
        name = f"level_{k}" if index.names[k] is None else index.names[k]
        values = pd.Series(index.get_level_values(k))
        if name not in table.columns:
            table.insert(0, name, values)
        elif not values.astype(object).equals(table[name].astype(object)):
            table.insert(0, f"{name} (index)", values, allow_duplicates=True)
    return table


def counts_rows(labels: Iterable[Any]) -> bool:
    """Whether some labels are 0, 1, 2, ... or 1, 2, 3, ..., as numbers or as text."""
    text = [str(label) for label in labels]
    return any(text == [str(k + first) for k in range(len(text))] for first in (0, 1))


def with_row_labels(table: pd.DataFrame, labels: Any, notes: list[str]) -> pd.DataFrame:
    """An unnamed index becomes an unnamed first column, as in a CSV, unless it numbers the rows."""
    index = pd.Index(labels, tupleize_cols=False)
    if index.equals(pd.RangeIndex(len(index))) or counts_rows(index):
        return table
    if index.dtype.kind in "iu":
        notes.append(f"The file's unnamed index ({index[0]}, ...) was left out.")
        return table
    if ROW_NAMES in table.columns:
        table.insert(0, "index", index.astype(str), allow_duplicates=True)
    else:
        table.insert(0, ROW_NAMES, index.astype(str))
    notes.append("The file's unnamed index gives the labels of the rows.")
    return table


def like_text(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Without empty rows, and with the types that the same table would get from a CSV."""
    table = table.set_axis(pd.RangeIndex(1, len(table) + 1))
    empty = np.ones(len(table), dtype=bool)
    for _, column in table.items():
        if empty.any():
            empty &= (column.isna() | (column.astype(object) == "")).to_numpy(bool)
    if empty.any():
        notes.append(f"Skipped {counted(int(empty.sum()), 'empty row')}.")
        table = table[~empty]
    columns = {k: _plain(column) for k, (_, column) in enumerate(table.items())}
    return pd.DataFrame(columns, index=table.index).set_axis(table.columns, axis=1)


def _plain(column: pd.Series) -> Any:
    kind = pd.api.types.infer_dtype(column)
    if kind == "boolean":
        return column.astype("boolean" if column.hasnans else bool).array
    if kind in ("date", "datetime", "datetime64"):
        return pd.to_datetime(column).dt.as_unit("us").array
    if kind == "integer" and column.notna().any():
        size = max(int(column.dropna().max()), -int(column.dropna().min()))
        if size >= 2**63:
            return column.astype(object).map(str, na_action="ignore").array
        if not column.hasnans:
            return column.to_numpy(np.int64)
        if size >= EXACT_IN_A_FLOAT:
            return pd.array(column.tolist(), dtype="Int64")
    if kind in ("integer", "floating", "mixed-integer-float", "empty"):
        values = column.to_numpy(float, na_value=np.nan)
        with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
            whole = (np.abs(values) < EXACT_IN_A_FLOAT).all() and (values == values.round()).all()
            return values.astype(np.int64) if whole else np.where(np.isnan(values), np.nan, values)
    return column.array


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and value == value


def cells_of(
    table: pd.DataFrame, options: Options, notes: list[str], remarks: Sequence[Remark] = ()
) -> Cells:
    """Text is typed later, as in any file. So is a column that mixes numbers and words."""
    refuse_shape(*table.shape)
    columns = {}
    stored = np.zeros(table.shape, dtype=bool)
    for k, (_, column) in enumerate(table.items()):
        factor = isinstance(column.dtype, pd.CategoricalDtype)
        kind = pd.api.types.infer_dtype(column.cat.categories if factor else column)
        if kind.startswith("mixed"):
            stored[:, k] = [_is_number(value) for value in column]
        if kind.startswith("mixed") or kind == "bytes" or (kind == "string" and not factor):
            column = column.astype(object).map(str, na_action="ignore").astype(TEXT)
            column = column.fillna("").str.strip(BLANK + "\x00")
            if stored[:, k].any():
                column = column.mask(stored[:, k], column.str.removesuffix(".0"))
        columns[k] = column.array
    # Rows are counted from 1, and `like_text` has counted them before it dropped any.
    rows = table.index + 1 if len(table) and table.index[0] == 0 else table.index
    names = [clean_name(name) for name in table.columns]
    cells = without_footer(pd.DataFrame(columns, index=rows).set_axis(names, axis=1), options)
    return Cells(
        table=cells,
        notes=notes,
        stored=stored[: len(cells)],
        remarks=tuple(remarks),
        declares_text=True,
        declares_missing=True,
    )
