"""Writes a model's arguments as Python or as flags. A user's text is only ever quoted."""

import shlex
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesgof.faults import wording
from uresiduals.adapters.statsmodels.spelling import text
from uresiduals.conventions.validation import Array
from uresiduals.fitting.call import BY_ROW, Call

# How an array of weights or offsets is usually made from a column.
_MADE_BY: dict[str, Callable[[Array], Array]] = {
    "{}": np.positive,
    "np.log({})": np.log,
    "1 / {}": np.reciprocal,
    "{} ** 2": np.square,
    "1 / {} ** 2": lambda values: values**-2,
    "np.sqrt({})": np.sqrt,
}


def literal(value: Any) -> str:
    if isinstance(value, str):
        return text(value)
    return wording.number(value) if isinstance(value, float) else repr(value)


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
