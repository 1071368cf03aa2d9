"""The mean is wrong: it bends or jumps along some predictors, or is off everywhere alike."""

from dataclasses import replace
from functools import partial

import numpy as np

from bayesgof.faults import group_effects, groupings, own_units, proposals, recalibration, wording
from bayesgof.faults.case import Case
from bayesgof.faults.changes import Change, outline
from bayesgof.faults.dependence import time_of
from bayesgof.faults.evidence.alternatives import Alternative, along_axes
from bayesgof.faults.evidence.shifts import Shifts
from bayesgof.faults.evidence.steps import Step, best_step, threshold
from bayesgof.faults.protocol import View, register
from bayesgof.faults.sizes.margins import margin_of
from uresiduals.conventions.validation import Array
from uresiduals.data import bases
from uresiduals.data.predictors import FITTED, Predictor
from uresiduals.formulas import literals
from uresiduals.formulas.formula import Form
from uresiduals.formulas.parsing import quote
from uresiduals.models.absorbed_regression import AbsorbedRegression
from uresiduals.models.relevance import by_relevance
from uresiduals.models.residual_set import Residuals

_STEP_SHARE = 0.15  # of the weight of a predictor's curves
_STEP_COST = 4.0  # its place is chosen from the data


def _step_column(axis: Predictor, step: Step) -> Array:
    return (axis.values > step.below).astype(float)[:, None]


def _step_alternative(shifts: Shifts, axis: Predictor) -> list[Alternative]:
    step = best_step(shifts, axis) if axis.is_numeric else None
    if step is None:
        return []
    column = partial(_step_column, axis, step)
    alternative = Alternative(
        predictors=(axis.name,),
        weight=_STEP_SHARE,
        log_ratio=shifts.step_log_ratio(column(), step.log_ratio, step.cuts),
        pattern="step",
        details={"step": step},
        size=lambda: shifts.size(column()),
        without=lambda: shifts.without(column()),
    )
    return [alternative]


def _axes(residuals: Residuals) -> list[Predictor]:
    """An offset is an axis of its own, so the fitted value is taken without it."""
    model = residuals.info.regression or residuals.cox
    if "offset" in residuals.model_columns and model is not None:
        others = replace(residuals, fitted=model.indices[:, 0]).axes
        return [*others, *(axis for axis in residuals.all_axes if axis not in residuals.axes)]
    return residuals.all_axes


def _alternatives_of(shifts: Shifts) -> list[Alternative]:
    baseline = shifts.baseline
    # A fitted value that is made largely of its own row is no axis to check along.
    axes = _axes(baseline.residuals)
    model = baseline.residuals.info.regression
    has_small_levels = isinstance(model, AbsorbedRegression) and model.has_small_levels
    if has_small_levels or baseline.residuals.subjects is not None:
        axes = baseline.residuals.encoded
    found = along_axes(shifts, axes, bases.mean_curves)
    if (level_log_ratio := shifts.level_log_ratio) is not None:
        level = Alternative(
            weight=max(sum(each.weight for each in found) / 4, 1.0),
            log_ratio=level_log_ratio,
            size=lambda: margin_of(baseline).location,
            without=partial(recalibration.without_level, shifts),
        )
        found.append(level)
    for axis in baseline.residuals.encoded:
        found += _step_alternative(shifts, axis)
    return found


def _step_effect(case: Case, alternative: Alternative) -> str:
    (axis,), step = case.axes_of(alternative), alternative.details["step"]
    jump = case.parts[alternative.among].jump(_step_column(axis, step))
    place = literals.number(threshold(step))
    if axis.is_date:  # from the column itself, which knows its time zone
        dates = case.parts[alternative.among].baseline.residuals.predictors[axis.name]
        place = f"{dates[axis.values == step.below].iloc[0]:%Y-%m-%d}"
    amount = own_units.step(case.parts[alternative.among], _step_column(axis, step))
    amount = amount or f"by {wording.deviations(case.residuals, abs(jump))}"
    is_up = (jump > 0) != case.residuals.is_cox_on_new_rows
    return (
        f"{wording.mean_of(case.residuals)} steps {'up' if is_up else 'down'} once {axis.name} "
        f"passes {place}, {amount}"
    )


