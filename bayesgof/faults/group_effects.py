"""Faults of the random effects themselves: forms of a wrong shape, mean or dependence."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from bayesgof.faults import groupings, wording
from bayesgof.faults.case import Case
from bayesgof.faults.changes import Change
from bayesgof.faults.evidence import effect_patterns, effect_shapes
from bayesgof.faults.evidence.alternatives import ALREADY_FITTED, Alternative
from bayesgof.faults.evidence.effect_shapes import CLUMPS, HEAVY_TAILS, SKEW
from bayesgof.faults.evidence.effect_tables import FEWEST_GROUPS, EffectTable
from bayesgof.faults.needs import Need
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import Predictor
from uresiduals.formulas.parsing import quote
from uresiduals.models.capabilities import Sequential
from uresiduals.models.relevance import by_relevance
from uresiduals.models.residual_set import Residuals
from uresiduals.numerics.neighbours import nearest_neighbours

STRAYS, BETWEEN, CURVE, FIELD = "stray groups", "between groups", "curve among groups", "field"
# Prior weights, beside about 1 for the rows' own shape, and 1 for a curve along each predictor.
_SHAPE_WEIGHT, _STRAY_WEIGHT, _TREND_WEIGHT = 0.05, 0.1, 0.5
_MOST_TRENDS = 10
_COMPACT = 0.2  # the most of the variance of the coordinates that may lie within the groups
_SHAPE_ADVICE = {
    CLUMPS: "a predictor that tells the two kinds of {name} apart",
    SKEW: "a predictor that describes each {name}, or another scale for the response",
    HEAVY_TAILS: "a look at the farthest groups of {name}, or Student's t effects in PyMC",
}
_SHAPE_REMARK = (
    "The fixed coefficients are seldom much affected. Predictions for new groups, and the "
    "estimated effects, are."
)


def _has_enough_groups(case: Case) -> bool:
    random = case.specification.parsed(case.residuals.predictors.columns).random
    in_terms = {column for term in random for column in term.groups}
    return all(
        len(each.levels or ()) >= FEWEST_GROUPS
        for each in case.residuals.structure.groupings
        if in_terms.issuperset(groupings.columns_of(case.residuals, each.name))
    )


ENOUGH_GROUPS = Need(
    what="the effects of a random term with few groups",
    reason=f"needs {FEWEST_GROUPS} or more",
    is_met=_has_enough_groups,
)


def is_about_effects(alternative: Alternative) -> bool:
    return "effects" in alternative.details


def _without(case: Case, table: EffectTable, *effects: Array) -> Residuals:
    """The rows' residuals, less what these parts of the effects have left in them."""
    columns = np.hstack([table.in_rows(each) for each in effects])
    # So large that the prior on their coefficients shrinks nothing.
    return case.shifts.without(100 * columns / np.abs(columns).max(axis=0).clip(1e-12))


def _standardised(values: Array) -> Array:
    return (values - values.mean()) / values.std()


def _shape_size(table: EffectTable, pattern: str) -> float:
    if pattern == CLUMPS:
        return effect_shapes.clump_gap(table)
    draws = _standardised(table.draws)
    return float(np.mean(draws**3) if pattern == SKEW else np.mean(draws**4))


def _shapes(case: Case, table: EffectTable, share: float) -> list[Alternative]:
    ranks = np.argsort(np.argsort(table.scores))
    excess = table.scores - special.ndtri((ranks + 0.5) / len(table))
    found = [
        Alternative(
            predictors=(table.name,),
            weight=share * _SHAPE_WEIGHT,
            log_ratio=log_ratio,
            pattern=pattern,
            details={"effects": table},
            size=partial(_shape_size, table, pattern),
            without=partial(_without, case, table, excess),
        )
        for pattern, log_ratio in effect_shapes.shape_log_ratios(table).items()
    ]
    strays = effect_patterns.stray_groups(table)
    indicators = (np.arange(len(table)) == strays.groups[:, None]).astype(float)
    stray = Alternative(
        predictors=(table.name,),
        weight=share * _STRAY_WEIGHT,
        log_ratio=strays.log_ratio,
        pattern=STRAYS,
        details={"effects": table, "strays": strays},
        size=lambda: abs(strays.distances[0]),
        without=partial(_without, case, table, *indicators),
    )
    return [*found, stray]


