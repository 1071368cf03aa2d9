"""A table and a formula for a fit that kept only its design.

linearmodels names each column of the design by its term. From those names the user's own columns
are found again where they can be, so that x and I(x**2) are one predictor, and dummies one factor.
"""

import re

import numpy as np
import pandas as pd

from uresiduals.adapters.fixed_effects import builds
from uresiduals.formulas import syntax
from uresiduals.formulas.parsing import names_in, quote

_LEVEL = re.compile(r"(.+?)\[(?:T\.)?(.*)\]")
_CALL = re.compile(r"([\w.]+)\(\s*(\w+)\s*(?:,.*)?\)")
_INVERSES = {"np.log": np.exp, "log": np.exp, "np.log1p": np.expm1, "np.sqrt": np.square}
REFERENCE = "(reference)"


def recovered(
    y: pd.Series, design: pd.DataFrame, keys: pd.DataFrame, *, has_effects: bool, has_formula: bool
) -> tuple[pd.DataFrame, str]:
    """`keys` has the entity, the time and any other effects, and starts the table."""
    y, design = y.reset_index(drop=True), design.reset_index(drop=True).rename(columns=str)
    varying = design.loc[:, design.max() > design.min()]
    opening = [] if has_effects or varying.shape[1] < design.shape[1] else ["0"]
    if has_formula:
        table = keys.copy()
        response = _term(str(y.name), y, table)
        _add_factors(varying, table)
        terms = dict.fromkeys(varying, "")
        for name in sorted(varying, key=lambda name: (":" in name, not name.isidentifier())):
            terms[name] = _term(name, varying[name], table)
        formula = f"{response} ~ {' + '.join([*opening, *dict.fromkeys(terms.values())]) or '1'}"
        if builds(formula, table, y.to_numpy(), design.to_numpy(), {}, has_effects=has_effects):
            return table, formula
    table = keys.assign(**{str(y.name): y}, **dict(varying.items()))
    return table, f"{quote(str(y.name))} ~ {' + '.join([*opening, *map(quote, varying)]) or '1'}"


def _add_factors(design: pd.DataFrame, table: pd.DataFrame) -> None:
    """One column for each set of dummies. The name of the level that has none is lost."""
    known = set(table.columns)
    for name, values in design.items():
        found = _LEVEL.fullmatch(str(name))
        if found is None or len(_factors(str(name))) > 1 or not values.isin([0, 1]).all():
            continue
        call = _CALL.fullmatch(found[1])
        column = call[2] if call is not None and call[1] == "C" else found[1]
        if column.isidentifier() and column not in known:
            table[column] = np.where(values == 1, found[2], table.get(column, REFERENCE))


def _factors(name: str) -> list[str]:
    return [each.strip() for each in syntax.split(name, ":")]


def _term(name: str, values: pd.Series, table: pd.DataFrame) -> str:
    """The term for a column of the design. Adds to the table whatever that term reads."""
    codes = []
    for factor in _factors(name):
        found = _LEVEL.fullmatch(factor)
        code = factor if found is None else found[1]
        call = _CALL.fullmatch(code)
        codes.append(f"C({call[2]})" if call is not None and call[1] == "C" else code)
    term = ":".join(codes)
    reads = [each for each in names_in(term) if each != "np"]
    if reads and all(each in table.columns for each in reads):
        return term
    call = _CALL.fullmatch(name)
    if call is not None and call[1] in _INVERSES and "," not in name:
        table[call[2]] = _INVERSES[call[1]](values)
        return name
    table[name] = values
    return quote(name)
