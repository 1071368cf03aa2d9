"""Spells advice and code for Bambi, or for `fit` where Bambi has no such model."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from uresiduals.adapters import spelling
from uresiduals.adapters.pymc.bambi_families import TWINS
from uresiduals.adapters.pymc.bambi_twins import arguments_of, problem_of, same_span
from uresiduals.adapters.spelling import Refit
from uresiduals.conventions.errors import GofError
from uresiduals.families import family_named
from uresiduals.fitting.call import Call
from uresiduals.formulas import syntax
from uresiduals.formulas.formula import Formula
from uresiduals.formulas.literals import literal, text
from uresiduals.formulas.parsing import columns_of
from uresiduals.models.origin import Origin

_IMPORTS = {"bmb.": "import bambi as bmb"}
_DEFAULT_PRIORS = (
    "# Your priors were not carried over. Add them as priors=, then call model.fit().\n"
)
_UNCORRELATED = (
    "# Bambi takes a group's effects as uncorrelated, where the refit correlated them.\n"
)
_NOT_ROBUST = "# The posterior's intervals are not the robust ones, and may be narrower.\n"
_NO_SUCH_MODEL = "# Bambi has no such model, so this fit is by maximum likelihood.\n"
_QUOTED = re.compile(r"""\bQ\((['"])([^'"`\\]*)\1\)""")
_LINKS = ("identity", "log", "logit", "probit", "cloglog", "inverse", "inverse_squared")


class _Model(NamedTuple):
    formulas: list[str]
    family: str
    link: str | None
    table: str

    def __str__(self) -> str:
        formulas = ", ".join(map(text, self.formulas))
        written = [f"bmb.Formula({formulas})" if len(self.formulas) > 1 else formulas, self.table]
        if self.family != "gaussian":
            written.append(f"family={text(self.family)}")
        if self.link is not None:
            written.append(f"link={text(self.link)}")
        return f"bmb.Model({', '.join(written)})"


def _backticked(code: str) -> str:
    return _QUOTED.sub(r"`\2`", code)


def _reads_alike(right: str, ours: Any, table: pd.DataFrame) -> bool:
    """Whether Bambi's parser makes columns of the same span as ours."""
    import formulae

    try:
        theirs = formulae.design_matrices(right, table, extra_namespace={"np": np}).common
        return same_span(ours, np.asarray(theirs.design_matrix, dtype=float))
    except Exception:  # a formula is code, and can raise anything
        return False


def _family(call: Call, *, has_trials: bool) -> str | None:
    zeros = next((name for name in ("zero_inflation", "hurdle") if getattr(call, name)), None)
    ours = family_named(call.family, call.link).name
    names = [name for name, each in TWINS.items() if (each.family, each.zeros) == (ours, zeros)]
    if ours in ("binomial", "beta-binomial"):
        names = [name for name in names if (name != "bernoulli") == has_trials]
    return names[0] if names else None


def _response(call: Call, origin: Origin, table: str) -> tuple[str, str] | None:
    """The left side, and the table with any column that it needs."""
    first = Call(**origin.arguments)
    left, before = (Formula.parse(each.formula).response for each in (call, first))
    own = origin.response or before
    same_ends = (call.floor, call.ceiling) == (first.floor, first.ceiling)
    if left == before and same_ends and (call.event is None) == (first.event is None):
        return own, table
    if call.event is not None:
        inside = syntax.inside_call(own, "censored")
        if inside is None or call.floor is not None or call.ceiling is not None:
            return None
        return f"censored({_backticked(left)}, {arguments_of(own)[-1]})", table
    if call.floor is None and call.ceiling is None:
        return _backticked(left), table
    if left not in origin.data.columns or "censoring" in origin.data.columns:
        return None
    status, column = '"none"', f"{table}[{text(left)}]"
    for end, sign, side in ((call.floor, "<=", "left"), (call.ceiling, ">=", "right")):
        if end is not None:
            status = f'np.where({column} {sign} {literal(end)}, "{side}", {status})'
    return f"censored({left}, censoring)", f"{table}.assign(censoring={status})"


def _model(arguments: Mapping[str, Any], origin: Origin, table: str) -> _Model | None:
    call = Call(**arguments)
    lacking = (call.weights, call.serial, call.rounding, call.offset, call.exposure)
    if any(each is not None for each in lacking) or call.truncated or arguments.get("reml"):
        return None
    try:
        problem = problem_of(arguments, origin.data)
    except GofError:
        return None
    formula = Formula.parse(call.formula, origin.data.columns)
    own = Formula.parse(origin.arguments["formula"]).response
    family = _family(call, has_trials=own.startswith("cbind("))
    response = _response(call, origin, table)
    link = family_named(call.family, call.link).link.name.replace("-", "_")
    if family is None or response is None or link not in _LINKS:
        return None
    twin, rows = TWINS[family], origin.data.iloc[problem.sample.rows]
    random = [str(term).replace("||", "|") for term in formula.random]
    formulas = [f"{response[0]} ~ {_backticked(' + '.join([formula.fixed_text, *random]))}"]
    parts = {"formula": formula.without_offset()}
    for role, parameter in (("dispersion", twin.dispersion), (twin.zeros, "psi")):
        if role is None or (part := Formula.parse(getattr(call, role))).is_constant:
            continue
        if parameter is None:
            return None
        parts[role] = part
        formulas.append(f"{parameter} ~ {_backticked(part.fixed_text)}")
    for role, part in parts.items():
        ours = problem.columns[role].values
        if family == "cumulative":
            ours = np.column_stack([ours, np.ones(len(rows))])
        if not _reads_alike(_backticked(part.fixed_text), ours, rows):
            return None
    return _Model(formulas, family, None if link == twin.link else link, response[1])


def advice(fix: Mapping[str, Any], origin: Origin) -> str:
    arguments = {**origin.arguments, **fix}
    model = _model(arguments, origin, "data")
    if model is None:
        return f"{spelling.keywords(fix)} in bayesgof.fit, since Bambi has no such model"
    return model.formulas[0] if fix.keys() == {"formula"} else str(model)


def code(fit: Refit, origin: Origin) -> str:
    rows = problem_of(origin.arguments, origin.data).sample.rows
    selection, table = list(fit.selection), fit.table
    if len(rows) < len(origin.data):  # a spline's knots are those of the complete rows
        formulas = [
            each for each in fit.arguments.values() if isinstance(each, str) and "~" in each
        ]
        formulas.append(f"{origin.response} ~ 1")
        used = sorted({name for each in formulas for name in columns_of(each, origin.data.columns)})
        selection, table = [*selection, f"kept = {table}.dropna(subset={used!r})"], "kept"
    model = _model(fit.arguments, origin, table)
    if model is None:
        return _NO_SUCH_MODEL + spelling.code(fit, origin)
    random = Formula.parse(fit.arguments["formula"]).random
    remarks = [_DEFAULT_PRIORS]
    if any(term.bar == "|" and term.effects != "1" and term.effects[0] != "0" for term in random):
        remarks.append(_UNCORRELATED)
    if fit.model._errors is not None:
        remarks.append(_NOT_ROBUST)
    return "".join(remarks) + spelling.program(selection, str(model), _IMPORTS)