def shape_alternatives(case: Case) -> list[Alternative]:
    tables = case.effect_tables
    return [each for table in tables for each in _shapes(case, table, 1 / len(tables))]


def _trend(case: Case, table: EffectTable, axis: Predictor, weight: float) -> list[Alternative]:
    averages = table.averages(axis.values)
    if averages.var() < ALREADY_FITTED * axis.values.var():
        return []
    column = _standardised(averages)
    # Residuals given the earlier rows hold all the evidence. Those given the effects hold little.
    model = case.residuals.null_model
    rows_suffice = isinstance(model, Sequential) and not model.info.is_given_effects
    if groupings.varies_within(axis.values, table.codes):
        pattern, in_rows = BETWEEN, column[table.codes, None]
        if not rows_suffice:
            log_ratio = effect_patterns.trend_log_ratio(table, column)
        elif case.shifts.normal_equations(in_rows)[2][0] > 1e-6:
            log_ratio = case.shifts.log_bayes_factor(in_rows)
            log_ratio = case.shifts.final_log_ratio(in_rows, log_ratio)
        else:
            return []
    elif not rows_suffice and len(np.unique(averages.round(9))) > 2:
        line, column = column, _standardised(column**2 - column * np.mean(column**3))
        pattern, log_ratio = CURVE, effect_patterns.trend_log_ratio(table, column, line)
    else:
        return []
    correlation = float(np.corrcoef(column, table.scores)[0, 1])
    alternative = Alternative(
        predictors=(axis.name, table.name),
        weight=weight,
        log_ratio=log_ratio,
        pattern=pattern,
        details={"effects": table},
        size=lambda: correlation,
        without=partial(_without, case, table, column),
    )
    return [alternative]


def mean_alternatives(case: Case) -> list[Alternative]:
    levels = [table for table in case.effect_tables if table.along is None]
    if not levels:
        return []
    axes = [
        axis
        for axis in by_relevance(case.residuals)
        if len(axis.levels or ()) <= 2 and axis.name not in {table.name for table in levels}
    ][:_MOST_TRENDS]
    weight = _TREND_WEIGHT / len(levels)
    return [each for table in levels for x in axes for each in _trend(case, table, x, weight)]


def field_alternatives(case: Case) -> list[Alternative]:
    space, found = case.residuals.structure.space, []
    for table in case.effect_tables if space else ():
        points = np.column_stack([each.values for each in space])
        places = np.column_stack([table.averages(each.values) for each in space])
        if (points - places[table.codes]).var(axis=0).sum() > _COMPACT * points.var(axis=0).sum():
            continue
        nearest = nearest_neighbours(places, 1).average(table.scores)
        around = nearest_neighbours(places, min(8, len(table) - 1)).average(table.scores)
        found.append(
            Alternative(
                predictors=(table.name, *(each.name for each in space)),
                weight=1 / len(case.effect_tables),
                log_ratio=effect_patterns.field_log_ratio(table, places),
                pattern=FIELD,
                details={"effects": table},
                size=partial(float, np.corrcoef(table.scores, nearest)[0, 1]),
                without=partial(_without, case, table, around),
            )
        )
    return found


def _stray_labels(alternative: Alternative) -> list[str]:
    labels = alternative.details["effects"].labels
    return [labels[k] for k in alternative.details["strays"].groups]


