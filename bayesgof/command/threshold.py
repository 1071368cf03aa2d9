"""Whether a misfit is large enough to fail a job. With enough rows, any trifle is detected.

Faults have sizes in many units, but each costs some log likelihood. If that is g for each row,
then √(2g) is the error in every row's mean, in standard deviations, that would cost as much. It is
also Cohen's (1988) effect size w for a test of fit.
"""

import math
from functools import cached_property
from typing import NamedTuple

from bayesgof.command.exits import MISFIT
from bayesgof.diagnosis.diagnosing import quiet_numerics
from bayesgof.diagnosis.result import Diagnosis
from bayesgof.faults.case import Case
from bayesgof.faults.evidence.shifts import Shifts
from bayesgof.faults.other import Other
from bayesgof.faults.weighing import alternatives_of, is_strong, weigh
from bayesgof.mixture import evidence_scale
from bayesgof.mixture.estimates import LN10


class _RowByRow(Case):
    """A sandwich's evidence counts groups, and so says little of what a fault costs each row."""

    @cached_property
    def shifts(self) -> Shifts:
        return Shifts(self.baseline)


@quiet_numerics()
def misfit_size(report: Diagnosis) -> float:
    """That of the costliest fault."""
    if report.residuals.is_mean_only:
        hypotheses = weigh(alternatives_of(_RowByRow(report.residuals)))
        gains = [each.log_ratio / report.n for each in hypotheses]
    else:
        gains = []
        for each in report._evidence:
            log_ratio = -each.log10_bf * LN10
            if each.kind != Other.kind:
                gains.append(log_ratio / report.n)
            elif is_strong(log_ratio):  # on a subsample, where noise alone would look large
                gains.append(log_ratio / len(report._mixture_residuals))
    return math.sqrt(2 * max([0.0, *gains]))


class Outcome(NamedTuple):
    status: int
    size: float | None  # None unless the verdict is misfit
    limit: float
    reason: str

    @classmethod
    def of(cls, report: Diagnosis, limit: float) -> "Outcome":
        if report.verdict != evidence_scale.MISFIT:
            reason = f'the verdict is "{report.verdict}", and only a misfit can fail'
            return cls(status=0, size=None, limit=limit, reason=reason)
        size = misfit_size(report)
        fails, digits = size > limit, 2
        while digits < 17 and (float(f"{size:.{digits}g}") > limit) != fails:
            digits += 1
        reason = (
            f"the misfit costs as much as an error of {size:.{digits}g} standard deviations in "
            f"every prediction, which is {'above' if fails else 'within'} the limit of {limit:g}"
        )
        return cls(status=MISFIT if fails else 0, size=size, limit=limit, reason=reason)
