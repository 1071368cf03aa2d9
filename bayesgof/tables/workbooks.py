"""The rows of an Excel sheet, as text. Formulas give their saved values and are never computed."""

import datetime
import io
import statistics
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice, pairwise
from typing import Any

from bayesgof.tables.layout import Cells, Row, StoredNumber, arrange
from bayesgof.tables.options import Options, flag, quoted
from bayesgof.tables.sources import refuse_bytes
from uresiduals.conventions.errors import InputError, unknown_name

Sheets = dict[str, Callable[[], Iterable[Sequence[Any]]]]  # each gives its rows afresh
MAX_SHEET_CELLS = 20_000_000
_LOOK_AHEAD = 200
_FAR = 50  # empty rows or columns
_MAX_STRAYS = 10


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
    if isinstance(value, int | float) and not isinstance(value, bool):
        return StoredNumber(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else str(value)


def _holds_a_table(rows: Iterable[Iterable[Any]]) -> bool:
    counts = [len([v for v in row if v not in (None, "")]) for row in islice(rows, _LOOK_AHEAD)]
    return len([count for count in counts if count > 1]) > 2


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


def _filled_rows(rows: Iterable[Sequence[Any]]) -> list[Row]:
    """The rows that hold anything, each up to its last cell that does."""
    filled = []
    size = 0
    for number, values in enumerate(rows, start=1):
        if not values or values.count(None) == len(values):
            continue
        cells = [_as_text(value) for value in values]
        while cells and not cells[-1].strip():
            cells.pop()
        size += len(cells)
        if size > MAX_SHEET_CELLS:
            raise InputError(
                f"The sheet is too large: the limit is {MAX_SHEET_CELLS:,} cells, counting empty "
                "ones up to the last in each row. Save it as CSV."
            )
        if cells:
            filled.append((number, cells))
    return filled


def _without_strays(rows: list[Row], notes: list[str]) -> list[Row]:
    """Leave out a few lone cells far below the table, or far to its right, and name them."""
    from openpyxl.utils import get_column_letter

    if len(rows) < 3:
        return rows
    counts = [len(cells) - cells.count("") for _, cells in rows]
    lone = max(statistics.median(counts) // 2, 1)
    end = len(rows)
    for k in range(len(rows) - 1, max(len(rows) - 1 - _MAX_STRAYS, 2), -1):
        if counts[k] > lone:
            break
        if rows[k][0] - rows[k - 1][0] > _FAR:
            end = k
    widths = sorted(len(cells) for _, cells in rows[:end])
    width = next(
        (near for near, far in pairwise(widths[-_MAX_STRAYS:]) if far - near > _FAR), widths[-1]
    )
    # A long row that is full, such as the header, shows that the table is that wide.
    if any(any(cells[width : width + _FAR]) for _, cells in rows[:end]):
        width = widths[-1]
    strays = [
        f"{get_column_letter(column + 1)}{number} ({quoted(cells[column])})"
        for k, (number, cells) in enumerate(rows)
        for column in range(width if k < end else 0, len(cells))
        if cells[column]
    ]
    if len(strays) > _MAX_STRAYS:
        return rows
    if strays:
        notes.append(f"Far from the table, and so not read: {', '.join(strays)}.")
    return [(number, cells[:width]) for number, cells in rows[:end]]


def workbook(content: bytes, options: Options, notes: list[str]) -> Cells:
    sheets, hidden = _modern(content) if content.startswith(b"PK") else _legacy(content)
    name = _chosen(sheets, hidden, options.sheet)
    if len(sheets) > 1:
        notes.append(f"Read the sheet {name!r}.")
    rows = _without_strays(_filled_rows(sheets[name]()), notes)
    return arrange(iter(rows), None, options, notes)
