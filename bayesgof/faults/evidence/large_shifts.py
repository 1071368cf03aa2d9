"""The exact gain in log likelihood from adding columns to the mean.

A large fault in a discrete or skewed response is not the even shift of u that the closed form
assumes. That form then understates it, and the mixture or the spread would take the blame.
"""

import numpy as np

from bayesgof.faults.evidence.baseline import Baseline
from bayesgof.faults.evidence.intervals import moments, wide_rows
from bayesgof.faults.evidence.laplace import mode_of
from uresiduals.conventions.validation import Array
from uresiduals.models.regression import Regression
from uresiduals.numerics.designs import Design
from uresiduals.numerics.tails import Bounds


def _by_refitting(model: Regression, columns: Array) -> float:
    mean, *others = model.designs
    wider = Design.of(np.hstack([mean.columns(len(columns)), columns]), mean.offset)
    designs = (wider, *others)
    start = np.concatenate([d.project(eta) for d, eta in zip(designs, model.eta, strict=True)])
    larger = Regression(model.family, model.y, model.weights, designs, start)
    best = Regression(
        model.family, model.y, model.weights, designs, larger.refit(model.y[None])[0][0]
    )
    # A fitted scale is too small by this share, which would inflate the gain.
    return (best.log_likelihood() - model.log_likelihood()) * (1 - wider.size / len(columns))


def _by_shifting_intervals(baseline: Baseline, columns: Array) -> float:
    bounds, zero = baseline.residuals.bounds, np.zeros(baseline.n)
    fitted, wide = baseline.fitted / baseline.root[:, None] * np.sqrt(baseline.n), wide_rows(bounds)

    def terms(shift: Array) -> tuple[float, Array, Array]:
        found = moments(Bounds(bounds.lower - shift, bounds.upper - shift), wide)
        return found.log_likelihood.sum(), found.mean, 1 - found.variance

    design = np.hstack([baseline.shift[:, None] * columns, fitted])
    return mode_of(terms, design, zero).value - mode_of(terms, fitted, zero).value


def exact_gain(baseline: Baseline, columns: Array) -> float:
    """NaN where the closed form is already exact, or nothing better is known."""
    model = baseline.residuals.null_model
    if not isinstance(model, Regression):
        return _by_shifting_intervals(baseline, columns) if baseline.residuals.discrete else np.nan
    if (model.family.name, model.family.link.name) == ("gaussian", "identity"):
        return np.nan
    return _by_refitting(model, columns)
