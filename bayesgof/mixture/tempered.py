"""The Bayes factor from rounds of independent islands, whose spread gives its error.

Islands that all miss a mode of the posterior agree on a wrong value. So besides the round that
starts from the prior, one starts from each mode that a direct search finds and that could matter.
"""

from functools import partial

import numpy as np

from bayesgof.mixture.estimates import LN10, Estimate, systematic_resample
from bayesgof.mixture.islands import Plan, from_mode, from_prior
from bayesgof.mixture.label_switching import with_copies
from bayesgof.mixture.model import Mixture, Particles
from bayesgof.mixture.modes import Mode, find_modes
from bayesgof.mixture.posterior import Posterior
from bayesgof.mixture.settings import Settings
from bayesgof.mixture.strata import Round, add_up
from uresiduals.conventions.parallel import Workers
from uresiduals.conventions.seeds import stream

ISLANDS = 24
FIRST_ISLANDS = 16
ROUGH_ISLANDS = 8
ROUGH_TOLERANCE = 0.25  # from here up, a rough error estimate will do
MAX_PARTICLES = 4096
MAX_MODES = 4
_KEPT = 48
# A particle from a mode makes many more sweeps than one from the prior, so there are fewer.
_FIRST_MODE_PARTICLES = 10
_MODE_PARTICLE_COST = 16
# By Markov's inequality, an estimate of 1/BF is 10^d times too large with probability at most
# 10^−d. So a later result that is further than this above an earlier one has missed something.
_CERTAIN_LEAD = 3.0


def _first_particles(mixture: Mixture) -> int:
    """Enough particles for the islands to show their own spread.

    With few rows more cost nothing. A prior on g without a mean has rare, heavy particles, and
    islands too small to meet one would agree on a wrong value.
    """
    budget = 40_000 if mixture.g_shape <= 1 else 1_500
    return int(np.clip(budget // mixture.n, 12, 1024))


def _most_particles(mixture: Mixture, settings: Settings, mode: Mode | None) -> int:
    most = min(MAX_PARTICLES, settings.particle_rows // mixture.n)
    if mode is None:
        return max(most, _first_particles(mixture))
    return max(most // _MODE_PARTICLE_COST, 2 * _FIRST_MODE_PARTICLES)


def _first_plan(mixture: Mixture, settings: Settings) -> Plan:
    if settings.stopping_rule is None:
        islands = FIRST_ISLANDS if settings.tolerance < ROUGH_TOLERANCE else ROUGH_ISLANDS
        return Plan(islands=islands, particles=_first_particles(mixture))
    # Most diagnoses need no more than this. Unbounded intervals make islands noisier.
    fewest = 6 if mixture.open_ended_share < 0.5 else 8
    particles = int(np.clip(2_000 // mixture.n, fewest, 48))
    return Plan(islands=ROUGH_ISLANDS, particles=particles, growth=1.0)


def _larger_plan(plan: Plan, settings: Settings, mcse: float, target: float, most: int) -> Plan:
    factor = np.clip(1.5 * (mcse / target) ** 2, 2, 8)
    tolerance = settings.tolerance if settings.stopping_rule is None else target
    return Plan(
        islands=ISLANDS if tolerance < ROUGH_TOLERANCE else ROUGH_ISLANDS,
        particles=min(most, int(plan.particles * factor)),
    )


def estimate(mixture: Mixture, settings: Settings, seed: int, threads: Workers) -> Estimate:
    """Run the rounds, then repeat the noisiest with more particles until the error is small enough.

    A repeated round is set aside: a few large islands are less skewed than many small ones.
    """

    def run(index: int, mode: Mode | None, plan: Plan) -> Round:
        island = partial(from_prior, mixture) if mode is None else partial(from_mode, mixture, mode)
        generators = [stream(seed, "island", index, plan.particles, k) for k in range(plan.islands)]
        islands = threads.map(partial(island, plan, threads.stop), generators)
        return Round(
            mode=mode,
            plan=plan,
            log_evidence=np.array([each.log_evidence for each in islands]),
            draws=Particles.joined([each.draws for each in islands]),
        )

    first = _first_plan(mixture, settings)
    mode_plan = first._replace(particles=min(first.particles, _FIRST_MODE_PARTICLES))
    rounds = [run(0, None, first)]
    total = add_up(rounds)
    for mode in find_modes(mixture, -LN10 * total.log10_bf, stream(seed, "modes")):
        if len(rounds) <= MAX_MODES and mode.could_matter(-LN10 * total.log10_bf):
            rounds.append(run(len(rounds), mode, mode_plan))
            total = add_up(rounds)

    lowest = total.log10_bf
    mcse = total.mcse
    while mcse > (target := settings.target_error(total.log10_bf)):
        noisiest = int(np.argmax(total.errors))
        before = rounds[noisiest]
        most = _most_particles(mixture, settings, before.mode)
        if before.plan.particles >= most:
            break
        plan = _larger_plan(before.plan, settings, mcse, target, most)
        rounds[noisiest] = run(noisiest, before.mode, plan)
        total = add_up(rounds)
        lowest = min(lowest, total.log10_bf)
        mcse = max(total.mcse, total.log10_bf - lowest - _CERTAIN_LEAD)

    total, counting_error = with_copies(mixture, rounds, total)
    mcse = float(np.hypot(mcse, counting_error))
    draws = Particles.joined([each.draws for each in rounds])
    kept = systematic_resample(total.log_weights, _KEPT, stream(seed, "kept"))
    return Estimate(
        log10_bf=total.log10_bf,
        mcse=mcse,
        posterior=Posterior(mixture=mixture, draws=draws.take(kept), seed=seed),
        warning=settings.warning(total.log10_bf, mcse),
    )
