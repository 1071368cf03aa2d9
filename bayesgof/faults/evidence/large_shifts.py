"""The exact gain in log likelihood from adding columns to the mean.

A large fault in a discrete or skewed response is not the even shift of u that the closed form
assumes. That form then understates it, and the mixture or the spread would take the blame.
"""

from typing import Any

import numpy as np

from bayesgof.faults.evidence.baseline import Baseline
from bayesgof.faults.evidence.intervals import moments, wide_rows
from bayesgof.faults.evidence.laplace import mode_of
from uresiduals.conventions.errors import GofError
from uresiduals.conventions.validation import Array
from uresiduals.families.gaussian import Gaussian
from uresiduals.numerics.tails import Bounds


def _by_refitting(model: Any, columns: Array) -> float:
    try:
        wider = model.widened(columns)
    except GofError:
        return np.nan
    # A fitted scale is too small by this share, which would inflate the gain.
    kept = 1 - wider.designs[0].size / len(columns)
    return (wider.log_likelihood() - model.log_likelihood()) * kept


def _by_shifting_intervals(baseline: Baseline, columns: Array) -> float:
    bounds, zero = baseline.residuals.bounds, np.zeros(baseline.n)
    fitted, wide = baseline.fitted / baseline.root[:, None] * np.sqrt(baseline.n), wide_rows(bounds)

    def terms(shift: Array) -> tuple[float, Array, Array]:
        found = moments(Bounds(bounds.lower - shift, bounds.upper - shift), wide)
        return found.log_likelihood.sum(), found.mean, 1 - found.variance

    design = np.hstack([baseline.shift[:, None] * columns, fitted])
    return mode_of(terms, design, zero).value - mode_of(terms, fitted, zero).value


def is_linear(model: Any) -> bool:
    """Whether the model has normal errors about a mean that is linear in its coefficients."""
    family = getattr(model, "family", None)
    return isinstance(family, Gaussian) and family.link.name == "identity"


def exact_gain(baseline: Baseline, columns: Array) -> float:
    """NaN where the closed form is already exact, or nothing better is known."""
    model = baseline.residuals.null_model
    if not hasattr(model, "widened"):
        return _by_shifting_intervals(baseline, columns) if baseline.residuals.discrete else np.nan
    if is_linear(model):
        return np.nan
    return _by_refitting(model, columns)
