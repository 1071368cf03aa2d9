"""Spells advice and code for `fit`, as every adapter does that has no spelling of its own.

A user's text is only ever quoted.
"""

import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import Predictor
from uresiduals.fitting.call import BY_ROW, Call
from uresiduals.fitting.fitted_model import FittedModel
from uresiduals.formulas.formula import Formula
from uresiduals.formulas.literals import literal, text
from uresiduals.models.origin import Origin
from uresiduals.models.sandwich import RobustErrors

_SHORT = 45  # past this many characters, the reader can tell the flags from the keywords

# How an array of weights or offsets is usually made from a column.
_MADE_BY: dict[str, Callable[[Array], Array]] = {
    "{}": np.positive,
    "np.log({})": np.log,
    "1 / {}": np.reciprocal,
    "{} ** 2": np.square,
    "1 / {} ** 2": lambda values: values**-2,
    "np.sqrt({})": np.sqrt,
}


class Refit(NamedTuple):
    """A repaired model, to be written as code."""

    model: FittedModel
    arguments: Mapping[str, Any]  # for `fit`
    set_aside: tuple[int, ...]  # positions in the user's table
    selection: tuple[str, ...]  # statements that make the table `kept` from the table `data`

    @property
    def table(self) -> str:
        return "kept" if self.selection else "data"

    @property
    def has_spline(self) -> bool:
        """Other libraries place its knots by every row that they are given, complete or not."""
        return bool({"bs", "cr", "cc"} & {*Formula.parse(self.arguments["formula"]).functions})


def keywords(arguments: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={literal(value)}" for name, value in arguments.items())


def flags(arguments: Mapping[str, Any]) -> str:
    written = []
    for name, value in arguments.items():
        flag = f"--{name.replace('_', '-')}"
        if value is None or value is False:
            written.append(f"without {flag}")
        elif value is True:
            written.append(flag)
        else:
            written.append(
                f"{flag} {shlex.quote(value if isinstance(value, str) else literal(value))}"
            )
    return " ".join(written)


def column_code(values: Any, data: pd.DataFrame, table: str) -> str | None:
    """An expression in the columns of `table` for some weights or offsets, if there is one."""
    if isinstance(values, str):
        return f"{table}[{text(values)}]"
    if np.ndim(values) == 0:
        return f"np.full(len({table}), {literal(float(values))})"
    known = np.isfinite(values)
    for name, column in data.select_dtypes("number").items():
        source = column.to_numpy(float, na_value=np.nan)[known]
        for template, make in _MADE_BY.items():
            with np.errstate(all="ignore"):
                if np.allclose(make(source), values[known], rtol=1e-12, atol=0):
                    return template.format(f"{table}[{name!r}]")
    return None


def our_call(arguments: Mapping[str, Any], by_row: Mapping[str, str], table: str) -> str:
    """`by_row` has the code for any weights, offset and exposure that are not columns."""
    written = [literal(arguments["formula"]), table]
    for name in Call._fields[1:]:
        value = arguments.get(name)
        if name in BY_ROW and value is not None and np.ndim(value) == 1:
            written.append(f"{name}={by_row[name]}")
        elif value is not None and value != Call._field_defaults[name]:
            written.append(f"{name}={literal(value)}")
    return f"bayesgof.fit({', '.join(written)})"


def by_row_code(fit: Refit, data: pd.DataFrame) -> dict[str, str]:
    written = {}
    for name in BY_ROW:
        values = fit.arguments.get(name)
        if values is None:
            continue
        expression = column_code(values, data, fit.table)
        if expression is None:
            kept = np.delete(values, list(fit.set_aside)).tolist()
            expression = f"np.array({kept})".replace("nan", "np.nan")
        written[name] = expression
    return written


def _column(column: Predictor, data: pd.DataFrame) -> str:
    """A column of groups or times, by its name if the table has it."""
    if column.name in data.columns:
        return literal(column.name)
    if np.array_equal(column.values, np.arange(len(column.values))):
        return f"np.arange({len(column.values)})"
    return f"np.array({column.values.astype(int).tolist()})"


def _our_errors(errors: RobustErrors | None, data: pd.DataFrame) -> str:
    if errors is None:
        return ""
    groups = ", ".join(_column(each, data) for each in errors.groups)
    if errors.groups:
        given = f"groups=[{groups}]" if len(errors.groups) > 1 else f"groups={groups}"
    else:
        given = "" if errors.time is None else f"time={_column(errors.time, data)}"
    if errors.time is not None and errors.lags is not None and not errors.groups:
        given += f", lags={errors.lags}"
    keywords = filter(None, [given, "jackknife=True" if errors.jackknife else ""])
    return f".with_robust_errors({', '.join(keywords)})"


def program(statements: Sequence[str], call: str, imports: Mapping[str, str] | None = None) -> str:
    """`imports` has the import statement for each of a library's names that the code may use."""
    known = {
        "np.": "import numpy as np",
        "pd.": "import pandas as pd",
        **(imports or {}),
        "bayesgof.fit": "import bayesgof",
    }
    body = "\n".join([*statements, f"model = {call}"])
    needed = [line for name, line in known.items() if re.search(rf"\b{re.escape(name)}", body)]
    return "\n".join([*needed, "", body]) + "\n"


def advice(fix: Mapping[str, Any], origin: Origin) -> str:
    if fix.keys() == {"formula"}:
        return fix["formula"]
    python = keywords(fix)
    return f"{python} (command line: {flags(fix)})" if len(python) < _SHORT else python


def code(fit: Refit, origin: Origin) -> str:
    call = our_call(fit.arguments, by_row_code(fit, origin.data), fit.table)
    return program(fit.selection, call + _our_errors(fit.model._errors, origin.data))
