"""One run of sequential Monte Carlo, from the prior or from a mode.

Either way the mean weight is an unbiased estimate of 1/BF. In practice a run measures only the part
of the posterior that its particles can reach from where they start.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesgof.mixture.estimates import systematic_resample
from bayesgof.mixture.model import Anchors, Components, Mixture, Particles, Problem, draw_alpha
from bayesgof.mixture.modes import Mode
from bayesgof.mixture.partitions import GivenPartition
from bayesgof.mixture.sampler import advance
from uresiduals.conventions.validation import Array

KEPT_DRAWS = 16
_LEAST_EFFECTIVE_SHARE = 0.7
_MOST_RELEASE_STEPS = 64
_FEW_ANCHORS = 20


class Plan(NamedTuple):
    islands: int
    particles: int  # on each island
    # From the prior, the rows in a block as a share of those that came before it. From a mode, the
    # number of particles for each block.
    growth: float = 0.4


class Island(NamedTuple):
    log_evidence: float  # log(1/BF)
    draws: Particles  # a few, from the posterior


class _Step(NamedTuple):
    """A sweep over the first `have` rows, after which rows join until there are `want`."""

    anchors: Anchors
    have: int
    want: int


def _run(
    problem: Problem,
    rows: Array,
    state: Particles,
    steps: Sequence[_Step],
    stop: Array,
    rng: np.random.Generator,
) -> Island:
    count = len(state.alpha)
    components = Components.allocate(problem)
    log_weights = np.zeros(count)
    log_evidence = 0.0
    for step in steps:
        if stop[0]:
            break
        advance(problem, state, components, *step, 1, False, log_weights, stop, rng)
        top = log_weights.max()
        weights = np.exp(log_weights - top)
        total = weights.sum()
        if step is steps[-1] or total**2 < _LEAST_EFFECTIVE_SHARE * count * (weights @ weights):
            log_evidence += top + np.log(total / count)
            state = state.take(systematic_resample(log_weights, count, rng))
            log_weights[:] = 0.0
    kept = state.take(rng.permutation(count)[:KEPT_DRAWS])
    return Island(log_evidence=log_evidence, draws=kept.with_rows(np.argsort(rows)))


def from_prior(mixture: Mixture, plan: Plan, stop: Array, rng: np.random.Generator) -> Island:
    """Particles start at the prior, and rows join in blocks with a sweep between (Chopin, 2002).

    A row's weight is its predictive density summed over labels, so the labels add no noise to it.
    Raising the whole likelihood to a power would need about √n times as many steps.
    """
    problem, rows = mixture.problem(rng)
    steps = []
    have = 0
    while have < mixture.n:
        want = min(mixture.n, have + max(5, int(plan.growth * have)))
        steps.append(_Step(anchors=Anchors.none(have), have=have, want=want))
        have = want
    state = Particles.empty(draw_alpha(rng, plan.particles), mixture)
    return _run(problem, rows, state, steps, stop, rng)


def _typical_rows(mixture: Mixture, mode: Mode) -> Array:
    """For each group a row that seldom leaves it: the median of its surer half, in order of u.

    Bounded rows are preferred. An unbounded row's fixed value would hold its component back from
    where the free rows could take it.
    """
    is_bounded = np.isfinite(mixture.bounds.upper - mixture.bounds.lower)
    typical = []
    for group, chances in enumerate(mode.membership):
        rows = np.flatnonzero(mode.partition == group)
        if is_bounded[rows].any():
            rows = rows[is_bounded[rows]]
        surer = rows[chances[rows] >= np.median(chances[rows])]
        typical.append(surer[len(surer) // 2])
    return np.array(typical)


def _release_schedule(n: int, steps: int) -> list[int]:
    """How many rows are free after each step, from 0 to n.

    A group can divide only once it has few anchors left, so the blocks shrink geometrically.
    """
    anchored = np.geomspace(n + _FEW_ANCHORS, _FEW_ANCHORS, steps + 1) - _FEW_ANCHORS
    return (n - anchored.round().astype(int)).tolist()


def from_mode(
    mixture: Mixture, mode: Mode, plan: Plan, stop: Array, rng: np.random.Generator
) -> Island:
    """Particles start with every row anchored in a group, and the rows are released in blocks.

    The evidence of the first partition is known. Releasing a row divides it by the probability of
    the row's place given all the others, which is the identity of Chib (1995), a row at a time.
    """
    n, groups = mixture.n, len(mode.membership)
    # A typical partition, since the likeliest one would make the groups too tight.
    partition = (mode.membership.cumsum(axis=0)[:-1] < rng.random(n)).sum(axis=0)
    last_anchors = _typical_rows(mixture, mode)
    partition[last_anchors] = np.arange(groups)
    given = GivenPartition(mixture, mode.u, 1.0 * (partition == np.arange(groups)[:, None]))

    # Doubtful rows go first, and have longest to mix. The noise shuffles the rows that are sure.
    sureness = mode.membership[partition, np.arange(n)] + 0.01 * rng.random(n)
    sureness[last_anchors] = 2 + np.arange(groups)
    rows = np.argsort(sureness)
    state = given.draw(plan.particles, rng)
    state.member[:] = partition[rows]
    if mixture.intervals.any():
        state.latent[:] = mode.u[rows]
    ends = _release_schedule(n, min(round(plan.particles / plan.growth), _MOST_RELEASE_STEPS))
    steps = [
        _Step(anchors=Anchors(free=free, released=released, groups=groups), have=n, want=n)
        for free, released in itertools.pairwise(ends)
    ]
    island = _run(mixture.in_order(rows), rows, state, steps, stop, rng)
    return island._replace(log_evidence=given.log_evidence + island.log_evidence)
