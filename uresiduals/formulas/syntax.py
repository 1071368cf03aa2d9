"""The outline of a formula: its operators, its brackets, and the pieces of code between them.

In `(a + log(b + 1))^2` the first plus joins terms and the second adds numbers. The outline tells
them apart, for formulas in R's spelling as well as patsy's, and keeps the text as it was typed.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from uresiduals.conventions.errors import InputError

QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
NAME = r"[^\W\d][\w.\u0300-\u036f]*"
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
TOKEN = re.compile(
    rf"{QUOTED}|`[^`]*`|{NAME}|{_NUMBER}|%in%|%/%|%%|\*\*|//|::|&&|\|\||[!=<>]=|\s+|.", re.DOTALL
)
POWERS = ("^", "**")
BARS = ("|", "||")
_OPERATORS = ("~", "+", "-", "*", "/", ":", "%in%", *POWERS, *BARS)
_CONDITIONS = ("<", ">", "<=", ">=", "==", "!=", "!", "&", "&&")
_SPACED = ("~", "+", "-", "*", "/", "%in%", *BARS)


class Item(NamedTuple):
    """An operator, a piece of code, or a group of items in brackets."""

    kind: str  # "operator", "code" or "group"
    text: str
    inside: tuple["Item", ...] = ()


Outline = tuple[Item, ...]


def operator(text: str) -> Item:
    return Item(kind="operator", text=text)


def code(text: str) -> Item:
    return Item(kind="code", text=text)


def group(inside: Outline) -> Item:
    return Item(kind="group", text=f"({written(inside)})", inside=inside)


def outline(formula: str) -> Outline:
    levels: list[list[Item]] = [[]]
    piece = ""
    depth = 0  # of the brackets within the piece
    for token in TOKEN.findall(formula):
        if depth == 0 and token in (*_OPERATORS, ")"):
            if piece.strip():
                levels[-1].append(code(piece.strip()))
            piece = ""
            if token in _OPERATORS:
                levels[-1].append(operator(token))
            elif token == ")":
                if len(levels) == 1:
                    raise _unbalanced(formula)
                inside = levels.pop()
                levels[-1].append(group(tuple(inside)))
        elif token == "(" and not piece.strip():
            levels.append([])
        else:
            piece += " " if token.isspace() and "\n" in token else token
            if token in ("(", "[", "{"):
                depth += 1
            elif token in (")", "]", "}"):
                depth -= 1
    if depth or len(levels) > 1:
        raise _unbalanced(formula)
    if piece.strip():
        levels[0].append(code(piece.strip()))
    return tuple(levels[0])


def _unbalanced(formula: str) -> InputError:
    return InputError(
        f"The formula {formula!r} cannot be read: its brackets do not match. "
        "Put a column name that has spaces or symbols in `backticks`."
    )


def written(items: Outline) -> str:
    """The text of an outline, with the usual spaces."""
    text = ""
    after_operand = False
    for item in items:
        if item.kind != "operator":
            text += f" {item.text}" if after_operand else item.text
        elif item.text == "~" or (item.text in _SPACED and after_operand):
            text += f" {item.text} "
        else:
            text += item.text
        after_operand = item.kind != "operator"
    return text.strip()


def sides(items: Outline) -> tuple[Outline, Outline]:
    """What stands before the tilde and after it. Without a tilde, all of it is on the right."""
    if operator("~") not in items:
        return (), items
    k = items.index(operator("~"))
    return items[:k], items[k + 1 :]


def levels_of(items: Outline) -> Iterator[Outline]:
    """The outline itself, and the inside of each of its groups at any depth."""
    yield items
    for item in items:
        if item.kind == "group":
            yield from levels_of(item.inside)


def pieces(items: Outline) -> list[str]:
    """Every piece of code, in the order of the text."""
    found = []
    for item in items:
        found += [item.text] if item.kind == "code" else pieces(item.inside)
    return found


def is_number(text: str) -> bool:
    return re.fullmatch(_NUMBER, text) is not None


def is_bare_condition(item: Item) -> bool:
    """Whether this is code with a comparison, ! or & outside all of its brackets."""
    depth = 0
    for token in TOKEN.findall(item.text) if item.kind == "code" else ():
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if depth == 0 and token in _CONDITIONS:
            return True
    return False


def is_summand(items: Outline, k: int) -> bool:
    """Whether item k is added or taken away whole, and is not part of a product or a power."""
    neighbours = [*items[max(k - 1, 0) : k], *items[k + 1 : k + 2]]
    return all(each in (operator("+"), operator("-")) for each in neighbours)


def removed_terms(items: Outline) -> list[str]:
    """The pieces that a minus takes away whole."""
    return [
        item.text
        for k, item in enumerate(items)
        if k and item.kind == "code" and items[k - 1] == operator("-") and is_summand(items, k)
    ]


def arithmetic_powers(items: Outline) -> list[Outline]:
    """Each power, at any depth, that crosses no terms: its writer meant arithmetic."""
    found = []
    for level in levels_of(items):
        for k, item in enumerate(level[:-1]):
            if k and item.kind == "operator" and item.text in POWERS:
                end = k + 3 if level[k + 1] == operator("-") else k + 2
                base = pieces(level[k - 1 : k])
                terms = [piece for piece in base if not is_number(piece)]
                crosses = len(terms) > 1 or terms == ["."]
                if not crosses or not level[k + 1].text.isdigit():
                    found.append(level[k - 1 : end])
    return found
