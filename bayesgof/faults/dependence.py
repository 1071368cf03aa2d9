"""The rows are not independent: they are correlated in time, within groups or in space."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayesgof.faults import frailties, group_effects, groupings, seasons, wording
from bayesgof.faults.case import Case
from bayesgof.faults.changes import Change
from bayesgof.faults.evidence.alternatives import Alternative
from bayesgof.faults.evidence.baseline import Baseline
from bayesgof.faults.evidence.outliers import MOST_OUTLIERS
from bayesgof.faults.evidence.whitening import Correlated, Whitener
from bayesgof.faults.needs import Need
from bayesgof.faults.protocol import View, register
from bayesgof.faults.sizes import correlations
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import Predictor
from uresiduals.formulas.parsing import quote
from uresiduals.models.relevance import by_relevance
from uresiduals.models.residual_set import Residuals
from uresiduals.numerics.neighbours import nearest_neighbours

_FEWEST_TIMES = 10
_MOST_SLOPES = 10
_SLOPE_SHARE = 0.35
_SLOPE_SHARE_BESIDE_LEVEL = 0.95  # a level that the model has can be wrong only by a tight prior
_CELL_WEIGHT, _SHARED_TIME_WEIGHT = 0.35, 0.5
_ALLOWED_FOR = (
    "The fit's robust standard errors already allow for this, so its intervals may stand; a model "
    "of the correlation would be more precise."
)


def _is_time_axis(axis: Predictor) -> bool:
    """Whether a predictor is a date, or is evenly spaced, with few gaps and no repeats."""
    if not axis.is_numeric or len(axis.values) < _FEWEST_TIMES:
        return False
    if axis.is_date:
        return True
    gaps = np.diff(np.sort(axis.values))
    if gaps.min() <= 0:
        return False
    steps = gaps / np.median(gaps[gaps < 1.5 * gaps.min()])
    # A series stays one when some rows are missing, or are left out as strays.
    n, missing = len(axis.values), np.sum(np.rint(steps) - 1)
    is_nearly_whole = missing <= max(min(MOST_OUTLIERS, n // 2), n // 10)
    return bool(is_nearly_whole and np.abs(steps - np.rint(steps)).max() <= 0.04)


def time_of(residuals: Residuals) -> Predictor | None:
    """The time that was given, or else a predictor that counts as one."""
    return residuals.structure.time or next(filter(_is_time_axis, residuals.encoded), None)


def _less_neighbours(baseline: Baseline, expected: Array) -> Residuals:
    """The residuals less what is expected of them from the rows that they are correlated with."""
    has_neighbours = expected != 0
    left = np.std((baseline.working - expected)[has_neighbours]) / np.std(baseline.working)
    log_scale = np.where(has_neighbours, np.log(left), 0.0)
    return baseline.moved(expected / baseline.root, log_scale)


def _without_serial(baseline: Baseline, time: Array, series: Array, rho: float) -> Residuals:
    order = np.lexsort([baseline.working, time, series])
    follows = (np.diff(series[order]) == 0) & (np.diff(time[order]) > 0)
    expected = np.zeros(baseline.n)
    expected[order[1:][follows]] = rho * baseline.working[order[:-1][follows]]
    return _less_neighbours(baseline, expected)


def _without_groups(baseline: Baseline, groups: Array, x: Array | None, share: float) -> Residuals:
    """Each row is predicted from the others of its group, by shrunken level and slope."""
    expected = np.zeros(baseline.n)
    for z in (
        [np.ones(baseline.n)] if x is None else [np.ones(baseline.n), (x - x.mean()) / x.std()]
    ):
        left = baseline.working - expected
        others = np.bincount(groups, z * left)[groups] - z * left
        expected += z * others / (np.bincount(groups, z * z)[groups] - z * z + 1 / share - 1)
    return _less_neighbours(baseline, expected)


def _without_field(baseline: Baseline, points: Array) -> Residuals:
    around = nearest_neighbours(points, 8).average(baseline.working)
    return _less_neighbours(baseline, around * (around @ baseline.working) / (around @ around))


def _extra_variance(baseline: Baseline, correlation: float) -> float:
    """The gain from the variance that a shared effect adds to counts, which have none free."""
    if not baseline.mean_sets_variance:
        return 0.0
    # Neighbours may share as little as half of the effect.
    most = -0.5 * np.log1p(-np.clip(2 * correlation, 0.0, 0.99))
    widened = np.full(len(baseline.log_scale), np.clip(baseline.log_scale.mean(), 0.0, most))
    return baseline.scale_terms(widened)[0] - baseline.scale_terms(0 * widened)[0]


def _alternative(case: Case, found: Correlated | None, **fields: Any) -> list[Alternative]:
    if found is None:
        return []
    log_ratio = found.log_ratio + _extra_variance(case.independent, found.correlation)
    return [Alternative(log_ratio=log_ratio, **fields)]


def _in_time(case: Case, whitener: Whitener, time: Predictor) -> list[Alternative]:
    groups, alternatives = case.independent.residuals.structure.groups, []
    for within in [None] if groups is None else [None, groups]:
        series = np.zeros(len(time.values)) if within is None else within.values
        found = whitener.average(whitener.in_time(time.values, series))
        rho = 0.0 if found is None else found.correlation
        alternatives += _alternative(
            case,
            found,
            predictors=(time.name,),
            weight=1.0 if groups is None else 0.5,
            pattern="time" if within is None else "time within groups",
            details={"within": None if within is None else within.name},
            size=partial(correlations.serial, case.independent, time.values, series),
            without=partial(_without_serial, case.independent, time.values, series, rho),
        )
    return alternatives


def _shared_level(
    case: Case, whitener: Whitener, groups: Predictor, **fields: Any
) -> list[Alternative]:
    codes = groupings.codes_of(groups)
    if np.bincount(codes).max() < 2:
        return []
    level = whitener.average(whitener.by_level(codes))
    if level is None:
        return []
    return _alternative(
        case,
        level,
        size=partial(correlations.intraclass, case.independent, codes),
        without=partial(_without_groups, case.independent, codes, None, level.correlation),
        **fields,
    )


def _in_cells(case: Case, whitener: Whitener, groups: Predictor) -> list[Alternative]:
    """A level for each group and level of a factor, as in a split plot."""
    factors, found = groupings.splitting_factors(case.independent.residuals, groups), []
    for factor in factors:
        found += _shared_level(
            case,
            whitener,
            groupings.cells(groups, factor),
            predictors=(groups.name, factor.name),
            weight=_CELL_WEIGHT / len(factors),
            pattern="cell",
        )
    return found


def _has_dummies(case: Case, codes: Array) -> bool:
    """Whether the mean spans an arbitrary level for each group, and so all of them."""
    levels = np.cos(np.arange(codes.max() + 1) ** 2.0)[codes, None]
    return bool(case.shifts.normal_equations(levels)[2][0] < 1e-8)


def _in_groups(case: Case, whitener: Whitener, groups: Predictor) -> list[Alternative]:
    # Where the model has a level for each group, a slope for each is an interaction.
    subjects, codes = case.residuals.subjects, groupings.codes_of(groups)
    if subjects is not None and groups.name in subjects.columns:
        return []
    if case.residuals.info.dependence and _has_dummies(case, codes):
        return []
    has_level = any(each.name == groups.name and each.along is None for each in case.effect_tables)
    slope_share = _SLOPE_SHARE_BESIDE_LEVEL if has_level else _SLOPE_SHARE
    alternatives = _shared_level(
        case, whitener, groups, predictors=(groups.name,), weight=1 - slope_share, pattern="level"
    )
    if not alternatives:
        return []
    if "level" in case.residuals.info.dependence:
        alternatives += _in_cells(case, whitener, groups)
    slopes = [
        axis
        for axis in by_relevance(case.independent.residuals)
        if len(axis.levels or ()) <= 2 and groupings.varies_within(axis.values, codes)
    ][:_MOST_SLOPES]
    for axis in slopes:
        alternatives += _alternative(
            case,
            whitener.average(whitener.by_slope(codes, axis.values, has_level=has_level)),
            predictors=(groups.name,),
            weight=slope_share / len(slopes),
            pattern="slope",
            size=partial(correlations.share_of_groups, case.independent, codes, axis.values),
            details={"along": axis.name},
            without=partial(_without_groups, case.independent, codes, axis.values, 0.4),
        )
    return alternatives


def _in_space(case: Case, whitener: Whitener) -> list[Alternative]:
    space = case.independent.residuals.structure.space
    points = np.column_stack([each.values for each in space])
    return _alternative(
        case,
        whitener.average(whitener.in_space(points)),
        predictors=tuple(each.name for each in space),
        pattern="space",
        size=partial(correlations.spatial, case.independent, points),
        without=partial(_without_field, case.independent, points),
    )


def _model_changes(case: Case, alternative: Alternative) -> list[Change]:
    name, details = alternative.predictors[0], alternative.details
    if alternative.pattern == "space":
        names = wording.listed(alternative.predictors)
        return [Change(words=f"a smooth surface in {names}, or a spatial model of the errors")]
    if alternative.pattern in ("time", "time within groups"):
        serial = quote(name)
        if details["within"] is not None:
            serial += f" | {quote(details['within'])}"
        return [Change(words=f"autocorrelated errors along {name}", options={"serial": serial})]
    groups = groupings.spelled(case.residuals, *alternative.predictors)
    name = ":".join(alternative.predictors)
    level = Change(words=f"a random intercept for {name}", random=f"(1 | {groups})")
    if alternative.pattern != "slope":
        return [level]
    slope = Change(
        words=f"a random slope of {details['along']} for {name}",
        random=f"(1 + {quote(details['along'])} | {groups})",
    )
    return [slope, level]


_TIME = Need(
    what="correlation in time",
    reason="time=",
    is_met=lambda case: time_of(case.independent.residuals) is not None,
    could_be_wrong=lambda case: (
        "serial" not in case.residuals.info.dependence and case.residuals.cox is None
    ),
)
_GROUPS = Need(
    what="correlation within groups",
    reason="groups=",
    is_met=lambda case: case.residuals.structure.groups is not None,
    could_be_wrong=lambda case: "level" not in case.residuals.info.dependence,
)
_SPACE = Need(
    what="correlation in space",
    reason="space=",
    is_met=lambda case: bool(case.residuals.structure.space),
    could_be_wrong=lambda case: case.residuals.cox is None,
)
_NOT_OF_HAZARDS = Need(
    what="correlation in time or space",
    reason="a Cox model takes only groups=",
    is_met=lambda case: case.residuals.cox is None,
    could_be_wrong=lambda case: bool(
        case.residuals.structure.time or case.residuals.structure.space
    ),
)


@register
class Dependence:
    kind = "dependence"
    in_brief = "correlated rows"
    weight = 0.2
    needs = (_TIME, _GROUPS, _SPACE, _NOT_OF_HAZARDS)

    def alternatives(self, case: Case) -> list[Alternative]:
        if (cox := case.residuals.cox) is not None:
            return frailties.alternatives(case, cox)
        structure, time = case.independent.residuals.structure, time_of(case.independent.residuals)
        if time is None and structure.groups is None and not structure.space:
            return []
        whitener, found = Whitener(case.independent), []
        if time is not None:
            found += _in_time(case, whitener, time)
        if (every_time := time_of(case.residuals)) is not None:
            found += seasons.alternatives(case, every_time)
        if (times := groupings.shared_times(case.independent.residuals)) is not None:
            found += _shared_level(
                case,
                whitener,
                times,
                predictors=(times.name,),
                weight=_SHARED_TIME_WEIGHT,
                pattern="shared time",
                topic="level",
            )
        for groups in structure.groupings:
            found += _in_groups(case, whitener, groups)
        if structure.space:
            found += _in_space(case, whitener)
            found += group_effects.field_alternatives(case)
        return found

    def effect(self, case: Case, alternative: Alternative, size: float) -> str:
        if group_effects.is_about_effects(alternative):
            return group_effects.effect(alternative, size)
        if alternative.pattern == frailties.FRAILTY:
            return frailties.effect(alternative, size)
        names, details = wording.listed(alternative.predictors), alternative.details
        if alternative.pattern == seasons.SEASON:
            return seasons.effect(case, alternative, size)
        scale, correlation = wording.scale_of(case.residuals), wording.apart(size, 0, 2)
        alike = "are alike" if size > 0 else "differ"
        if alternative.pattern == "space":
            return (
                f"rows that are close in {names} {alike} (the residuals of nearest neighbours "
                f"correlate at {correlation}{scale})"
            )
        if alternative.pattern in ("level", "cell", "shared time"):
            return (
                f"rows with the same {names} {alike} (residual intraclass correlation "
                f"{correlation}{scale})"
            )
        if alternative.pattern == "slope":
            return (
                f"the slope of {details['along']} differs from one {names} to another, and the "
                f"groups account for {wording.percent(size)} of the residual variance{scale}"
            )
        where = names if details["within"] is None else f"{names} within each {details['within']}"
        return (
            f"the residuals are autocorrelated along {where} ({correlation} from one to the "
            f"next{scale})"
        )

    def changes(self, case: Case, alternative: Alternative) -> list[Change]:
        if group_effects.is_about_effects(alternative):
            return group_effects.changes(case, alternative)
        if alternative.pattern == frailties.FRAILTY:
            return frailties.changes(case, alternative)
        if case.is_learner:
            names = wording.listed(alternative.predictors)
            return [Change(words=f"features that describe {names}, and folds that are split by it")]
        if alternative.pattern == seasons.SEASON:
            return seasons.changes(alternative)
        changes = _model_changes(case, alternative)
        keyword = "groups" if alternative.pattern in ("level", "slope", "cell") else "time"
        clusters = case.residuals.structure.groups
        is_covered = alternative.pattern not in ("space", "shared time") and (
            keyword == "time" or (clusters is not None and clusters.name in alternative.predictors)
        )
        if is_covered and keyword in case.specification.robust_to:
            return [replace(change, remark=_ALLOWED_FOR) for change in changes]
        return changes

    def views(self, residuals: Residuals, predictors: tuple[str, ...]) -> list[View]:
        name, time = predictors[0], time_of(residuals)
        names = [each.name for each in residuals.structure.groupings]
        if name in names and len(predictors) == 1:
            along = None if name == names[0] else name
            return [View("groups", along=along), View("slopes", along=along)]
        if time is not None and predictors == (time.name,):
            shared = [View("groups", along=name)] if groupings.shared_times(residuals) else []
            return [*shared, View("autocorrelation"), View("against", along=name)]
        if name in names and len(predictors) == 2 and groupings.named(residuals, *predictors):
            return [View("groups", along=name, by=predictors[1])]
        return [View("map")]
