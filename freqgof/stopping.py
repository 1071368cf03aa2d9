"""How many resamples to draw when the user has not said: few, once the p-value is clearly large.

This is Besag and Clifford's (1991) rule, applied in stages. The p-value stays valid at every level
α. Take the first stage whose threshold is at most α. An earlier stop reports more than α, and going
on means that this stage's p-value was below its threshold. So a rejection implies that this one
stage's p-value, which is an ordinary Monte Carlo p-value, is at most α.
"""

from typing import NamedTuple

from uresiduals.models.regression import Regression
from uresiduals.models.residual_set import Residuals


class Stage(NamedTuple):
    resamples: int  # in all, by the end of this stage
    threshold: float  # stop here if the p-value is at least this


_EARLY_STAGES = (
    Stage(resamples=39, threshold=0.25),
    Stage(resamples=99, threshold=0.15),
    Stage(resamples=199, threshold=0.1),
)
USUAL_CAP = 399
# Each cap, and the most work a resample that it allows, in rows of a plain GLM.
_CAPS = {999: 200, USUAL_CAP: 4_000, 199: 20_000}
_LEAST_CAP = 99
_PLAIN_WIDTH = 30  # the number of parameters at which their products double the time of a refit


def stages(cap: int) -> list[Stage]:
    early = [stage for stage in _EARLY_STAGES if stage.resamples < cap]
    return [*early, Stage(resamples=cap, threshold=0.0)]


def refit_cost(residuals: Residuals) -> float:
    """The time of one resample, relative to that of a plain GLM with as many rows.

    A null model, or the family of a regression, declares it as `refit_cost` where it is not 1.
    """
    model = residuals.null_model
    if not isinstance(model, Regression):
        return getattr(model, "refit_cost", 1.0)
    declared = getattr(model, "refit_cost", getattr(model.family, "refit_cost", 1.0))
    return declared * max(1.0, (model.theta.size / _PLAIN_WIDTH) ** 2)


def most_resamples(residuals: Residuals) -> int:
    work = len(residuals) * refit_cost(residuals)
    return next((cap for cap, allowed in _CAPS.items() if work <= allowed), _LEAST_CAP)
