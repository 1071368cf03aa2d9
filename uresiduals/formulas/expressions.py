"""One piece of a formula's code, from R's spelling to Python's.

R ranks `!`, `&` and `|` as Python ranks `not`, `and` and `or`, so those words stand in for them
while Python's own parser reads the code. Code with nothing of R in it is returned as typed.
"""

import ast
import inspect
import re
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import pandas as pd

from uresiduals.conventions.errors import InputError, unknown_name
from uresiduals.formulas.comparisons import as_levels_of, comparable
from uresiduals.formulas.functions import FUNCTIONS, R_FUNCTIONS
from uresiduals.formulas.signatures import ELEMENTWISE, check_arguments
from uresiduals.formulas.syntax import QUOTED, TOKEN
from uresiduals.formulas.value_types import (
    called,
    column_named,
    is_factor,
    is_indicator,
    is_logical,
    type_of,
)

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
    "as.character": "as_character",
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
    "strata": 'It is for family="cox". For a scale in each stratum, use dispersion="~ C({0})".',
    "interaction": "Write the combinations of two factors as C(a):C(b).",
    "cut": "Write classes as C(np.digitize({0}, [10, 20], right=True)), with your own limits.",
    "is_na": "Rows with a missing value are dropped. Make this column before the fit.",
    "offset": "An offset is added whole, as in y ~ x + offset({0}).",
    "Surv": "It can only be the whole response, as in Surv(time, event) ~ x.",
}
_CONTRAST_CALL = re.compile(rf"{QUOTED}|\b(?P<name>contr\.\w+) *\(")
_DOTTED_OPTION = re.compile(rf"{QUOTED}|[(,] *(?P<name>\w+\.[\w.]+) *=(?!=)")
_PACKAGE_OR_RANGE = re.compile(
    rf"{QUOTED}|\b\w+::(?=[A-Za-z])|(?P<before>%in%|[=(,]) *(?P<low>\d+):(?P<high>\d+)(?= *[,)&|])"
)


def parsed(code: str) -> ast.expr | None:
    try:
        return ast.parse(code.strip(), mode="eval").body
    except (SyntaxError, ValueError):
        return None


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


def _keywords(node: ast.Call) -> list[str | None]:
    return [keyword.arg for keyword in node.keywords]


def _as_number(condition: ast.expr) -> ast.expr:
    return ast.BinOp(ast.Constant(1), ast.Mult(), condition)


