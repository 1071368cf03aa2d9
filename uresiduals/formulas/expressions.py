"""One piece of a formula's code, from R's spelling to Python's.

R ranks `!`, `&` and `|` as Python ranks `not`, `and` and `or`, so those words stand in for them
while Python's own parser reads the code. Code with nothing of R in it is returned as typed.
"""

import ast
import inspect
import re
from collections.abc import Callable, Container, Mapping
from functools import reduce
from typing import Any

import pandas as pd

from uresiduals.conventions.errors import InputError, unknown_name
from uresiduals.data.predictors import select
from uresiduals.formulas.functions import FUNCTIONS, R_FUNCTIONS
from uresiduals.formulas.syntax import QUOTED, TOKEN

Translate = Callable[[str], str]

_TOKENS = {
    "^": "**",
    "!": " not ",
    "&": " and ",
    "&&": " and ",
    "|": " or ",
    "||": " or ",
    "%in%": " in ",
    "as.factor": "factor",
    "as.character": "factor",
    "as.ordered": "ordered",
    "as.numeric": "as_numeric",
    "as.double": "as_numeric",
    "as.integer": "as_integer",
    "is.na": "is_na",
    "na.rm": "na_rm",
    "Boundary.knots": "boundary_knots",
    "contr.treatment": "Treatment",
    "contr.sum": "Sum",
    "contr.helmert": "Helmert",
    "contr.poly": "Poly",
}
_REFUSED_TOKENS = {
    "%%": "Write a remainder as I(x % 2).",
    "%/%": "Write a whole-number quotient as I(x // 2).",
    "$": "Name the column alone, as x for table$x. Put a name that has symbols in `backticks`.",
}
_CONSTANTS = {"TRUE": "True", "FALSE": "False", "T": "True", "F": "False", "pi": "np.pi"}
_SMOOTH = "Penalised and restricted smooths are not fitted. Write a spline as ns({0}, df=4)."
_SURFACE = "Write a smooth surface as ns(x, df=3) * ns(z, df=3)."
_REFUSED_CALLS = {
    **dict.fromkeys(("s", "lo", "pspline", "rcs", "pb"), _SMOOTH),
    **dict.fromkeys(("ti", "t2"), _SURFACE),
    **dict.fromkeys(("Error", "frailty"), "Write a random term as (1 | {0})."),
    "cluster": "Write a random term as (1 | {0}), or give the groups to check with groups=.",
    "strata": 'For a scale of its own in each stratum, use dispersion="~ C({0})".',
    "interaction": "Write the combinations of two factors as C(a):C(b).",
    "cut": "Write classes as C(np.digitize({0}, [10, 20], right=True)), with your own limits.",
    "is_na": "Rows with a missing value are dropped. Make this column before the fit.",
    "offset": "An offset is added whole, as in y ~ x + offset({0}).",
    "Surv": "It can only be the whole response, as in Surv(time, event) ~ x.",
}
_PACKAGE_OR_RANGE = re.compile(
    rf"{QUOTED}|\b\w+::(?=[A-Za-z])|(?P<before>%in%|[=(,]) *(?P<low>\d+):(?P<high>\d+)(?= *[,)&|])"
)


def parsed(code: str) -> ast.expr | None:
    try:
        return ast.parse(code.strip(), mode="eval").body
    except (SyntaxError, ValueError):
        return None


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
        case ast.Compare() | ast.Call(ast.Attribute(attr="isin" | "between")):
            return True
        case ast.UnaryOp(ast.Invert(), operand):
            return is_logical(operand, table)
        case ast.BinOp(left, ast.BitAnd() | ast.BitOr() | ast.BitXor(), right):
            return is_logical(left, table) and is_logical(right, table)
    name = column_named(node, table.columns)
    return name is not None and pd.api.types.infer_dtype(select(table, [name])[name]) == "boolean"


def is_indicator(node: ast.AST, table: pd.DataFrame) -> bool:
    """Whether this is a column of zeros and ones."""
    name = column_named(node, table.columns)
    return name is not None and bool(table[name].dropna().isin([0, 1]).all())


