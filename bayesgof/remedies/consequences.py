"""Whether a repair changes any conclusion, and which."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesgof.faults import wording
from bayesgof.remedies.search import Stage
from uresiduals.models.residual_set import Residuals
from uresiduals.numerics.tails import NARROW

_GOOD_PART = 0.1  # of an estimate, and it must also be one standard error
_WIDER = 1.5
_REAL_MOVE = 0.5  # in standard errors; an interval that merely grazed zero has changed nothing
_LARGE_PRODUCT = 0.3  # in residual standard deviations
_COVERAGE = (0.9, 0.99)
_Z = 1.96
_SOME_LEVELS = "some levels of"


def _change_in(row: Any) -> str | None:
    """What happened to one effect, as the end of a sentence about it."""
    errors = [
        (row.before_high - row.before_low) / (2 * _Z),
        (row.after_high - row.after_low) / (2 * _Z),
    ]
    was_clear = row.before_low * row.before_high > 0
    is_clear = row.after_low * row.after_high > 0
    move = abs(row.after - row.before)
    if not np.isfinite(errors).all():
        return None
    if errors[0] == 0:
        return "was left out, and is clear" if is_clear else None
    if errors[1] == 0:  # the new model has one value at both ends of the contrast
        return "is no longer clear" if was_clear else None
    if was_clear != is_clear and abs(row.after / errors[1] - row.before / errors[0]) > _REAL_MOVE:
        return "was hidden, and is now clear" if is_clear else "is no longer clear"
    is_large = move > _GOOD_PART * max(abs(row.before), abs(row.after)) and move > errors[1]
    if is_large and (was_clear or is_clear):
        if row.before * row.after < 0:
            return "had the wrong sign"
        return "was understated" if abs(row.after) > abs(row.before) else "was overstated"
    if errors[1] > _WIDER * errors[0]:
        return "looked too precise"
    if errors[0] > _WIDER * errors[1]:
        return "is now known more precisely"
    return None


def _coverage(residuals: Residuals) -> float:
    """The share of the rows inside the model's 95% prediction intervals. A count may be partly."""
    lower, upper = (special.ndtr(end) for end in residuals.bounds)
    is_point = ~(upper - lower > NARROW**2)
    overlap = (np.minimum(upper, 0.975) - np.maximum(lower, 0.025)).clip(min=0)
    inside = np.abs(upper - 0.5) < 0.475
    return float(
        np.mean(np.where(is_point, inside, overlap / np.where(is_point, 1, upper - lower)))
    )


def _on_coverage(residuals: Residuals) -> list[str]:
    if residuals.is_mean_only:  # it gives no prediction intervals
        return []
    covered = round(_coverage(residuals), 2)
    is_chance = abs(covered - 0.95) < 2.6 * np.sqrt(0.95 * 0.05 / len(residuals))
    if is_chance or _COVERAGE[0] <= covered <= _COVERAGE[1]:
        return []
    return [f"the first model's 95% prediction intervals hold {covered:.0%} of the rows"]


def _about(names: list[str], change: str) -> str:
    if len(names) == 1 and not names[0].startswith(_SOME_LEVELS):
        return f"the effect of {names[0]} {change}"
    shown = names if len(names) <= 4 else [*names[:3], f"{len(names) - 3} more"]
    plural = change.replace("was ", "were ").replace("is ", "are ")
    return f"the effects of {wording.listed(shown)} {plural}"


def _on_products(stages: Sequence[Stage]) -> list[str]:
    """An average effect hardly moves when it turns out to depend on another predictor."""
    return [
        f"the effect of {pair[0].column} depends on {pair[1].column}, which an average hides"
        for stage in stages
        if stage.remedy is not None
        and (pair := stage.remedy.change.product)
        and stage.hypothesis.alternative.size() > _LARGE_PRODUCT
    ]


def reasons_it_matters(
    effects: pd.DataFrame, first: Residuals, stages: Sequence[Stage]
) -> list[str]:
    """Each way in which a conclusion changes, in words; none if they all stand."""
    changed: dict[str, dict[str, None]] = {}
    for row in effects.itertuples():
        if (change := _change_in(row)) is not None:
            has_levels = (effects.predictor == row.predictor).sum() > 1
            name = f"{_SOME_LEVELS} {row.predictor}" if has_levels else str(row.predictor)
            changed.setdefault(change, {})[name] = None
    reasons = [_about(list(names), change) for change, names in changed.items()]
    return [*reasons, *_on_products(stages), *_on_coverage(first)]
