"""What the code for pyfixest and for linearmodels shares: both read their formulas by formulaic."""

import re
import warnings
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from uresiduals.adapters.spelling import Refit
from uresiduals.families import family_named
from uresiduals.fitting.call import BY_ROW, Call
from uresiduals.formulas.formula import Formula
from uresiduals.formulas.parsing import unquoted
from uresiduals.formulas.syntax import QUOTED
from uresiduals.models.origin import Origin

QUOTED_NAME = re.compile(rf"(?<![\w.])Q\((?:{QUOTED})\)")
_SAME_RESIDUALS = 1e-4
_MOST_LISTED = 50  # rows, in a line of code that can still be read


def formula(parsed: Formula, columns: Collection[str]) -> str:
    """formulaic has backticks for Q(), and of our functions only NumPy's are sure to be there."""

    def ticked(found: re.Match[str]) -> str:
        name = unquoted(found.group())
        return found.group() if "`" in name else f"`{name}`"

    written = QUOTED_NAME.sub(ticked, f"{parsed.response} ~ {parsed.fixed_text}")
    return written if "sqrt" in columns else re.sub(r"(?<![\w.`])sqrt\(", "np.sqrt(", written)


def family_and_link(arguments: Mapping[str, Any]) -> tuple[str, str]:
    family = arguments.get("family", "gaussian")
    return family, family_named(family.removeprefix("quasi-"), arguments.get("link")).link.name


def is_plain(arguments: Mapping[str, Any], by_row: Collection[str]) -> bool:
    """Whether the model has a mean and nothing more, but for the columns named under `by_row`."""
    call = Call(**arguments)
    parsed = Formula.parse(call.formula)
    given = {name: arguments[name] for name in BY_ROW if arguments.get(name) is not None}
    return (
        not (call.options() or parsed.random or parsed.offsets)
        and Formula.parse(call.dispersion).is_constant
        and all(name in by_row and isinstance(value, str) for name, value in given.items())
    )


def with_complete_rows(fit: Refit, origin: Origin, columns: list[str]) -> Refit:
    """A spline must see only the rows that the fit used. One missing value would spoil it."""
    if not fit.has_spline or fit.model.nobs == len(origin.data) - len(fit.set_aside):
        return fit
    unused = np.delete(np.arange(len(origin.data)), fit.model.fittedvalues.index).tolist()
    if len(unused) <= _MOST_LISTED:
        return fit._replace(selection=(by_position(unused),))
    return fit._replace(
        selection=(*fit.selection, f"kept = {fit.table}.dropna(subset={columns!r})")
    )


def by_position(left_out: list[int]) -> str:
    return f"kept = data.iloc[np.delete(np.arange(len(data)), {left_out})]"


def reproduces(
    program: str,
    fit: Refit,
    origin: Origin,
    residuals_of: Callable[[Any], Any],
    data: pd.DataFrame | None = None,
) -> bool:
    """Run it, since formulaic reads some formulas otherwise than `fit`.

    The library may drop the rows that have a level of their own, whose residuals are zero. So it
    is the sums of squares that are compared.
    """
    table = origin.data if data is None else data
    plain = {"Int64": float, "UInt64": float, "boolean": float}
    kinds = {name: str(kind) for name, kind in table.dtypes.items()}
    table = table.astype({name: plain[kind] for name, kind in kinds.items() if kind in plain})
    names: dict[str, Any] = {**origin.names, "data": table}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            exec(program, names)
            theirs = np.asarray(residuals_of(names["model"]), dtype=float)
    except Exception:  # whatever went wrong, our own fitter is known to work
        return False
    ours = fit.model._adapted.residuals
    assert ours.response is not None and ours.fitted is not None
    weights = ours.info.weights if ours.info.family and ours.info.family.discrete else None
    squares = np.sum((ours.response / (1.0 if weights is None else weights) - ours.fitted) ** 2)
    return bool(np.isclose(theirs @ theirs, squares, rtol=_SAME_RESIDUALS, atol=0))
