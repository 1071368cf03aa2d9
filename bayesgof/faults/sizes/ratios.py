"""A predictor's hazard ratio in each period, or its odds ratio at each cut point, by refitting."""

from typing import NamedTuple

import numpy as np

from bayesgof.faults.evidence.cut_points import CutPoints
from bayesgof.faults.evidence.periods import Periods
from bayesgof.faults.evidence.varying_effects import Block, Steps, form_in_model, span_of
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import Predictor
from uresiduals.families.ordered import Ordered
from uresiduals.models.residual_set import Residuals
from uresiduals.numerics.designs import orthonormal
from uresiduals.numerics.newton import maximise

_RIDGE = 1e-6  # keeps a fit finite where a level has no event in some period
_UNBOUNDED = 10.0  # a standard error of a log ratio that only such a level has
_TOLERANCE = 1e-8


class Ratios(NamedTuple):
    """The effect of one contrast, on the scale of the linear predictor."""

    contrast: str  # as in "karno 75 against 40"
    in_model: Array  # the same at every step, unless the model is split in time
    by_step: Array  # NaN where the rows cannot bound it
    errors: Array

    @property
    def departure(self) -> float:
        return float(np.nansum(((self.by_step - self.in_model) / self.errors) ** 2))


class Contrasts(NamedTuple):
    """Columns for a predictor, in which a coefficient is the effect that `names` describes."""

    columns: Array
    names: list[str]


def _contrasts(axis: Predictor, steps: Steps, span: Array) -> Contrasts:
    """Each level against the first, or the upper quartile against the lower in the model's form."""
    if axis.levels is not None:
        first, *others = axis.levels
        names = [f"{axis.name} {level} against {first}" for level in others]
        return Contrasts(steps.centred(axis.indicators()[steps.rows, 1:]), names)

    x = axis.values
    ends = np.quantile(x, [0.25, 0.75], method="nearest")
    ends = ends if ends[0] < ends[1] else np.array([x.min(), x.max()])
    form = form_in_model(axis, steps, span) or np.positive
    low, high = form(ends)
    shown = ends.round(2 - int(np.floor(np.log10(ends[1] - ends[0]))))  # the gap to three figures
    name = f"{axis.name} {shown[1]:z.10g} against {shown[0]:z.10g}"
    if axis.is_date:
        name = f"{axis.name} {ends[1] - ends[0]:,.0f} days later"
    return Contrasts(steps.centred(form(x[steps.rows, None])) / (high - low), [name])


def _fit_at_cut(cuts: CutPoints, columns: Array, k: int) -> tuple[Array, Array]:
    """The binary regression of being above a cut point (Brant, 1990), as a change to the model."""
    family, is_above = Ordered(cuts.link, 2), (cuts.levels > k).astype(float)
    ridge = _RIDGE * np.eye(columns.shape[1])

    def objective(theta: Array, _: Array) -> tuple[Array, Array, Array]:
        eta = [cuts.eta + columns @ theta[0], cuts.cuts[k : k + 1]]
        value, (score, _), information = family.derivatives(is_above, eta, np.ones(1))
        return (
            value.sum() - 0.5 * (theta @ ridge @ theta[0]),
            score @ columns - theta @ ridge,
            ((columns.T * information[0, 0]) @ columns + ridge)[None],
        )

    theta = maximise(objective, np.zeros((1, len(ridge))), tolerance=_TOLERANCE).parameters
    return theta[0], np.linalg.pinv(objective(theta, theta)[2][0], hermitian=True)


