"""What the commands do: read a file, fit the model, check or repair it, and make the outputs."""

import os
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

import uresiduals
from bayesgof.diagnosis.diagnosing import MAX_ROWS, Run, diagnosis_of
from bayesgof.focus.answering import question_of
from bayesgof.remedies.code import Source
from bayesgof.reports.report import Report, with_battery
from bayesgof.tables.layout import Cells, clean_name
from bayesgof.tables.options import Options
from bayesgof.tables.reading import read_cells, with_types
from bayesgof.tables.writing import residuals_file
from uresiduals.conventions.errors import InputError, unknown_name
from uresiduals.conventions.validation import Array
from uresiduals.fitting.call import BY_ROW, FORMULAS, Call
from uresiduals.fitting.estimation import fit_in
from uresiduals.fitting.fitted_model import FittedModel
from uresiduals.formulas import parsing as formulas

if TYPE_CHECKING:
    from bayesgof.reports.repair_record import Repair

_PLOT_KINDS = ("png", "pdf", "svg", "jpg", "jpeg")
_NOT_TEXT = ("xlsx", "xls", "ods", "parquet", "dta")


def _kind(path: str) -> str:
    return Path(path).suffix[1:].lower()


class _Checked(NamedTuple):
    cells: Cells  # of the file whose rows were checked
    rows: Array  # the positions of those that the query kept
    residuals: uresiduals.Residuals


@contextmanager
def _explained(cells: Cells) -> Iterator[None]:
    """How the file was read may be the cause of an error."""
    try:
        yield
    except uresiduals.GofError as error:
        raise type(error)(" ".join([str(error), *dict.fromkeys(cells.notes)])) from None


def _typed(cells: Cells, reading: Options, named: list[str]) -> pd.DataFrame:
    """The other columns stay as they are, so that a misspelt name gets its suggestion."""
    table, typed = cells.table, with_types(cells, reading, named)
    return pd.concat([typed.set_axis(table.index), table.drop(columns=typed.columns)], axis=1)


def _holds_words(column: pd.Series) -> bool:
    return pd.api.types.infer_dtype(column.dropna().astype(object)) == "string"


def _spelled_as(column: pd.Series, fitted: pd.Series) -> pd.Series:
    """Two programs may encode one accented word differently, and it is still the same level."""
    known = set(fitted.dropna())
    spellings = {unicodedata.normalize("NFC", word): word for word in sorted(known)}
    others = {
        word: spellings.get(unicodedata.normalize("NFC", word), word)
        for word in column.dropna().unique()
        if isinstance(word, str) and word not in known
    }
    return column.astype(object).replace(others) if others else column


def _with_notes(found: uresiduals.Residuals, notes: list[str]) -> uresiduals.Residuals:
    return replace(found, remarks=(*dict.fromkeys(notes), *found.remarks))


