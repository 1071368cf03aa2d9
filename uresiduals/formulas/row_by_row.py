"""Code that plainly gives each row a value from that row alone, and from what the fit learned.

Whether any other code does so is found by running it on parts of a table, which is far slower.
"""

import ast
from collections.abc import Collection

from uresiduals.formulas.expressions import parsed
from uresiduals.formulas.signatures import ELEMENTWISE

_FUNCTIONS = {
    "I",
    "C",
    "log",
    *ELEMENTWISE,
    *(f"np.{name}" for name in ("log", "log10", "log2", "log1p", "exp", "sqrt")),
}
_LEARNED = {"poly", "bs", "ns"}  # their other arguments are read only in the fit


def is_row_by_row(code: str, columns: Collection[str], outside: Collection[str]) -> bool:
    """False wherever there is doubt. `outside` holds the names that the caller has defined."""

    def holds(node: ast.expr | None) -> bool:
        match node:
            case ast.Constant():
                return True
            case ast.Name(id=name):
                return name in columns
            case ast.UnaryOp(operand=operand):
                return holds(operand)
            case ast.BinOp(left=left, op=operator, right=right):
                return not isinstance(operator, ast.MatMult) and holds(left) and holds(right)
            case ast.Compare(left=left, ops=[operator], comparators=[right]):
                return not isinstance(operator, ast.In | ast.NotIn) and holds(left) and holds(right)
            case ast.Call(func=function, args=[first, *others], keywords=keywords):
                name = ast.unparse(function)
                root = name.partition(".")[0]
                if root in outside or root in columns:
                    return False
                is_known = name in _LEARNED or (name in _FUNCTIONS and not others and not keywords)
                return is_known and holds(first)
        return False

    return holds(parsed(code))
