"""The rows of an Excel sheet, as text. Formulas give their saved values and are never computed."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any

from bayesgof.tables.layout import Row
from bayesgof.tables.options import flag
from bayesgof.tables.sources import refuse_bytes
from uresiduals.conventions.errors import InputError, unknown_name

Sheets = dict[str, Callable[[], Iterable[Iterable[Any]]]]  # each gives its rows afresh
MAX_SHEET_CELLS = 20_000_000
_LOOK_AHEAD = 200


def _modern(content: bytes) -> tuple[Sheets, set[str]]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        refuse_bytes(sum(member.file_size for member in archive.infolist()))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # the stored ones are often wrong
    sheets: Sheets = {s.title: partial(s.iter_rows, values_only=True) for s in book.worksheets}
    return sheets, {s.title for s in book.worksheets if s.sheet_state != "visible"}


def _legacy(content: bytes) -> tuple[Sheets, set[str]]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True)
    convert: dict[int, Callable[[Any], Any]] = {
        xlrd.XL_CELL_DATE: lambda value: xlrd.xldate_as_datetime(value, book.datemode),
        xlrd.XL_CELL_BOOLEAN: bool,
        xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get,
    }

    def rows(sheet: Any) -> Iterator[list[Any]]:
        for row in sheet.get_rows():
            yield [convert[c.ctype](c.value) if c.ctype in convert else c.value for c in row]

    sheets: Sheets = {sheet.name: partial(rows, sheet) for sheet in book.sheets()}
    return sheets, {sheet.name for sheet in book.sheets() if sheet.visibility}


def _as_text(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else str(value)


def _holds_a_table(rows: Iterable[Iterable[Any]]) -> bool:
    counts = [sum(v not in (None, "") for v in row) for row in islice(rows, _LOOK_AHEAD)]
    return sum(count > 1 for count in counts) > 2


def _chosen(sheets: Sheets, hidden: set[str], wanted: str | int | None) -> str:
    names = list(sheets)
    if wanted is not None:
        by_number = {str(k): name for k, name in enumerate(names, start=1)}
        if (name := str(wanted) if wanted in sheets else by_number.get(str(wanted))) is None:
            raise unknown_name("sheet", wanted, names)
        return name
    tables = [name for name in names if name not in hidden and _holds_a_table(sheets[name]())]
    if len(tables) > 1:
        raise InputError(
            f"Several sheets hold tables: {', '.join(map(repr, tables))}. Choose one, as in "
            f"{flag('sheet', tables[0])}."
        )
    return (tables or names)[0]


def sheet_rows(content: bytes, wanted: str | int | None, notes: list[str]) -> Iterator[Row]:
    sheets, hidden = _modern(content) if content.startswith(b"PK") else _legacy(content)
    name = _chosen(sheets, hidden, wanted)
    if len(sheets) > 1:
        notes.append(f"Read the sheet {name!r}.")
    size = 0
    for number, values in enumerate(sheets[name](), start=1):
        cells = [_as_text(value) for value in values]
        size += len(cells)
        if size > MAX_SHEET_CELLS:
            raise InputError(
                f"The sheet is too large: the limit is {MAX_SHEET_CELLS:,} cells, counting empty "
                "ones up to the last in each row. Save it as CSV."
            )
        yield number, cells
