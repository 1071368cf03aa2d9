"""How many resamples to draw when the user has not said: few, once the p-value is clearly large.

This is Besag and Clifford's (1991) rule, applied in stages. The p-value stays valid at every level
α. Take the first stage whose threshold is at most α. An earlier stop reports more than α, and going
on means that this stage's p-value was below its threshold. So a rejection implies that this one
stage's p-value, which is an ordinary Monte Carlo p-value, is at most α.
"""

from typing import NamedTuple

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


def stages(cap: int) -> list[Stage]:
    early = [stage for stage in _EARLY_STAGES if stage.resamples < cap]
    return [*early, Stage(resamples=cap, threshold=0.0)]


def most_resamples(residuals: Residuals) -> int:
    work = len(residuals) * residuals.info.refit_cost
    return next((cap for cap, allowed in _CAPS.items() if work <= allowed), _LEAST_CAP)
