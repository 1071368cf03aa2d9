"""What an ordinal or a survival model claims to be the same at every cut point, or every time."""

from enum import Enum, auto

from bayesgof.faults.evidence.cut_points import CutPoints
from bayesgof.faults.evidence.periods import Periods
from uresiduals.models.residual_set import Residuals
from uresiduals.models.survival import survival_of

ORDINAL = ("ordinal", "ordered")


class Claim(Enum):
    ODDS = auto()  # an odds ratio, or its like under another link
    HAZARDS = auto()  # a hazard ratio
    TIMES = auto()  # a ratio of survival times, as in any accelerated failure time model


def claim_of(residuals: Residuals) -> Claim | None:
    if residuals.is_mean_only or residuals.info.dependence:
        return None
    if residuals.specification.family in ORDINAL:
        return Claim.ODDS
    if (survival := survival_of(residuals)) is None:
        return None
    if survival.proportional is not None or residuals.is_cox_on_new_rows:
        return Claim.HAZARDS
    return Claim.TIMES if survival.is_accelerated else None


def steps_of(residuals: Residuals) -> CutPoints | Periods | None:
    """The cut points or periods over which the model holds each ratio constant."""
    claim, model = claim_of(residuals), residuals.info.regression
    if claim is Claim.ODDS and model is not None:
        return CutPoints.of(model)
    if claim is Claim.HAZARDS and (survival := survival_of(residuals)) is not None:
        return Periods.of(survival.proportional)
    return None
