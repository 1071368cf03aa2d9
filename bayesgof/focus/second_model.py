"""A second estimate of the same thing, which relies on less.

The response, link, weights, rows, random terms and focus stay as the user wrote them. Each numeric
control gets a small curve, whether or not one was found, since a curve too faint to detect can
still bias the estimate. A product of controls is added if it predicts either the response or the
focus (Belloni, Chernozhukov and Hansen, 2014). In a Cox model, a control whose hazard ratio changes
with time gets a second one.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from bayesgof.faults import wording
from bayesgof.faults.case import Case
from bayesgof.faults.claims import steps_of
from bayesgof.faults.evidence.periods import Periods
from bayesgof.faults.evidence.varying_effects import varying_effects
from bayesgof.faults.interaction import interacting
from bayesgof.faults.proportionality import own_log_ratios
from bayesgof.faults.proposals import natural_spline, plain_form
from bayesgof.focus.choice_of_tests import score_tests_for
from bayesgof.focus.coefficients import DesignTerm, Focus
from uresiduals.conventions.errors import GofError
from uresiduals.conventions.validation import Array, counted
from uresiduals.data import bases
from uresiduals.data.predictors import Predictor
from uresiduals.fitting.fitted_model import FittedModel
from uresiduals.formulas import literals, syntax
from uresiduals.formulas.formula import Form, Formula
from uresiduals.formulas.parsing import quote
from uresiduals.models.class_residuals import classes_of
from uresiduals.models.relevance import by_relevance

_ROWS_A_COLUMN = 15  # the usual rule of thumb (Harrell, 2015)
_VALUES_A_COLUMN = 5  # distinct values of a control, for each column of its curve
MOST_LEVELS_IN_A_PRODUCT = 6
_MOST_DIRECTIONS = 6  # coefficients of the focus that a product is tested against
_LEVEL = 0.05


class Curve(NamedTuple):
    term: DesignTerm  # the control's first term
    beside: list[DesignTerm]  # its other terms, such as its square
    df: int


class Split(NamedTuple):
    control: str
    term: str
    df: int


class Second(NamedTuple):
    model: FittedModel
    formula: str
    additions: tuple[str, ...]  # in words
    notes: tuple[str, ...] = ()


def controls_of(focus: Focus, terms: list[DesignTerm]) -> dict[str, list[DesignTerm]]:
    """The main effects of each column that is not in focus."""
    found: dict[str, list[DesignTerm]] = {}
    for term in terms:
        if len(term.codes) == len(term.columns) == 1 and term.columns[0] not in focus.columns:
            found.setdefault(term.columns[0], []).append(term)
    return found


def _room(model: FittedModel) -> int:
    """How many more columns the rows allow. Only events tell of a binary or censored response.

    Each column of a Cox model inflates its hazard ratios, so there the user's own count in full.
    """
    residuals = model._adapted.residuals
    if (cox := residuals.cox) is not None:
        events = cox.follow_up.weights[cox.follow_up.event].sum()
        return max(int(events) // _ROWS_A_COLUMN - cox.parameter_count, 0)
    open_below, open_above = (np.isinf(end) for end in residuals.bounds)
    telling = len(residuals) - max(open_below.sum(), open_above.sum())
    each = _ROWS_A_COLUMN * max(len(classes_of(residuals)) - 1, 1)
    return int(max(telling - residuals.directions.fitted.width, 0) // each)


def _curves(
    model: FittedModel, controls: dict[str, list[DesignTerm]], groups: Predictor | None, room: int
) -> list[Curve]:
    """If there is no room for all, the controls that matter most to the fit come first."""
    formula = model._adapted.residuals.specification.parsed(list(controls))
    most, curves = max(3, round(model.nobs**0.2)), []
    for axis in by_relevance(model._adapted.residuals):
        terms = [t for t in controls.get(axis.name, ()) if t.name in formula.forms_of(axis.name)]
        if not terms or not axis.is_numeric or any(term.values.shape[1] > 1 for term in terms):
            continue
        if any(term.is_categorical for term in terms):
            continue
        distinct = len(np.unique(axis.values))
        if groups is not None and len(set(zip(groups.values, axis.values, strict=True))) == len(
            groups.levels or ()
        ):
            distinct = distinct * _VALUES_A_COLUMN // _ROWS_A_COLUMN  # the groups are its rows
        curves.append(Curve(terms[0], terms[1:], min(most, max(distinct // _VALUES_A_COLUMN, 2))))
    curves = curves[:room]
    spare = room // len(curves) if curves else 0
    curves = [curve._replace(df=min(curve.df, 1 + len(curve.beside) + spare)) for curve in curves]
    return [curve for curve in curves if curve.df > 1 + len(curve.beside)]


def _powers(curve: Curve) -> list[str]:
    """Far from zero a raw square is collinear with its base, and other fitters would fail on it."""
    base, x = curve.term.name, curve.term.values
    if (inside := syntax.inside_call(base, "I")) is not None:
        base = f"({inside})"
    if abs(x.mean()) > 10 * x.std():
        base = f"({base} {'-' if x.mean() > 0 else '+'} {abs(x.mean()):.4g})"
    return [f"I({base}**{power})" for power in range(2 + len(curve.beside), min(curve.df, 3) + 1)]


def _with_curves(formula: Formula, curves: list[Curve], library: str) -> Formula:
    """A control that is part of a product must keep its slope, so it gets powers for a spline."""
    for curve in curves:
        column = curve.term.columns[0]
        if curve.df > 2 and all(
            term.lone_factor is not None for term in formula.terms if column in term.columns
        ):
            spline = natural_spline(curve.term.name, curve.term.values, curve.df, library)
            formula = formula.with_form(Form(column, spline))
        else:
            for power in _powers(curve):
                formula = formula.with_term(power)
    return formula


def _products(
    model: FittedModel, focus: Focus, controls: dict[str, list[DesignTerm]], room: int
) -> list[tuple[DesignTerm, DesignTerm]]:
    """Those that pass a Bonferroni test, the strongest first, as far as there is room."""
    tests = score_tests_for(model)
    mains = [
        terms[0]
        for name in interacting(tests.baseline)
        if (terms := controls.get(name)) and terms[0].values.shape[1] < MOST_LEVELS_IN_A_PRODUCT
    ]
    pairs = list(combinations(mains, 2))
    if not pairs:
        return []
    directions = tests.directions(focus.names[:_MOST_DIRECTIONS])
    centred = {term.name: term.values - term.values.mean(axis=0) for term in mains}
    pvalues = [
        tests.for_either(bases.product(centred[one.name], centred[other.name]).columns, directions)
        for one, other in pairs
    ]
    chosen: list[tuple[DesignTerm, DesignTerm]] = []
    for k in np.argsort(pvalues):
        room -= len(pairs[k][0].names) * len(pairs[k][1].names)
        if pvalues[k] > _LEVEL / len(pairs) or (room < 0 and chosen):
            break
        chosen.append(pairs[k])
    return chosen


def _splits(model: FittedModel, controls: dict[str, list[DesignTerm]]) -> list[Split]:
    """At the median event, for each control whose evidence outweighs the search among them."""
    residuals = model._adapted.residuals
    if residuals.cox is None or not isinstance(periods := steps_of(residuals), Periods):
        return []
    timed = {
        name for each in residuals.cox.described if each.start > -np.inf for name in each.predictors
    }
    axes = [axis for axis in residuals.encoded if axis.name in controls.keys() - timed]
    time, case, found = literals.number(periods.halves().ends[0]), Case(residuals), []
    evidence = own_log_ratios(varying_effects(periods, axes))
    for axis in axes:
        if evidence.get((axis.name,), -np.inf) > np.log(len(axes)):
            term, *others = controls[axis.name]
            is_plain = not axis.is_numeric or (len(term.names) == 1 and not others)
            form = term.name if is_plain else plain_form(case, axis).lead
            width = len(term.names) if is_plain else 1
            if width < MOST_LEVELS_IN_A_PRODUCT:
                found.append(Split(axis.name, f"after({form}, {time})", width))
    return found


def _group_means(model: FittedModel, focus: Focus) -> dict[str, str]:
    """With a random term, the focus's mean in each group, if the slopes within and between groups
    differ (Mundlak, 1978)."""
    residuals = model._adapted.residuals
    random, groups = (
        residuals.specification.parsed(model._source.columns).random,
        residuals.structure.groups,
    )
    if not random or groups is None or groups.name not in model._source.columns:
        return {}
    tests, codes, found = score_tests_for(model), groups.values.astype(int), {}
    for term in focus.terms:
        if len(term.codes) > 1 or term.is_categorical or len(term.names) > 1:
            continue
        means: Array = (np.bincount(codes, term.values[:, 0]) / np.bincount(codes))[codes]
        if tests.for_response(means[:, None], codes) < _LEVEL:
            found[term.name] = f"I({term.name}.groupby({quote(groups.name)}).transform('mean'))"
    return found


def _fitted(
    first: FittedModel,
    focus: Focus,
    terms: list[DesignTerm],
    groups: Predictor | None,
    library: str,
    refit: Callable[[str], FittedModel],
) -> Second:
    written = first._adapted.residuals.specification.parsed(first._source.columns)
    controls, room = controls_of(focus, terms), _room(first)
    splits = _splits(first, controls)
    room = max(room - sum(split.df for split in splits), 0)
    curves = _curves(first, controls, groups, room)
    formula = _with_curves(written, curves, library)
    for split in splits:
        formula = formula.with_term(split.term)
    model = refit(str(formula)) if curves or splits else first

    room -= sum(curve.df - 1 - len(curve.beside) for curve in curves)
    products, means = _products(model, focus, controls, room), _group_means(model, focus)
    if products or means:
        # A product with a factor needs the number's own slope, so it goes in before the splines.
        with_factor = [
            pair for pair in products if pair[0].is_categorical or pair[1].is_categorical
        ]
        formula = written
        for one, other in with_factor:
            formula = formula.with_term(f"{one.name}:{other.name}")
        formula = _with_curves(formula, curves, library)
        multiplied = [f"{one.name}:{other.name}" for one, other in products]
        for term in [*multiplied, *means.values(), *(split.term for split in splits)]:
            formula = formula.with_term(term)
        model = refit(str(formula))

    names = [curve.term.columns[0] for curve in curves]
    curved = wording.listed(names) if 0 < len(names) <= 3 else counted(len(names), "control")
    additions = [f"{'curves' if len(names) > 1 else 'a curve'} in {curved}"] if names else []
    if products:
        additions.append(f"{counted(len(products), 'product')} of controls")
    if splits:
        timed = wording.listed([split.control for split in splits])
        additions.append(f"a change with time in the effect of {timed}")
    if means:
        averaged, grouping = wording.listed(list(means)), getattr(groups, "name", "the groups")
        additions.append(f"the mean of {averaged} within each level of {grouping}")
    return Second(model, str(formula), tuple(additions))


def second_model(
    first: FittedModel,
    focus: Focus,
    terms: list[DesignTerm],
    groups: Predictor | None,
    library: str,
    refit: Callable[[str], FittedModel],
) -> Second:
    """`refit` fits a formula with the first model's other arguments."""
    try:
        second = _fitted(first, focus, terms, groups, library, refit)
        if np.isfinite(second.model.params.reindex(focus.names)).all():
            return second
        reason = "They would account for the focus wholly."
    except GofError as error:
        reason = str(error)
    note = f"The second estimate has no curves or products in its controls. {reason}"
    return Second(first, str(first._adapted.residuals.specification.formula), (), (note,))
