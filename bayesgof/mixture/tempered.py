"""The Bayes factor from rounds of independent islands, whose spread gives its error.

Islands that all miss a mode of the posterior agree on a wrong value. So each round has a few
scouts, which are relaxed islands. An unbiased estimate of 1/BF is seldom much too large, so when
they find far more evidence than the round did, they are right, and relaxed rounds take over.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from bayesgof.mixture.estimates import Estimate, pool, systematic_resample
from bayesgof.mixture.islands import KEPT_DRAWS, Plan, island
from bayesgof.mixture.model import Mixture, Particles
from bayesgof.mixture.posterior import Posterior
from bayesgof.mixture.settings import Settings
from uresiduals.conventions.parallel import Workers
from uresiduals.conventions.seeds import stream
from uresiduals.conventions.validation import Array

ISLANDS = 24
ROUGH_ISLANDS = 8
ROUGH_TOLERANCE = 0.25  # from here up, a rough error estimate will do
MAX_PARTICLES = 4096
_KEPT = 48
# Leads of one estimate over another, in log10 BF. By Markov's inequality, an estimate is d beyond
# the truth with probability at most 10^−d.
_SUSPICIOUS_LEAD = 1.0
_CERTAIN_LEAD = 3.0
_STRUGGLING = 0.5  # an error at which a relaxed round is worth a try, if the scouts keep up


class _Round(NamedTuple):
    plan: Plan
    log10_bf: float
    mcse: float
    log_evidence: Array  # of each island
    draws: Particles


def _needs_scouts(mixture: Mixture) -> bool:
    """Not if the prior's tail is heavy already, or if most rows cannot show a tight group."""
    return mixture.g_shape >= 1 and mixture.open_ended_share < 0.5


class _Search:
    def __init__(self, mixture: Mixture, settings: Settings, seed: int, threads: Workers) -> None:
        self.mixture = mixture
        self.settings = settings
        self.seed = seed
        self.threads = threads
        self.lowest = np.inf  # of the rounds' estimates so far

    def _run(self, plan: Plan, purpose: str) -> _Round:
        generators = [stream(self.seed, purpose, plan.particles, k) for k in range(plan.islands)]
        islands = self.threads.map(
            partial(island, self.mixture, plan, self.threads.stop), generators
        )
        log_evidence = np.array([value for value, _ in islands])
        log10_bf, mcse = pool(log_evidence)
        self.lowest = min(self.lowest, log10_bf)
        return _Round(
            plan=plan,
            log10_bf=log10_bf,
            mcse=max(mcse, log10_bf - self.lowest - _CERTAIN_LEAD),
            log_evidence=log_evidence,
            draws=Particles.joined([state for _, state in islands]),
        )

    def round(self, plan: Plan) -> _Round:
        """The planned round, or a relaxed one of its size if that proves better."""
        if plan.relaxed:
            return self._run(plan, "relaxed island")
        plain = self._run(plan, "island")
        if not _needs_scouts(self.mixture):
            return plain
        relaxed_plan = Plan(islands=plan.islands, particles=plan.particles, relaxed=True)
        scouts = self._run(relaxed_plan._replace(islands=max(4, plan.islands // 4)), "scout")
        lead = plain.log10_bf - scouts.log10_bf
        struggling = plain.mcse > max(_STRUGGLING, self.settings.target_error(plain.log10_bf))
        if lead < (-_STRUGGLING if struggling else _SUSPICIOUS_LEAD):
            return plain
        relaxed = self._run(relaxed_plan, "relaxed island")
        if lead > _CERTAIN_LEAD or plain.log10_bf - relaxed.log10_bf > _SUSPICIOUS_LEAD:
            return relaxed
        return min(plain, relaxed, key=lambda each: each.log10_bf + each.mcse)


def _first_particles(mixture: Mixture) -> int:
    """Enough particles for the islands to show their own spread.

    With few rows more cost nothing. A prior on g without a mean has rare, heavy particles, and
    islands too small to meet one would agree on a wrong value.
    """
    budget = 40_000 if mixture.g_shape <= 1 else 1_500
    return int(np.clip(budget // mixture.n, 12, 1024))


def _islands_for(tolerance: float) -> int:
    return ISLANDS if tolerance < ROUGH_TOLERANCE else ROUGH_ISLANDS


def _first_plan(mixture: Mixture, settings: Settings) -> Plan:
    if settings.stopping_rule is None:
        return Plan(islands=_islands_for(settings.tolerance), particles=_first_particles(mixture))
    # Most diagnoses need no more than this.
    fewest = 6 if _needs_scouts(mixture) else 8  # unbounded intervals make islands noisier
    particles = int(np.clip(2_000 // mixture.n, fewest, 48))
    return Plan(islands=ROUGH_ISLANDS, particles=particles, growth=1.0)


def estimate(mixture: Mixture, settings: Settings, seed: int, threads: Workers) -> Estimate:
    """Run the islands, and again with more particles until the error is small enough.

    Earlier rounds are set aside: a few large islands are less skewed than many small ones.
    """
    most = max(_first_particles(mixture), min(MAX_PARTICLES, settings.particle_rows // mixture.n))
    search = _Search(mixture, settings, seed, threads)
    found = search.round(_first_plan(mixture, settings))
    while found.plan.particles < most:
        target = settings.target_error(found.log10_bf)
        if found.mcse <= target:
            break
        factor = np.clip(1.5 * (found.mcse / target) ** 2, 2, 8)
        plan = Plan(
            islands=_islands_for(settings.tolerance if settings.stopping_rule is None else target),
            particles=min(most, int(found.plan.particles * factor)),
            relaxed=found.plan.relaxed,
        )
        found = search.round(plan)
    log_weights = np.repeat(found.log_evidence, KEPT_DRAWS)
    kept = systematic_resample(log_weights, _KEPT, stream(seed, "kept"))
    return Estimate(
        log10_bf=found.log10_bf,
        mcse=found.mcse,
        posterior=Posterior(mixture=mixture, draws=found.draws.take(kept), seed=seed),
        warning=settings.warning(found.log10_bf, found.mcse),
    )
