"""From a formula as an R user types it to one that patsy reads with the same meaning.

Whatever has no such translation is refused, with a spelling that works. A translated formula
translates to itself.
"""

import ast
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import pandas as pd

from uresiduals.conventions.errors import InputError
from uresiduals.data.predictors import select
from uresiduals.formulas import expressions, syntax
from uresiduals.formulas.parsing import columns_of, quote, with_quoted_names
from uresiduals.formulas.syntax import Item, Outline, code, group, operator, written
from uresiduals.formulas.value_types import column_named

_DOT = code(".")
_PLUS = operator("+")
_MINUS = operator("-")


class Translation(NamedTuple):
    formula: str  # for patsy: without offset() and Surv()
    whole: str  # with them, to be shown, edited and fitted again
    offset: str | None = None  # code for the sum of the offset() terms
    event: str | None = None  # code for the status in Surv()
    notes: tuple[str, ...] = ()


def translated(
    formula: str,
    table: pd.DataFrame,
    names: Mapping[str, Any] | None = None,
    not_in_dot: Collection[str] = (),
) -> Translation:
    """Translate a formula from which any random term has been taken.

    `names` holds the caller's variables. A dot stands for every column but those of the response
    and `not_in_dot`.

    >>> table = pd.DataFrame({"y": [1], "x": [2], "g": [3], "t": [4]})
    >>> found = translated("y ~ I(x^2) + factor(g) + offset(log(t))", table)
    >>> found.formula, found.offset
    ('y ~ I(x ** 2) + C(g)', 'log(t)')
    """
    names = {} if names is None else names
    typed = with_quoted_names(formula.strip(), table.columns)
    items = syntax.outline(typed)
    left, right = syntax.sides(items)
    _refuse_misread_operators(right)
    if _DOT in left:
        raise InputError("A dot cannot stand for the response. Name its column.")

    notes = []
    if "." in syntax.pieces(right):
        taken = {*columns_of(written(left), table.columns), *not_in_dot}
        right, others = _without_dot(right, [n for n in table.columns if n and n not in taken])
        more = f" and {len(others) - 12:,} more" if len(others) > 12 else ""
        notes.append(f"The dot in the formula stands for {', '.join(others[:12])}{more}.")

    def in_python(piece: str) -> str:
        return expressions.in_python(piece, table, names)

    def special_call(piece: str, name: str) -> str | None:
        """The arguments of offset() or Surv(), unless the caller has a function of that name."""
        piece = expressions.without_package(piece)
        if (inside := syntax.inside_call(piece, name)) is None:
            return None
        call = expressions.parsed(piece)
        if isinstance(call, ast.Call) and expressions.is_callers_own(call, names):
            return None
        return inside

    offsets: list[str] = []
    for k in reversed(range(len(right))):
        added = syntax.is_summand(right, k) and right[k - 1 : k] != (_MINUS,)
        if added and (inside := special_call(right[k].text, "offset")):
            offsets.insert(0, in_python(inside))
            right = (*right[: max(k - 1, 0)], *right[k + 1 :])
    offsets = list(dict.fromkeys(offsets))  # as any term, one that is repeated counts once
    if offsets:
        right = right[1:] if right[:1] == (_PLUS,) else right or (code("1"),)
    right = _with_numeric_products(_for_patsy(right, in_python), table)
    if len(right) == 1 and syntax.is_bare_condition(right[0]):
        right = (group(right),)  # so that more terms can be added to it

    event = None
    if len(left) == 1 and (inside := special_call(left[0].text, "Surv")):
        time, event = _time_and_event(in_python(f"Surv_({inside})"))
        left = (code(time),)
        if event is not None and _counts_from_one(event, table):
            notes.append(f"As in R, {event} is 2 for an event and 1 for a censored time.")
            event = f"{event} == 2"
    else:
        left = _response(left, in_python)

    tilde = (operator("~"),) if operator("~") in items else ()
    result = (*left, *tilde, *right)
    text = typed if result == items else written(result)
    whole = text if event is None else f"Surv({written(left)}, {event}) ~ {written(right)}"
    return Translation(
        formula=text,
        whole=" + ".join([whole, *(f"offset({each})" for each in offsets)]),
        offset=" + ".join(f"({each})" if len(offsets) > 1 else each for each in offsets) or None,
        event=event,
        notes=tuple(notes),
    )


def _refuse_misread_operators(right: Outline) -> None:
    for level in syntax.levels_of(right):
        if any(operator(bar) in level for bar in syntax.BARS):
            raise InputError(
                f"The bar in {written(level)} cannot be fitted here. A random term is added whole "
                "to the formula of the mean, as in y ~ x + (1 | g). A model for the zeros goes in "
                "zero_inflation= or hurdle=, and one for the precision in dispersion=. Either of "
                "two conditions is I((a > 0) | (b > 0))."
            )
        if len(level) > 1 and any(map(syntax.is_bare_condition, level)):
            raise InputError(
                f"R reads all of {written(level)} as one condition, and patsy as several terms. "
                f"For one, write I({written(level)}). Otherwise put each condition in I(), as in "
                "x + I(z > 0)."
            )
    for power in syntax.arithmetic_powers(right):
        raise InputError(
            f"In a formula, {written(power)} is not a power: there ^ and ** cross terms, as in "
            f"(a + b)**2. For the power, write I({written(power).replace('^', '**')})."
        )


