"""The parts of a formula that only a Cox model has: an entry time, `strata()` and `after()`."""

import ast
import re
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from uresiduals.conventions.errors import InputError
from uresiduals.formulas import expressions, syntax
from uresiduals.formulas.formula import Formula
from uresiduals.formulas.parsing import with_quoted_names
from uresiduals.formulas.value_types import column_named

_SURV = "Surv(time, event), or as Surv(entry, time, event) for late entry"
_AFTER = "after(x, 90), with a number for the time after which the effect of x changes"
_REFUSED = {
    "tt": f"Coefficients that follow a function of time are not fitted. Split one, as {_AFTER}.",
    "cluster": "For clustered errors, call with_robust_errors(groups=...) on the fit.",
    "frailty": "Frailties are not fitted. Use strata(), or with_robust_errors(groups=...).",
}


def after(x: Any, time: float) -> Any:
    """The term's columns are those of x. The fitter makes them act only after the time."""
    return x


def start_of(code: str) -> float:
    """The time from which a factor acts."""
    if syntax.inside_call(code, "after") is None:
        if "after" in syntax.functions_in(code):
            raise InputError(f"The term {code} cannot be fitted. Write it as {_AFTER}.")
        return -np.inf
    match expressions.parsed(code):
        case ast.Call(args=[_, ast.Constant(int() | float() as time)], keywords=[]):
            return float(time)
    raise InputError(f"The term {code} cannot be fitted. Write it as {_AFTER}.")


def bare_column(code: str, columns: Collection[str]) -> str | None:
    """The column, if the code is nothing more."""
    tree = expressions.parsed(code)
    return None if tree is None else column_named(tree, columns)


class HazardFormula(NamedTuple):
    plain: str  # with Surv(time, event), and without strata
    entry: str | None  # code
    strata: tuple[str, ...]  # code for each column that the strata are the combinations of

    @classmethod
    def parse(cls, text: str, columns: Collection[str]) -> "HazardFormula":
        formula = Formula.parse(with_quoted_names(text.strip(), columns), columns)
        for name in formula.functions:
            if name in _REFUSED:
                raise InputError(f"{name}() does not go with the cox family. {_REFUSED[name]}")
        if formula.random:
            raise InputError(
                f"A random term does not go with the cox family. {_REFUSED['frailty']}"
            )
        strata = []
        for term in formula.terms:
            if "strata" not in syntax.functions_in(term.text):
                continue
            inside = syntax.inside_call(expressions.without_package(term.text), "strata")
            if inside is None or not inside.strip():
                raise InputError(
                    f"The term {term.text} cannot be fitted. Add strata whole, as in x + "
                    "strata(s). For an effect of x in each stratum, add x:C(s) too."
                )
            strata += arguments_in(inside)
            formula = formula.without_term(term.text)
        entry, response = _entry_and_response(formula.response)
        return cls(str(formula.with_response(response)), entry, tuple(dict.fromkeys(strata)))


def arguments_in(inside: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes."""
    parts, depth = [""], 0
    for piece in (found.group() for found in re.finditer(rf"{syntax.QUOTED}|.", inside, re.DOTALL)):
        depth += (piece in ("(", "[", "{")) - (piece in (")", "]", "}"))
        if piece == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += piece
    return [re.sub(r"^(\w+) *= *(?!=)", r"\1=", part.strip()) for part in parts]


def _entry_and_response(response: str) -> tuple[str | None, str]:
    inside = syntax.inside_call(expressions.without_package(response), "Surv")
    if inside is None:
        return None, response
    given = [each for each in arguments_in(inside) if each.replace('"', "'") != "type='counting'"]
    given = [each for each in given if each.replace('"', "'") != "type='right'"]
    if any(each.startswith("type=") for each in given) or len(given) > 3:
        raise InputError(f"{response} cannot be fitted by a Cox model. Write it as {_SURV}.")
    if len(given) < 3:
        return None, response
    names = ("time", "time2", "event")
    named = {
        name: each.removeprefix(f"{name}=")
        for each in given
        for name in names
        if each.startswith(f"{name}=") and not each.startswith(f"{name}==")
    }
    rest = (each for each in given if each not in [f"{k}={v}" for k, v in named.items()])
    entry, time, event = (named.get(name) or next(rest) for name in names)
    return entry, f"Surv({time}, {event})"
