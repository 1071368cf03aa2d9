"""A few rows decide the fit, or alone cause what looks like another fault."""

from dataclasses import replace
from functools import partial

import numpy as np

from bayesgof.faults import proposals, wording
from bayesgof.faults.case import Case
from bayesgof.faults.changes import Change
from bayesgof.faults.evidence.alternatives import Alternative, Standing
from bayesgof.faults.evidence.strays import Strays, find_strays, without_rows
from bayesgof.faults.protocol import View, register
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import Predictor
from uresiduals.models.residual_set import Residuals

_DECISIVE = 3.5  # a move of a coefficient, in its standard errors
_NOTABLE = 1.0  # likewise, where a row's predictor is also out of range
_OUT_OF_RANGE = 0.2  # as a share of the range of the other rows
_VERY_FEW = 3
_NEAR_ONE = 0.95


def _odd_value(case: Case, strays: Strays) -> tuple[Predictor, float, Array] | None:
    """The predictor in which the first stray is farthest out of range, its value, and the range."""
    found, farthest = None, _OUT_OF_RANGE
    for axis in case.residuals.encoded:
        rest = np.delete(axis.values, strays.rows)
        if axis.is_numeric and np.ptp(rest) > 0:
            value, ends = axis.values[strays.rows[0]], np.array([rest.min(), rest.max()])
            excess = max(ends[0] - value, value - ends[1]) / np.ptp(rest)
            if excess > farthest:
                found, farthest = (axis, float(value), ends), excess
    return found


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

    def alternatives(self, case: Case) -> list[Alternative]:
        strays = find_strays(case.baseline)
        if strays is None or not strays.log_ratio > 0:
            case.notes += _leverage_note(case)
            return []
        odd = _odd_value(case, strays)
        # Rows that barely move the fit are plain outliers, whose evidence is a matter of shape.
        # They still count as the cause of any other fault that goes with them.
        sways = strays.move > (_DECISIVE if odd is None else _NOTABLE)
        sways |= (
            len(strays.rows) <= _VERY_FEW and strays.share > 0.5
        )  # they set the standard errors
        alternative = Alternative(
            log_ratio=strays.log_ratio if sways else 0.0,
            size=lambda: strays.move,
            details={"strays": strays, "odd value": odd},
            rows=case.residuals.rows[strays.rows].tolist,
            standing=Standing.FEW_ROWS,
            without=partial(without_rows, case.baseline, strays.rows),
        )
        return [alternative]

    def effect(self, case: Case, alternative: Alternative, size: float) -> str:
        rows, odd = alternative.rows(), alternative.details["odd value"]
        named = wording.rows_named(case.labels(rows))
        effect = (
            f"{named} {'lies' if len(rows) == 1 else 'lie'} far from what the other rows predict"
        )
        if odd is not None and len(rows) == 1 and not odd[0].is_date:
            axis, value, (low, high) = odd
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
        return [View("worm")]
