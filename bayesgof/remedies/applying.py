"""Applies a change to the arguments of `fit`."""

from collections.abc import Collection
from typing import Any

from bayesgof.faults.changes import Change
from bayesgof.remedies.editing import Formula
from uresiduals.families import FAMILIES
from uresiduals.fitting.call import Call
from uresiduals.models.null_model import Specification

Arguments = dict[str, Any]


def _formula(change: Change, text: str, columns: Collection[str]) -> str:
    formula = Formula(text, columns)
    before = str(formula)
    if change.response is not None:
        formula.left = change.response
    for form in change.forms:
        formula.put(form)
    for term in change.terms:
        formula.add(term)
    for term in change.in_place_of:
        formula.remove(term)
    if change.product is not None:
        formula.cross(*change.product)
    if change.random is not None:
        formula.put_random(change.random)
    if change.intercept:
        formula.put_intercept()
    return text if str(formula) == before else str(formula)


def _link(
    arguments: Arguments, change: Change, present: str | None, was_given: str | None
) -> str | None:
    """A new family keeps the present link if it can. A default link stays unsaid."""
    links = FAMILIES[arguments["family"]].links if arguments["family"] in FAMILIES else (present,)
    link = change.options.get("link", present)
    link = link if link in links else links[0]
    return None if link == links[0] and was_given is None else link


def applied(
    change: Change, arguments: Arguments, written: Specification, columns: Collection[str]
) -> Arguments | None:
    """All of `fit`'s arguments after the change; None if it would alter what an offset means."""
    changed = {**Call._field_defaults, **arguments, **change.options}
    assert written.formula is not None
    formula = _formula(change, written.formula, columns)
    if formula != written.formula:
        changed["formula"] = formula
    if change.dispersion:
        dispersion = Formula(written.dispersion or "~ 1", columns)
        for form in change.dispersion:
            dispersion.put(form)
        changed["dispersion"] = str(dispersion)
    if "family" in change.options or "link" in change.options:
        changed["link"] = _link(changed, change, written.link, arguments.get("link"))
    has_offset = changed["offset"] is not None or "offset(" in formula
    new_link = change.options.get("link", written.link) != written.link
    new_response = change.response not in (None, Formula(written.formula, columns).left)
    # An offset is on the scale of the link, and a floor or a ceiling on that of the response.
    if has_offset and (new_link or new_response):
        return None
    if new_response and any(changed[name] is not None for name in ("floor", "ceiling", "rounding")):
        return None
    return changed


def difference(before: Arguments, after: Arguments) -> Arguments:
    """The arguments for `FittedModel.update` that lead from one to the other."""
    before = {**Call._field_defaults, **before}
    fix = {
        name: value
        for name, value in after.items()
        if value is not before[name] and (not isinstance(value, str) or value != before[name])
    }
    return {name: fix[name] for name in Call._fields if name in fix}
