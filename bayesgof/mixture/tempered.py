"""The Bayes factor by sequential Monte Carlo, tempered through the data (Chopin, 2002).

Particles start at the prior and reach the posterior as rows join, with a Gibbs sweep between
blocks of rows. A row's weight is its predictive density summed over labels, so the labels add no
noise to it; raising the whole likelihood to a power would need about √n times as many steps.
The mean weight is an unbiased estimate of 1/BF, and independent islands give its error.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from bayesgof.mixture.estimates import (
    Estimate,
    Settings,
    pool,
    systematic_resample,
)
from bayesgof.mixture.model import Components, Mixture, Particles, draw_alpha
from bayesgof.mixture.posterior import Posterior
from bayesgof.mixture.runs import advance
from uresiduals.conventions.parallel import Workers
from uresiduals.conventions.seeds import stream
from uresiduals.conventions.validation import Array

ISLANDS, ROUGH_ISLANDS = 24, 8
ROUGH_TOLERANCE = 0.25  # from here up, a rough error estimate will do
MAX_PARTICLES = 4096
_GROWTH = 0.4
_KEPT = 48
_KEPT_BY_ISLAND = 4


class _Plan(NamedTuple):
    islands: int
    particles: int  # on each island
    growth: float  # the rows in a block, as a share of those that came before it


class _Round(NamedTuple):
    log10_bf: float
    mcse: float
    log_evidence: Array  # of each island
    draws: Particles


def _island(
    mixture: Mixture, plan: _Plan, stop: Array, rng: np.random.Generator
) -> tuple[float, Particles]:
    """One estimate of log(1/BF), and a few draws from the posterior."""
    count = plan.particles
    problem, rows = mixture.problem(rng)
    state = Particles.empty(draw_alpha(rng, count), mixture)
    parts = Components.allocate(problem)
    log_weights = np.zeros(count)
    log_evidence = 0.0
    have = 0
    while have < mixture.n and not stop[0]:
        want = min(mixture.n, have + max(5, int(plan.growth * have)))
        advance(problem, state, parts, have, want, 1, False, log_weights, stop, rng)
        have = want
        top = log_weights.max()
        weights = np.exp(log_weights - top)
        total = weights.sum()
        if have == mixture.n or total**2 < 0.7 * count * (weights @ weights):
            log_evidence += top + np.log(total / count)
            state = state.take(systematic_resample(log_weights, count, rng))
            log_weights[:] = 0.0
    kept = rng.permutation(count)[:_KEPT_BY_ISLAND]
    return log_evidence, state.take(kept).with_rows(np.argsort(rows))


def _run(mixture: Mixture, plan: _Plan, purpose: str, seed: int, team: Workers) -> _Round:
    generators = [stream(seed, purpose, plan.particles, k) for k in range(plan.islands)]
    islands = team.map(partial(_island, mixture, plan, team.stop), generators)
    log_evidence = np.array([value for value, _ in islands])
    log10_bf, mcse = pool(log_evidence)
    draws = Particles.joined([state for _, state in islands])
    return _Round(log10_bf=log10_bf, mcse=mcse, log_evidence=log_evidence, draws=draws)


def _first_particles(mixture: Mixture) -> int:
    """Enough particles for the islands to show their own spread.

    With few rows more cost nothing. A prior on g without a mean has rare, heavy particles, and
    islands too small to meet one would agree on a wrong value.
    """
    budget = 40_000 if mixture.g_shape <= 1 else 1_500
    return int(np.clip(budget // mixture.n, 12, 1024))


def _refined(
    mixture: Mixture, settings: Settings, tolerance: float, seed: int, team: Workers
) -> _Round:
    """Run the islands, and again with more particles until the error is small enough.

    Earlier rounds are set aside: a few large islands are less skewed than many small ones.
    `tolerance` is the error that is likely to be enough.
    """
    count = _first_particles(mixture)
    most = max(count, min(MAX_PARTICLES, settings.particle_rows // mixture.n))
    while True:
        islands = ISLANDS if tolerance < ROUGH_TOLERANCE else ROUGH_ISLANDS
        plan = _Plan(islands=islands, particles=count, growth=_GROWTH)
        found = _run(mixture, plan, "island", seed, team)
        target = settings.target_error(found.log10_bf)
        if found.mcse <= target or count == most:
            return found
        count = min(most, int(count * np.clip(1.5 * (found.mcse / target) ** 2, 2, 8)))
        if settings.stakes is not None:
            tolerance = target


def _screened(mixture: Mixture, settings: Settings, seed: int, team: Workers) -> _Round:
    """Start with a round that costs a tenth as much, which most diagnoses can make do with."""
    plan = _Plan(islands=ROUGH_ISLANDS, particles=_first_particles(mixture) // 2, growth=1.0)
    found = _run(mixture, plan, "first look", seed, team)
    target = settings.target_error(found.log10_bf)
    return found if found.mcse <= target else _refined(mixture, settings, target, seed, team)


def estimate(mixture: Mixture, settings: Settings, seed: int, team: Workers) -> Estimate:
    if settings.stakes is None:
        found = _refined(mixture, settings, settings.tolerance, seed, team)
    else:
        found = _screened(mixture, settings, seed, team)
    log_weights = np.repeat(found.log_evidence, _KEPT_BY_ISLAND)
    kept = systematic_resample(log_weights, _KEPT, stream(seed, "kept"))
    return Estimate(
        log10_bf=found.log10_bf,
        mcse=found.mcse,
        posterior=Posterior(mixture=mixture, draws=found.draws.take(kept), seed=seed),
        warning=settings.warning(found.log10_bf, found.mcse),
    )