def _without_factor(node: ast.expr) -> ast.expr:
    """x for factor(x), whose values equal those of x."""
    return (
        node.args[0] if isinstance(node, ast.Call) and called(node) == "C" and node.args else node
    )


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
        if type_of(node, self.table) == "number":
            return ast.Compare(node, [ast.NotEq()], [ast.Constant(0)])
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
        is_condition = type_of(node.operand, self.table) == "logical"
        if isinstance(node.op, ast.USub) and is_condition:  # pandas has -True == False
            node.operand = _as_number(node.operand)
        if not isinstance(node.op, ast.Not):
            return node
        if is_logical(node.operand, self.table):
            return ast.UnaryOp(ast.Invert(), node.operand)
        return ast.Compare(node.operand, [ast.Eq()], [ast.Constant(0)])

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        if any(self._is_r_call(each, "c") for each in (node.left, node.right)):
            raise self._refusal(  # Python repeats and joins lists
                "For arithmetic on c(), write np.array([1, 2]). Put a condition with %in% in "
                "brackets of its own."
            )
        self.generic_visit(node)
        if type_of(node.left, self.table) == type_of(node.right, self.table) == "logical":
            if isinstance(node.op, ast.Pow):  # between conditions, ^ is Python's "one but not both"
                node.op = ast.BitXor()
            elif not _is_bitwise(node) and not isinstance(node.op, ast.Mult):
                # NumPy has True + True == True. Its product is a condition, with R's values.
                node.left = _as_number(node.left)
        return node

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        is_vector = column_named(node.value, self.table.columns) or any(
            self._is_r_call(node.value, name) for name in ("c", "quantile")
        )
        if is_vector and re.fullmatch(r"-?[1-9]\d*", ast.unparse(node.slice)):
            raise self._refusal(
                "R counts positions from 1 and Python from 0. Write the number itself, or "
                "np.asarray(x)[0] for the first value."
            )
        self.generic_visit(node)
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        left, right = _without_factor(node.left), _without_factor(node.comparators[0])
        if "%in%" in self.typed and any(isinstance(op, ast.In) for op in node.ops):
            if len(node.ops) > 1 or isinstance(node.left, ast.BinOp):
                raise self._refusal("Beside other operators, write %in% as np.isin(x, [1, 2]).")
            return _call("np.isin", left, comparable(left, right, self.table, by_order=False))
        if len(node.ops) > 1 or isinstance(node.ops[0], ast.In | ast.NotIn | ast.Is | ast.IsNot):
            return node
        by_order = not isinstance(node.ops[0], ast.Eq | ast.NotEq)
        if by_order and "C" in (called(node.left), called(node.comparators[0])):
            raise self._refusal('Compare the column itself, or write g %in% c("a", "b").')
        # A factor is ordered by its levels, and not as text.
        by_order = by_order and not (is_factor(left, self.table) or is_factor(right, self.table))
        if isinstance(left, ast.Constant):
            left = comparable(right, left, self.table, by_order)
        else:
            right = comparable(left, right, self.table, by_order)
        return ast.Compare(left, node.ops, [right])

    def _is_r_call(self, node: ast.expr, name: str) -> bool:
        is_named = isinstance(node, ast.Call) and called(node) == name
        return is_named and not is_callers_own(node, self.names)  # type: ignore[arg-type]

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
        if name == "as_numeric" and node.args and called(node.args[0]) == "as_character":
            return self._levels_as_numbers(node.args[0])
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        check_arguments(node, self.table)
        if name in ELEMENTWISE or name in ("log", "pmin", "pmax"):
            # NumPy computes on conditions in half precision, or gives conditions back.
            node.args = [
                _as_number(each) if type_of(each, self.table) == "logical" else each
                for each in node.args
            ]
        if name == "as_character":
            return self._as_character(node)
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

    def _levels_as_numbers(self, as_character: Any) -> ast.Call:
        column = arguments_of(as_character, ("x",), "as.numeric(as.character(x))")["x"]
        return _call("np.asarray", _without_factor(self.visit(column)), ast.Name("float"))

    def _as_character(self, node: ast.Call) -> ast.Call:
        """R sorts the levels of text as text, so that 10 comes before 2."""
        column = arguments_of(node, ("x",), "factor(x)")["x"]
        if (name := column_named(column, self.table.columns)) is not None:
            levels = list(map(str, self.table[name].dropna().drop_duplicates().sort_values()))
            if levels != sorted(levels) and type_of(column, self.table) == "number":
                raise self._refusal(f"R would sort its levels as text. Write factor({name}).")
            if levels != sorted(levels):
                return _call("C", _call("np.asarray", column, ast.Name("str")))
        return _call("C", column)

    def _factor(self, node: ast.Call, ordered: bool) -> ast.Call:
        given = arguments_of(
            node, ("x", "levels", "ordered"), 'factor(x) or factor(x, levels=c("a", "b"))'
        )
        asked = ast.unparse(given.get("ordered", ast.Constant(ordered)))
        if asked not in ("True", "False") or len(node.args) + ("levels" in _keywords(node)) > 2:
            raise self._refusal("Write factor(x) or ordered(x), with no other option than levels=.")
        ordered = asked == "True"
        factor = _call("C", given["x"], *([ast.Name("Poly")] if ordered else []))
        if "levels" in given:
            levels = as_levels_of(given["x"], given["levels"], self.table)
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
        reference = as_levels_of(factor.args[0], reference, self.table)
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
        first, last = int(found["low"]), int(found["high"])
        ends = f"{first}, {last + 1}" if first <= last else f"{first}, {last - 1}, -1"
        return f"{found['before']} np.arange({ends})"
    return "" if found[0].endswith("::") else found[0]


def with_product_as_number(code: str, table: pd.DataFrame) -> str:
    """I(a * b) of two conditions, which is a number to R and a factor to patsy, as a number."""
    match parsed(code):
        case ast.Call(ast.Name("I"), [ast.BinOp(op=ast.Mult()) as product]):
            if type_of(product, table) == "logical":
                return ast.unparse(_call("I", _as_number(product)))
    return code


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
    for found in _CONTRAST_CALL.finditer(text):
        if found["name"]:  # R's first argument counts the levels, and patsy's picks one
            raise InputError(
                f"The term {code} cannot be fitted. Write {found['name']} without brackets, as in "
                'C(g, contr.sum). For another reference level, write relevel(g, ref="b").'
            )
    tokens = TOKEN.findall(text)
    for token in tokens:
        if token in _REFUSED_TOKENS:
            raise InputError(f"The term {code} cannot be fitted. {_REFUSED_TOKENS[token]}")
    tree = parsed("".join(_TOKENS.get(token, token) for token in tokens))
    if tree is None:
        for found in _DOTTED_OPTION.finditer(text):
            if found["name"] and found["name"] not in _TOKENS:
                raise InputError(
                    f"The term {code} cannot be fitted with R's option {found['name']}. Write the "
                    "term without it, or make the column before the fit."
                )
        return code  # patsy reports it
    result = ast.unparse(_FromR(code, table, names).visit(tree))
    return code if as_typed is not None and result == ast.unparse(as_typed) else result
