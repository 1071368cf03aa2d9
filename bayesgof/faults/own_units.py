"""The size of a fault in the mean as its reader would measure it: a ratio for counts, and a risk
for a binary response. Each function gives None for a response that has no such measure."""

from dataclasses import replace

import numpy as np
from scipy import special

from bayesgof.faults import wording
from bayesgof.faults.case import Case
from bayesgof.faults.evidence.alternatives import Alternative
from bayesgof.faults.evidence.large_shifts import means_beside
from bayesgof.faults.evidence.shifts import Shifts
from bayesgof.faults.sizes.calibration import ratio_of, with_level_corrected
from uresiduals.conventions.errors import GofError
from uresiduals.conventions.validation import Array
from uresiduals.models.capabilities import Extendable
from uresiduals.models.expectations import Expectations, Measure
from uresiduals.models.residual_set import Residuals

_WORST_SHARE, _FEWEST_ROWS = 0.1, 10
_SUBJECTS = {
    Measure.COUNT: "the counts run",
    Measure.AMOUNT: "the amounts run",
    Measure.EVENT: "the events run",
}


def against_the_model(ratio: float) -> str:
    """As in "34% above the model"."""
    if ratio >= 2:
        return f"{wording.ratio(ratio)} times as high as the model"
    if ratio > 1:
        return f"{wording.apart(100 * (ratio - 1), 0, 0)}% above the model"
    return f"{wording.percent(1 - ratio) if ratio else '100%'} below the model"


def _risks(observed: float, expected: float) -> tuple[str, str]:
    """As percentages, with enough decimals to tell them apart and to show a small one."""
    digits = 0 if 0.095 < min(observed, expected) <= max(observed, expected) < 0.99 else 1
    while digits < 6 and round(100 * observed, digits) == round(100 * expected, digits):
        digits += 1
    first, second = (
        f"{wording.apart(100 * risk, 0, digits)}%" if risk else "0%"
        for risk in (observed, expected)
    )
    return first, second


def comparison(found: Expectations) -> str | None:
    """What was observed in all these rows, beside what was expected."""
    observed, expected = (
        float(np.average(each, weights=found.weights)) for each in (found.observed, found.expected)
    )
    if found.measure is Measure.RISK:
        return "the risk is {} where the model gives {}".format(*_risks(observed, expected))
    if found.measure not in _SUBJECTS or expected <= 0:
        return None
    return f"{_SUBJECTS[found.measure]} {against_the_model(observed / expected)}"


def is_of_events(case: Case) -> bool:
    """Whether what is expected is a number of events, which falls as the times grow."""
    found = case.residuals.expectations
    return not isinstance(found, str) and found.measure is Measure.EVENT


def level(case: Case, size: float) -> str | None:
    """`size` is the mean residual, which a wrong shape can put on the other side of the total."""
    found, size = case.residuals.expectations, -size if is_of_events(case) else size
    if isinstance(found, str) or size * (found.weights @ (found.observed - found.expected)) <= 0:
        return None
    return comparison(found)


def _worst_rows(found: Expectations, moves: Array) -> Expectations:
    """Those that the fault moves up most, or down most, whichever are further from the model."""
    n = len(moves)
    count = min(max(round(_WORST_SHARE * n), _FEWEST_ROWS), n // 2)
    moves = np.round(moves / max(np.abs(moves).max(), 1e-300), 9)  # so that ties stay together
    ends = [found.take(np.flatnonzero(m >= np.sort(m)[-count])) for m in (moves, -moves)]

    def deviance(end: Expectations) -> float:
        observed, expected = end.weights @ end.observed, end.weights @ end.expected
        value = special.kl_div(observed, expected)
        if end.measure is Measure.RISK:
            value += special.kl_div(end.weights.sum() - observed, end.weights.sum() - expected)
        return float(value)

    return max(ends, key=deviance)


def _by_refitting(
    found: Expectations, model: Extendable, columns: Array
) -> tuple[Expectations, Array]:
    """A plain total would also hold the effects of its rows' groups, which a refit allows for."""
    refitted = model.with_columns(columns).fitted  # type: ignore[attr-defined]
    return replace(found, observed=refitted), np.sqrt(refitted) - np.sqrt(found.expected)


def _has_wrong_level(residuals: Residuals, found: Expectations) -> bool:
    ratio = ratio_of(residuals, found)
    return not ratio.low <= 1 <= ratio.high


def _in_the_worst_rows(shifts: Shifts, columns: Array) -> str | None:
    residuals = shifts.baseline.residuals
    found, model = residuals.expectations, residuals.null_model
    if isinstance(found, str) or found.measure not in (Measure.COUNT, Measure.RISK):
        return None
    aside = ""
    if residuals.info.dependence and isinstance(model, Extendable):
        try:
            found, moves = _by_refitting(found, model, columns)
        except GofError:
            return None
    else:
        moves = shifts.fitted_shift(columns)
        if not shifts.baseline.location_fitted and _has_wrong_level(residuals, found):
            found, aside = with_level_corrected(found), ", once its level is corrected"
    worst = _worst_rows(found, moves)
    return f"in the {len(worst.observed):,} worst rows {comparison(worst)}{aside}"


def amount(case: Case, alternative: Alternative, size: float) -> str:
    """How far a curve or a product moves the mean, to follow a comma."""
    words = None
    if alternative.columns is not None:
        words = _in_the_worst_rows(case.parts[alternative.among], alternative.columns())
    if words is None:
        return wording.shift_amount(case.residuals, size, alternative.among)
    among = "" if alternative.among is None else f" among the {alternative.among}"
    return f"and{among} {words}"


def _across(found: Expectations, is_after: Array) -> str:
    before, after = (comparison(found.take(np.flatnonzero(side))) for side in (~is_after, is_after))
    return f"so that before it {before}, and after it {after}"


def step(shifts: Shifts, column: Array) -> str | None:
    """What passing a step does: the ratio of the counts, or the average risk before and after."""
    residuals = shifts.baseline.residuals
    found = residuals.expectations
    if isinstance(found, str) or found.measure not in (Measure.COUNT, Measure.RISK):
        return None
    sides = means_beside(shifts.baseline, column)
    if sides is None:
        return _across(found, column[:, 0] == 1)
    before, after = (float(np.average(side, weights=found.weights)) for side in sides)
    if not min(before, after) > 0:
        return _across(found, column[:, 0] == 1)
    if found.measure is Measure.RISK:
        return "from a risk of {} to {}".format(*_risks(before, after))
    if after >= 2 * before:
        return f"by a factor of {wording.ratio(after / before)}"
    return f"by {wording.percent(abs(after / before - 1))}"
