"""The mean is wrong: along one predictor, several, the fitted value, or everywhere alike."""

from dataclasses import replace

from bayesgof.faults import wording
from bayesgof.faults.case import Case
from bayesgof.faults.changes import Change, Curves, OtherFamily, Suggestion
from bayesgof.faults.evidence.alternatives import Alternative, along_axes
from bayesgof.faults.evidence.baseline import joint
from bayesgof.faults.evidence.shifts import Shifts
from bayesgof.faults.protocol import View, register
from uresiduals.data import bases
from uresiduals.data.predictors import FITTED
from uresiduals.models.residual_set import Residuals


def _alternatives_of(shifts: Shifts) -> list[Alternative]:
    baseline = shifts.baseline
    found = along_axes(shifts, baseline.residuals.axes, bases.mean_curves)
    if baseline.location_log_ratio is not None:
        level = Alternative(
            weight=max(sum(each.weight for each in found) / 4, 1.0),
            log_ratio=joint(baseline.location_log_ratio, baseline.scale_log_ratio),
            size=lambda: baseline.offset,
        )
        found.append(level)
    return found


@register
class Mean:
    kind = "mean"
    weight = 0.21

    def alternatives(self, case: Case) -> list[Alternative]:
        return [
            replace(each, among=among)
            for among, shifts in case.parts.items()
            for each in _alternatives_of(shifts)
        ]

    def effect(self, case: Case, alternative: Alternative, size: float) -> str:
        if not alternative.predictors:
            side = "low" if size > 0 else "high"
            return f"the model runs too {side}, by {wording.figure(abs(size))} standard deviations"
        axes = case.axes_of(alternative)
        shifts = case.parts[alternative.among]
        grouped = all(axis.levels for axis in axes)
        if not grouped and all(axis.name == FITTED or shifts.is_fitted(axis) for axis in axes):
            where = f"bends along {wording.listed(alternative.predictors)}"
        else:
            where = wording.varies_with(axes)
        return f"the mean {where}, {wording.shift_amount(size, alternative.among)}"

    def changes(self, case: Case, alternative: Alternative) -> list[Change]:
        axes = case.axes_of(alternative)
        if not axes:
            return [
                Suggestion("Try adding an intercept, or recalibrating the model on these data.")
            ]
        if any(axis.is_date for axis in axes):
            names = wording.listed(alternative.predictors)
            return [Suggestion(f"Try a trend or seasonal terms in {names}, as a number of days.")]
        return [
            Curves([axis for axis in axes if axis.name != FITTED], among=alternative.among),
            OtherFamily(among=alternative.among),
            Suggestion(
                "Try another link, a transform of the response, or curves in the main predictors."
            ),
        ]

    def views(self, residuals: Residuals, predictors: tuple[str, ...]) -> list[View]:
        return [View("against", along=name) for name in predictors] or [View("worm")]
