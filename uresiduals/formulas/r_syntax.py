"""What statsmodels made of a formula that was written with R's habits.

It fits such a formula without a word, as something else. These notes say what it fitted.
"""

import ast
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import counted
from uresiduals.formulas import syntax
from uresiduals.formulas.expressions import parsed
from uresiduals.formulas.syntax import Outline, written
from uresiduals.formulas.value_types import column_named, is_indicator, is_logical

_ARITHMETIC: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Pow: operator.pow,
}


def misreadings(formula: str, table: pd.DataFrame, *, engine: str = "patsy") -> list[str]:
    """A note for each part of a statsmodels formula that does not mean what it seems to.

    `engine` is "patsy" or "formulaic", which differ on a caret between terms.

    >>> misreadings("y ~ x + x**2", pd.DataFrame({"y": [1.5], "x": [2]}))
    ['statsmodels fitted x**2 as x alone. For the power, write I(x**2).']
    """
    table = table.loc[:, ~table.columns.duplicated()]
    try:
        left, right = syntax.sides(syntax.outline(formula))
    except InputError:
        return []
    notes = [*_of_response(left), *_of_powers(right, engine), *_of_bars(right, table)]
    for piece in syntax.pieces((*left, *right)):
        if (tree := parsed(piece)) is not None:
            notes += _of_code(piece, tree, table)
    return list(dict.fromkeys(notes))


def _of_response(left: Outline) -> Iterator[str]:
    while len(left) == 1 and left[0].kind == "group":
        left = left[0].inside
    operators = {item.text for item in left if item.kind == "operator"}
    if operators & {"-", "**", "^"}:
        meant = written(left).replace("^", "**")
        fitted = "a bitwise exclusive or" if "^" in operators else f"{left[0].text} alone"
        yield (
            f"statsmodels fitted the response {written(left)} as {fitted}. For arithmetic, "
            f"write I({meant})."
        )


def _of_powers(right: Outline, engine: str) -> Iterator[str]:
    for power in syntax.arithmetic_powers(right):
        bitwise = power[1].text == "^" and engine == "patsy"
        fitted = "a bitwise exclusive or" if bitwise else f"{power[0].text} alone"
        yield (
            f"statsmodels fitted {written(power)} as {fitted}. For the power, write "
            f"I({written(power).replace('^', '**')})."
        )


def _of_bars(right: Outline, table: pd.DataFrame) -> Iterator[str]:
    for level in syntax.levels_of(right):
        for k, item in enumerate(level[:-1]):
            if k and item == syntax.operator("|"):
                operands = [parsed(level[k - 1].text), parsed(level[k + 1].text)]
                if not all(each is not None and is_logical(each, table) for each in operands):
                    yield (
                        f"statsmodels fitted {written(level[k - 1 : k + 2])} as one column, a "
                        "bitwise or, and not as a random term. For a random term, use "
                        f'mixedlm(..., groups="{level[k + 1].text}") or bayesgof.fit.'
                    )


def _is_number(node: ast.expr, table: pd.DataFrame) -> bool:
    """Whether this is known to be more than true or false, or zero or one."""
    if is_logical(node, table) or is_indicator(node, table):
        return False
    if isinstance(node, ast.BinOp):
        return type(node.op) in _ARITHMETIC
    return isinstance(node, ast.Constant) or column_named(node, table.columns) is not None


def _of_code(piece: str, tree: ast.expr, table: pd.DataFrame) -> Iterator[str]:
    for node in ast.walk(tree):
        if not isinstance(node, ast.BinOp):
            continue
        on_numbers = _is_number(node.left, table) or _is_number(node.right, table)
        if isinstance(node.op, ast.BitXor) and on_numbers:
            yield (
                f"statsmodels fitted the ^ in {piece} as a bitwise exclusive or, not as a power. "
                f"For the power, write {piece.replace('^', '**')}."
            )
        elif isinstance(node.op, ast.BitAnd | ast.BitOr) and on_numbers:
            yield (
                f"statsmodels fitted {ast.unparse(node)} in {piece} as a bitwise operation on "
                "whole numbers. To join conditions, put each in brackets: (a > 0) & (b > 0)."
            )
        elif isinstance(node.op, ast.Add) and all(
            is_logical(side, table) for side in (node.left, node.right)
        ):
            yield (
                f"statsmodels fitted the sum of conditions in {piece} as true if either is true. "
                "To count them, multiply the first by 1."
            )
        elif wrong := _overflows(node, table):
            yield (
                f"statsmodels computed {piece} in whole numbers, which overflowed in "
                f"{counted(wrong, 'row')}. Convert its columns with astype(float), and fit again."
            )
            return


def _overflows(node: ast.BinOp, table: pd.DataFrame) -> int:
    """In how many rows plain arithmetic on the columns differs from the same in floats."""

    def value(part: ast.expr, in_floats: bool) -> Any:
        if isinstance(part, ast.Constant) and isinstance(part.value, int | float):
            return float(part.value) if in_floats else part.value
        if isinstance(part, ast.BinOp) and type(part.op) in _ARITHMETIC:
            combine = _ARITHMETIC[type(part.op)]
            return combine(value(part.left, in_floats), value(part.right, in_floats))
        name = column_named(part, table.columns)
        if name is None or table[name].dtype.kind not in "iu":
            raise TypeError("not arithmetic on whole numbers")
        return table[name].astype(float) if in_floats else table[name]

    try:
        with np.errstate(all="ignore"):
            exact = value(node, in_floats=True)
            fitted = pd.Series(value(node, in_floats=False)).astype(float)
    except (TypeError, ValueError, ArithmeticError):
        return 0
    return int((~np.isclose(fitted, exact, equal_nan=True)).sum())