def _level_effect(case: Case, size: float) -> str:
    side = "low" if size > 0 else "high"
    if own_units.is_of_events(case):
        side = "short" if size > 0 else "long"
    subject = "the predictions run" if case.is_learner else "the model runs"
    subject = "the predicted times are" if own_units.is_of_events(case) else subject
    effect = f"{subject} too {side}, by {wording.deviations(case.residuals, abs(size))}"
    if (comparison := own_units.level(case, size)) is not None:
        predicted = "predicted times" if own_units.is_of_events(case) else "predictions"
        effect = f"the {predicted} are too {side}, and {comparison}"
    if case.specification.held_out:
        return f"the level has drifted: on these rows {effect}"
    if case.regression is not None and case.regression.designs[0].rank and not case.is_learner:
        return f"there is no intercept, {'and' if comparison is None else 'so'} {effect}"
    return effect


def _may_step(case: Case, axis: Predictor) -> bool:
    """A rule can change on a date, or at an age or a count. A measurement has no such place."""
    time = time_of(case.residuals)
    is_time = axis.is_date or (time is not None and time.name == axis.name)
    return is_time or bool(np.all(axis.values == np.rint(axis.values)))


def _step_changes(axis: Predictor, step: Step) -> list[Change]:
    name = quote(axis.name)
    term = f"I({name} > {literals.number(threshold(step))})"
    words = f"a step in {axis.name}"
    return [
        Change(words=f"{words}, {term}", cost=_STEP_COST, forms=(Form(axis.name, name, (term,)),)),
        Change(
            words=f"{words} in place of its slope", cost=_STEP_COST, forms=(Form(axis.name, term),)
        ),
    ]


def _form_change(case: Case, options: list[proposals.Option]) -> Change:
    return Change(
        words=" + ".join(str(option.form) for option in options)
        + f" in {wording.mean_of(case.residuals)}",
        cost=sum(option.cost for option in options),
        forms=tuple(option.form for option in options),
    )


def _curve_changes(case: Case, shifts: Shifts, axes: list[Predictor]) -> list[Change]:
    each = [
        proposals.ranked(proposals.options_for(case, axis), shifts.bic_gain, 2) for axis in axes
    ]
    if len(axes) == 1:
        return [_form_change(case, [option]) for option in each[0]]
    plain = _form_change(case, [proposals.plainest(options, shifts.bic_gain) for options in each])
    best = replace(_form_change(case, [options[0] for options in each]), is_unusual=True)
    return [
        plain,
        best,
        *(_form_change(case, [option]) for options in each for option in options[:3]),
    ]


def _is_in_the_mean(case: Case, change: Change) -> bool:
    """On new rows, a term that the model has may need another coefficient."""
    formula = case.specification.parsed(case.residuals.predictors.columns)
    return all(formula.form_of(form.column) == str(form) for form in change.forms)


def _learner_changes(case: Case, alternative: Alternative) -> list[Change]:
    if not alternative.predictors:
        return [Change(words="recalibrating the level of the predictions")]
    if set(alternative.predictors) <= {FITTED}:
        return [Change(words="recalibrating the predictions, or tuning the regularisation")]
    names = wording.listed(alternative.predictors)
    if set(alternative.predictors) <= set(case.specification.given_columns):
        return [Change(words=f"{names} as a feature too")]
    return [Change(words=f"spline features for {names}, or a more flexible estimator")]


