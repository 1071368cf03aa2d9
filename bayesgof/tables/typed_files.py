"""Parquet, Feather, Stata, SPSS and SAS files, whose columns come with names and types."""

import io
import numbers
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesgof.tables.layout import BLANK, TEXT, Cells, clean_name, without_footer
from bayesgof.tables.options import Options, quoted
from bayesgof.tables.sources import refuse_bytes, refuse_shape
from uresiduals.conventions.errors import missing_extra
from uresiduals.conventions.validation import counted


def parquet(content: bytes, options: Options, notes: list[str]) -> Cells:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
    about = file.metadata
    refuse_shape(about.num_rows, about.num_columns)
    refuse_bytes(sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups)))
    return cells_of(_from_arrow(file.iter_batches(4096), file.schema_arrow), options, notes)


def feather(content: bytes, options: Options, notes: list[str]) -> Cells:
    import pyarrow

    file = pyarrow.ipc.open_file(io.BytesIO(content))
    batches = map(file.get_batch, range(file.num_record_batches))
    return cells_of(_from_arrow(batches, file.schema), options, notes)


def _from_arrow(batches: Iterable[Any], schema: Any) -> pd.DataFrame:
    """A named index becomes the first columns, unless it only repeats a column."""
    import pyarrow

    size = 0
    kept = []
    for batch in batches:  # repeated text is stored once, and grows as it is read
        size += batch.nbytes
        refuse_bytes(size)
        kept.append(batch)
    table = pyarrow.Table.from_batches(kept, schema).to_pandas()
    index = table.index
    table = table.reset_index(drop=True)
    for k in reversed(range(index.nlevels) if any(index.names) else ()):
        name = f"level_{k}" if index.names[k] is None else index.names[k]
        values = pd.Series(index.get_level_values(k))
        if name not in table.columns:
            table.insert(0, name, values)
        elif not values.astype(object).equals(table[name].astype(object)):
            table.insert(0, f"{name} (index)", values, allow_duplicates=True)
    return table


def stata(content: bytes, options: Options, notes: list[str]) -> Cells:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnicodeWarning)
        try:
            table = pd.read_stata(io.BytesIO(content))
        except ValueError:
            table = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
            notes.append("The value labels are not unique, so the codes were read in their place.")
    return cells_of(table, options, notes)


def with_readstat(reader: str, content: bytes, options: Options, notes: list[str]) -> Cells:
    """SPSS or SAS, by one of pyreadstat's readers. The codes that SPSS calls missing are."""
    try:
        import pyreadstat
    except ImportError:
        raise missing_extra("formats", "Reading an SPSS or SAS file") from None
    read = getattr(pyreadstat, reader)
    encoding = {"encoding": options.encoding} if options.encoding and reader != "read_por" else {}
    about = read(io.BytesIO(content), metadataonly=True, **encoding)[1]
    refuse_shape(about.number_rows or 0, about.number_columns)
    table, about = read(io.BytesIO(content), dates_as_pandas_datetime=True, **encoding)
    for name, labels in about.variable_value_labels.items():
        table[name] = with_labels(table[name], labels, options, notes)
    return cells_of(like_text(table, notes), options, notes)


def with_labels(
    codes: pd.Series, labels: Mapping[Any, str], options: Options, notes: list[str]
) -> pd.Series:
    """Groups, in the order of their codes, if each code has a label; otherwise numbers.

    A label far outside the other values, such as 99 for "refused", is left as a stray word.
    """
    present = codes.dropna().unique()
    named = {code: labels[code] for code in sorted(present) if code in labels}
    others = [code for code in present if code not in named]
    if not named:
        return codes
    if len(set(named.values())) < len(named):
        notes.append(f"The labels of {codes.name} are not unique, so its codes were read.")
        return codes
    if codes.dtype.kind not in "iuf":
        return codes.replace(named)
    codes = codes.mask(codes.isin(options.missing_numbers))
    if not others:
        return pd.Series(pd.Categorical(codes.map(named), list(named.values())), codes.index)
    if all(min(others) - 1 <= code <= max(others) + 1 for code in named):
        code, label = next(iter(named.items()))
        notes.append(
            f"Only some values of {codes.name} have labels, such as {quoted(label)} for {code:g}, "
            "so it was read as numbers."
        )
        return codes
    return codes.astype(object).map(lambda code: named.get(code, code))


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
    if kind == "integer" and not column.hasnans and column.abs().max() < 2**63:
        return column.to_numpy(np.int64)
    if kind in ("integer", "floating", "mixed-integer-float", "empty"):
        values = column.to_numpy(float, na_value=np.nan)
        with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
            whole = (np.abs(values) < 2**53).all() and (values == values.round()).all()
            return values.astype(np.int64) if whole else np.where(np.isnan(values), np.nan, values)
    return column.array


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and value == value


def cells_of(table: pd.DataFrame, options: Options, notes: list[str]) -> Cells:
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
    return Cells(table=cells, notes=notes, stored=stored[: len(cells)])
