"""The effect of one predictor depends on another: u is shifted along their product."""

from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from bayesgof.faults import wording
from bayesgof.faults.case import Case
from bayesgof.faults.changes import Change, Terms, as_term
from bayesgof.faults.evidence.alternatives import Alternative, Curve, average_curves, curve_size
from bayesgof.faults.evidence.baseline import Baseline
from bayesgof.faults.evidence.shifts import Shifts
from bayesgof.faults.protocol import View, register
from uresiduals.data import bases
from uresiduals.data.predictors import Predictor
from uresiduals.models.relevance import by_relevance
from uresiduals.models.residual_set import Residuals

MAX_INTERACTING = 30
_PAIR_WORK = 1e8  # pairs times rows


def _interacting(baseline: Baseline) -> list[str]:
    """The predictors whose pairs are tried: all, unless that would take too long."""
    residuals = baseline.residuals
    most = int(np.clip(np.sqrt(2 * _PAIR_WORK / baseline.n), 10, MAX_INTERACTING))
    kept = residuals.encoded if len(residuals.encoded) <= most else by_relevance(residuals)
    return [predictor.name for predictor in kept[:most]]


def _alternatives_of(shifts: Shifts, allowed: list[str]) -> list[Alternative]:
    predictors = [p for p in shifts.baseline.residuals.encoded if p.name in allowed]
    forms = [
        {p: bases.main_effect(p, ranked=ranked) for p in predictors} for ranked in (True, False)
    ]

    def curve_of(first: Predictor, second: Predictor) -> Curve | None:
        used = forms if first.is_numeric or second.is_numeric else forms[:1]
        return average_curves(shifts, [bases.product(form[first], form[second]) for form in used])

    found = []
    for pair in combinations(predictors, 2):
        curve = curve_of(*pair)
        if curve is None:
            continue
        # A number has more ways to modify an effect than a split into two groups has.
        splits = [p for p in pair if len(p.levels or ()) == 2]
        alternative = Alternative(
            predictors=tuple(p.name for p in pair),
            weight=curve.untested * 0.5 ** len(splits),
            log_ratio=shifts.settled(curve.columns, curve.log_ratio),
            size=partial(curve_size, shifts, partial(curve_of, *pair)),
        )
        found.append(alternative)
    return found


@register
class Interaction:
    kind = "interaction"
    weight = 0.31

    def alternatives(self, case: Case) -> list[Alternative]:
        allowed = _interacting(case.baseline)
        case.notes += wording.left_out("Interactions were tried among", allowed, case.residuals)
        return [
            replace(each, among=among)
            for among, shifts in case.parts.items()
            for each in _alternatives_of(shifts, allowed)
        ]

    def effect(self, case: Case, alternative: Alternative, size: float) -> str:
        first, second = alternative.predictors
        amount = wording.shift_amount(size, alternative.among)
        return f"the effect of {first} depends on {second}, {amount}"

    def changes(self, case: Case, alternative: Alternative) -> list[Change]:
        pair = case.axes_of(alternative)
        shifts = case.parts[alternative.among]
        sign = ":" if all(map(shifts.is_fitted, pair)) else " * "
        return [Terms(sign.join(as_term(case.residuals, part) for part in pair))]

    def views(self, residuals: Residuals, predictors: tuple[str, ...]) -> list[View]:
        numeric = {axis.name for axis in residuals.axes if axis.is_numeric}
        along, by = sorted(predictors, key=lambda name: name not in numeric)
        return [View("against", along=along, by=by)]