def _stray_effect(alternative: Alternative, size: float) -> str:
    table, labels = alternative.details["effects"], _stray_labels(alternative)
    named = f"{table.name} {wording.listed(labels)}"
    where = "" if table.along is None else f" in the slope along {table.along}"
    far = f"{wording.ratio(size)} standard deviations"
    if len(labels) > 1:
        return f"stray groups: {named} lie up to {far} from the other groups{where}"
    side = "above" if alternative.details["strays"].distances[0] > 0 else "below"
    return f"a stray group: {named} lies {far} {side} the other groups{where}"


def effect(alternative: Alternative, size: float) -> str:
    table, pattern = alternative.details["effects"], alternative.pattern
    effects, first = f"the random {table.what} of {table.name}", alternative.predictors[0]
    if pattern == STRAYS:
        return _stray_effect(alternative, size)
    if pattern == CLUMPS:
        return (
            f"{effects} fall in two clumps, about {size:.0f} of their own standard deviations apart"
        )
    if pattern == SKEW:
        return (
            f"{effects} are skewed to the {'right' if size > 0 else 'left'} (skewness {size:.1f})"
        )
    if pattern == HEAVY_TAILS:
        return f"{effects} have heavy tails (kurtosis {size:.1f}, where 3 is normal)"
    correlation = wording.apart(size, 0, 2)
    if pattern == BETWEEN:
        return (
            f"the slope of {first} between the groups of {table.name} differs from that within "
            f"them (a group's effect and its average {first} correlate at {correlation})"
        )
    if pattern == CURVE:
        return f"{effects} bend along {first} (they correlate with its square at {correlation})"
    return (
        f"{effects} are alike for groups that are close in "
        f"{wording.listed(alternative.predictors[1:])} (those of nearest neighbours correlate at "
        f"{correlation})"
    )


def _stray_changes(case: Case, alternative: Alternative) -> list[Change]:
    table, origin = alternative.details["effects"], case.residuals.origin
    groups = alternative.details["strays"].groups
    named = f"{table.name} {wording.listed(_stray_labels(alternative))}"
    remark = f"Check {'that group' if len(groups) == 1 else 'those groups'} for errors first."
    words = Change(words=f"the fit with and without {named}", remark=remark)
    if origin is None or table.along is not None or table.name not in origin.data.columns:
        return [words]
    values = origin.data[table.name].iloc[case.residuals.rows[table.first_rows[groups]]].tolist()
    if not all(isinstance(value, str | int | float) for value in values):
        return [words]
    terms = tuple(f"I({quote(table.name)} == {value!r})" for value in values)
    return [Change(words=f"a fixed effect for {named}", terms=terms, remark=remark), words]


def _between_change(case: Case, name: str, table: EffectTable) -> Change:
    words = f"adding the mean of {name} in each {table.name} as a predictor"
    remark = f"The coefficient of {name} is then its slope within groups (Mundlak, 1978)."
    if not pd.api.types.is_numeric_dtype(case.residuals.predictors[name]):
        return Change(words=words, remark=remark)
    columns = [quote(each) for each in groupings.columns_of(case.residuals, table.name)]
    by = columns[0] if len(columns) == 1 else f"[{', '.join(columns)}]"
    term = f"I({quote(name)}.groupby({by}).transform('mean'))"
    return Change(words=words, terms=(term,), remark=remark)


def changes(case: Case, alternative: Alternative) -> list[Change]:
    table, pattern = alternative.details["effects"], str(alternative.pattern)
    first = alternative.predictors[0]
    if pattern == STRAYS:
        return _stray_changes(case, alternative)
    if pattern == BETWEEN:
        return [_between_change(case, first, table)]
    if pattern == CURVE:
        terms = (quote(first), f"I({quote(first)}**2)")
        return [Change(words=f"a curve in {first}", terms=terms)]
    if pattern == FIELD:
        names = wording.listed(alternative.predictors[1:])
        words = f"a smooth surface in {names}, or a spatial model of the effects of {table.name}"
        return [Change(words=words)]
    return [Change(words=_SHAPE_ADVICE[pattern].format(name=table.name), remark=_SHAPE_REMARK)]
