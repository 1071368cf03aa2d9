"""Giving a column of text its type: numbers, dates, true and false, or words.

A column that is mostly numbers or dates must be wholly so. It never turns into groups silently.
"""

from functools import cached_property

import numpy as np
import pandas as pd

from bayesgof.tables import dates, numerals
from bayesgof.tables.layout import TEXT, Cells
from bayesgof.tables.options import Options, flag, quoted
from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import counted

MISSING = (
    "",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "#na",
    "nan",
    "-nan",
    "null",
    "#null!",
    "<na>",
    "nat",
    "\\n",
    ".",
)
# Among words these can be a real answer, so only a column of numbers or dates takes them as gaps.
PERHAPS_MISSING = (
    "none",
    "missing",
    "nil",
    "(null)",
    "(blank)",
    "-",
    "--",
    "---",
    "–",
    "—",
    "?",
    "..",
)
_EVIDENCE_ROWS, _EVIDENCE_COLUMNS = 2_000, 200


def _is_text(column: pd.Series) -> bool:
    return bool(column.dtype == TEXT)


def _mostly(matching: pd.Series, text: pd.Series) -> bool:
    """By cells, or by distinct values, so that one word in many rows cannot hide the numbers."""
    if matching.all() or not matching.any():
        return bool(matching.any())
    return bool(matching.mean() >= 0.5 or text[matching].nunique() > 2 * text[~matching].nunique())


class Typist:
    """Types the columns of one table, and adds to its notes."""

    def __init__(self, cells: Cells, options: Options) -> None:
        self.cells = cells
        self.options = options

    def _present(self, column: pd.Series, spellings: tuple[str, ...]) -> pd.Series:
        return column[~(column.str.lower().isin(spellings) | column.isin(self.options.na))]

    @cached_property
    def marks_in_file(self) -> set[str]:
        """The decimal marks that some column can only be read with."""
        marks = set[str]()
        for _, column in self.cells.table.iloc[:_EVIDENCE_ROWS, :_EVIDENCE_COLUMNS].items():
            if _is_text(column) and column.name not in self.options.text:
                found = numerals.matches(self._present(column, MISSING + PERHAPS_MISSING))
                fitting = [mark for mark, matching in found.items() if matching.all()]
                marks.update(fitting if len(fitting) == 1 else ())
        return marks

    def _decimal_mark(self, text: pd.Series, found: dict[str, pd.Series]) -> str:
        if self.options.decimal is not None:
            return self.options.decimal
        if found["."].sum() != found[","].sum():
            return max(found, key=lambda mark: found[mark].sum())
        marked = text[found["."] & text.str.contains("[.,]")]
        if marked.empty:
            return "."
        row = marked.index[0]
        example = marked.iloc[0]
        separator = self.cells.separator
        # A file with commas between its cells, and a workbook's own numbers, use the point.
        usual = "." in example and separator in (",", None)
        marks = {"."} if usual else self.marks_in_file
        if not marks and (separator == "," or ("." in example and separator != ";")):
            marks = {"."}
        if len(marks) != 1:
            raise InputError(
                f"In the column {text.name!r}, {quoted(example)} in row {row:,} could have a "
                f"decimal mark or a thousands separator. Choose {flag('decimal', ',')} or '.'."
            )
        (mark,) = marks
        if mark not in example:
            self.cells.notes.append(
                f"In {text.name}, {example} was read as thousands; see --decimal (decimal=)."
            )
        return mark

    def _refuse_strays(self, text: pd.Series, fine: pd.Series, what: str) -> None:
        if fine.all():
            return
        strays = text[~fine]
        row = strays.index[0]
        cell = strays.iloc[0]
        more = f" ({counted(len(strays), 'such cell')} in all)" if len(strays) > 1 else ""
        footer = ""
        if row == self.cells.table.index[-1]:
            footer = f", drop the last row with {flag('skip_footer', self.options.skip_footer + 1)}"
        raise InputError(
            f"The column {text.name!r} holds {what}, but row {row:,} has {quoted(cell)}{more}. "
            f"Correct it, mark it as missing with {flag('na', cell[:40])}"
            f"{footer}, or read the column as groups "
            f"with {flag('text', text.name)}."
        )

    def _numbers(self, text: pd.Series, found: dict[str, pd.Series]) -> pd.Series:
        mark = self._decimal_mark(text, found)
        self._refuse_strays(
            text,
            found[mark],
            f"numbers with the decimal mark {mark!r}"
            if (found["."] | found[","]).all()
            else "numbers",
        )
        if text.str.contains("[^-+0-9.,eE]").any():
            units = numerals.units(text)
            usual = units.mode()[0]
            self._refuse_strays(text, units == usual, f"numbers in {usual}" if usual else "numbers")
            if usual == "%":
                self.cells.notes.append(f"The percentages in {text.name} were divided by 100.")
        return numerals.parse(text, mark)

    def _words(self, column: pd.Series, has_numbers: bool) -> pd.Series:
        text = self._present(column, MISSING)
        notes = self.cells.notes
        if has_numbers:
            notes.append(
                f"{column.name} has a few numbers among its words, and was read as groups."
            )
        for cell in text[text.str.lower().isin(PERHAPS_MISSING)].unique():
            notes.append(
                f"In {column.name}, {cell!r} is a group; {flag('na', cell)} makes it missing."
            )
        text = text.str.normalize("NFC")
        levels = text.drop_duplicates()
        if (twins := levels[levels.str.lower().duplicated(keep=False)]).size:
            first, second = twins[twins.str.lower() == twins.str.lower().iloc[0]].iloc[:2]
            notes.append(f"In {column.name}, {first!r} and {second!r} are different groups.")
        return _strings(text, column)

    def typed(self, column: pd.Series) -> pd.Series:
        if column.name in self.options.text:
            text = column.astype(TEXT).fillna("")
            return _strings(self._present(text, ("",)), column)
        if not _is_text(column):
            return _without_codes(column, self.options.na)
        text = self._present(column, MISSING + PERHAPS_MISSING)
        if text.empty:
            return pd.Series(np.nan, column.index, name=column.name)
        lowered = text.str.lower()
        if lowered.isin(("true", "false")).all():
            truth = (lowered == "true").astype("boolean").reindex(column.index)
            return truth if truth.hasnans else truth.astype(bool)
        found = numerals.matches(text)
        numeric = found["."] | found[","]
        if _mostly(numeric, text):
            return _without_codes(self._numbers(text, found), self.options.na).reindex(column.index)
        if _mostly(dated := dates.matches(text), text):
            self._refuse_strays(text, dated, "dates")
            times = dates.parse(text, self.options.date_order)
            self._refuse_strays(text, times.notna(), "dates")
            return times.reindex(column.index)
        return self._words(column, bool(numeric.any()))


def _strings(text: pd.Series, column: pd.Series) -> pd.Series:
    """In the type that pandas itself gives to text."""
    return text.astype(object).reindex(column.index).infer_objects()


def _without_codes(column: pd.Series, codes: tuple[str, ...]) -> pd.Series:
    """A code such as -99 also marks the number -99.0 as missing."""
    numbers = pd.to_numeric(pd.Series(codes, dtype=object), errors="coerce").dropna()
    coded = column.isin(numbers if column.dtype.kind in "iuf" else codes)
    return column.mask(coded) if coded.any() else column
