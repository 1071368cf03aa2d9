"""Comparing numbers with text. R turns the number into text; to NumPy the two always differ."""

import ast
import re

import pandas as pd

from uresiduals.conventions.errors import InputError
from uresiduals.formulas.value_types import type_of

# The numbers that R is sure to print as they are typed here. It prints 100000 as 1e+05.
_AS_R_PRINTS = re.compile(r"0|-?[1-9]\d{0,4}|-?(0|[1-9]\d{0,4})\.\d{0,2}[1-9]")
_ANY_NUMBER = re.compile(r"-?\d+(\.\d+)?")


def _number(text: str) -> ast.Constant:
    return ast.Constant(float(text) if "." in text else int(text))


def as_levels_of(column: ast.expr, values: ast.expr, table: pd.DataFrame) -> ast.expr:
    """Some levels in the column's own type. R names a numeric level by text, as in ref="4"."""
    wanted = type_of(column, table)
    match values:
        case ast.List(elements):
            return ast.List([as_levels_of(column, each, table) for each in elements])
        case ast.Constant(str(text)) if wanted == "number" and _ANY_NUMBER.fullmatch(text):
            return _number(text)
    if wanted == "text" and _AS_R_PRINTS.fullmatch(ast.unparse(values)):
        return ast.Constant(ast.unparse(values))
    return values


def comparable(column: ast.expr, values: ast.expr, table: pd.DataFrame, by_order: bool) -> ast.expr:
    """`values`, in a type that compares with `column` as it does in R."""
    if isinstance(values, ast.List):
        return ast.List([comparable(column, each, table, by_order) for each in values.elts])
    types = {type_of(column, table), type_of(values, table)}
    if "text" not in types or types <= {"text", None}:
        return values
    spelled = values.value if isinstance(values, ast.Constant) else ast.unparse(values)
    if "number" in types and not by_order and _AS_R_PRINTS.fullmatch(str(spelled)):
        return as_levels_of(column, values, table)
    raise InputError(
        f"{ast.unparse(column)} cannot be compared with {ast.unparse(values)}, as only one of them "
        "is text. Write numbers and TRUE without quotes, as in k > 2, and text in quotes, as in "
        'g == "2". For a date, make the column before the fit.'
    )
