"""`read_table`: any supported file, recognised by its content and not its name."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from bayesgof.tables import (
    archives,
    decoding,
    delimited,
    formats,
    json_files,
    layout,
    r_files,
    sources,
    statistical_files,
    typed_files,
    workbooks,
)
from bayesgof.tables.columns import Typist
from bayesgof.tables.layout import ROW_NAMES, Cells
from bayesgof.tables.options import Options
from uresiduals.conventions.errors import GofError, InputError, unknown_name
from uresiduals.data.predictors import select

_READERS: dict[str, Callable[[bytes, Options, list[str]], Cells]] = {
    formats.WORKBOOK: workbooks.workbook,
    formats.PARQUET: typed_files.parquet,
    formats.FEATHER: typed_files.feather,
    formats.STATA: statistical_files.stata,
    formats.SPSS: partial(statistical_files.with_readstat, "read_sav"),
    formats.SPSS_PORTABLE: partial(statistical_files.with_readstat, "read_por"),
    formats.SAS: partial(statistical_files.with_readstat, "read_sas7bdat"),
    formats.SAS_TRANSPORT: partial(statistical_files.with_readstat, "read_xport"),
    formats.R_DATA: r_files.r_data,
}


def _from_binary(kind: str, content: bytes, options: Options, notes: list[str]) -> Cells:
    try:
        return _READERS[kind](content, options, notes)
    except (GofError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(
            f"The file starts like {kind}, but is damaged, encrypted or of another kind "
            f"({str(error)[:200] or type(error).__name__}). Save it again, or as CSV."
        ) from None


def _from_text(text: str, options: Options, notes: list[str]) -> Cells:
    if text.startswith("```"):  # copied from Markdown, with its fence
        text = "\n" + text.partition("\n")[2].rstrip().removesuffix("```")
    if options.sep is None:
        formats.refuse_other_text(text)
        if (start := json_files.json_start(text)) is not None:
            return json_files.json_table(text, start, options, notes)
    return layout.arrange(*delimited.split(text, options.separator), options, notes)


def read_cells(source: Any, options: Options) -> Cells:
    notes: list[str] = []
    content, chose_a_file = archives.unpacked(sources.read_bytes(source), options, notes)
    if chose_a_file:
        options = replace(options, sheet=None)
    if (kind := formats.binary_format(content)) is not None:
        cells = _from_binary(kind, content, options, notes)
    else:
        text = decoding.decode(content, options.encoding, notes)
        del content
        cells = _from_text(text, options, notes)
    for name in options.text:
        if name not in cells.table.columns:
            raise unknown_name("column", name, cells.table.columns)
    if options.skip_footer:
        cells.notes.append(f"The last {options.skip_footer} of the file's rows were skipped.")
    return cells


def with_types(cells: Cells, options: Options, names: Iterable[str] | None) -> pd.DataFrame:
    """Some columns, or all, with their types. Rows are numbered from 0."""
    everything = cells.table.columns
    chosen = everything if names is None else select(cells.table, list(names)).columns
    positions = range(len(everything)) if names is None else everything.get_indexer_for(chosen)
    typist = Typist(cells, options)
    columns = {k: typist.typed(k).array for k in positions}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(cells.table))).set_axis(chosen, axis=1)


def _listed(values: Any) -> tuple[str, ...]:
    several = isinstance(values, Iterable) and not isinstance(values, str)
    return tuple(map(str, values if several else [values]))


def read_table(
    source: Any,
    *,
    columns: Iterable[str] | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    skip_footer: int = 0,
    sheet: str | int | None = None,
    date_order: str | None = None,
    na: Iterable[str] = (),
    text: Iterable[str] = (),
) -> pd.DataFrame:
    """Read a table as people save it.

    It may be CSV, TSV, Excel, JSON, Parquet, Feather or Stata, or with the extra "formats" SPSS,
    SAS or R data; and it may be compressed or in a zip.

    The options are needed only where a file is ambiguous, and the error then names the one to
    set. Whatever was inferred or skipped is listed in the table's ``attrs["notes"]``. An unnamed
    first column becomes the index, unless it only counts the rows.

    Parameters
    ----------
    source : a path, an open file, or "-" for standard input
    columns : read only these, so that a fault in another column does not matter
    sep, decimal, encoding : the separator of cells, "." or ",", and a Python codec's name
    header_row : the row of the names, counted from 1
    skip_footer : how many rows to leave out at the end
    sheet : a workbook's sheet, by name or counted from 1, or the name of one of several tables
        in a zip, an R file or JSON
    date_order : "dmy" or "mdy"
    na : more spellings of a missing value
    text : columns to keep as typed, in which only an empty cell and `na` are missing

    Examples
    --------
    >>> import io
    >>> read_table(io.StringIO("dose;weight\\n1;2,5\\n2;3,75\\n"))
       dose  weight
    0     1    2.50
    1     2    3.75
    """
    options = Options(
        sep=sep,
        decimal=decimal,
        encoding=encoding,
        header_row=header_row,
        skip_footer=skip_footer,
        sheet=sheet,
        date_order=date_order,
        na=_listed(na),
        text=_listed(text),
    )
    cells = read_cells(source, options)
    index = None
    if cells.table.columns[0] == ROW_NAMES and cells.table.shape[1] > 1:
        names = [str(name) for name in cells.table.iloc[:, 0]]
        stored = None if cells.stored is None else cells.stored[:, 1:]
        cells = cells._replace(table=cells.table.iloc[:, 1:], stored=stored)
        index = None if typed_files.counts_rows(names) else names
    table = with_types(cells, options, None if columns is None else _listed(columns))
    if index is not None:
        table.index = pd.Index(index)
    table.attrs["notes"] = list(cells.notes)
    return table