@register
class Mean:
    kind = "mean"
    in_brief = "a curve"
    weight = 0.23
    needs = ()

    def alternatives(self, case: Case) -> list[Alternative]:
        of_rows = [
            replace(each, among=among)
            for among, shifts in case.parts.items()
            for each in _alternatives_of(shifts)
        ]
        if case.is_out_of_sample:
            of_rows = [
                replace(each, without=partial(recalibration.without, case, each))
                for each in of_rows
            ]
        return [*of_rows, *group_effects.mean_alternatives(case)]

    def effect(self, case: Case, alternative: Alternative, size: float) -> str:
        if group_effects.is_about_effects(alternative):
            return group_effects.effect(alternative, size)
        if not alternative.predictors:
            return _level_effect(case, size)
        if alternative.pattern == "step":
            return _step_effect(case, alternative)
        axes, shifts = case.axes_of(alternative), case.parts[alternative.among]
        amount = own_units.amount(case, alternative, size)
        names = wording.listed(alternative.predictors)
        if (slope := recalibration.wrong_slope(case, alternative)) is not None:
            return f"{recalibration.effect(slope)}, {amount}"
        if case.is_out_of_sample and axes[0].name == FITTED:
            return f"the predictions are miscalibrated, {amount}"
        if set(alternative.predictors) <= set(case.specification.given_columns):
            return f"the predictions miss a pattern along {names}, {amount}"
        if case.is_learner:
            features = "features" if len(axes) > 1 else "feature"
            return f"the predictions miss a pattern in the {features} {names}, {amount}"
        if axes == [case.residuals.model_columns.get("offset")]:
            mean = wording.mean_of(case.residuals)
            return f"{mean} does not follow {names} as the offset says it must, {amount}"
        modelled = [FITTED, *case.in_formula]
        grouped = all(axis.levels for axis in axes)
        if not grouped and all(axis.name in modelled or shifts.is_fitted(axis) for axis in axes):
            return f"{wording.mean_of(case.residuals)} bends along {names}, {amount}"
        return f"{wording.mean_of(case.residuals)} {wording.varies_with(axes)}, {amount}"

    def changes(self, case: Case, alternative: Alternative) -> list[Change]:
        if group_effects.is_about_effects(alternative):
            return group_effects.changes(case, alternative)
        axes, shifts = case.axes_of(alternative), case.parts[alternative.among]
        if case.specification.held_out and not axes:
            return [Change(words="recalibrating the model, or fitting it again with recent rows")]
        if (slope := recalibration.wrong_slope(case, alternative)) is not None:
            return recalibration.changes(slope)
        if case.is_learner:
            return _learner_changes(case, alternative)
        if case.specification.held_out and axes[0].name == FITTED:
            return [Change(words="recalibrating the predictions along a curve")]
        if not axes:
            return [
                outline("adding an intercept, or recalibrating the model on these data"),
                Change(words="an intercept", intercept=True, remark="That adds an intercept."),
            ]
        overall = [*proposals.other_scales(case), *proposals.other_links(case)]
        if axes[0].name == FITTED:
            words = "another link, a transform of the response, or curves in the main predictors"
            if case.residuals.is_mean_only:
                words = "another link, or curves in the main predictors"
            if case.residuals.cox is not None:
                words = "curves in the main predictors"
            main = [axis for axis in by_relevance(case.residuals) if axis.is_numeric][:2]
            curves = _curve_changes(case, case.shifts, main) if main else []
            return [outline(words), *overall, *proposals.other_families(case), *curves]
        curves = _curve_changes(case, shifts, axes)
        if case.specification.held_out and curves and _is_in_the_mean(case, curves[0]):
            names = wording.listed(alternative.predictors)
            return [Change(words=f"fitting the model again, since the effect of {names} differs")]
        if alternative.pattern == "step" and _may_step(case, axes[0]):
            curves = [replace(change, cost=change.cost + _STEP_COST) for change in curves]
            return [*_step_changes(axes[0], alternative.details["step"]), *curves]
        if axes[0].is_date:
            words = f"a trend or seasonal terms in {axes[0].name}, as a number of days"
            return [outline(words), *curves]
        return [*curves, *overall] if axes[0].is_numeric else curves

    def views(self, residuals: Residuals, predictors: tuple[str, ...]) -> list[View]:
        if len(predictors) == 2 and groupings.named(residuals, predictors[1]) is not None:
            of_effects = [View("effects against", along=predictors[0], by=predictors[1])]
            return [*of_effects, View("against", along=predictors[0])]
        plots = ("calibration", "against")
        return [View(plot, along=name) for name in predictors for plot in plots] or [View("worm")]
