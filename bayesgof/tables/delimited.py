"""Splitting text into rows of cells, with the separator that gives the most even rows."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from bayesgof.tables.layout import Row
from bayesgof.tables.sources import refuse_shape
from uresiduals.conventions.errors import InputError

# Of two that do equally well the first wins: commas also stand inside numbers and names.
_SEPARATORS = "\t;|,"
_LINE = re.compile(r"[^\r\n]*(?:\r+\n|[\r\n]|\Z)")
_EXCEL_HINT = re.compile(r'"?sep=([^"\r\n])"?[ \t]*[\r\n]', re.IGNORECASE)
_SAMPLE_ROWS = 200
_SAMPLE_CHARACTERS = 4_000_000


def _reader(text: str, separator: str) -> Iterator[Row]:
    lines = (found.group() for found in _LINE.finditer(text))
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            if reader.line_num > start:
                _refuse_open_quote(cells, separator, start)
            yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"Row {start:,} cannot be read: {error}. Is a quote unclosed?") from None


def _refuse_open_quote(cells: list[str], separator: str, line: int) -> None:
    """A cell may hold line breaks, but one that holds whole rows has swallowed them."""
    needed = max(len(cells) - 1, 1)
    for cell in cells:
        later = cell.splitlines()[1:]
        full = len(
            [part for part in later if part.count(separator) >= needed and re.search(r"\d", part)]
        )
        if separator != " " and full > len(later) / 2 and (full > 1 or cell.endswith("\n")):
            raise InputError(f"A quote opens in row {line:,} and is not closed there. Correct it.")


def _evenness(sample: str, separator: str) -> float:
    """The share of rows that have the commonest number of cells, if that is more than one."""
    widths: Counter[int] = Counter()
    try:
        for _, cells in islice(_reader(sample, separator), _SAMPLE_ROWS):
            if any(map(str.strip, cells)):
                widths[len(cells)] += 1
    except InputError:
        pass  # the rows before the fault still tell; the full reading reports it
    width = max(widths, key=lambda each: (widths[each], each), default=0)
    if width < 2 or not widths[width]:
        return 0.0
    # R leaves the name of its first column out, which makes one row one cell short.
    short_header = 0.5 if width > 2 and widths[width - 1] == 1 else 0.0
    return (widths[width] + short_header) / widths.total()


def split(text: str, separator: str | None) -> tuple[Iterator[Row], str]:
    """The rows, each with its line number, and the separator."""
    if hint := _EXCEL_HINT.match(text):
        text = text[hint.end() - 1 :]
        separator = separator or hint[1]
    sample = text[:_SAMPLE_CHARACTERS]
    if separator is None:
        scores = {each: _evenness(sample, each) for each in _SEPARATORS}
        separator = max(scores, key=scores.__getitem__)
        if not scores[separator]:
            first = sample.lstrip().partition("\n")[0]
            spaced = " " in first.strip() and _evenness(sample, " ") > 0.5
            separator = " " if spaced else max(",\t;|", key=first.count)
    if separator != " ":
        lines = max(text.count("\n"), text.count("\r"), 1)
        refuse_shape(lines, text.count(separator) // lines + 1)
    return _reader(text, separator), separator
