"""Each row's CDF averaged over posterior draws, with leave-one-out weights where they are known."""

import functools
import warnings

import numpy as np
from scipy import special

from uresiduals.adapters.pymc.graphs import Draws, Response
from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array, counted
from uresiduals.numerics.tails import Bounds, normal_scores, repair_tail

_UNRELIABLE_K = 0.7
_LAST_DIGITS = 1e-11  # an upper tail taken as 1 − CDF is noise below this
_ATOM = 1e-8


def leave_one_out(log_likelihood: Array) -> tuple[Array, Array]:
    """Pareto-smoothed log weights of shape (draws, rows), and each row's Pareto k."""
    import arviz

    by_row = np.array(log_likelihood.T)
    varies = np.ptp(by_row, axis=1) > 1e-10
    weights = np.zeros_like(by_row)
    k = np.zeros(len(by_row))
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # about a large k, which gets a note
        if varies.any() and arviz.__version__.startswith("0."):
            weights[varies], k[varies] = arviz.psislw(-by_row[varies])
        elif varies.any():
            from arviz_stats.base import array_stats

            weights[varies], k[varies] = array_stats.psislw(by_row[varies])  # which negates it
    return special.log_softmax(weights, axis=1).T, k


def _weights(count: int, log_likelihood: Array | None) -> tuple[Array, list[str]]:
    averaged = f"Residuals use the analytic CDF, averaged over {counted(count, 'posterior draw')}"
    if log_likelihood is None:
        return np.full((count, 1), -np.log(count)), [
            f"{averaged}. Each row helped to fit the model; add a log-likelihood to idata for "
            "residuals that allow for that."
        ]
    if not np.isfinite(log_likelihood).all() or count < 50:
        raise InputError("Leave-one-out weights need a finite log-likelihood and 50 or more draws.")
    weights, k = leave_one_out(log_likelihood)
    notes = [f"{averaged} with leave-one-out (PSIS) weights."]
    if unreliable := int((k > _UNRELIABLE_K).sum()):
        notes.append(
            f"Pareto k is above {_UNRELIABLE_K} in {counted(unreliable, 'row')}, most of all at "
            f"position {k.argmax()}: such a row sways the fit, and its residual is approximate."
        )
    return weights, notes


def bounds(
    response: Response, draws: Draws, log_likelihood: Array | None
) -> tuple[Bounds, list[str]]:
    log_weights, notes = _weights(len(next(iter(draws.values()))), log_likelihood)
    log_cdf = response.log_cdf(draws)
    y = response.y
    log_density = functools.cache(lambda: response.log_density(draws))  # compiled only if needed

    def average(logs: Array) -> Array:
        return special.logsumexp(logs + log_weights, axis=0)

    def predictive(points: Array) -> Array:
        return np.array([average(log_density()(row)) for row in points])

    def tails(at: Array) -> tuple[Array, Array]:
        each = np.minimum(log_cdf(at), 0.0)
        return average(each), average(np.log(-np.expm1(each)))

    def repaired(tail: Array, at: Array, side: int, needed: Array) -> Array:
        limits = (0.0 if y.min() >= 0 and response.discrete else -np.inf, np.inf)
        doubtful = np.where(needed, tail, 0.0)
        reliable = _LAST_DIGITS if side > 0 else 1e-290
        better = repair_tail(
            doubtful,
            predictive,
            at,
            side,
            discrete=response.discrete,
            limits=limits,
            reliable=reliable,
        )
        return np.where(needed, better, tail)

    with np.errstate(all="ignore"):
        # Just below y, the CDF shows any atom, as of a hurdle or a censored value.
        before = y - 1 if response.discrete else y - np.maximum(4 * np.spacing(np.abs(y)), 1e-300)
        low_cdf, low_sf = tails(before)
        cdf, sf = tails(y)
        atom = response.discrete | (np.exp(cdf) - np.exp(low_cdf) > _ATOM)
        # Only a row whose whole interval is beyond the reliable range needs the slow repair.
        far_up = low_sf < np.log(_LAST_DIGITS)
        far_down = ~(cdf > np.log(1e-290))
        upper = normal_scores(repaired(cdf, y, -1, far_down), repaired(sf, y, 1, far_up))
        lower = normal_scores(
            repaired(low_cdf, before, -1, far_down & atom),
            repaired(low_sf, before, 1, far_up & atom),
        )
    if not atom.any():
        return Bounds(lower=upper, upper=upper), notes
    return Bounds(lower=np.where(atom, np.minimum(lower, upper), upper), upper=upper), notes
