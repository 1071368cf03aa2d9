"""The evidence that the response is not of the sort that its family assumes.

A density and a probability cannot be compared. So a continuous model is credited with the
probability of y give or take half a width: the width to which y was recorded, or the widest that
would be harmless, whichever is less.
"""

import numpy as np
from scipy import special

from bayesgof.faults.evidence.alternatives import Alternative, Standing
from bayesgof.faults.evidence.resolution import RecordedValues
from uresiduals.conventions.errors import GofError
from uresiduals.conventions.validation import Array
from uresiduals.families import family_named
from uresiduals.models.regression import Regression
from uresiduals.models.residual_set import Residuals
from uresiduals.numerics.designs import Design
from uresiduals.numerics.tails import NARROW, Bounds, log_mass

# Rounding to this many residual standard deviations makes up a twentieth of their variance.
_HARMLESS = float(np.sqrt(12 / 20))
_FINEST = 0.1  # likewise: values closer than this may be equal by a habit of recording
_FEW_LEVELS, _MOST_RATINGS = 7, 10
_FEW_UNITS = 60  # whole numbers that are mostly larger are a measurement as likely as a count
_LEAST_PILE = 3
_WEIGHT = 0.05


def _fact(pattern: str, log_ratio: float, size: float, **details: object) -> Alternative:
    return Alternative(
        weight=_WEIGHT,
        log_ratio=float(log_ratio),
        pattern=pattern,
        topic=pattern,
        details=details,
        size=lambda: float(size),
        standing=Standing.FACT,
    )


def _spreads(residuals: Residuals) -> Array:
    """Each row's standard deviation on the response's scale."""
    model, y = residuals.info.regression, np.asarray(residuals.response)
    if model is not None:
        return np.broadcast_to(np.sqrt(model.family.variance(model.eta, model.weights)), y.shape)
    return np.full(len(y), np.std(y if residuals.fitted is None else y - residuals.fitted))


def _gain_as(model: Regression, names: tuple[str, ...], y: Array) -> float:
    """What the best of some discrete families gains, less the BIC's charge for it."""
    half = 0.5 if not model.family.discrete else 0.0
    before = model.log_likelihood()
    if half:
        ends = (model.family.scores(model.y + k, model.eta, model.weights) for k in (-half, half))
        before = log_mass(Bounds(*ends)).sum()
    gains = [-np.inf]
    for name in names:
        family = family_named(name, None)
        designs = [Design.of(model.designs[0].columns(len(y)))]
        designs += [Design.constant() for _ in family.parameters[1:]]
        try:
            trial = Regression.fitted_to(family, y, np.ones(1), designs)
        except GofError:
            continue
        extra = trial.theta.size - model.theta.size
        gains.append(trial.log_likelihood() - before - 0.5 * extra * np.log(len(y)))
    return max(gains)


def _on_a_grid(residuals: Residuals, recorded: RecordedValues, spread: float) -> list[Alternative]:
    """Two values, a rating, a count or a rounded number, under a continuous family."""
    values, step, n = recorded.values, recorded.resolution, len(residuals)
    if len(values) == 2:
        return [_fact("binary", n * np.log(2), 2)]
    if step == 0 or len(values) > 0.6 * n:
        return []
    width = min(step, _HARMLESS * spread)
    if len(values) <= min(_FEW_LEVELS, n / 3):
        width = min(width, step / 2)
    coarseness = n * np.log(step / width)
    starts_low = recorded.is_whole and values[0] in (0, 1)
    is_rating = starts_low and values[-1] <= _MOST_RATINGS
    # A count thins out at the top, where a rating ends with a well-used category.
    thins_out = recorded.counts[-1] <= max(2, 0.02 * n)
    found = []
    if is_rating and (values[0] == 1 or not thins_out):
        found.append(_fact("rating", coarseness, len(values)))
    elif coarseness > 0:
        found.append(_fact("rounded", coarseness, step / spread, step=step))
    model = residuals.info.regression
    counts_up = starts_low and np.all(np.diff(values[:4]) == 1) and np.median(values) < _FEW_UNITS
    if counts_up and model is not None and (values[0] == 0 or not is_rating):
        gain = _gain_as(model, ("poisson", "negative-binomial"), model.y)
        found.append(_fact("count", coarseness + gain + (2.0 if thins_out else 0.0), values[-1]))
    return found


