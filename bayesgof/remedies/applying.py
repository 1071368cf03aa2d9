"""Applies a change to the arguments of `fit`."""

from collections.abc import Collection
from typing import Any

from bayesgof.faults.changes import Change
from uresiduals.families import ALL_FAMILIES
from uresiduals.fitting.call import Call
from uresiduals.formulas import syntax
from uresiduals.formulas.formula import Formula
from uresiduals.formulas.random_terms import RandomTerm
from uresiduals.models.null_model import Specification

Arguments = dict[str, Any]


def _unnested(term: RandomTerm) -> list[RandomTerm]:
    """(1 | a/b) as (1 | a) and (1 | a:b)."""
    parts = [part.strip() for part in syntax.split(term.grouping, "/")]
    if len(parts) == 1:
        return [term]
    groupings = (":".join(parts[:depth]) for depth in range(1, len(parts) + 1))
    text = " + ".join(f"({term.effects} {term.bar} {each})" for each in groupings)
    return list(Formula.parse(text).random)


def _effects(term: RandomTerm) -> list[str]:
    return [effect.strip() for effect in syntax.split(term.effects, "+")]


def _with_random(formula: Formula, text: str) -> Formula:
    """A term for new groups goes beside the others. New effects for old groups join their term."""
    (new,) = Formula.parse(text, formula.table_columns).random
    for place, typed in enumerate(formula.random):
        terms = _unnested(typed)
        for k, old in enumerate(terms):
            if set(old.groups) != set(new.groups) or "0" in _effects(old):
                continue
            added = [each for each in _effects(new) if each not in ("1", *_effects(old))]
            if not added:
                return formula
            texts = [str(term) for term in terms]
            texts[k] = f"({' + '.join([old.effects, *added])} {old.bar} {old.grouping})"
            others = [str(term) for term in formula.random]
            others[place : place + 1] = texts
            return formula.without_random().with_random(" + ".join(others))
    return formula.with_random(text)


def _edited(formula: Formula, change: Change) -> Formula:
    if change.response is not None:
        formula = formula.with_response(change.response)
    for form in change.forms:
        formula = formula.with_form(form)
    for term in change.terms:
        formula = formula.with_term(term)
    for term in change.in_place_of:
        formula = formula.without_term(term)
    if change.product is not None:
        formula = formula.with_product(*change.product)
    if change.random is not None:
        formula = _with_random(formula, change.random)
    if change.without_offset:
        formula = formula.without_offset()
    if change.intercept:
        formula = formula.with_intercept()
    return formula


def _link(
    arguments: Arguments, change: Change, present: str | None, was_given: str | None
) -> str | None:
    """A new family keeps the present link if it can. A default link stays unsaid."""
    family = ALL_FAMILIES.get(arguments["family"])
    links = (present,) if family is None else family.links
    link = change.options.get("link", present)
    link = link if link in links else links[0]
    return None if link == links[0] and was_given is None else link


def applied(
    change: Change, arguments: Arguments, written: Specification, columns: Collection[str]
) -> Arguments | None:
    """All of `fit`'s arguments after the change; None if it would alter what an offset means."""
    changed = {**Call._field_defaults, **arguments, **change.options}
    if change.without_offset:
        changed |= {"offset": None, "exposure": None}
    assert written.formula is not None
    before = written.parsed(columns)
    after = _edited(before, change)
    if after.tidy_text != before.tidy_text:
        changed["formula"] = after.tidy_text
    if change.dispersion:
        dispersion = Formula.parse(written.dispersion or "~ 1", columns)
        for form in change.dispersion:
            dispersion = dispersion.with_form(form)
        changed["dispersion"] = str(dispersion)
    if "family" in change.options or "link" in change.options:
        changed["link"] = _link(changed, change, written.link, arguments.get("link"))
    if changed["reml"] and (change.dispersion or set(change.options) - {"serial"}):
        changed["reml"] = False  # it is for the plain Gaussian model alone
    has_offset = changed["offset"] is not None or bool(after.offsets)
    new_link = change.options.get("link", written.link) != written.link
    new_response = after.response != before.response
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
