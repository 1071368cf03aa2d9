"""The evidence that the response is not of the type that its family assumes.

A density and a probability cannot be compared. So a continuous model is credited with the
probability of y give or take half a width: the width to which y was recorded, or the widest that
would be harmless, whichever is less.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from bayesgof.faults.evidence.alternatives import Alternative, Standing
from bayesgof.faults.evidence.resolution import RecordedValues
from uresiduals.conventions.errors import GofError
from uresiduals.conventions.validation import Array
from uresiduals.families import family_named
from uresiduals.models.regression import Regression
from uresiduals.models.residual_set import Residuals
from uresiduals.numerics.absorbed_designs import AbsorbedDesign
from uresiduals.numerics.designs import Design
from uresiduals.numerics.tails import NARROW, Bounds, log_mass

# Rounding to this many residual standard deviations makes up a twentieth of their variance.
_HARMLESS = float(np.sqrt(12 / 20))
_FINEST = 0.1  # likewise: values closer than this may be equal by a habit of recording
_MOST_CLASSES = 11  # as on a scale from 0 to 10
_REAL_SHARE = 0.1  # of the rows. A fact about fewer describes those rows, and not the response.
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


def _of_some_rows(fact: Alternative, share: float) -> Alternative:
    return fact if share >= _REAL_SHARE else replace(fact, standing=Standing.ORDINARY)


def _pile(pattern: str, log_ratio: float, value: float, count: int, n: int) -> Alternative:
    return _of_some_rows(_fact(pattern, log_ratio, count / n, value=value, count=count), count / n)


def _spreads(residuals: Residuals) -> Array:
    """Each row's standard deviation on the response's scale."""
    model, y = residuals.info.regression, np.asarray(residuals.response)
    if model is not None:
        return np.broadcast_to(np.sqrt(model.family.variance(model.eta, model.weights)), y.shape)
    return np.full(len(y), np.std(y if residuals.fitted is None else y - residuals.fitted))


def _log_probability(residuals: Residuals, below: Array | float, above: Array | float) -> Array:
    """That the model gives to each row's response, give or take these distances."""
    model, y = residuals.info.regression, np.asarray(residuals.response)
    if model is not None:
        return model.family.log_interval(y - below, y + above, model.eta, model.weights)
    lower, upper = residuals.bounds
    return log_mass(
        Bounds(lower - below / _spreads(residuals), upper + above / _spreads(residuals))
    )


def _score_as(model: Regression, name: str, trials: Array | None = None) -> float:
    """The log likelihood in a discrete family, less the BIC's penalty for any extra parameter."""
    family, n = family_named(name, None), len(model.y)
    offset = model.designs[0].offset if model.family.discrete and trials is None else None
    mean = model.designs[0]
    if isinstance(mean, AbsorbedDesign):
        designs: list[Design] = [mean.with_offset(offset)]
    else:
        designs = [Design.of(mean.columns(n), offset)]
    designs += [Design.constant() for _ in family.parameters[1:]]
    try:
        refit = Regression.fitted_to(
            family, model.y, np.ones(1) if trials is None else trials, designs
        )
    except GofError:
        return -np.inf
    return refit.log_likelihood() - 0.5 * (refit.theta.size - model.theta.size) * np.log(n)


def _in_classes(residuals: Residuals, values: Array, as_recorded: Array) -> float:
    """Each value stands for all that are nearer to it than to another, and one row sets it."""
    places = np.searchsorted(values, np.asarray(residuals.response))
    half_gaps = np.concatenate([[np.inf], np.diff(values) / 2, [np.inf]])
    gains = _log_probability(residuals, half_gaps[places], half_gaps[places + 1]) - as_recorded
    return float(gains.sum() - sum(gains[places == k].max() for k in range(len(values))))