def _without_dot(right: Outline, others: list[str]) -> tuple[Outline, list[str]]:
    """The terms with the dot spelled out, and the columns that it stands for."""
    if not others:
        raise InputError("The dot in the formula stands for the other columns, but there are none.")
    if right[0] == _DOT and syntax.is_summand(right, 0):
        # `. - x` is written without x, so that the formula stays a plain sum.
        spelled = {quote(name): name for name in others}
        while right[1:2] == (_MINUS,) and len(right) > 2 and len(others) > 1:
            if right[2].text not in spelled or not syntax.is_summand(right, 2):
                break
            others = [name for name in others if name != spelled[right[2].text]]
            right = (_DOT, *right[3:])
    total = tuple(item for name in others for item in (_PLUS, code(quote(name))))[1:]

    def expanded(items: Outline) -> Outline:
        result: list[Item] = []
        for k, item in enumerate(items):
            if item != _DOT:
                result.append(group(expanded(item.inside)) if item.kind == "group" else item)
            elif syntax.is_summand(items, k) and items[k - 1 : k] != (_MINUS,):
                result += total
            else:
                result.append(group(total))
        return tuple(result)

    return expanded(right), others


def _for_patsy(items: Outline, in_python: expressions.Translate) -> Outline:
    result = []
    for k, item in enumerate(items):
        if item.kind == "group":
            result.append(group(_for_patsy(item.inside, in_python)))
        elif item.kind == "code":
            result.append(code(_protected(in_python(item.text))))
        elif item.text == "%in%":
            within = items[k + 1 : k + 2]
            if within and (within[0].kind != "code" or within[0].text.startswith("c(")):
                raise InputError(
                    "Between terms, b %in% a nests b in one other term, as a:b does. To ask "
                    'whether a value is among some others, write I(g %in% c("a", "b")).'
                )
            result.append(operator(":"))
        else:
            result.append(operator("**") if item.text == "^" else item)
    return tuple(result)


def _with_numeric_products(right: Outline, table: pd.DataFrame) -> Outline:
    """A product of conditions must be a number wherever a factor would get a column for each level.

    Beside an intercept, and with a term of its own, it gives R's model either way.
    """
    has_intercept = "0" not in syntax.pieces(right) and "1" not in syntax.removed_terms(right)
    nesting = (operator(":"), operator("/"))
    if has_intercept and not any(
        each in level for level in syntax.levels_of(right) for each in nesting
    ):
        return right
    alone = [item for k, item in enumerate(right) if has_intercept and syntax.is_summand(right, k)]

    def converted(item: Item) -> Item:
        if item.kind == "group":
            return group(tuple(map(converted, item.inside)))
        if item.kind == "operator" or item in alone:
            return item
        return code(expressions.with_product_as_number(item.text, table))

    return tuple(map(converted, right))


def _protected(piece: str) -> str:
    """In I(), if a translation has brought in what patsy would take for an operator on terms."""
    return piece if syntax.outline(piece) == (code(piece),) else f"I({piece})"


def _response(left: Outline, in_python: expressions.Translate) -> Outline:
    """R computes the response, as in y / n. A plain sum stays successes + failures."""
    while len(left) == 1 and left[0].kind == "group":
        left = left[0].inside
    is_sum = all(item.kind == "code" or item == _PLUS for item in left)
    compares_a_sum = len(left) > 1 and any(map(syntax.is_bare_condition, left))
    if is_sum and not compares_a_sum and not any(syntax.is_number(item.text) for item in left):
        return _for_patsy(left, in_python)
    return (code(in_python(f"I({written(left)})")),)


def _counts_from_one(event: str, table: pd.DataFrame) -> bool:
    node = expressions.parsed(event)
    name = None if node is None else column_named(node, table.columns)
    return name is not None and set(select(table, [name])[name].dropna()) in ({1, 2}, {2})


def _time_and_event(call: str) -> tuple[str, str | None]:
    spelling = (
        "Surv(time, event), for times that are censored on the right. For values that are "
        'censored on the left at one limit, use floor=. For late entry, use family="cox"'
    )
    node = expressions.parsed(call)
    if not isinstance(node, ast.Call):
        raise InputError(f"The response cannot be read. Write it as {spelling}.")
    node.func = ast.Name("Surv")
    node.keywords = [each for each in node.keywords if ast.unparse(each) != "type='right'"]
    given = expressions.arguments_of(node, ("time", "event"), spelling)
    event = ast.unparse(given["event"]) if "event" in given else None
    return _protected(ast.unparse(given["time"])), event