def _pile_at_end(residuals: Residuals, value: float, side: int, widths: Array) -> list[Alternative]:
    """Rows at the top (side 1) or the bottom may mean "this or beyond". One sets the bound."""
    rows = np.flatnonzero(residuals.response == value)
    lower, upper = (end[rows] for end in residuals.bounds)
    is_point = ~(upper - lower > NARROW)
    if is_point.any() and np.isinf(upper if side > 0 else lower).any():
        return []  # the model has some rows censored here, and the others are known to be exact
    cell = Bounds(
        np.where(is_point, lower - widths[rows] / 2, lower),
        np.where(is_point, upper + widths[rows] / 2, upper),
    )
    beyond = special.log_ndtr(-cell.lower if side > 0 else cell.upper)
    gains = beyond - log_mass(cell)
    if len(rows) < _LEAST_PILE or not gains.max() > 1e-9:
        return []
    pattern = "ceiling" if side > 0 else "floor"
    share = len(rows) / len(residuals)
    return [_fact(pattern, gains.sum() - gains.max(), share, value=value, count=len(rows))]


def _pile_inside(recorded: RecordedValues, n: int) -> list[Alternative]:
    """One value that is far commoner than the next, which no habit of rounding explains."""
    runner_up, top = np.argsort(recorded.counts, kind="stable")[-2:]
    count, usual = recorded.counts[top], recorded.counts[runner_up] + 1
    if top in (0, len(recorded.values) - 1) or count < max(3 * usual, 0.05 * n):
        return []
    log_ratio = count * np.log(count / usual) - (count - usual) - np.log(len(recorded.values))
    return [_fact("pile", log_ratio, count / n, value=recorded.values[top], count=count)]


def _of_counts(residuals: Residuals, recorded: RecordedValues) -> list[Alternative]:
    model, y = residuals.info.regression, np.asarray(residuals.response)
    if model is None or not model.family.discrete:
        return []
    found = []
    if recorded.values.tolist() == [0, 1] and np.all(model.family.limits(model.weights)[1] > 1e9):
        found.append(_fact("binary", _gain_as(model, ("binomial",), y), 2))
    unbounded = np.isinf(model.family.limits(model.weights)[1]).all()
    if y.min() > 0 and unbounded and not model.family.outside(np.zeros(1), model.weights).any():
        zeros = np.exp(model.family.logpdf(np.zeros(len(y)), model.eta, model.weights))
        # If even the ones are missing, the counts are merely narrower than the family is.
        if y.min() == 1:
            found.append(_fact("no zeros", -np.log1p(-zeros).sum(), zeros.sum()))
    return found


def type_alternatives(residuals: Residuals, recorded: RecordedValues) -> list[Alternative]:
    n, bounds = len(residuals), residuals.bounds
    if len(recorded.values) < 2 or recorded.counts.max() < 2:
        return []
    continuous = np.mean(bounds.upper - bounds.lower > NARROW) < 0.5
    spreads = _spreads(residuals)
    found = _of_counts(residuals, recorded)
    if continuous:
        found += _on_a_grid(residuals, recorded, float(np.sqrt(np.mean(spreads**2))))
        found += _pile_inside(recorded, n)
    # The ends of a rating, and the zeros of a count, are well used by their nature.
    is_whole_sort = any(
        each.pattern in ("binary", "rating", "count") and each.log_ratio > np.log(n)
        for each in found
    )
    if len(recorded.values) > 2 and not is_whole_sort:
        widths = np.maximum(recorded.resolution / spreads, _FINEST)
        found += _pile_at_end(residuals, recorded.values[-1], 1, widths)
        if continuous or recorded.values[0] > 1:
            found += _pile_at_end(residuals, recorded.values[0], -1, widths)
    return found
