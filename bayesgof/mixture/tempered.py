"""The Bayes factor by sequential Monte Carlo, tempered through the data (Chopin, 2002).

Particles start at the prior and reach the posterior as rows join, with a Gibbs sweep between
blocks of rows. A row's weight is its predictive density summed over labels, so the labels add no
noise to it; raising the whole likelihood to a power would need about √n times as many steps.
The mean weight is an unbiased estimate of 1/BF, and independent islands give its error.
"""

from functools import partial

import numpy as np

from bayesgof.mixture.estimates import (
    Estimate,
    Settings,
    capped_warning,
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


def _island(
    mixture: Mixture, count: int, stop: Array, rng: np.random.Generator
) -> tuple[float, Particles]:
    """One estimate of log(1/BF), and a few draws from the posterior."""
    problem, rows = mixture.problem(rng)
    state = Particles.empty(draw_alpha(rng, count), mixture.n, len(mixture.g_scale))
    parts = Components.allocate(problem)
    log_weights = np.zeros(count)
    log_evidence = 0.0
    have = 0
    while have < mixture.n and not stop[0]:
        want = min(mixture.n, have + max(5, int(_GROWTH * have)))
        advance(problem, state, parts, have, want, 1, False, log_weights, stop, rng)
        have = want
        top = log_weights.max()
        weights = np.exp(log_weights - top)
        total = weights.sum()
        if have == mixture.n or total**2 < 0.7 * count * (weights @ weights):
            log_evidence += top + np.log(total / count)
            state = state.take(systematic_resample(log_weights, count, rng))
            log_weights[:] = 0.0
    return log_evidence, state.take(rng.permutation(count)[:4]).with_rows(np.argsort(rows))


def _first_particles(mixture: Mixture) -> int:
    """Enough particles for the islands to show their own spread.

    With few rows more cost nothing. A prior on g without a mean has rare, heavy particles, and
    islands too small to meet one would agree on a wrong value.
    """
    budget = 40_000 if mixture.g_shape <= 1 else 1_500
    return int(np.clip(budget // mixture.n, 12, 1024))


def estimate(mixture: Mixture, settings: Settings, seed: int, team: Workers) -> Estimate:
    """Run the islands, and again with more particles until the error is small enough.

    Earlier rounds are set aside: a few large islands are less skewed than many small ones.
    """
    island_count = ISLANDS if settings.tolerance < ROUGH_TOLERANCE else ROUGH_ISLANDS
    count = _first_particles(mixture)
    most = max(count, min(MAX_PARTICLES, settings.particle_rows // mixture.n))
    while True:
        generators = [stream(seed, "island", count, k) for k in range(island_count)]
        islands = team.map(partial(_island, mixture, count, team.stop), generators)
        log_evidence = np.array([value for value, _ in islands])
        log10_bf, mcse = pool(log_evidence)
        target = settings.target_error(log10_bf)
        if mcse <= target or count == most:
            break
        count = min(most, int(count * np.clip(1.5 * (mcse / target) ** 2, 2, 8)))
    draws = Particles.joined([state for _, state in islands])
    kept = systematic_resample(np.repeat(log_evidence, 4), _KEPT, stream(seed, "kept"))
    warning = None if mcse <= target else capped_warning(mcse, target)
    posterior = Posterior(mixture=mixture, draws=draws.take(kept), seed=seed)
    return Estimate(log10_bf=log10_bf, mcse=mcse, posterior=posterior, warning=warning)
