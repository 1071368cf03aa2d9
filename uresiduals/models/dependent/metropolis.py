"""Takes draws from the normal approximation to the effects' posterior on to the exact one.

Given the other kinds of effect, the groups of one kind are independent, so each takes its own
Metropolis-Hastings step. The proposal is the approximation's conditional with heavier tails. Most
are accepted, so a few sweeps are enough.
"""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from uresiduals.conventions.validation import Array
from uresiduals.models.dependent.several_terms import Mode
from uresiduals.models.regression import Regression
from uresiduals.numerics.nested_cholesky import sums_by

_SWEEPS = 6  # before a chain's first draw
DRAWS_PER_CHAIN = 4  # one after each further sweep
_PROPOSAL_DF = 5
_CHUNK = 100_000  # values worked on together


def corrected_draws(
    regression: Regression, mode: Mode, start: Array, count: int, rng: np.random.Generator
) -> Array:
    """`start` has a column for each chain, and the result has one for each of `count` draws."""
    step, each = max(1, _CHUNK // len(regression.y)), math.ceil(count / max(start.shape[1], 1))
    draws = [start.T[:0]]
    with np.errstate(all="ignore"):
        for first in range(0, start.shape[1], step):
            sweeps = _sweeps(regression, mode, start[:, first : first + step].T.copy(), rng)
            draws += islice(sweeps, _SWEEPS - 1, _SWEEPS - 1 + each)
    return np.vstack(draws)[:count].T


def _log_proposal(t: Array) -> Array:
    return -0.5 * (_PROPOSAL_DF + 1) * np.log1p(t * t / _PROPOSAL_DF)


def _sweeps(
    regression: Regression, mode: Mode, effects: Array, rng: np.random.Generator
) -> Iterator[Array]:
    precision, sparsity = mode.precision, mode.precision.sparsity
    mean, *others = regression.eta
    at_mode = mean + precision.matrix @ mode.effects
    weights = np.maximum(precision.weights, 0.0)

    def log_likelihoods(moved: Array) -> Array:
        eta = [at_mode + moved, *others]
        values = regression.family.logpdf(regression.y, eta, regression.weights)
        return np.nan_to_num(values, nan=-1e100, neginf=-1e100)

    moved = (precision.matrix @ (effects - mode.effects).T).T
    rows = log_likelihoods(moved)
    while True:
        for kind, (codes, loading) in enumerate(
            zip(sparsity.codes, precision.loadings, strict=True)
        ):
            place, count = sparsity.place(kind), sparsity.counts[kind]
            now = effects[:, place]
            information = 1 + np.bincount(codes, weights * loading**2)
            pull = sums_by(codes, weights * loading * moved, count) + now - mode.effects[place]
            centre, spread = now - pull / information, information**-0.5
            t = rng.standard_t(_PROPOSAL_DF, now.shape)
            proposed = centre + spread * t
            new_moved = moved + loading * (proposed - now)[:, codes]
            new_rows = log_likelihoods(new_moved)
            log_ratio = sums_by(codes, new_rows - rows, count) + 0.5 * (now**2 - proposed**2)
            log_ratio += _log_proposal((now - centre) / spread) - _log_proposal(t)
            accepted = np.log(rng.random(now.shape)) < log_ratio
            effects[:, place] = np.where(accepted, proposed, now)
            by_row = accepted[:, codes]
            moved, rows = np.where(by_row, new_moved, moved), np.where(by_row, new_rows, rows)
        yield effects.copy()
