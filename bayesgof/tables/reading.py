"""`read_table`: any supported file, recognised by its content and not its name."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from bayesgof.tables import decoding, delimited, layout, sources, typed_files, workbooks
from bayesgof.tables.columns import Typist
from bayesgof.tables.layout import ROW_NAMES, Cells
from bayesgof.tables.options import Options
from uresiduals.conventions.errors import GofError, InputError, unknown_name
from uresiduals.data.predictors import select

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def _binary(content: bytes, options: Options) -> Cells | None:
    notes: list[str] = []
    try:
        if content.startswith(_WORKBOOKS):
            kind = "an Excel workbook"
            return layout.arrange(
                workbooks.sheet_rows(content, options.sheet, notes), None, options, notes
            )
        if content.startswith(b"PAR1\x15"):
            kind = "Parquet"
            return typed_files.parquet(content, options)
        kind = "Stata data"
        return typed_files.stata(content, options) if typed_files.is_stata(content) else None
    except GofError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(
            f"The file starts like {kind}, but is damaged, encrypted or of another kind "
            f"({str(error)[:200] or type(error).__name__}). Save it again, or as CSV."
        ) from None


def read_cells(source: Any, options: Options) -> Cells:
    content = sources.read_bytes(source)
    cells = _binary(content, options)
    if cells is None:
        notes: list[str] = []
        text = decoding.decode(content, options.encoding, notes)
        del content
        cells = layout.arrange(*delimited.split(text, options.separator), options, notes)
    for name in options.text:
        if name not in cells.table.columns:
            raise unknown_name("column", name, cells.table.columns)
    if options.skip_footer:
        cells.notes.append(f"The last {options.skip_footer} of the file's rows were skipped.")
    return cells


def with_types(cells: Cells, options: Options, names: Iterable[str] | None) -> pd.DataFrame:
    """Some columns, or all, with their types. Rows are numbered from 0."""
    table = cells.table if names is None else select(cells.table, list(names))
    typist = Typist(cells, options)
    columns = {k: typist.typed(column).array for k, (_, column) in enumerate(table.items())}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(table))).set_axis(table.columns, axis=1)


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
    """Read a CSV, TSV, Excel, Parquet or Stata file as people save it.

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
    sheet : a workbook's sheet, by name or counted from 1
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
        counts = any(names == [str(k + first) for k in range(len(names))] for first in (0, 1))
        cells = cells._replace(table=cells.table.iloc[:, 1:])
        index = None if counts else names
    table = with_types(cells, options, None if columns is None else _listed(columns))
    if index is not None:
        table.index = pd.Index(index)
    table.attrs["notes"] = list(cells.notes)
    return table
