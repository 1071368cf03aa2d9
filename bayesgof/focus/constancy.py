"""Whether the focus has one effect at all times, or at all cut points."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from bayesgof.faults.claims import Claim, claim_of, steps_of
from bayesgof.faults.evidence.varying_effects import varying_effects
from bayesgof.faults.proportionality import own_log_ratios
from bayesgof.faults.ratio_wording import course_of, in_words
from bayesgof.faults.sizes.ratios import Ratios, ratios_of
from bayesgof.faults.weighing import is_strong
from bayesgof.remedies.consequences import Interval, has_moved
from uresiduals.models.residual_set import Residuals

_WORDS = {
    Claim.HAZARDS: ("with time", "one hazard ratio"),
    Claim.TIMES: ("with time", "one ratio of times"),
    Claim.ODDS: ("between the cut points", "one number"),
}


class NotConstant(NamedTuple):
    words: str
    misleads: bool


def _is_material(ratios: Ratios) -> bool:
    """Whether the effect at some step is unbounded, or has moved from the model's."""
    return bool(np.isnan(ratios.by_step).any()) or any(
        has_moved(Interval.around(in_model, error), Interval.around(own, error), error)
        for in_model, own, error in zip(ratios.in_model, ratios.by_step, ratios.errors, strict=True)
    )


def not_constant(
    residuals: Residuals, columns: Collection[str], named: Collection[str]
) -> list[NotConstant]:
    """For each of these predictors that a finding has `named`, or whose own evidence is strong.

    The user chose them beforehand, so that evidence pays nothing for a search.
    """
    if (claim := claim_of(residuals)) is None:
        return []
    axes = [axis for axis in residuals.encoded if axis.name in columns]
    steps, (how, one) = steps_of(residuals), _WORDS[claim]
    own = {} if steps is None else own_log_ratios(varying_effects(steps, axes))
    found = []
    for axis in axes:
        log_ratio = own.get((axis.name,), -np.inf)
        if axis.name not in named and not is_strong(log_ratio):
            continue
        misleads, figures = True, ""
        if steps is not None:
            course = course_of(residuals, steps, axis)
            # An effect that comes and goes is the same in both halves of the follow-up.
            misleads = _is_material(course.ratios) or (
                is_strong(log_ratio) and _is_material(ratios_of(residuals, steps, axis))
            )
            if log_ratio > 0 or not misleads:
                figures = f" ({in_words(residuals, course)})"
        change = (
            f"changes {how}, so {one} misleads"
            if misleads
            else f"may change {how}, if only a little"
        )
        found.append(NotConstant(f"the effect of {axis.name} {change}{figures}", misleads))
    return found
