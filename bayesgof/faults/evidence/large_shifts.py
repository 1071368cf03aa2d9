"""The exact gain in log likelihood from adding columns to the mean, and how far that moves u.

A large fault in a discrete or skewed response is not the even shift of u that the closed form
assumes. That form then understates it, and the mixture or the spread would be named instead.
"""

import numpy as np
from scipy import special

from bayesgof.faults.evidence.baseline import Baseline
from bayesgof.faults.evidence.laplace import mode_of
from uresiduals.conventions.errors import GofError
from uresiduals.conventions.validation import Array
from uresiduals.families.base import Eta
from uresiduals.families.coarsened import Coarsened
from uresiduals.models.capabilities import Extendable
from uresiduals.models.regression import Regression
from uresiduals.numerics.absorbed_designs import AbsorbedDesign
from uresiduals.numerics.intervals import moments, wide_rows
from uresiduals.numerics.tails import Bounds


def _by_refitting(model: Extendable, columns: Array) -> float:
    try:
        wider = model.with_columns(columns)
    except GofError:
        return np.nan
    # A fitted scale is too small by this share, which would inflate the gain.
    kept = 1 - wider.designs[0].rank / len(columns) if len(wider.designs) > 1 else 1.0
    return (wider.log_likelihood() - model.log_likelihood()) * kept


def _by_shifting_intervals(baseline: Baseline, columns: Array) -> float:
    """Explicit coefficients are refitted. Absorbed ones follow the columns to first order."""
    bounds, zero, root = baseline.residuals.bounds, np.zeros(baseline.n), baseline.root[:, None]
    fitted, wide = baseline.fitted.basis / root * np.sqrt(baseline.n), wide_rows(bounds)
    added = baseline.fitted.absorbed.residualise(root * baseline.shift[:, None] * columns) / root

    def terms(shift: Array) -> tuple[float, Array, Array]:
        found = moments(Bounds(bounds.lower - shift, bounds.upper - shift), wide)
        return found.log_likelihood.sum(), found.mean, 1 - found.variance

    design = np.hstack([added, fitted])
    return mode_of(terms, design, zero).value - mode_of(terms, fitted, zero).value


def exact_gain(baseline: Baseline, columns: Array) -> float:
    """NaN where the closed form is already exact, or nothing better is known."""
    model = baseline.residuals.null_model
    if not isinstance(model, Extendable):
        return _by_shifting_intervals(baseline, columns) if baseline.residuals.discrete else np.nan
    if baseline.residuals.info.is_linear:
        return np.nan
    # An error in the level is another alternative, so the columns get no credit for it.
    return _by_refitting(baseline.with_level or model, columns)


def _scores_at_centres(model: Regression, eta: Eta) -> Array:
    """The normal score of each row's typical response, were these its linear predictors."""
    family, fitted = model.family, model.eta
    if isinstance(family, Coarsened):
        family = family.exact
        fitted, eta = fitted[: len(family.parameters)], eta[: len(family.parameters)]
    centre = np.broadcast_to(family.centre(0, fitted, model.weights), model.y.shape)
    scores = family.scores(centre, eta, model.weights)
    if model.family.discrete and len(np.unique(model.y)) == 2:
        # Where a stretch of rows is all alike, the fitted chance runs off to 0 or 1. The rows
        # cannot tell that from a chance of half a row in n.
        limit = -special.ndtri(0.5 / len(model.y))
        return np.clip(scores, -limit, limit)
    return scores


def _refitted_eta(baseline: Baseline, columns: Array) -> tuple[Regression, Eta] | None:
    """The model, and its linear predictors once the columns are added, with its scale as it was."""
    model = baseline.with_level or baseline.residuals.info.regression
    if model is None or model.info.is_linear:
        return None
    try:
        first, *others = model.with_columns(columns).eta
    except GofError:
        return None
    kept = (
        model.eta[k] if model.family.role(k) == "scale" else part
        for k, part in enumerate(others, start=1)
    )
    return model, [first, *kept]


def exact_moves(baseline: Baseline, columns: Array) -> Array | None:
    """How far adding the columns moves each row's u; None if nothing beats the closed form."""
    if (refitted := _refitted_eta(baseline, columns)) is None:
        return None
    model, eta = refitted
    moves = _scores_at_centres(model, model.eta) - _scores_at_centres(model, eta)
    return moves if np.isfinite(moves).all() else None


def _step_coefficient(model: Regression, change: Array, step: Array) -> float:
    """How much of a refit's change in the linear predictor is the step's own."""
    n = len(step)
    design = np.column_stack([step, np.ones(n), model.designs[0].columns(n)])
    if isinstance(absorbing := model.designs[0], AbsorbedDesign):
        design = np.column_stack([step - absorbing.in_levels(step), absorbing.basis])
        design *= absorbing.levels.scale[:, None]
        change = change * absorbing.levels.scale
    return float(np.linalg.lstsq(design, change)[0][0])


def _either_side(baseline: Baseline, step: Array) -> tuple[Regression, list[Eta]] | None:
    """The model, and its refitted linear predictors with every row before a step, and after it."""
    if (refitted := _refitted_eta(baseline, step)) is None:
        return None
    model, (first, *others) = refitted
    coefficient = _step_coefficient(model, first - model.eta[0], step)
    return model, [[first + coefficient * (side - step[:, 0]), *others] for side in (0, 1)]


def exact_jump(baseline: Baseline, step: Array) -> float | None:
    """The same for the rows' passing from 0 to 1 in one column, on average."""
    if (found := _either_side(baseline, step)) is None:
        return None
    before, after = (_scores_at_centres(found[0], eta) for eta in found[1])
    jump = float(np.mean(before - after))
    return jump if np.isfinite(jump) else None


def means_beside(baseline: Baseline, step: Array) -> list[Array] | None:
    """Each row's mean were it before the step, and were it after; None if there is no refit."""
    if (found := _either_side(baseline, step)) is None:
        return None
    model, sides = found
    return [np.broadcast_to(model.family.fitted(eta, model.weights), baseline.n) for eta in sides]
