"""A few rows decide the fit, or alone cause what looks like another fault."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesgof.faults import proposals, wording
from bayesgof.faults.case import Case
from bayesgof.faults.changes import Change
from bayesgof.faults.evidence.alternatives import Alternative, Standing
from bayesgof.faults.evidence.deciding_rows import deciding_rows
from bayesgof.faults.evidence.hazard_outliers import hazard_outliers
from bayesgof.faults.evidence.hazard_shifts import refitted_as
from bayesgof.faults.evidence.outliers import Outliers, find_outliers, without_rows
from bayesgof.faults.evidence.sandwich_shifts import SandwichShifts
from bayesgof.faults.needs import DESIGN
from bayesgof.faults.protocol import View, register
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import Predictor
from uresiduals.models.residual_set import Residuals

_OUT_OF_RANGE = 0.2  # of the range of the other rows


class _OddValue(NamedTuple):
    axis: Predictor
    value: float
    low: float  # the range of the other rows
    high: float

    @property
    def excess(self) -> float:
        """How far outside that range it lies, as a share of the range."""
        return max(self.low - self.value, self.value - self.high) / (self.high - self.low)


def _odd_value(case: Case, outliers: Outliers) -> _OddValue | None:
    """The first stray's predictor that is farthest out of range, if any is."""
    found = []
    for axis in case.residuals.encoded:
        rest = np.delete(axis.values, outliers.rows)
        if axis.is_numeric and np.ptp(rest) > 0:
            found.append(_OddValue(axis, axis.values[outliers.rows[0]], rest.min(), rest.max()))
    odd = [each for each in found if each.excess > _OUT_OF_RANGE]
    return max(odd, key=lambda each: each.excess, default=None)


def _without(case: Case, rows: Array) -> Residuals | None:
    if (cox := case.residuals.cox) is None:
        return without_rows(case.baseline, rows)
    rest = np.delete(np.arange(len(case.residuals)), rows)
    return refitted_as(case.residuals, cox.take(rest), rest)


@register
class Influence:
    kind = "influence"
    in_brief = "outliers"
    weight = 0.03
    needs = (DESIGN,)

    def alternatives(self, case: Case) -> list[Alternative]:
        if (cox := case.residuals.cox) is not None:
            outliers = hazard_outliers(cox)
        elif isinstance(case.shifts, SandwichShifts):
            outliers = deciding_rows(case.shifts)
        else:
            outliers = find_outliers(case.baseline)
        if outliers is None or not outliers.log_ratio > 0:
            return []
        odd = _odd_value(case, outliers)
        by_chance = -special.ndtri(0.025 / max(case.baseline.fitted.basis.shape[1], 1))
        # Rows are a matter of shape unless they move some coefficient out of the simultaneous 95%
        # intervals, hold most of the variance, or have a predictor out of range too.
        if outliers.move < by_chance and outliers.share < 0.5 and odd is None:
            return []
        alternative = Alternative(
            log_ratio=outliers.log_ratio,
            size=lambda: outliers.move,
            details={"odd value": odd},
            rows=case.residuals.rows[outliers.rows].tolist,
            standing=Standing.FEW_ROWS,
            without=partial(_without, case, outliers.rows),
        )
        return [alternative]

    def effect(self, case: Case, alternative: Alternative, size: float) -> str:
        rows, odd = alternative.rows(), alternative.details["odd value"]
        named = wording.rows_named(case.labels(rows))
        effect = (
            f"{named} {'lies' if len(rows) == 1 else 'lie'} far from what the other rows predict"
        )
        if odd is not None and len(rows) == 1 and not odd.axis.is_date:
            axis, value, low, high = odd
            effect += (
                f" (its {axis.name} is {value:.4g}, and theirs run from {low:.4g} to {high:.4g})"
            )
        if case.specification.held_out or case.is_learner:
            return effect
        moved = "over 100" if size > 100 else f"up to {wording.figure(size)}"
        return (
            f"{effect}, and without {'it' if len(rows) == 1 else 'them'} the coefficients move by "
            f"{moved} standard errors"
        )

    def changes(self, case: Case, alternative: Alternative) -> list[Change]:
        rows = list(alternative.rows())
        named = wording.rows_named(case.labels(rows))
        aside = Change(
            words=f"the fit without {named}",
            cost=0.0,
            set_aside=tuple(rows),
            remark=f"Check {'that row' if len(rows) == 1 else 'those rows'} for errors first.",
        )
        robust = replace(proposals.family_change("student-t", 6.0), remark=aside.remark)
        may_change_family = case.family == "gaussian" and not case.residuals.is_mean_only
        return [aside, robust] if may_change_family else [aside]

    def views(self, residuals: Residuals, predictors: tuple[str, ...]) -> list[View]:
        return [View("leverage")]
