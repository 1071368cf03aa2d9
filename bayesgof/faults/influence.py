"""A few rows decide the fit, or alone cause what looks like another fault."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bayesgof.faults import proposals, wording
from bayesgof.faults.case import Case
from bayesgof.faults.changes import Change
from bayesgof.faults.evidence.alternatives import Alternative, Standing
from bayesgof.faults.evidence.outliers import Outliers, find_outliers, without_rows
from bayesgof.faults.needs import DESIGN
from bayesgof.faults.protocol import View, register
from uresiduals.data.predictors import Predictor
from uresiduals.models.residual_set import Residuals

_DECISIVE = 3.5  # a move of a coefficient, in its standard errors
_NOTABLE = 1.0  # likewise, where a row's predictor is also out of range
_OUT_OF_RANGE = 0.2  # as a share of the range of the other rows
# A value this far out of range is itself evidence of a typing error, worth 100 to 1, and one
# twice as far out is worth 10,000 to 1.
_REMOTE, _REMOTE_EVIDENCE = 0.6, np.log(100)
_VERY_FEW = 3
_NEAR_ONE = 0.95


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


def _leverage_note(case: Case) -> list[str]:
    rows = np.flatnonzero(case.baseline.leverage > _NEAR_ONE)
    if not len(rows) or case.residuals.subjects is not None:
        return []
    named = wording.rows_named(case.labels(case.residuals.rows[rows].tolist()), 5)
    return [
        f"The fit is bound to pass through or near {named} (leverage near 1), so part of it rests "
        "on a single row and cannot be checked. That is a fact about the design, not a misfit."
    ]


@register
class Influence:
    kind = "influence"
    in_brief = "stray rows"
    weight = 0.03
    needs = (DESIGN,)

    def alternatives(self, case: Case) -> list[Alternative]:
        outliers = find_outliers(case.baseline)
        odd = None if outliers is None else _odd_value(case, outliers)
        if outliers is not None and odd is not None and odd.excess > _REMOTE:
            evidence = _REMOTE_EVIDENCE * min(odd.excess / _REMOTE, 2.0)
            outliers = outliers._replace(log_ratio=outliers.log_ratio + evidence)
        if outliers is None or not outliers.log_ratio > 0:
            case.notes += _leverage_note(case)
            return []
        # Rows that barely move the fit are plain outliers, whose evidence is a matter of shape.
        # They still count as the cause of any other fault that goes with them.
        sways = outliers.move > (_DECISIVE if odd is None else _NOTABLE)
        sways |= (
            len(outliers.rows) <= _VERY_FEW and outliers.share > 0.5
        )  # they set the standard errors
        alternative = Alternative(
            log_ratio=outliers.log_ratio if sways else 0.0,
            size=lambda: outliers.move,
            details={"outliers": outliers, "odd value": odd},
            rows=case.residuals.rows[outliers.rows].tolist,
            variance_share=outliers.share,
            standing=Standing.FEW_ROWS,
            without=partial(without_rows, case.baseline, outliers.rows),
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
        return [aside, robust] if case.family == "gaussian" else [aside]

    def views(self, residuals: Residuals, predictors: tuple[str, ...]) -> list[View]:
        return [View("leverage")]
