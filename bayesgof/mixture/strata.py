"""Adding up rounds of islands that started in different places, without counting anything twice.

Every partition of the rows belongs to the stratum of the mode that it is nearest to, and 1/BF is
the sum over strata. Each round has an unbiased estimate for every stratum, but a useless one where
its particles do not go. So each stratum is taken from the one round that measures it best.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesgof.mixture.estimates import LN10, SMALL_SAMPLE, pool
from bayesgof.mixture.islands import Plan
from bayesgof.mixture.model import Particles
from bayesgof.mixture.modes import Mode
from bayesgof.mixture.partitions import disagreement
from uresiduals.conventions.validation import Array

# Islands from a mode now and then find that a group divides, and gain much by it. With such a long
# right tail, the spread of a few islands understates their error by up to this factor.
_MODE_SKEW = 1.5


class Round(NamedTuple):
    mode: Mode | None  # where its islands started; None for the prior
    plan: Plan
    log_evidence: Array  # of each island
    draws: Particles  # equally many from each island, in turn


class Total(NamedTuple):
    log10_bf: float
    errors: Array  # each round's part of the standard error
    log_weights: Array  # the posterior weight of every round's draws, in turn

    @property
    def mcse(self) -> float:
        return float(np.linalg.norm(self.errors))


def _strata(draws: Particles, centres: list[Array]) -> Array:
    if len(centres) == 1:
        return np.zeros(len(draws.alpha), dtype=int)
    return np.argmin([disagreement(draws.member, centre) for centre in centres], axis=0)


def _part(round_: Round, counted: Array) -> tuple[float, float]:
    """The log evidence that some of a round's draws stand for, and its error in log10."""
    shares = counted.reshape(len(round_.log_evidence), -1).mean(axis=1)
    if not shares.any():
        return -math.inf, 0.0
    with np.errstate(divide="ignore"):
        logs = round_.log_evidence + np.log(shares)
    log_mean = np.logaddexp.reduce(logs) - math.log(len(logs))
    error = SMALL_SAMPLE * np.exp(logs - log_mean).std(ddof=1) / math.sqrt(len(logs)) / LN10
    # Islands that went elsewhere say nothing about the spread of those that came here.
    visitors = round_.log_evidence[shares > 0]
    error = max(float(error), pool(visitors)[1] if len(visitors) > 1 else 0.0)
    return float(log_mean), error if round_.mode is None else _MODE_SKEW * error


def _lower_limit(log_evidence: float, error: float) -> float:
    """Two errors down, but at most tenfold: an unbiased estimate is seldom ten times too large."""
    return log_evidence - LN10 * min(2 * error, 1.0)


def add_up(rounds: list[Round]) -> Total:
    n = rounds[0].draws.member.shape[1]
    modes = [each.mode for each in rounds if each.mode is not None]
    centres = [np.zeros(n, dtype=int), *(m.partition for m in modes if len(m.membership) > 1)]
    strata = [_strata(each.draws, centres) for each in rounds]
    limits = [
        [_lower_limit(*_part(each, stratum == s)) for s in range(len(centres))]
        for each, stratum in zip(rounds, strata, strict=True)
    ]
    best_round = np.argmax(limits, axis=0)
    parts, log_weights = [], []
    for r, (each, stratum) in enumerate(zip(rounds, strata, strict=True)):
        counted = best_round[stratum] == r
        parts.append(_part(each, counted))
        of_island = np.repeat(each.log_evidence, len(stratum) // len(each.log_evidence))
        log_weights.append(np.where(counted, of_island - math.log(len(stratum)), -np.inf))
    log_parts, errors = np.transpose(parts)
    log_total = special.logsumexp(log_parts)
    return Total(
        log10_bf=float(-log_total / LN10),
        errors=_error_of_total(np.exp(log_parts - log_total), errors),
        log_weights=np.concatenate(log_weights),
    )


def _error_of_total(shares: Array, errors: Array) -> Array:
    """How far log10 of the total moves when a part with this share rises by its error."""
    with np.errstate(divide="ignore"):
        return np.logaddexp(np.log1p(-np.minimum(shares, 1)), np.log(shares) + LN10 * errors) / LN10
