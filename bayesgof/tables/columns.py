"""Giving a column of text its type: numbers, dates, true and false, or words.

A column that is mostly numbers or dates must be wholly so. It never turns into groups silently.
"""

import re
from collections import Counter
from collections.abc import Hashable
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesgof.tables import dates, levels, numerals
from bayesgof.tables.layout import TEXT, Cells
from bayesgof.tables.options import Options, flag, quoted
from bayesgof.tables.typed_files import EXACT_IN_A_FLOAT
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
_EVIDENCE_ROWS = 2_000
_EVIDENCE_COLUMNS = 200
_EITHER_MARK = "-?([1-9][0-9]{0,2}[.,][0-9]{3}|[0-9]+)([eE].*)?"
_SHARE_IN_ONE_UNIT = 0.8
_MAX_GROUPS = 8  # of values with a unit, such as doses
_MANY = 20
_FEW_TO_SCREEN = 1_000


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

    def _gaps(self, column: pd.Series, spellings: tuple[str, ...]) -> np.ndarray:
        text = pa.array(column.array)
        gaps = pc.is_in(pc.utf8_lower(text), pa.array(spellings, text.type))
        if self.options.na:
            gaps = pc.or_(gaps, pc.is_in(text, pa.array(self.options.na, text.type)))
        return np.asarray(gaps)

    def _present(self, column: pd.Series, spellings: tuple[str, ...]) -> pd.Series:
        gaps = self._gaps(column, spellings)
        return column[~gaps] if gaps.any() else column

    def _stored(self, position: int) -> np.ndarray:
        if self.cells.stored is None:
            return np.zeros(len(self.cells.table), dtype=bool)
        return self.cells.stored[:, position]

    @cached_property
    def marks_in_file(self) -> set[str]:
        """The decimal marks that some column's text can only be read with."""
        marks = set[str]()
        sample = self.cells.table.iloc[:_EVIDENCE_ROWS, :_EVIDENCE_COLUMNS]
        for k, (name, column) in enumerate(sample.items()):
            if _is_text(column) and name not in self.options.text:
                typed = column[~self._stored(k)[:_EVIDENCE_ROWS]]
                found = numerals.matches(self._present(typed, MISSING + PERHAPS_MISSING))
                fitting = [mark for mark, matching in found.items() if matching.all()]
                marks.update(fitting if len(fitting) == 1 else ())
        return marks

    def _decimal_mark(self, text: pd.Series, found: dict[str, pd.Series], stored: pd.Series) -> str:
        if self.options.decimal is not None:
            return self.options.decimal
        if found["."].sum() != found[","].sum():
            return max(found, key=lambda mark: found[mark].sum())
        marked = text[found["."] & text.str.contains("[.,]")]
        if marked.empty:
            return "."
        if not stored.empty:
            fitting = [m for m in numerals.MARKS if _alike(numerals.parse(marked, m), stored)]
            if len(fitting) == 1:
                value = numerals.parse(marked, fitting[0]).iloc[0]
                self.cells.notes.append(
                    f"In {text.name}, the text {marked.iloc[0]} was read as {value:g}, like the "
                    "numbers beside it; see --decimal (decimal=)."
                )
                return fitting[0]
        return self._mark_of_file(text.name, marked.index[0], marked.iloc[0])

    def _mark_of_file(self, name: Hashable, row: int, example: str) -> str:
        """For a column in which every number, like `example`, can be read with either mark."""
        separator = self.cells.separator
        # A file with commas between its cells uses the point.
        marks = {"."} if "." in example and separator == "," else self.marks_in_file
        typed_by_hand = separator == ";" or self.cells.from_workbook
        if not marks and (separator == "," or ("." in example and not typed_by_hand)):
            marks = {"."}
        if len(marks) != 1:
            raise InputError(
                f"In the column {name!r}, {quoted(example)} in row {row:,} could have a "
                f"decimal mark or a thousands separator. Choose {flag('decimal', ',')} or '.'."
            )
        (mark,) = marks
        if mark not in example:
            self.cells.notes.append(
                f"In {name}, {example} was read as thousands; see --decimal (decimal=)."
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

    def _plain_numbers(self, column: pd.Series, stored: np.ndarray) -> pd.Series | None:
        """The quick way, for a column as a program writes it. It agrees with `_numbers`."""
        gaps = self._gaps(column, MISSING + PERHAPS_MISSING)
        if gaps.all():
            return pd.Series(np.nan, column.index, name=column.name)
        cells = pa.array(column.array)
        if gaps.any():
            cells = pc.if_else(gaps, None, cells)
        mark = numerals.plain_mark(cells)
        if mark is None or (stored.any() and not (stored | gaps).all()):
            return None
        if not stored.any():
            if self.options.decimal not in (None, mark):
                return None
            if self.options.decimal is None and numerals.all_match(cells, _EITHER_MARK):
                k = pc.index(pc.match_substring(cells, mark), True).as_py()
                if k >= 0 and mark != self._mark_of_file(
                    column.name, column.index[k], column.iloc[k]
                ):
                    cells = pc.replace_substring(cells, mark, "")
        return pd.Series(numerals.plain_values(cells), column.index, name=column.name)

    def _numbers(
        self, text: pd.Series, found: dict[str, pd.Series], stored: pd.Series
    ) -> pd.Series:
        """`stored` holds the numbers that the file has as such. Only `text` is parsed."""
        if text.empty:
            return stored
        mark = self._decimal_mark(text, found, stored)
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
                if not stored.empty and stored.abs().median() > 1:  # they are not shares
                    self._refuse_strays(text, units != usual, "numbers")
                self.cells.notes.append(f"The percentages in {text.name} were divided by 100.")
        values = numerals.parse(text, mark)
        return values if stored.empty else pd.concat([values, stored])

    def _measures(self, text: pd.Series, stored: pd.Series) -> pd.Series | None:
        """Numbers that share a unit, as in 181 mm. A few such values that recur are groups."""
        measured = numerals.measures(text)
        if measured.mean() < 0.5:
            return None
        number, unit = numerals.number_and_unit(text[measured])
        singular = unit.str.lower().str.replace("(...)s$", r"\1", regex=True)
        shared = (singular == singular.mode()[0]).reindex(text.index, fill_value=False).astype(bool)
        distinct = text.nunique()
        if shared.mean() < _SHARE_IN_ONE_UNIT or distinct <= min(_MAX_GROUPS, len(text) / 2):
            others = text[measured & ~shared]
            examples = " and ".join(map(quoted, [text[shared].iloc[0], *others[:1]]))
            self.cells.notes.append(
                f"{text.name} has values such as {examples}, and was read as groups. For numbers, "
                "save them in one unit, without its name."
            )
            return None
        usual = unit[shared[measured]].mode()[0]
        self._refuse_strays(text, shared, f"numbers in {usual}")
        self.cells.notes.append(
            f"{text.name} was read as numbers in {usual}; {flag('text', text.name)} makes groups."
        )
        return self._numbers(number, numerals.matches(number), stored)

    def _words(self, column: pd.Series, has_numbers: bool = False) -> pd.Series:
        text = self._present(column, ("",) if self.cells.declares_missing else MISSING)
        notes = self.cells.notes
        if self.cells.declares_text:
            for cell in self._present(column.drop(text.index), ("",)).unique():
                notes.append(
                    f"In {column.name}, the text {cell!r} was read as missing; "
                    f"{flag('text', column.name)} keeps it."
                )
        if has_numbers:
            notes.append(
                f"{column.name} has a few numbers among its words, and was read as groups."
            )
        if not numerals.all_match(pa.array(text.array), r"[!-~]+( [!-~]+)*"):
            text = text.str.normalize("NFC").str.replace("[ \t\xa0]+", " ", regex=True)
        counts = Counter(text.tolist())
        for cell in (cell for cell in counts if cell.lower() in MISSING + PERHAPS_MISSING):
            notes.append(
                f"In {column.name}, {cell!r} is a group; {flag('na', cell)} makes it missing."
            )
        notes += levels.twin_notes(column.name, counts)
        return _strings(text, column)

    def typed(self, position: int) -> pd.Series:
        column = self.cells.table.iloc[:, position]
        if column.name in self.options.text:
            text = column.astype(TEXT).fillna("")
            return _strings(self._present(text, ("",)), column)
        for remark in self.cells.remarks:
            if remark.column == column.name:
                if remark.is_error:
                    raise InputError(remark.text)
                self.cells.notes.append(remark.text)
        if _is_text(column):
            text, stored = column, self._stored(position)
            column = self._with_all_digits(self._from_text(text, stored), text)
            is_numbers = column.dtype.kind in "iuf" and column.notna().any()
            if is_numbers and self.cells.declares_text and not stored.any():
                self.cells.notes.append(
                    f"{text.name} is text in the file, and was read as numbers; "
                    f"{flag('text', text.name)} keeps it."
                )
        elif isinstance(column.dtype, pd.CategoricalDtype):
            counts = {str(level): count for level, count in column.value_counts().items() if count}
            self.cells.notes.extend(levels.twin_notes(column.name, counts))
        codes = self.options.missing_numbers if column.dtype.kind in "iuf" else self.options.na
        return column.mask(coded) if codes and (coded := column.isin(codes)).any() else column

    def _with_all_digits(self, values: pd.Series, column: pd.Series) -> pd.Series:
        """Whole numbers that are too long for a float, as identifiers can be, stay distinct."""
        if values.dtype.kind != "f" or not (values.abs() >= EXACT_IN_A_FLOAT).any():
            return values
        text = column[values.notna()].str.removesuffix(".0")
        if not text.str.fullmatch("-?[0-9]+").all():
            return values
        if values.abs().max() < 2**63:
            whole = pd.array([int(cell) for cell in text], dtype="Int64")
            return pd.Series(whole, text.index, name=column.name).reindex(column.index)
        self.cells.notes.append(
            f"{column.name} has whole numbers too long to hold exactly, and was read as groups."
        )
        return _strings(text, column)

    def _from_text(self, column: pd.Series, is_stored: np.ndarray) -> pd.Series:
        if (numbers := self._plain_numbers(column, is_stored)) is not None:
            return numbers
        text = self._present(column, MISSING + PERHAPS_MISSING)
        cells = pa.array(text.array)
        if numerals.all_match(cells, "(?i)true|false"):
            truth = (text.str.lower() == "true").astype("boolean").reindex(column.index)
            return truth if truth.hasnans else truth.astype(bool)
        if numerals.all_match(cells, dates.ISO_DURATION):
            return pd.to_timedelta(text.astype(object)).reindex(column.index)
        distinct = pc.unique(cells)
        if len(distinct) <= _FEW_TO_SCREEN and all(map(_is_word, distinct.to_pylist())):
            return self._words(column)
        text = numerals.respelled(text)
        held = pd.Series(is_stored, column.index)[text.index]
        stored = numerals.parse(text[held], ".")
        found = numerals.matches(text)
        numeric = found["."] | found[","]
        if _mostly(numeric, text):
            found = {mark: matching[~held] for mark, matching in found.items()}
            return self._numbers(text[~held], found, stored).reindex(column.index)
        if _mostly(dated := dates.matches(text), text):
            self._refuse_strays(text, dated, "dates")
            times = dates.parse(text, self.options.date_order)
            self._refuse_strays(text, times.notna(), "dates")
            if text.str.contains(dates.WITH_OFFSET).any():
                self.cells.notes.append(f"The times in {column.name} were converted to UTC.")
            return times.reindex(column.index)
        if (numbers := self._measures(text[~held], stored)) is not None:
            return numbers.reindex(column.index)
        if text.nunique() > _MANY and text.str.match("[-<>~≈≤≥ ]*[0-9]").mean() > 0.5:
            self.cells.notes.append(
                f"{column.name} has values such as {quoted(text.iloc[0])}, and was read as "
                f"{text.nunique():,} groups."
            )
        return self._words(column, bool(numeric.any()))


def _is_word(cell: str) -> bool:
    """Whether a cell starts with a letter, and is no date, no price and no infinity."""
    patterns = (dates.PATTERN, numerals.MEASURE, numerals.PATTERNS["."])
    return cell[0].isalpha() and not any(re.fullmatch(pattern, cell) for pattern in patterns)


def _alike(values: pd.Series, others: pd.Series) -> bool:
    """Whether two sets of numbers are of one size, to well within a factor of a thousand."""
    size, other_size = values.abs().median(), others.abs().median()
    return bool(other_size / 20 < size < other_size * 20)


def _strings(text: pd.Series, column: pd.Series) -> pd.Series:
    """In the type that pandas itself gives to text."""
    return text.astype(object).reindex(column.index).infer_objects()
