"""Finding the table in rows of text: its header, its columns, and the rows that hold data."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import chain, islice, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesgof.tables.options import Options, flag, quoted
from bayesgof.tables.sources import refuse_shape
from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import counted

Row = tuple[int, list[str]]  # its number in the file, and its cells
TEXT = pd.StringDtype("pyarrow")
ROW_NAMES = ""  # the name of an unnamed first column

BLANK = " \t\r\n\xa0\u200b\u202f\u3000\ufeff"
_VALUE = re.compile(r"[-+−(]?[$€£]?[\d.,][-\d.,:/' eE+%)]*|NA|NaN|nan|N/A")
_UNIT = re.compile(
    r"\([^\d()][^()]{0,15}\)|\[[^\d][^]]{0,15}\]|[%$€£]|°[CF]?|deg ?[CF]|USD|EUR|GBP|units?"
    r"|([kcdmµμn]?(m|g|[lL]|s|mol|Hz|Pa|J|W|V)|ha|h|min|lbs?|ft|ppm|mmHg|kcal|(day|year|month)s?)"
    r"[23²³]?(/\w{1,4})?"
)
_TOTAL = re.compile(r"(grand )?totals?:?|sum|summe|gesamt", re.IGNORECASE)
_HEAD_ROWS = 200
_HEAD_CELLS = 2_000_000
_TITLE_ROWS = 12
_CHUNK_CELLS = 500_000


class StoredNumber(str):
    """A cell that its file holds as a number, spelled as Python spells it."""


class Remark(NamedTuple):
    """What must be said of a column, but only if it is used."""

    column: str
    text: str
    is_error: bool = False


class Cells(NamedTuple):
    """A table before its text has types. The index holds each row's number in the file."""

    table: pd.DataFrame
    notes: list[str]
    separator: str | None = None  # None unless it came from delimited text
    stored: np.ndarray | None = None  # true for each cell of text that the file holds as a number
    from_workbook: bool = False
    remarks: tuple[Remark, ...] = ()
    declares_text: bool = False  # the file tells text from numbers
    declares_missing: bool = False  # and the text "NA" from a missing value


def clean_name(name: object) -> str:
    return unicodedata.normalize("NFC", re.sub(r"\s*[\r\n]\s*|\xa0", " ", str(name).strip(BLANK)))


def _filled(cells: list[str]) -> set[int]:
    return {k for k, cell in enumerate(cells) if cell.strip(BLANK)}


def _all_words(cells: list[str]) -> bool:
    return not any(_VALUE.fullmatch(cell.strip(BLANK)) for cell in cells)


def _header_position(head: list[Row]) -> int:
    """The first row of words that spans the table. Failing that, the first that nearly spans it."""
    filled = [_filled(cells) for _, cells in head]
    counts = Counter(chain.from_iterable(filled))
    usual = sorted(k for k, count in counts.items() if count > len(head) / 2)
    # R's header lacks the first name, either as an empty cell or as no cell at all.
    spans = [{*usual[1:]} or {*usual}, {*usual[:-1]} if len(usual) > 2 else {*usual}]
    wide = [k for k, has in enumerate(filled) if len(has) >= max(0.6 * len(usual), 1)] or [0]
    for span in spans:
        named = [
            k
            for k in range(min(wide[0] + _TITLE_ROWS, len(head) - 1))
            if filled[k] >= span and _all_words(head[k][1])
        ]
        if named:
            break
    else:
        return wide[0]
    has_values = not all(_all_words(cells) for _, cells in head[named[0] :])
    for k, later in pairwise(named):
        # A comment, or a block that a blank row sets apart from another row of words, is a title.
        apart = has_values and head[later][0] - head[k][0] > later - k and later - k < 6
        if not apart and not head[k][1][0].startswith("#"):
            return k
    return named[-1]


def _head(rows: Iterator[Row], first: int) -> list[Row]:
    """The first rows that are not blank, from row number `first` on."""
    head: list[Row] = []
    size = 0
    for row in rows:
        if row[0] >= first and any(cell.strip(BLANK) for cell in row[1]):
            refuse_shape(1, len(row[1]))
            head.append(row)
            size += len(row[1])
            if len(head) == _HEAD_ROWS or size > _HEAD_CELLS:
                break
    if len(head) < 2:
        raise InputError("The file has no table: it needs a header and rows of data below it.")
    return head


def _lacks_first_name(header: list[str], body: list[Row], separator: str | None) -> bool:
    """Whether this is R's write.table layout: row names, and no cell above them."""
    names = [cells[0] for _, cells in body]
    longer = all(len(cells) == len(header) + 1 for _, cells in body)
    if separator is None or not longer or not any(cells[-1].strip() for _, cells in body):
        return False
    # With commas, an unquoted decimal comma gives the same shape, so only plain row names will do.
    plain = names == [str(k + 1) for k in range(len(names))] or _all_words(names)
    return len(set(names)) == len(names) and (separator != "," or (plain and len(header) > 1))


def _holds_units(cells: list[str], below: list[Row]) -> bool:
    """Whether a row has nothing but units and dashes, with some unit above a column of numbers."""
    filled = {k: cells[k].strip(BLANK) for k in _filled(cells)}
    units = [k for k, cell in filled.items() if _UNIT.fullmatch(cell)]
    if not all(k in units or cell in ("-", "–", "—") for k, cell in filled.items()):
        return False
    columns = ([row[k] for _, row in below if any(row[k : k + 1])] for k in units[:20])
    return any(column and all(map(_VALUE.fullmatch, column)) for column in columns)


