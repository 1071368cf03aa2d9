"""What a piece of a formula's code gives, as far as its text and the table's types show.

R converts freely between numbers, text, conditions and a factor's codes, and NumPy does not. So a
translation has to know which it has.
"""

import ast
from collections.abc import Container
from typing import Literal

import pandas as pd

from uresiduals.data.predictors import select_one
from uresiduals.formulas.functions import R_FUNCTIONS

ValueType = Literal["logical", "number", "text"]

_TYPES: dict[str, ValueType] = {
    "boolean": "logical",
    "string": "text",
    **dict.fromkeys(("integer", "floating", "mixed-integer-float", "decimal"), "number"),
    **dict.fromkeys(("date", "datetime", "datetime64", "timedelta64"), "number"),  # of days
}
_LOGICAL_METHODS = ("isin", "between", "logical_and", "logical_or", "logical_not")


def called(node: ast.AST | None) -> str | None:
    """The name of the function, if this is a call of a bare name."""
    is_call = isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
    return node.func.id if is_call else None  # type: ignore[union-attr]


def column_named(node: ast.AST, columns: Container[str]) -> str | None:
    """The column that this code is, bare or in `Q()`."""
    match node:
        case ast.Name(id=name) | ast.Call(ast.Name("Q"), [ast.Constant(str(name))]):
            return name if name in columns else None
    return None


def is_logical(node: ast.AST, table: pd.DataFrame) -> bool:
    """Whether this code is known to give true or false."""
    match node:
        case ast.Compare() | ast.Constant(bool()):
            return True
        case ast.Call(ast.Attribute(attr=method)):
            return method in _LOGICAL_METHODS
        case ast.Call(ast.Name("np.isin")):
            return True
        case ast.UnaryOp(ast.Invert(), operand) | ast.Call(ast.Name("I"), [operand]):
            return is_logical(operand, table)
        case ast.Call(ast.Name("ifelse"), [_, yes, no]):
            return is_logical(yes, table) and is_logical(no, table)
        case ast.BinOp(left, ast.BitAnd() | ast.BitOr() | ast.BitXor(), right):
            return is_logical(left, table) and is_logical(right, table)
    name = column_named(node, table.columns)
    return name is not None and pd.api.types.infer_dtype(select_one(table, name)) == "boolean"


def is_indicator(node: ast.AST, table: pd.DataFrame) -> bool:
    """Whether this is a column of zeros and ones."""
    name = column_named(node, table.columns)
    return name is not None and bool(table[name].dropna().isin([0, 1]).all())


def is_factor(node: ast.AST, table: pd.DataFrame) -> bool:
    """Whether this is a factor, which R often takes for its codes 1, 2, 3, ..."""
    name = column_named(node, table.columns)
    if name is None:
        return called(node) == "C"
    return isinstance(select_one(table, name).dtype, pd.CategoricalDtype)


def type_of(node: ast.AST, table: pd.DataFrame) -> ValueType | None:
    """None if it is not known. A categorical column has the type of its levels."""
    if is_logical(node, table):
        return "logical"
    if (name := column_named(node, table.columns)) is not None:
        values = table[name].cat.categories if is_factor(node, table) else table[name]
        return _TYPES.get(pd.api.types.infer_dtype(values))
    match node:
        case ast.Constant(str()):
            return "text"
        case ast.Constant(int() | float()) | ast.UnaryOp(ast.USub()):
            return "number"
        case ast.Call(ast.Attribute(ast.Name("np"), "arange")):  # R's 1:3
            return "number"
        case ast.BinOp(left, ast.BitAnd() | ast.BitOr() | ast.BitXor(), right):
            either = is_logical(left, table) or is_logical(right, table)
            return "logical" if either else None
        case ast.BinOp(left, _, right):
            types = {type_of(left, table), type_of(right, table)}
            if types == {"logical"} and isinstance(node.op, ast.Mult):
                return "logical"
            return "number" if types <= {"number", "logical"} else None
        case ast.Call(ast.Name("I" | "abs" | "round"), [inner, *_]):
            return type_of(inner, table)
        case ast.Call(ast.Name("ifelse"), [_, yes, no]):
            return type_of(yes, table) if type_of(yes, table) == type_of(no, table) else None
    return "number" if called(node) in R_FUNCTIONS and called(node) != "ifelse" else None
