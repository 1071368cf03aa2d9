"""The copies of a mode in which groups trade places within some levels of a factor.

Each component has its own mean at each level, so the upper group at one level can share a component
with the lower group at another. Two groups and L levels give up to 2^(L − 1) such modes, too many
to measure one by one. They are counted instead, treating the levels as independent.
"""

import itertools
import math

import numpy as np

from bayesgof.mixture.estimates import LN10
from bayesgof.mixture.model import Mixture
from bayesgof.mixture.modes import SMALLEST_GROUP, Mode
from bayesgof.mixture.partitions import GivenPartition
from bayesgof.mixture.strata import Round, Total
from uresiduals.conventions.validation import Array

_MOST_TRADING = 3  # groups at one level; the largest are taken


def _log_copies_at(mixture: Mixture, mode: Mode, rows: Array, log_own: float) -> float:
    """The evidence of all the trades within one level, as a multiple of the mode's own."""
    sizes = mode.membership[:, rows].sum(axis=1)
    # The sampler makes the trades of smaller groups by itself.
    trading = [k for k in np.argsort(-sizes)[:_MOST_TRADING] if sizes[k] >= SMALLEST_GROUP]
    log_ratios = [0.0]
    for order in list(itertools.permutations(trading))[1:]:
        membership = mode.membership.copy()
        membership[np.ix_(trading, rows)] = mode.membership[np.ix_(order, rows)]
        log_evidence = GivenPartition(mixture, mode.u, membership).log_evidence
        # The ratios are multiplied over levels, so a gain that they share must not compound.
        log_ratios.append(min(log_evidence - log_own, 0.0))
    return float(np.logaddexp.reduce(log_ratios))


def _log_copies(mixture: Mixture, mode: Mode) -> float:
    """Trades within two factors at once would need an interaction, so the factors' copies add."""
    log_own = GivenPartition(mixture, mode.u, mode.membership).log_evidence
    others = 0.0
    for codes in mixture.factors:
        levels = [np.flatnonzero(codes == code) for code in np.unique(codes)]
        # The largest level stays, since a trade at every level only renames the groups.
        movable = sorted(levels, key=len)[:-1]
        others += math.expm1(sum(_log_copies_at(mixture, mode, rows, log_own) for rows in movable))
    return math.log1p(others)


def with_copies(mixture: Mixture, rounds: list[Round], total: Total) -> tuple[Total, float]:
    """The total with the best mode's copies that no round measured, and the error that they add."""
    grouped = [r for r, each in enumerate(rounds) if each.mode and len(each.mode.membership) > 1]
    if not grouped or not mixture.factors:
        return total, 0.0
    ends = np.cumsum([len(each.draws.alpha) for each in rounds])
    weights = np.split(total.log_weights.copy(), ends[:-1])
    parts = np.array([np.logaddexp.reduce(each) for each in weights])
    best = max(grouped, key=lambda r: parts[r])
    mode = rounds[best].mode
    assert mode is not None
    log_all = parts[best] + _log_copies(mixture, mode)
    log_measured = np.logaddexp.reduce(parts[grouped])
    if log_all <= log_measured:
        return total, 0.0
    for r in grouped:
        weights[r] += log_all - log_measured
    log_weights = np.concatenate(weights)
    log10_bf = float(-np.logaddexp.reduce(log_weights) / LN10)
    # The count is approximate, so three errors reach back to the measured value.
    return total._replace(log10_bf=log10_bf, log_weights=log_weights), (
        total.log10_bf - log10_bf
    ) / 3
