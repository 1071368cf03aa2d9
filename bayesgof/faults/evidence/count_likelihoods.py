"""The usual faults of count models, as exact likelihoods that keep the fitted means.

Extra variation in counts grows with the mean. As a mere scale of u it would lose to `spread`
along the fitted value, and the advice would miss the family that cures it.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from bayesgof.faults.evidence.alternatives import Alternative
from bayesgof.faults.evidence.merging import merged, unmerged
from uresiduals.conventions.errors import FitError, InputError
from uresiduals.conventions.validation import Array
from uresiduals.families import negative_binomial
from uresiduals.families.base import Family
from uresiduals.families.binomial import Binomial, log_choose
from uresiduals.families.modified_counts import Hurdle, Truncated, ZeroInflated
from uresiduals.families.negative_binomial import NegativeBinomial
from uresiduals.families.poisson import Poisson
from uresiduals.families.zeros import ContinuousHurdle
from uresiduals.models.regression import Regression
from uresiduals.models.residual_set import Residuals
from uresiduals.models.subjects import Subjects
from uresiduals.numerics.newton import differenced, maximise

_PRIOR_SD = 1.3  # of a log excess variance, or of the log odds of an extra zero
_MANY_ROWS, _CELL_WIDTH = 10_000, 0.002  # the latter is on the scale of the link


def _alternative(
    pattern: str,
    weight: float,
    log_ratio_at: Callable[[float], float],
    prior_mean: float,
    size: Callable[[float], float],
) -> Alternative:
    """Integrate one parameter out by Laplace's method."""

    def log_posterior(theta: Array, _: Array) -> Array:
        return log_ratio_at(theta[0, 0]) - 0.5 * ((theta[:, 0] - prior_mean) / _PRIOR_SD) ** 2

    objective = differenced(log_posterior, 0.01)
    best = maximise(objective, np.array([[prior_mean]]), tolerance=0.01, max_step=2.0)
    with np.errstate(all="ignore"):
        curvature = objective(best.parameters, np.arange(1))[2][0, 0, 0]
    log_ratio = best.value[0] - 0.5 * np.log(np.fmax(curvature * _PRIOR_SD**2, 1.0))
    return Alternative(
        weight=weight,
        log_ratio=log_ratio,
        pattern=pattern,
        size=lambda: size(best.parameters[0, 0]),
    )


def _sd_ratio(log_excess: float) -> float:
    return float(np.sqrt(1 + np.exp(log_excess)))


def positive_part(residuals: Residuals) -> Residuals | None:
    """For a hurdle or zero-inflated model, the residuals of its main part given y > 0.

    A fault in that part's mean leaves the extra zeros where they are. No shift of all the residuals
    does that, so it would pass for a change in spread.
    """
    model = residuals.info.regression
    if model is None:
        return residuals.above_floor
    if isinstance(model.family, Hurdle | ZeroInflated):
        family: Family = Truncated(model.family.count.link, model.family.count)
    elif isinstance(model.family, ContinuousHurdle):
        family = model.family.amount
    else:
        return None
    rows, designs = np.flatnonzero(model.y > 0), model.designs[: len(family.parameters)]
    theta = model.theta[: sum(design.size for design in designs)]
    part = Regression(family, model.y, model.weights, designs, theta)
    try:
        return residuals.take(rows, part.take(rows))
    except (FitError, InputError):  # the positive rows are too few to judge apart
        return None


def _overdispersion_given_totals(model: Regression, codes: Array) -> Alternative:
    """Given its subject's total, a Poisson count is multinomial, and an overdispersed one is
    Dirichlet-multinomial (Hausman, Hall and Griliches, 1984). That holds for any small total."""
    counted = model.y > 0
    y, mean = model.y[counted], model.mean[counted]
    totals, total_means = np.bincount(codes, model.y), np.bincount(codes, model.mean)
    totals, total_means = totals[totals > 0], total_means[totals > 0]

    def log_ratio(t: float) -> float:
        rows = negative_binomial.log_rising_excess(mean / np.exp(t), y)
        subjects = negative_binomial.log_rising_excess(total_means / np.exp(t), totals)
        return rows.sum() - subjects.sum()

    return _alternative("overdispersion", 0.6, log_ratio, -0.3, _sd_ratio)


def count_alternatives(
    model: Regression | None, subjects: Subjects | None = None, *, is_level_fitted: bool = True
) -> list[Alternative]:
    """A fitted level has fallen to make room for any extra zeros. One that was given has not."""
    if model is None or not isinstance(model.family, Poisson | NegativeBinomial | Binomial):
        return []
    family, is_large = model.family, len(model.y) > _MANY_ROWS
    rows = merged(model, _CELL_WIDTH, by_response=True) if is_large else unmerged(model)
    y, w, fitted, copies = rows
    mean = np.maximum(family.mean(fitted, w), 1e-300)
    null = family.logpdf(y, fitted, w)

    def overdispersion(weight: float, log_pmf: Callable[[Array], Array]) -> Alternative:
        """`log_pmf` takes the typical row's variance over the model's, less 1."""

        def log_ratio(t: float) -> float:
            # Integrating the coefficients out: each is less certain under the wider distribution.
            gain = copies @ (log_pmf(np.exp(t)) - null)
            return gain + model.designs[0].rank * np.log(_sd_ratio(t))

        return _alternative("overdispersion", weight, log_ratio, -0.3, _sd_ratio)

    def beta_binomial(excess: Array) -> Array:
        precision = (model.weights.mean() - 1) / excess
        a, b = precision * mean / w, precision * np.maximum(1 - mean / w, 1e-16)
        return log_choose(w, y) + special.betaln(y + a, w - y + b) - special.betaln(a, b)

    def extra_zeros(log_odds: float) -> float:
        raised = 1 + np.exp(log_odds) if is_level_fitted else 1.0
        eta = [family.link.predictor(mean / w * raised), *fitted[1:]]
        counted = family.logpdf(y, eta, w) + special.log_expit(-log_odds)
        either = np.logaddexp(special.log_expit(log_odds), counted)
        return copies @ (np.where(y == 0, either, counted) - null)

    if isinstance(family, Binomial):
        return [overdispersion(0.6, beta_binomial)] if w.max() > 1 else []
    found = [_alternative("excess zeros", 0.3, extra_zeros, -2.0, special.expit)]
    if isinstance(family, Poisson) and subjects is not None and family.link.name == "log":
        found.append(_overdispersion_given_totals(model, subjects.codes))
    elif isinstance(family, Poisson):
        typical = np.average(mean, weights=copies)
        found.append(
            overdispersion(
                0.4, lambda e: negative_binomial.log_pmf(y, mean, np.array([typical / e]))
            )
        )
        found.append(overdispersion(0.2, lambda e: negative_binomial.log_pmf(y, mean, mean / e)))
    return found