def arguments_of(node: ast.Call, names: tuple[str, ...], spelling: str) -> dict[str, ast.expr]:
    """A call's arguments by name. The first is required, and any other than `names` is refused."""
    given = {str(keyword.arg): keyword.value for keyword in node.keywords}
    free = [name for name in names if name not in given]
    given.update(zip(free, node.args, strict=False))
    if len(node.args) > len(free) or set(given) - set(names) or names[0] not in given:
        raise InputError(f"{ast.unparse(node)} cannot be fitted. Write it as {spelling}.")
    return given


def is_callers_own(node: ast.Call, names: Mapping[str, Any]) -> bool:
    """Whether the caller has a function of this name that can take these arguments."""
    name = called(node) or ""
    function = names.get(name)
    if not callable(function) or function is FUNCTIONS.get(name):
        return False
    if name in R_FUNCTIONS and getattr(function, "__module__", None) == "math":  # takes no column
        return False
    try:
        inspect.signature(function).bind(*node.args, **{k.arg: k for k in node.keywords if k.arg})
    except TypeError:
        return any(isinstance(each, ast.Starred) for each in node.args)
    except ValueError:  # a compiled function need not say what it takes
        pass
    return True


def _call(name: str, *arguments: ast.expr, **options: ast.expr) -> ast.Call:
    keywords = [ast.keyword(key, value) for key, value in options.items()]
    return ast.Call(ast.Name(name), list(arguments), keywords)


class _FromR(ast.NodeTransformer):
    def __init__(self, typed: str, table: pd.DataFrame, names: Mapping[str, Any]) -> None:
        self.typed = typed
        self.table = table
        self.names = names

    def _refusal(self, advice: str) -> InputError:
        return InputError(f"The term {self.typed} cannot be fitted. {advice}")

    def _condition(self, node: ast.expr) -> ast.expr:
        """An operand of &, | or !. On other numbers than 0 and 1, Python would work on bits."""
        if is_logical(node, self.table):
            return node
        if is_indicator(node, self.table):
            return ast.Compare(node, [ast.NotEq()], [ast.Constant(0)])
        arithmetic = isinstance(node, ast.Constant | ast.BinOp)
        if (arithmetic and not _is_bitwise(node)) or column_named(node, self.table.columns):
            raise self._refusal(
                f"&, | and ! join conditions, and {ast.unparse(node)} is not true or false. "
                "Write I((a > 0) | (b > 0)) for either of two conditions, np.bitwise_and(a, 4) "
                "for bits, or (1 | g), outside any function, for a random term."
            )
        return node

    def _holds_whole_indicator(self, node: ast.expr) -> bool:
        name = column_named(node, self.table.columns)
        return is_indicator(node, self.table) and self.table[name].dtype.kind in "iu"

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        self.generic_visit(node)
        operator = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        operands = [
            value if self._holds_whole_indicator(value) else self._condition(value)
            for value in node.values
        ]
        return reduce(lambda left, right: ast.BinOp(left, operator, right), operands)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        if not isinstance(node.op, ast.Not):
            return node
        if is_logical(node.operand, self.table):
            return ast.UnaryOp(ast.Invert(), node.operand)
        return ast.Compare(node.operand, [ast.Eq()], [ast.Constant(0)])

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        if is_logical(node.left, self.table) and is_logical(node.right, self.table):
            if isinstance(node.op, ast.Pow):  # between conditions, ^ is Python's "one but not both"
                node.op = ast.BitXor()
            elif isinstance(node.op, ast.Add | ast.Sub):  # NumPy has True + True == True
                node.left = ast.BinOp(ast.Constant(1), ast.Mult(), node.left)
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        if "%in%" not in self.typed or not any(isinstance(op, ast.In) for op in node.ops):
            return node
        if len(node.ops) > 1 or isinstance(node.left, ast.BinOp):
            raise self._refusal("Beside other operators, write %in% as np.isin(x, [1, 2]).")
        return _call("np.isin", node.left, self._as_values_of(node.left, node.comparators[0]))

    def _as_values_of(self, column: ast.expr, values: ast.expr) -> ast.expr:
        """R names the levels of a numeric column by text, as in ref="4"."""
        name = column_named(column, self.table.columns)
        if name is None or self.table[name].dtype.kind not in "iuf":
            return values
        match values:
            case ast.List(elements):
                return ast.List([self._as_values_of(column, each) for each in elements])
            case ast.Constant(str(text)) if re.fullmatch(r"-?\d+(\.\d+)?", text):
                return ast.Constant(float(text) if "." in text else int(text))
        return values

    def visit_Name(self, node: ast.Name) -> ast.expr:
        taken = node.id in self.table.columns or node.id in self.names
        return node if taken else parsed(_CONSTANTS.get(node.id, node.id)) or node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        name = called(node)
        if name is None or is_callers_own(node, self.names):
            self.generic_visit(node)
            return node
        # Patsy's te() multiplies bases, so that on bare columns it is only their product.
        smooth = name == "te" and any(column_named(each, self.table.columns) for each in node.args)
        if smooth:
            raise self._refusal(_SURFACE)
        if name in _REFUSED_CALLS:
            first = ast.unparse(node.args[0]) if node.args else "x"
            raise self._refusal(_REFUSED_CALLS[name].format(first))
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        if name == "c":
            return ast.List(node.args)
        if name in ("factor", "ordered"):
            return self._factor(node, ordered=name == "ordered")
        if name == "relevel":
            return self._relevel(node)
        hidden = self.names.get(name, FUNCTIONS.get(name)) is not FUNCTIONS.get(name)
        if name in R_FUNCTIONS and (hidden or name in self.table.columns):
            node.func = ast.Name(f"{name}_")
        return node

    def _factor(self, node: ast.Call, ordered: bool) -> ast.Call:
        given = arguments_of(
            node, ("x", "levels", "ordered"), 'factor(x) or factor(x, levels=c("a", "b"))'
        )
        ordered = ordered or ast.unparse(given.get("ordered", ast.Constant(False))) == "True"
        factor = _call("C", given["x"], *([ast.Name("Poly")] if ordered else []))
        if "levels" in given:
            levels = self._as_values_of(given["x"], given["levels"])
            factor.keywords.append(ast.keyword("levels", levels))
        return factor

    def _relevel(self, node: ast.Call) -> ast.Call:
        spelling = 'relevel(factor(g), ref="b")'
        given = arguments_of(node, ("x", "ref"), spelling)
        factor = given["x"]
        if not isinstance(factor, ast.Call) or called(factor) != "C":
            factor = _call("C", factor)
        if "ref" not in given or len(factor.args) != 1:
            raise self._refusal(f"Write it as {spelling}.")
        reference = given["ref"]
        name = column_named(factor.args[0], self.table.columns)
        if isinstance(reference, ast.Constant) and not isinstance(reference.value, str):
            # To R a number is a level's position, and to patsy its value.
            raise self._refusal(f'Name the level in quotes, as in ref="{reference.value!s}".')
        reference = self._as_values_of(factor.args[0], reference)
        if name is not None and isinstance(reference, ast.Constant):
            levels = list(self.table[name].dropna().unique())
            if reference.value not in levels:
                raise unknown_name(f"level of {name}", reference.value, sorted(levels, key=str))
        factor.args.append(_call("Treatment", reference))
        return factor