@dataclass(frozen=True)
class FileCheck:
    """The command's options, checked before any slow work."""

    file: str
    reading: Options
    call: Call
    query: str | None
    also: tuple[str, ...]
    seed: int
    max_rows: int | None
    html: str | None
    plot: str | None
    residuals: str | None
    time: str | None = None
    groups: tuple[str, ...] = ()
    space: tuple[str, ...] | None = None
    focus: tuple[str, ...] = ()
    assume: str | None = None
    new_rows: str | None = None  # a second file, to check the fit on
    keep_rows: bool = False
    max_steps: int | None = None  # None to check, and not to repair

    @classmethod
    def of(cls, file: str, given: dict[str, Any]) -> "FileCheck":
        reading = {field.name: given[field.name] for field in fields(Options)}
        arguments = {name: given[name] for name in Call._fields}
        for name in BY_ROW:
            if arguments[name] is not None:
                arguments[name] = clean_name(arguments[name])
        taken = {*reading, *Call._fields}
        rest = {name: value for name, value in given.items() if name not in taken}
        return cls(file=file, reading=Options(**reading), call=Call(**arguments), **rest)

    def __post_init__(self) -> None:
        taken = {_identity(self.file): "the input"}
        if self.new_rows is not None:
            if _identity(self.new_rows) in taken:
                raise InputError("--new-rows needs another file than the one that is fitted.")
            taken[_identity(self.new_rows)] = "the new rows"
        for name in ("html", "plot", "residuals"):
            path = getattr(self, name)
            if path is None:
                continue
            if os.path.isdir(path) or not os.path.isdir(os.path.dirname(os.path.realpath(path))):
                raise InputError(f"--{name} needs a file in a folder that exists, not {path!r}.")
            if path == "-":
                raise InputError(f"--{name} needs a path: standard output holds the report.")
            if (other := taken.setdefault(_identity(path), f"--{name}")) != f"--{name}":
                raise InputError(f"--{name} {path} would overwrite {other}. Choose another path.")
        if self.plot is not None and _kind(self.plot) not in _PLOT_KINDS:
            raise InputError(
                f"--plot needs a name that ends in .png, .pdf or .svg, not {self.plot!r}."
            )
        if self.residuals is not None and _kind(self.residuals) in _NOT_TEXT:
            raise InputError("--residuals writes text. Give a name that ends in .csv or .tsv.")

    def _selected(self, cells: Cells) -> Array:
        """The positions of the rows that the query keeps."""
        if self.query is None:
            return np.arange(len(cells.table))
        columns = cells.table.columns
        table = with_types(cells, self.reading, formulas.columns_in([self.query], columns)[0])
        # Short stand-ins for the names, so that pandas never has to parse one.
        aliases = {name: f"column_{k}_" for k, name in enumerate(table.columns)}
        code = formulas.with_names(self.query, columns, lambda name: aliases.get(name, f"`{name}`"))
        try:
            keep = table.rename(columns=aliases).eval(
                code, engine="python", local_dict={}, global_dict={}, resolvers=[{"np": np}]
            )
        except pd.errors.UndefinedVariableError as error:
            name = str(error).split("'")[1].removeprefix("BACKTICK_QUOTED_STRING_")
            unknown = unknown_name("column", name, columns)
            raise InputError(f"{unknown} In --query, a text value needs quotes.") from None
        except Exception as error:  # a query is code, and can raise anything
            raise InputError(f"--query {self.query!r} cannot be evaluated: {error}") from None
        if not isinstance(keep, pd.Series) or not pd.api.types.is_bool_dtype(keep):
            raise InputError('--query must be true or false for each row, as in "age <= 28".')
        rows = np.flatnonzero(keep.fillna(False))
        if not len(rows):
            raise InputError(f"--query {self.query!r} keeps none of the {len(table):,} rows.")
        cells.notes.append(f"The query kept {len(rows):,} of {len(table):,} rows.")
        return rows

    @property
    def _structure(self) -> dict[str, Any]:
        return {
            "time": self.time and clean_name(self.time),
            "groups": [clean_name(name) for name in self.groups] or None,
            "space": [clean_name(name) for name in self.space] if self.space else None,
        }

    def _model_columns(self, columns: pd.Index) -> list[str]:
        extras = [getattr(self.call, name) for name in BY_ROW]
        named = [name for name in extras if name and name in columns]
        for keyword in (*FORMULAS, "serial"):
            if (text := getattr(self.call, keyword)) is not None:
                named += formulas.columns_of(text, columns)
        return named

    @property
    def _checked_columns(self) -> list[str]:
        """Those that only the check reads, and so only the checked file needs."""
        structure = self._structure
        named = [*map(clean_name, self.also), *filter(None, [structure["time"]])]
        return [*named, *(structure["groups"] or ()), *(structure["space"] or ())]

    def _residuals(self, model: FittedModel, data: pd.DataFrame | None) -> uresiduals.Residuals:
        also = [clean_name(name) for name in self.also]
        along = [*model._adapted.residuals.predictors.columns, *also] if also else None
        return uresiduals.residuals(
            model, data=data, predictors=along, rng=self.seed, assume=self.assume, **self._structure
        )

    def _on_first_file(self) -> "_Checked":
        cells = read_cells(self.file, self.reading)
        with _explained(cells):
            rows = self._selected(cells)
            named = [*self._model_columns(cells.table.columns), *self._checked_columns]
            found = self._residuals(self._fit(_typed(cells, self.reading, named).iloc[rows]), None)
        return _Checked(cells, rows, _with_notes(found, cells.notes))

    def _on_new_rows(self, path: str) -> "_Checked":
        old = read_cells(self.file, self.reading)
        with _explained(old):
            rows = self._selected(old)
            named = self._model_columns(old.table.columns)
            fitted_rows = _typed(old, self.reading, named).iloc[rows]
            model = self._fit(fitted_rows)
        try:
            cells = read_cells(path, self.reading)
            with _explained(cells):
                rows = self._selected(cells)
                # Codes such as 1, 2 and X are groups, even in a file that happens to lack the X.
                words = [n for n in named if n in cells.table and _holds_words(fitted_rows[n])]
                reading = replace(self.reading, text=(*self.reading.text, *words))
                data = _typed(cells, reading, [*named, *self._checked_columns]).iloc[rows]
                data = data.assign(**{n: _spelled_as(data[n], fitted_rows[n]) for n in words})
                found = self._residuals(model, data)
        except uresiduals.GofError as error:
            raise type(error)(f"In the file of --new-rows: {error}") from None
        own = [*old.notes, *model._adapted.residuals.remarks]
        notes = [f"Fitted rows: {note}" for note in own]
        notes += [f"New rows: {note}" for note in cells.notes]
        return _Checked(cells, rows, _with_notes(found, notes))

    def _fit(self, data: pd.DataFrame) -> FittedModel:
        return fit_in(patsy.EvalEnvironment([{}]), self.call, data)

    def _results(self, found: uresiduals.Residuals) -> tuple["Report | Repair", Report]:
        max_rows = MAX_ROWS if self.max_rows is None else self.max_rows or None
        run, source = Run(seed=self.seed, max_rows=max_rows), Source(self.query, has_labels=False)
        question = question_of(found, list(map(clean_name, self.focus)) or None, source=source)
        if self.max_steps is None:
            report = with_battery(diagnosis_of(found, run, question=question), run, None)
            return report, report
        from bayesgof.reports.repairing import repair_for, repair_of

        if question is not None:
            repaired = repair_for(question, found, run, None)
        else:
            repaired = repair_of(
                found,
                run,
                keep_rows=self.keep_rows,
                max_steps=self.max_steps,
                first=None,
                source=source,
            )
        return repaired, repaired.after

    def run(self) -> tuple["Report | Repair", Report, dict[str, bytes]]:
        """What to show, the report of the final model, and each file that was asked for."""
        cells, rows, found = (
            self._on_first_file() if self.new_rows is None else self._on_new_rows(self.new_rows)
        )
        result, report = self._results(found)
        outputs = {}
        if self.html is not None:
            outputs[self.html] = result.to_html().encode()
        if self.plot is not None:
            outputs[self.plot] = result.plot().image(_kind(self.plot), 150)
        if self.residuals is not None:
            in_whole_table = replace(report.residuals, rows=rows[report.residuals.rows]).to_frame()
            tabs = _kind(self.residuals) == "tsv"
            outputs[self.residuals] = residuals_file(cells, self.reading, in_whole_table, tabs)
        return result, report, outputs


def _identity(path: str) -> object:
    """The same for every name of one file: links, and a redirected standard input."""
    try:
        status = os.fstat(sys.stdin.fileno()) if path == "-" else Path(path).expanduser().stat()
    except (OSError, ValueError, AttributeError):
        return os.path.realpath(path)
    return status.st_dev, status.st_ino
