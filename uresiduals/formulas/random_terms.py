"""The parts of a model that name groups: a random term, and the argument `serial`."""

import ast
from collections.abc import Collection
from typing import NamedTuple

from uresiduals.conventions.errors import InputError, unknown_name
from uresiduals.formulas import expressions, syntax
from uresiduals.formulas.parsing import quote, with_quoted_names
from uresiduals.formulas.syntax import Item, Outline, code, operator, written

_BAR = operator("|")
_PLUS = operator("+")
_USE_BAMBI = "For more, fit the model with Bambi and pass that to check."


class RandomTerm(NamedTuple):
    effects: str  # the terms before the bar
    groups: tuple[str, ...]  # the columns whose values, taken together, name a group

    def __str__(self) -> str:
        return f"({self.effects} | {':'.join(map(quote, self.groups))})"


class Serial(NamedTuple):
    time: str
    groups: tuple[str, ...]  # empty for one long series


def split_random_term(formula: str, columns: Collection[str]) -> tuple[str, RandomTerm | None]:
    """The formula without its random term, and that term.

    >>> split_random_term("y ~ x + (1 + x | g)", ["y", "x", "g"])
    ('y ~ x', RandomTerm(effects='1 + x', groups=('g',)))
    """
    left, right = syntax.sides(syntax.outline(with_quoted_names(formula.strip(), columns)))
    places = [k for k in range(len(right)) if _is_random(right, k)]
    if not places:
        return formula, None
    if len(places) > 1:
        listed = " and ".join(right[k].text for k in places)
        raise InputError(f"fit takes one random term, but the formula has {listed}. {_USE_BAMBI}")
    k = places[0]
    rest = (*right[: max(k - 1, 0)], *right[k + 1 :])
    if rest[:1] == (_PLUS,):
        rest = rest[1:]
    fixed = (*left, operator("~"), *(rest or (code("1"),)))
    return written(fixed), _random_term(right[k], columns)


def _is_random(items: Outline, k: int) -> bool:
    added = syntax.is_summand(items, k) and items[k - 1 : k] != (operator("-"),)
    return added and any(operator(bar) in items[k].inside for bar in syntax.BARS)


def _random_term(term: Item, columns: Collection[str]) -> RandomTerm:
    if operator("||") in term.inside:
        raise InputError(
            f"The double bar in {term.text} makes several random terms, and fit takes one. Write "
            f"a single bar, which also estimates the effects' correlation. {_USE_BAMBI}"
        )
    bar = term.inside.index(_BAR)
    effects, groups = term.inside[:bar], term.inside[bar + 1 :]
    if operator("/") in groups or _PLUS in groups:
        raise InputError(
            f"{term.text} stands for several random terms, and fit takes one. {_USE_BAMBI}"
        )
    if not effects or not groups:
        raise InputError(f"{term.text} cannot be read. Write it as (1 | g) or (1 + x | g).")
    return RandomTerm(effects=written(effects), groups=_group_columns(groups, columns))


def _group_columns(items: Outline, columns: Collection[str]) -> tuple[str, ...]:
    if any(item != operator(":") for item in items[1::2]) or len(items) % 2 == 0:
        raise InputError(
            f"After the bar, name the column of groups, or several as in a:b, not {written(items)}."
        )
    return tuple(_column(item.text, columns) for item in items[::2])


def _column(text: str, columns: Collection[str]) -> str:
    node = expressions.parsed(text.replace("as.factor(", "factor(", 1))
    match node:
        case ast.Call(ast.Name("C" | "factor"), [inside]):
            node = inside
    name = None if node is None else expressions.column_named(node, columns)
    if name is None:
        raise unknown_name("column", text, columns)
    return name


def parse_serial(serial: object, columns: Collection[str]) -> Serial:
    """Read "t" or "t | g".

    >>> parse_serial("day | patient", ["day", "patient"])
    Serial(time='day', groups=('patient',))
    """
    spelling = 'serial names a column of times, as in "t", or that and the groups, as in "t | g"'
    if not isinstance(serial, str):
        raise InputError(f"{spelling}. It cannot be a {type(serial).__name__}.")
    time, *groups = (part.strip() for part in serial.split("|"))
    if serial in columns:
        return Serial(time=serial, groups=())
    if time in columns and len(groups) <= 1 and all(name in columns for name in groups):
        return Serial(time=time, groups=tuple(groups))
    items = syntax.outline(with_quoted_names(serial.strip().removeprefix("~"), columns))
    if not items or items[1:2] not in ((), (_BAR,)) or len(items) == 2:
        raise InputError(f"{spelling}, not {serial!r}.")
    return Serial(
        time=_column(items[0].text, columns),
        groups=_group_columns(items[2:], columns) if items[2:] else (),
    )
