"""The evidence that a term's effects have another distribution than the normal.

The ratio of another density to the normal one, averaged over an effect's posterior, is the ratio
of its group's marginal likelihoods. Every density here has the mean and variance that were fitted.
"""

from functools import cache

import numpy as np

from bayesgof.faults.evidence.alternatives import log_sum
from bayesgof.faults.evidence.effect_tables import EffectTable
from uresiduals.conventions.validation import Array

CLUMPS, SKEW, HEAVY_TAILS = "two clumps", "skew", "heavy tails"
_STEP, _REACH = 0.04, 6.0
_GRID = np.arange(-_REACH, _REACH + _STEP / 2, _STEP)
_MOST_GROUPS = 2_000
_CLUMP_SHARES = np.linspace(0.15, 0.85, 29)
_CLUMP_SDS = (0.12, 0.2, 0.3, 0.4, 0.5)  # within a clump
_SKEWS = (0.25, 0.45, 0.7)  # the standard deviation of the log of a shifted lognormal
_LEAST_SD = 0.2  # of a normal part that blurs its sharp edge
_WIDE_SHARES, _WIDE_RATIOS = (0.1, 0.25), (2.5, 4.0, 7.0)


def _normal_mixture(weights: Array, means: Array, sds: Array) -> Array:
    """Its density over the normal one on the grid, once it has mean 0 and variance 1."""
    weights = weights / weights.sum()
    means = means - weights @ means
    scale = np.sqrt(weights @ (means**2 + sds**2))
    z = (_GRID[:, None] * scale - means) / sds
    return np.exp(0.5 * (_GRID[:, None] ** 2 - z**2)) @ (weights * scale / sds)


def _clumps(share: float, sd: float) -> Array:
    gap = np.sqrt((1 - sd**2) / (share * (1 - share)))
    return _normal_mixture(np.array([share, 1 - share]), np.array([0, gap]), np.full(2, sd))


def _skewed(skew: float) -> Array:
    nodes = np.linspace(-4, 4, 81)
    values = np.exp(skew * nodes) / skew
    sds = np.hypot(_LEAST_SD, np.gradient(values))
    return _normal_mixture(np.exp(-0.5 * nodes**2), values, sds)


def _heavy(share: float, ratio: float) -> Array:
    return _normal_mixture(np.array([1 - share, share]), np.zeros(2), np.array([1, ratio]))


@cache
def _density_ratios() -> dict[str, Array]:
    """For each pattern, a column for each of its equally likely forms."""
    forms = {
        CLUMPS: [_clumps(share, sd) for share in _CLUMP_SHARES for sd in _CLUMP_SDS],
        SKEW: [_skewed(sign * skew) for skew in _SKEWS for sign in (1, -1)],
        HEAVY_TAILS: [_heavy(share, ratio) for share in _WIDE_SHARES for ratio in _WIDE_RATIOS],
    }
    return {pattern: np.column_stack(ratios) for pattern, ratios in forms.items()}


def _posteriors(table: EffectTable) -> Array:
    """Each group's share of its draws at each point of the grid."""
    draws = (table.draws - table.draws.mean()) / table.draws.std()
    kept = np.linspace(0, len(table) - 1, min(len(table), _MOST_GROUPS)).astype(int)
    places = np.rint((np.clip(draws[:, kept], -_REACH, _REACH) + _REACH) / _STEP).astype(int)
    cells = places + len(_GRID) * np.arange(len(kept))
    counts = np.bincount(cells.ravel(), minlength=len(_GRID) * len(kept))
    return counts.reshape(len(kept), -1) / len(draws)


def shape_log_ratios(table: EffectTable) -> dict[str, float]:
    posteriors, found = _posteriors(table), {}
    for pattern, ratios in _density_ratios().items():
        each = np.log(np.maximum(posteriors @ ratios, 1e-300)).sum(axis=0)
        found[pattern] = log_sum(each) - float(np.log(len(each)))
    return found


def clump_gap(table: EffectTable) -> float:
    """Between the likeliest two clumps, in their own standard deviations."""
    each = np.log(np.maximum(_posteriors(table) @ _density_ratios()[CLUMPS], 1e-300)).sum(axis=0)
    j, k = divmod(int(each.argmax()), len(_CLUMP_SDS))
    share, sd = _CLUMP_SHARES[j], _CLUMP_SDS[k]
    return float(np.sqrt((1 - sd**2) / (share * (1 - share))) / sd)
