"""The outline of a formula: its operators, its brackets, and the pieces of code between them.

In `(a + log(b + 1))^2` the first plus joins terms and the second adds numbers. The outline tells
them apart, for formulas in R's spelling as well as patsy's, and keeps the text as it was typed.
"""

import re
from collections.abc import Iterator
from itertools import accumulate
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

    kind: str  # "operator", "code" or "group"; from `scan`, "bracket" in place of "group"
    text: str
    inside: tuple["Item", ...] = ()


Outline = tuple[Item, ...]


def operator(text: str) -> Item:
    return Item(kind="operator", text=text)


def code(text: str) -> Item:
    return Item(kind="code", text=text)


def group(inside: Outline) -> Item:
    return Item(kind="group", text=f"({written(inside)})", inside=inside)


def scan(formula: str) -> list[Item]:
    """Operators, grouping brackets and the code between them, which join up to the text as typed.

    Code keeps its spaces and may be blank. Brackets that do not match are no error here.
    """
    items = []
    piece = ""
    depth = 0  # of the brackets within the piece
    for token in TOKEN.findall(formula):
        opens_group = token == "(" and not piece.strip()
        if opens_group or (depth == 0 and token in (*_OPERATORS, ")")):
            kind = "operator" if token in _OPERATORS else "bracket"
            items += [code(piece), Item(kind=kind, text=token)]
            piece = ""
        else:
            piece += token
            depth += _nesting(token)
    return [*items, code(piece)]


def _nesting(token: str) -> int:
    return (token in ("(", "[", "{")) - (token in (")", "]", "}"))


def require_matched_brackets(formula: str) -> None:
    if not _brackets_match(tokens(formula)):
        raise _unbalanced(formula)


def _brackets_match(words: list[str]) -> bool:
    depths = list(accumulate(map(_nesting, words), initial=0))
    return min(depths) == 0 == depths[-1]


def outline(formula: str) -> Outline:
    require_matched_brackets(formula)
    levels: list[list[Item]] = [[]]
    for item in scan(formula):
        if item.kind == "operator":
            levels[-1].append(item)
        elif item.kind == "code":
            if item.text.strip():
                levels[-1].append(code(_on_one_line(item.text.strip())))
        elif item.text == "(":
            levels.append([])
        elif len(levels) == 1:
            raise _unbalanced(formula)
        else:
            inside = levels.pop()
            levels[-1].append(group(tuple(inside)))
    if len(levels) > 1:
        raise _unbalanced(formula)
    return tuple(levels[0])


def _on_one_line(text: str) -> str:
    return "".join(" " if each.isspace() and "\n" in each else each for each in TOKEN.findall(text))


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


def split(text: str, separator: str) -> list[str]:
    """The text, as typed, between the uses of an operator outside all brackets."""
    parts = [""]
    depth = 0
    for item in scan(text):
        if depth == 0 and item == operator(separator):
            parts.append("")
        else:
            parts[-1] += item.text
            depth += _nesting(item.text) if item.kind == "bracket" else 0
    return parts


def has_tilde(text: str) -> bool:
    return "~" in tokens(text)


def typed_sides(formula: str) -> tuple[str, str]:
    """As `sides`, for the text as typed."""
    left, *right = split(formula, "~")
    return (left, "~".join(right)) if right else ("", left)


def tokens(text: str) -> list[str]:
    """Names, numbers, quoted text and symbols, without the spaces."""
    return [token for token in TOKEN.findall(text) if not token.isspace()]


def functions_in(text: str) -> list[str]:
    """The name of each function that is called, such as "np.log". A method's starts with a dot."""
    found = ["", *tokens(text), ""]
    return [
        f".{name}" if before == "." else name
        for before, name, after in zip(found, found[1:], found[2:], strict=False)
        if after == "(" and re.fullmatch(NAME, name)
    ]


def between(text: str, opening: str, closing: str) -> str | None:
    """What stands between this opening and closing, if the text has them, however spaced.

    >>> between("I(1/y)", "I(1 / ", ")"), between("(a) + (b)", "(", ")")
    ('y', None)
    """
    found = [token for token in TOKEN.finditer(text) if not token[0].isspace()]
    words, first, last = [token[0] for token in found], tokens(opening), tokens(closing)
    start, stop = len(first), len(words) - len(last)
    if start >= stop or words[:start] != first or words[stop:] != last:
        return None
    if not _brackets_match(words[start:stop]):
        return None
    return text[found[start].start() : found[stop - 1].end()]


def inside_call(text: str, function: str) -> str | None:
    """The arguments as typed, if the text is one call of this function."""
    return between(text, f"{function}(", ")")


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
        depth += _nesting(token)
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
