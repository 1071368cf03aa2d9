"""Parquet and Stata files, whose columns come with names and types."""

import io
import warnings

import pandas as pd

from bayesgof.tables.layout import TEXT, Cells, clean_name, without_footer
from bayesgof.tables.options import Options
from bayesgof.tables.sources import refuse_bytes, refuse_shape


def is_stata(content: bytes) -> bool:
    """Older files start with their release, their byte order and a 1."""
    old = content[0] in range(102, 116) and content[1:3] in (b"\x01\x01", b"\x02\x01")
    return old or content.startswith(b"<stata_dta>")


def parquet(content: bytes, options: Options) -> Cells:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
    about = file.metadata
    refuse_shape(about.num_rows, about.num_columns)
    refuse_bytes(sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups)))
    size = 0
    batches = []
    for batch in file.iter_batches(4096):  # repeated text is stored once, and grows as it is read
        size += batch.nbytes
        refuse_bytes(size)
        batches.append(batch)
    table = pyarrow.Table.from_batches(batches, file.schema_arrow).to_pandas()
    return _cells(table.reset_index(drop=not any(table.index.names)), options, [])


def stata(content: bytes, options: Options) -> Cells:
    notes = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnicodeWarning)
        try:
            table = pd.read_stata(io.BytesIO(content))
        except ValueError:
            table = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
            notes.append("The value labels are not unique, so the codes were read in their place.")
    refuse_shape(*table.shape)
    return _cells(table, options, notes)


def _cells(table: pd.DataFrame, options: Options, notes: list[str]) -> Cells:
    """Text is typed later, as in any file. So is a numeric column with a few labelled codes."""
    columns = {}
    for k, (_, column) in enumerate(table.items()):
        factor = isinstance(column.dtype, pd.CategoricalDtype)
        kind = pd.api.types.infer_dtype(column.cat.categories if factor else column)
        if kind.startswith("mixed") or kind == "bytes" or (kind == "string" and not factor):
            column = column.astype(object).map(str, na_action="ignore").astype(TEXT)
            column = column.fillna("").str.strip()
        columns[k] = column.array
    cells = pd.DataFrame(columns, index=pd.RangeIndex(1, len(table) + 1))
    cells.columns = [clean_name(name) for name in table.columns]
    return Cells(table=without_footer(cells, options), notes=notes)