def _body(
    rows: Iterator[Row], width: int, notes: list[str]
) -> tuple[list[int], dict[int, pa.ChunkedArray]]:
    """The rows' numbers, and by its position each column that has any text.

    A chunk is converted at a time, since Python's own strings take many times the memory.
    """
    lines: list[int] = []
    chunks = []
    short = []
    filled_rows = (row for row in rows if any(row[1]))
    while chunk := list(islice(filled_rows, _CHUNK_CELLS // width + 1)):
        for line, cells in (row for row in chunk if len(row[1]) != width):
            if _filled(cells[width:]):
                raise InputError(
                    f"Row {line:,} has {len(cells)} cells, but the header has {width}. Put quotes "
                    "around a value that holds the separator, or set --sep or --header-row "
                    "(sep=, header_row=)."
                )
            if len(cells) < width and _filled(cells):
                short.append(line)
            cells[:] = cells[:width] + [""] * (width - len(cells))
        lines += [line for line, _ in chunk]
        refuse_shape(len(lines), width)
        columns = enumerate(zip(*(cells for _, cells in chunk), strict=True))
        chunks.append((len(chunk), {k: _trimmed(column) for k, column in columns if any(column)}))
    if short:
        notes.append(
            f"Fewer cells than the header in {counted(len(short), 'row')}, first in row "
            f"{short[0]:,}; the cells at the end were taken as missing."
        )
    blanks = {size: _trimmed([""] * size) for size, _ in chunks}
    return lines, {
        k: pa.chunked_array([text.get(k, blanks[size]) for size, text in chunks])
        for k in {k for _, text in chunks for k in text}
    }


def _trimmed(cells: Sequence[str]) -> pa.Array:
    return pc.utf8_trim(pa.array(cells, pa.large_string()), BLANK)


def _table(
    header: list[str], rows: Iterator[Row], notes: list[str]
) -> tuple[pd.DataFrame, list[int]]:
    """The rows and columns that are not blank, and the position of each such column."""
    lines, text = _body(rows, len(header), notes)
    has_text = {k: pc.binary_length(column).to_numpy() > 0 for k, column in text.items()}
    names = [clean_name(name) for name in header]
    kept = [k for k, name in enumerate(names) if name or (k in text and has_text[k].any())]
    blank = _trimmed([""] * len(lines))
    table = pd.DataFrame({k: TEXT.__from_arrow__(text.get(k, blank)) for k in kept}, index=lines)
    filled = reduce(np.logical_or, has_text.values())
    table = table if filled.all() else table[filled]
    table.columns = [names[k] or (ROW_NAMES if k == kept[0] else f"column {k + 1}") for k in kept]
    return table, kept


def without_footer(table: pd.DataFrame, options: Options) -> pd.DataFrame:
    table = table.iloc[: max(len(table) - options.skip_footer, 0)]
    if table.empty:
        raise InputError("The file has no rows of data.")
    for k, cell in enumerate(table.iloc[-1, :2]):
        total = isinstance(cell, str) and _TOTAL.fullmatch(cell)
        if total and (table.iloc[:, k] == cell).sum() == 1 and table.columns[k] not in options.text:
            raise InputError(
                f"The last row, {table.index[-1]:,}, is labelled {quoted(cell)} and looks like a "
                f"summary. Leave it out with {flag('skip_footer', options.skip_footer + 1)}, or "
                f"keep it with {flag('text', table.columns[k])}."
            )
    return table


def arrange(
    rows: Iterator[Row], separator: str | None, options: Options, notes: list[str]
) -> Cells:
    head = _head(rows, options.header_row or 1)
    position = 0 if options.header_row else _header_position(head)
    line, header = head[position]
    below = head[position + 1 :]
    if not below:
        raise InputError(f"The file has no rows of data below its header, in row {line}.")
    if not options.header_row and all(_VALUE.fullmatch(header[k].strip()) for k in _filled(header)):
        raise InputError(
            f"Row {line} holds values, not column names. Add a header, or if those are the names, "
            f"use {flag('header_row', line)}."
        )
    if position:
        notes.append(f"The header is row {line} of the file; the text above it was skipped.")
    if len(below) > 1 and _holds_units(below[0][1], below[1:]):
        notes.append(f"Row {below[0][0]} holds units, and was skipped.")
        below = below[1:]
    if _lacks_first_name(header, below, separator):
        header = [ROW_NAMES, *header]
        notes.append("The header is one cell short, so the first column was taken as row names.")
    if separator is not None:
        table, _ = _table(header, chain(below, rows), notes)
        return Cells(table=without_footer(table, options), notes=notes, separator=separator)

    # A sheet's rows end at their last cell, and so may its header.
    body = dict(chain(below, rows))
    header = header + [""] * (max(map(len, body.values())) - len(header))
    table, kept = _table(header, iter(body.items()), [])
    table = without_footer(table, options)
    stored = [[isinstance(body[line][k], StoredNumber) for k in kept] for line in table.index]
    return Cells(table=table, notes=notes, stored=np.array(stored), from_workbook=True)