def _is_bitwise(node: ast.expr) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr | ast.BitXor)


def _has_own_scope(tree: ast.expr) -> bool:
    """A lambda or a comprehension is plainly Python, and works on single values."""
    return any(isinstance(node, ast.Lambda | ast.comprehension) for node in ast.walk(tree))


def _without_packages_and_ranges(found: re.Match[str]) -> str:
    if found["low"]:
        return f"{found['before']} np.arange({found['low']}, {int(found['high']) + 1})"
    return "" if found[0].endswith("::") else found[0]


def without_package(code: str) -> str:
    """`Surv(t)` for `survival::Surv(t)`."""
    return re.sub(r"^\w+::", "", code)


def in_python(code: str, table: pd.DataFrame, names: Mapping[str, Any]) -> str:
    """`names` holds the caller's variables. A function of the caller's own keeps its meaning."""
    as_typed = parsed(code)
    text = code
    if as_typed is not None and _has_own_scope(as_typed):
        return code
    if as_typed is None:
        text = _PACKAGE_OR_RANGE.sub(_without_packages_and_ranges, code)
    tokens = TOKEN.findall(text)
    for token in tokens:
        if token in _REFUSED_TOKENS:
            raise InputError(f"The term {code} cannot be fitted. {_REFUSED_TOKENS[token]}")
    tree = parsed("".join(_TOKENS.get(token, token) for token in tokens))
    if tree is None:
        return code  # patsy reports it
    result = ast.unparse(_FromR(code, table, names).visit(tree))
    return code if as_typed is not None and result == ast.unparse(as_typed) else result