def _discrete_types(residuals: Residuals, recorded: RecordedValues) -> list[Alternative]:
    """Two values, a few classes, a count or a rounded number, under a continuous family."""
    values, step, found = recorded.values, recorded.resolution, []
    spread = float(np.sqrt(np.mean(_spreads(residuals) ** 2)))
    is_coarse = step > _HARMLESS * spread
    is_count = recorded.is_whole and values[0] in (0, 1)
    if len(values) > _MOST_CLASSES and not is_coarse and not is_count:
        return []
    width = np.clip(step, _FINEST * spread, _HARMLESS * spread)
    as_recorded = _log_probability(residuals, width / 2, width / 2)
    if len(values) <= _MOST_CLASSES:
        pattern = "binary" if len(values) == 2 else "classes"
        found.append(_fact(pattern, _in_classes(residuals, values, as_recorded), len(values)))
    if len(values) > 2 and is_coarse and not (is_count and found):
        gain = np.sum(_log_probability(residuals, step / 2, step / 2) - as_recorded)
        found.append(_fact("rounded", gain, step / spread, step=step))
    model = residuals.info.regression
    if len(values) > 2 and is_count and model is not None:
        best = max(_score_as(model, name) for name in ("poisson", "negative-binomial"))
        found.append(_fact("count", best - as_recorded.sum(), values[-1]))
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
    if len(rows) < 2 or not gains.max() > 1e-9:
        return []
    pattern = "ceiling" if side > 0 else "floor"
    return [_pile(pattern, gains.sum() - gains.max(), value, len(rows), len(residuals))]


def _pile_inside(recorded: RecordedValues, n: int) -> list[Alternative]:
    """One value has a frequency of its own, against that of the next commonest."""
    runner_up, top = np.argsort(recorded.counts, kind="stable")[-2:]
    count, usual = recorded.counts[top], recorded.counts[runner_up] + 1
    if top in (0, len(recorded.values) - 1) or count < 3 * usual:  # as rounding alone may give
        return []
    log_ratio = count * np.log(count / usual) - (count - usual) - np.log(len(recorded.values))
    return [_pile("pile", log_ratio, recorded.values[top], count, n)]


def _count_types(residuals: Residuals, recorded: RecordedValues) -> list[Alternative]:
    """A count with no upper limit may really be binary, be out of some trials, or never be zero."""
    model, y = residuals.info.regression, np.asarray(residuals.response)
    if model is None or not model.family.discrete:
        return []
    if not np.isinf(model.family.limits(model.weights)[1]).all():
        return []
    found, effort = [], np.exp(model.designs[0].offset)
    trials = np.rint(effort)
    if recorded.values.tolist() == [0, 1]:
        found.append(_fact("binary", _score_as(model, "binomial") - model.log_likelihood(), 2))
    elif "offset" in residuals.model_columns and np.allclose(trials, effort) and all(y <= trials):
        # Both have a free dispersion, so that the upper limit alone takes the credit.
        gain = _score_as(model, "beta-binomial", trials) - _score_as(model, "negative-binomial")
        found.append(_fact("successes", gain, np.max(y / trials)))
    # If even the ones are missing, the counts are merely narrower than the family is.
    if y.min() == 1 and not model.family.outside(np.zeros(1), model.weights).any():
        zeros = np.exp(model.family.logpdf(np.zeros(len(y)), model.eta, model.weights))
        fact = _fact("no zeros", -np.log1p(-zeros).sum(), zeros.sum())
        found.append(_of_some_rows(fact, zeros.mean()))
    return found


def type_alternatives(residuals: Residuals, recorded: RecordedValues) -> list[Alternative]:
    n, bounds, values = len(residuals), residuals.bounds, recorded.values
    if len(values) < 2 or recorded.counts.max() < 2:
        return []
    is_continuous = np.mean(bounds.upper - bounds.lower > NARROW) < 0.5
    found = _count_types(residuals, recorded)
    if is_continuous:
        found += _discrete_types(residuals, recorded) + _pile_inside(recorded, n)
    if len(values) > 2:
        widths = np.maximum(recorded.resolution / _spreads(residuals), _FINEST)
        found += _pile_at_end(residuals, values[-1], 1, widths)
        if is_continuous or values[0] > 1:
            found += _pile_at_end(residuals, values[0], -1, widths)
    return found