def _fits_by_period(
    periods: Periods, columns: Array, varying: int, patterns: Array
) -> list[tuple[Array, Array]]:
    """One fit, in which the last `varying` columns' effects follow the patterns. For each period,
    the change to the coefficients of the columns, and its covariance."""
    width = columns.shape[1]
    blocks = [
        Block(np.ones((len(patterns), 1)), slice(width - varying)),
        Block(patterns, slice(width - varying, None)),
    ]
    # From all the parameters to the coefficients of the columns, in each period.
    maps = np.concatenate(
        [np.kron(block.patterns[:, None, :], np.eye(width)[:, block.columns]) for block in blocks],
        axis=2,
    )
    ridge = _RIDGE * np.eye(maps.shape[2])

    def objective(theta: Array, _: Array) -> tuple[Array, Array, Array]:
        value, derivatives = periods.after_changes(columns, maps @ theta[0])
        score, information = derivatives.joined(blocks)
        penalty = 0.5 * (theta @ ridge @ theta[0])
        return value - penalty, score - theta @ ridge, (information + ridge)[None]

    start = np.zeros((1, len(ridge)))
    theta = maximise(objective, start, tolerance=_TOLERANCE, max_step=2.0).parameters
    covariance = np.linalg.pinv(objective(theta, theta)[2][0], hermitian=True)
    return [(each @ theta[0], each @ covariance @ each.T) for each in maps]


def _effects(own: Array, others: list[Array], predictors: Array) -> Array:
    """The coefficients of a predictor's own columns in some linear predictors, by least squares
    on all the predictors' columns. That is exact in an additive model, and is an average in one
    with products or splines."""
    spanned, to_coefficients = orthonormal(np.hstack([np.ones((len(own), 1)), own, *others]), 1e-8)
    return to_coefficients[1 : 1 + own.shape[1]] @ (spanned.T @ predictors)


def _effects_by_period(
    periods: Periods, own: Array, others: list[Array], predictors: Array
) -> Array:
    """Where the model is itself split within a period, its parts count by their events."""
    follow_up, _, parts = periods.model.episodes
    events = np.zeros((periods.count, parts.max() + 1))
    period = np.searchsorted(periods.ends, follow_up.time[follow_up.event])
    np.add.at(events, (period, parts[follow_up.event]), 1)
    used = np.flatnonzero(events.any(axis=0))
    by_part = [
        _effects(own[here], [each[here] for each in others], predictors[here])
        for here in parts == used[:, None]
    ]
    return np.tensordot(events[:, used] / events.sum(axis=1, keepdims=True), by_part, axes=1)


def ratios_of(
    residuals: Residuals, steps: CutPoints | Periods, axis: Predictor, patterns: Array | None = None
) -> Ratios:
    """For the contrast of the predictor that is least constant.

    `patterns` are the curves that a hazard ratio may follow; by default it is free in each period.
    """
    rows = steps.rows
    ones = np.ones((len(rows), 1))
    span = span_of(steps)
    own = _contrasts(axis, steps, span)
    count = len(own.names)
    others = [
        _contrasts(each, steps, span).columns
        for each in residuals.encoded
        if each.name != axis.name
    ]
    whole = orthonormal(np.hstack([ones, own.columns, steps.design]), 1e-8)[0] * np.sqrt(len(rows))
    if isinstance(steps, CutPoints):
        fits = [_fit_at_cut(steps, whole, k) for k in range(len(steps.cuts))]
        effects = np.array([_effects(own.columns, others, np.column_stack([steps.eta, whole]))])
    else:
        columns = np.hstack([whole[:, 1 + count :], whole[:, 1 : 1 + count]])
        patterns = np.eye(steps.count) if patterns is None else patterns
        fits = _fits_by_period(steps, columns, count, patterns)
        effects = _effects_by_period(
            steps, own.columns, others, np.column_stack([steps.centred(steps.eta), columns])
        )

    effects = np.broadcast_to(effects, (len(fits), *effects.shape[1:]))
    in_model, of_columns = effects[:, :, 0], effects[:, :, 1:]
    changes, covariances = map(np.array, zip(*fits, strict=True))
    by_step = in_model + np.einsum("kij,kj->ki", of_columns, changes)
    errors = np.sqrt(np.einsum("kij,kij->ki", of_columns @ covariances, of_columns))
    by_step[~(errors < _UNBOUNDED)] = np.nan
    found = map(Ratios, own.names, in_model.T, by_step.T, errors.T)
    return max(found, key=lambda ratios: ratios.departure)
