"""Reading and writing patsy formulas. Column names are only ever quoted, never evaluated."""

import ast
import keyword
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from functools import lru_cache
from typing import Any

from uresiduals.conventions.errors import InputError
from uresiduals.formulas import syntax
from uresiduals.formulas.syntax import QUOTED

_READ_AS_NUMBERS = ("inf", "infinity", "nan")  # by patsy, which asks `float`


def quote(name: str) -> str:
    """A column's name as a formula must spell it."""
    # Python 3.11's tokenize module ends a name at a combining mark, as in Devanagari or Thai.
    plain = name.isidentifier() and re.fullmatch(r"\w+", name) and not keyword.iskeyword(name)
    plain = plain and name.lower() not in _READ_AS_NUMBERS
    return name if plain and unicodedata.normalize("NFKC", name) == name else f"Q({name!r})"


def unquoted(code: str) -> str:
    """The name in `Q()` or in backticks. Any other code comes back as it is."""
    match syntax.tokens(code):
        case ["Q", "(", name, ")"] if re.fullmatch(QUOTED, name):
            with suppress(SyntaxError, ValueError):
                return str(ast.literal_eval(name))
        case [name] if name.startswith("`"):
            return str(name[1:-1])
    return code


def with_quoted_names(formula: str, columns: Collection[str]) -> str:
    """Rewrite `a name` in backticks, and R's dotted.names, as patsy spells them."""
    return with_names(formula, columns, quote)


def with_names(code: str, columns: Collection[str], spell: Callable[[str], str]) -> str:
    """Respell each column's name in some code, and whatever is in backticks."""

    def spelled(found: re.Match[str]) -> str:
        text = found.group()
        name = text[1:-1] if text[0] == "`" else text
        composed = unicodedata.normalize("NFC", name)
        name = name if name in columns or composed not in columns else composed
        if text[0] == "`" or (text[0] not in "'\"" and name in columns):
            return spell(name)
        return text

    return re.sub(rf"{QUOTED}|`[^`]*`|{syntax.NAME}", spelled, code)


def columns_in(codes: Iterable[str], columns: Collection[str]) -> tuple[list[str], list[str]]:
    """The columns that some pieces of formula code read, and those among them inside `C()`."""
    used: dict[str, None] = {}
    factors: dict[str, None] = {}
    for code in codes:
        for name, categorical in _names_read(with_quoted_names(code, columns).strip()):
            if name in columns:
                used[name] = None
                if categorical:
                    factors[name] = None
    return list(used), list(factors)


@lru_cache(maxsize=4096)
def _names_read(code: str) -> tuple[tuple[str, bool], ...]:
    """Each name in some Python, and whether `C()` takes it. There are none if it cannot be read."""
    found = []

    def visit(node: ast.AST, categorical: bool) -> None:
        name = None
        if isinstance(node, ast.Name):
            name = node.id
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            first = node.args[0] if node.args else None
            if node.func.id == "Q" and isinstance(first, ast.Constant):
                name = str(first.value)
            for argument in [*node.args, *node.keywords]:
                visit(argument, node.func.id == "C" and argument is first)
        else:
            for child in ast.iter_child_nodes(node):
                visit(child, False)
        if name is not None:
            found.append((name, categorical))

    with suppress(SyntaxError, ValueError):
        visit(ast.parse(code, mode="eval"), False)
    return tuple(found)


def columns_of(formula: str, columns: Collection[str]) -> list[str]:
    """The columns that a whole formula reads, on either side, in patsy's spelling or in R's."""
    items = syntax.outline(with_quoted_names(formula, columns))
    removed = syntax.removed_terms(syntax.sides(items)[1])
    codes = syntax.pieces(items)
    used = []
    for code in codes:
        if code == ".":
            used += [name for name in columns if name and quote(name) not in removed]
        elif code not in removed or codes.count(code) > 1:
            used += names_in(code)
    return [name for name in dict.fromkeys(used) if name in columns]


def names_in(code: str) -> list[str]:
    """The names in some code, which need not be Python, but for those of functions and options."""
    tokens = syntax.tokens(code)
    names = []
    for k, token in enumerate(tokens):
        following = tokens[k + 1 : k + 3]
        if token == "Q" and len(following) == 2 and re.fullmatch(QUOTED, following[1]):
            names.append(unquoted(f"Q({following[1]})"))
        elif token.startswith("`"):
            names.append(unquoted(token))
        elif re.fullmatch(syntax.NAME, token) and tokens[k - 1 : k] != ["."]:
            name, dot, _ = token.partition(".")
            if dot or following[:1] not in (["("], ["="]):
                names.append(name)
    return names


def factor_codes(terms: Iterable[Any]) -> list[str]:
    return [factor.code for term in terms for factor in term.factors]


def parse(formula: str) -> Any:
    """patsy's description, with lists of terms that the caller may change."""
    import patsy

    found = _parse(formula)
    return patsy.ModelDesc(list(found.lhs_termlist), list(found.rhs_termlist))


@lru_cache(maxsize=64)
def _parse(formula: str) -> Any:
    import patsy

    try:
        return patsy.ModelDesc.from_formula(formula)
    except Exception as error:  # patsy lets its tokenizer's errors through
        raise InputError(
            f"The formula {formula!r} cannot be read: {first_line(error)}. Put arithmetic in "
            "I(), as in I(x / 10), and a column name that has spaces or symbols in `backticks`."
        ) from None


def first_line(error: Exception) -> str:
    return str(getattr(error, "message", error)).partition("\n")[0].rstrip(".")
