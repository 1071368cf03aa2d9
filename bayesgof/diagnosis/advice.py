"""Puts a chosen change into words."""

import re

import numpy as np

from bayesgof.faults import shape
from bayesgof.faults.case import Case
from bayesgof.faults.evidence.alternatives import Alternative
from bayesgof.remedies.choosing import Choice, choose

_STILL_OVERDISPERSED = 2.0  # as a ratio of variances
_CLEARLY = 20.0  # as a likelihood-ratio statistic


def _options(fix: dict[str, str]) -> str:
    """Spelled for `fit` and for the command."""
    python = ", ".join(f'{name}="{value}"' for name, value in fix.items())
    flags = " ".join(
        f'--{name} "{value}"' if " " in value else f"--{name} {value}"
        for name, value in fix.items()
    )
    return f"Try: {python} (command line: {flags})"


def in_words(choice: Choice | None) -> str:
    if choice is None:
        return "Look at the plot."
    if choice.words is not None:
        return choice.words
    if choice.terms is not None:
        if re.search(r"\b(bs|C)\(", choice.terms):
            instead = "dropping the plain column of a spline or factor"
            return f"Try adding to the mean ({instead}): {choice.terms}"
        return f"Try adding to the mean: {choice.terms}"
    if "formula" in choice.fix:
        opening = "Try a gaussian model" if "family" in choice.fix else "Try"
        return f"{opening}: {choice.fix['formula']}"
    text = _options(choice.fix)
    return text if choice.remark is None else f"{text}; {choice.remark}"


def on_dispersion(case: Case, alternative: Alternative) -> list[str]:
    """A note for counts that would still vary far too much once this fault was mended."""
    baseline = case.baseline
    scale = baseline.scale_log_ratio
    if not baseline.counts or scale is None or alternative.whole_distribution:
        return []
    # What the fault gains beyond a free scale tells how much of the variance it explains.
    explained = 2 * max(alternative.log_ratio - scale, 0.0) / baseline.n
    left = np.mean(baseline.working**2) * np.exp(-explained)
    if left < _STILL_OVERDISPERSED or baseline.n * (left - 1 - np.log(left)) < _CLEARLY:
        return []
    remedy = in_words(choose(case, shape.changes_for(case.residuals, "overdispersion")))
    return [f"The counts are overdispersed as well, which can pass for other faults. {remedy}"]
