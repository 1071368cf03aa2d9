"""The named faults of a model of unordered classes.

Each is looked for in one binary question for each class, and its evidence is the average. No
question depends on how the classes are ordered or named.
"""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy import special

from bayesgof.faults import seasons, wording
from bayesgof.faults.case import Case
from bayesgof.faults.changes import Change, outline
from bayesgof.faults.evidence.alternatives import Alternative, Standing
from bayesgof.faults.evidence.class_shifts import ClassShifts
from bayesgof.faults.evidence.outliers import without_rows
from bayesgof.faults.evidence.shifts import Shifts
from bayesgof.faults.evidence.steps import threshold
from bayesgof.faults.protocol import Fault, faults_for
from uresiduals.data.predictors import FITTED
from uresiduals.formulas import literals
from uresiduals.models.class_residuals import classes_of, multinomial_of, of_class, under
from uresiduals.models.residual_set import Residuals


class ClassCase(Case):
    """One class against the rest."""

    def __init__(self, whole: Case, name: str) -> None:
        super().__init__(of_class(whole.residuals, name))
        self.whole, self.name, self.position = whole, name, classes_of(whole.residuals)[name]

    @cached_property
    def shifts(self) -> Shifts:
        return ClassShifts(self.baseline, self.whole.residuals, self.position)

    @property
    def family(self) -> str | None:
        return self.whole.family

    @property
    def shares(self) -> tuple[float, float]:
        """The class's share of the rows, and what the model expects it to be."""
        assert self.regression is not None
        return float(self.regression.y.mean()), float(self.regression.fitted.mean())


def _without_rows(case: ClassCase, alternative: Alternative) -> Residuals | None:
    rows = np.flatnonzero(np.isin(case.residuals.rows, alternative.rows()))
    return without_rows(case.whole.baseline, rows)


def _without_dependence(case: ClassCase, alternative: Alternative) -> Residuals | None:
    """What a row's neighbours say of its class becomes an offset to the log odds of that class."""
    moved, model = alternative.without(), multinomial_of(case.whole.residuals)
    if moved is None or model is None or case.regression is None:
        return None
    cut = np.where(case.regression.y == 1, *moved.bounds)
    offset = special.log_ndtr(-cut) - special.log_ndtr(cut) - case.regression.eta[0]
    found = under(case.whole.residuals, model.with_class_offset(offset, case.position))
    return replace(found, fitted=None)  # it is now made of the neighbours' classes


def _of_class(case: ClassCase, kind: str, alternative: Alternative) -> Alternative:
    found = replace(alternative, of_class=case.name, details={**alternative.details, "case": case})
    if alternative.standing is Standing.FEW_ROWS:
        return replace(found, without=partial(_without_rows, case, alternative))
    if kind == "dependence":
        return replace(found, without=partial(_without_dependence, case, alternative))
    if kind == "mean" and not alternative.predictors:
        return replace(found, size=lambda: case.shares[0] - case.shares[1])
    return found


def alternatives_by_class(whole: Case) -> dict[str, list[Alternative]]:
    names = list(classes_of(whole.residuals))
    # Two classes make one question, which is asked of the rarer.
    cases = [ClassCase(whole, name) for name in (names[1:] if len(names) == 2 else names)]
    found: dict[str, list[Alternative]] = {}
    for fault in faults_for(whole):
        each = [
            _of_class(case, fault.kind, alternative)
            for case in cases
            for alternative in fault.alternatives(case)
            if np.isfinite(alternative.log_ratio)
        ]
        if each:
            # A class in which the fault offers nothing, such as no outlier, counts in the average.
            log_share = np.log(len({one.of_class for one in each}) / len(cases))
            found[fault.kind] = [replace(one, log_ratio=one.log_ratio + log_share) for one in each]
    return found


def _in_the_mean(case: ClassCase, alternative: Alternative, amount: str) -> str:
    share, names = f"the share of class {case.name}", alternative.predictors
    if not names:
        observed, expected = case.shares
        return f"{share} is {observed:.1%}, where the model expects {expected:.1%}"
    axes = case.axes_of(alternative)
    if alternative.pattern == "step" and not axes[0].is_date:
        place = literals.number(threshold(alternative.details["step"]))
        return f"{share} steps once {names[0]} passes {place}, {amount}"
    if names == (FITTED,):
        return f"the probabilities of class {case.name} are miscalibrated, {amount}"
    if case.is_learner:
        return f"the predictions miss how {share} {wording.varies_with(axes)}, {amount}"
    modelled = all(axis.name in case.in_formula or case.shifts.is_fitted(axis) for axis in axes)
    if modelled and not all(axis.levels for axis in axes):
        return f"{share} bends along {wording.listed(names)}, {amount}"
    return f"{share} {wording.varies_with(axes)}, {amount}"


def effect(fault: Fault, alternative: Alternative, size: float) -> str:
    case: ClassCase = alternative.details["case"]
    points = f"{100 * size:.0f}" if size > 0.1 else wording.figure(100 * size)
    amount = f"so that the model is off by up to {points} percentage points"
    if fault.kind == "mean":
        return _in_the_mean(case, alternative, amount)
    if fault.kind == "interaction":
        first, second = alternative.predictors
        return (
            f"the effect of {first} on the share of class {case.name} depends on {second}, {amount}"
        )
    return f"for class {case.name}, {fault.effect(case, alternative, size)}"


def changes(fault: Fault, alternative: Alternative) -> list[Change]:
    """A term goes to every class. The multinomial has one link, and no model of dependence."""
    case: ClassCase = alternative.details["case"]
    found = fault.changes(case, alternative)
    if case.is_learner:
        return found
    if fault.kind == "mean" and alternative.predictors == (FITTED,):
        tried = (each for each in found if not each.is_outline)
        return [outline("curves in the main predictors, or their products"), *tried]
    if fault.kind == "dependence" and alternative.pattern not in (seasons.SEASON, "space"):
        is_serial = alternative.pattern == "time"
        name = alternative.details.get("within") or alternative.predictors[0]
        words = f"HAC errors along {name}" if is_serial else f"errors clustered by {name}"
        return [Change(words=f"{words}, which focus= gives", remark=found[0].remark)]
    return found
