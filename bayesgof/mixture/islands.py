"""One run of sequential Monte Carlo, tempered through the data (Chopin, 2002).

Particles start at the prior and reach the posterior as rows join, with a Gibbs sweep between
blocks of rows. A row's weight is its predictive density summed over labels, so the labels add no
noise to it; raising the whole likelihood to a power would need about √n times as many steps.
The mean weight is an unbiased estimate of 1/BF.

Two groups of rows that lie far apart need a g far out in its prior. The first rows cannot pay for
that, and by the time that enough have joined, no particle is near. A relaxed run therefore starts
from a prior on g with a heavy tail, and reweights towards the true one as the rows join. It is
unbiased too, but noisier where there are no such groups.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesgof.mixture.estimates import systematic_resample
from bayesgof.mixture.model import Components, Mixture, Particles, Problem, draw_alpha
from bayesgof.mixture.sampler import advance
from uresiduals.conventions.validation import Array

KEPT_DRAWS = 4
_LOOSEST_SHAPE = 0.25


class Plan(NamedTuple):
    islands: int
    particles: int  # on each island
    growth: float = 0.4  # the rows in a block, as a share of those that came before it
    relaxed: bool = False


def _relaxed_shape(mixture: Mixture, rows: int) -> float:
    return max(_LOOSEST_SHAPE, mixture.g_shape * (rows / mixture.n) ** 2)


def _log_prior_ratio(problem: Problem, new_shape: float, state: Particles, rows: int) -> Array:
    """For each particle, the change in the prior of its occupied components' g."""
    particle = np.arange(len(state.alpha))[:, None]
    occupied = np.zeros(state.g.shape, dtype=bool)
    occupied[particle, state.member[:, :rows]] = True
    each = (new_shape - problem.g_shape) * np.log(problem.g_scale / state.g[particle, state.order])
    each += special.gammaln(problem.g_shape) - special.gammaln(new_shape)
    return each.sum(axis=1, where=occupied[particle, state.order])


def island(
    mixture: Mixture, plan: Plan, stop: Array, rng: np.random.Generator
) -> tuple[float, Particles]:
    """One estimate of log(1/BF), and a few draws from the posterior."""
    count = plan.particles
    problem, rows = mixture.problem(rng)
    if plan.relaxed:
        problem = problem._replace(g_shape=_relaxed_shape(mixture, 0))
    state = Particles.empty(draw_alpha(rng, count), mixture)
    components = Components.allocate(problem)
    log_weights = np.zeros(count)
    log_evidence = 0.0
    have = 0
    while have < mixture.n and not stop[0]:
        want = min(mixture.n, have + max(5, int(plan.growth * have)))
        advance(problem, state, components, have, want, 1, False, log_weights, stop, rng)
        have = want
        if plan.relaxed and (shape := _relaxed_shape(mixture, have)) > problem.g_shape:
            log_weights += _log_prior_ratio(problem, shape, state, have)
            problem = problem._replace(g_shape=shape)
        top = log_weights.max()
        weights = np.exp(log_weights - top)
        total = weights.sum()
        if have == mixture.n or total**2 < 0.7 * count * (weights @ weights):
            log_evidence += top + np.log(total / count)
            state = state.take(systematic_resample(log_weights, count, rng))
            log_weights[:] = 0.0
    kept = rng.permutation(count)[:KEPT_DRAWS]
    return log_evidence, state.take(kept).with_rows(np.argsort(rows))
