"""The parts of a model that name groups: a random term, and the argument `serial`."""

from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import NamedTuple

from uresiduals.conventions.errors import InputError, unknown_name
from uresiduals.formulas import expressions, syntax
from uresiduals.formulas.parsing import quote, unquoted, with_quoted_names
from uresiduals.formulas.syntax import Outline, operator, written

_BAR = operator("|")
_PLUS = operator("+")
_SLASH = operator("/")


class RandomTerm(NamedTuple):
    effects: str  # the terms before the bar
    groups: tuple[str, ...]  # the columns that are named after it
    bar: str = "|"  # "||" if the effects are uncorrelated
    grouping: str = ""  # what follows the bar, as typed, such as "a:b" or "a/b"
    typed: str = ""

    @classmethod
    def parse(cls, text: str, columns: Collection[str]) -> "RandomTerm | None":
        """None if the text is no random term.

        >>> term = RandomTerm.parse("(1 + x || school/`class room`)", ())
        >>> term.effects, term.bar, term.groups
        ('1 + x', '||', ('school', 'class room'))
        """
        inside = syntax.between(text, "(", ")") or ""
        for bar in ("||", "|"):
            effects, *rest = syntax.split(inside, bar)
            if rest:
                grouping = bar.join(rest).strip()
                items = syntax.scan(with_quoted_names(grouping, columns))
                codes = [item.text.strip() for item in items if item.kind == "code"]
                return cls(
                    effects=effects.strip(),
                    groups=tuple(unquoted(_without_factor(code)) for code in codes if code),
                    bar=bar,
                    grouping=grouping,
                    typed=text.strip(),
                )
        return None

    def __str__(self) -> str:
        return self.typed or f"({self.effects} {self.bar} {':'.join(map(quote, self.groups))})"


class Serial(NamedTuple):
    time: str
    groups: tuple[str, ...]  # empty for one long series


def terms_to_fit(terms: Sequence[RandomTerm], columns: Collection[str]) -> list[RandomTerm]:
    """The terms checked, with the usual spaces, and with one grouping each.

    >>> [str(term) for term in terms_to_fit([RandomTerm.parse("(1|a/b)", "ab")], ["a", "b"])]
    ['(1 | a)', '(1 | a:b)']
    """
    found = []
    for term in terms:
        effects, groups = syntax.outline(term.effects), syntax.outline(term.grouping)
        if not effects or not groups:
            raise InputError(
                f"{written(syntax.outline(term.typed))} cannot be read. Write it as (1 | g) or "
                "(1 + x | g)."
            )
        for summand in _split(groups, _PLUS):
            outer: tuple[str, ...] = ()
            for level in _split(summand, _SLASH):
                if not level:
                    raise InputError(f"A column is missing after the bar of {term}.")
                outer = tuple(dict.fromkeys([*outer, *_group_columns(level, columns)]))
                found.append(RandomTerm(effects=written(effects), groups=outer, bar=term.bar))
    return found


def _split(items: Outline, separator: object) -> list[Outline]:
    cuts = [-1, *(k for k, item in enumerate(items) if item == separator), len(items)]
    return [items[start + 1 : end] for start, end in pairwise(cuts)]


def _group_columns(items: Outline, columns: Collection[str]) -> tuple[str, ...]:
    if any(item != operator(":") for item in items[1::2]) or len(items) % 2 == 0:
        raise InputError(
            f"After the bar, name the column of groups, or several as in a:b, not {written(items)}."
        )
    return tuple(_column(item.text, columns) for item in items[::2])


def _without_factor(code: str) -> str:
    """Groups are categories whether or not the formula says so."""
    for function in ("C", "factor", "as.factor"):
        if (inside := syntax.inside_call(code, function)) is not None:
            return inside
    return code


def _column(text: str, columns: Collection[str]) -> str:
    node = expressions.parsed(_without_factor(text))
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
