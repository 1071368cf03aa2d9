"""The Bayes factor from a chain that flips ν between the null and the mixture (Algorithm 1).

Under the null the labels and latent residuals do not touch the likelihood, so their distribution
there is ours to choose (Carlin and Chib, 1995). Drawing them row by row from their predictive
conditionals keeps them where the mixture would put them, and the chain crosses far more often than
from the prior.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesgof.mixture.estimates import LN10, SMALL_SAMPLE, Estimate
from bayesgof.mixture.model import Anchors, Components, Mixture, Particles, alpha_quantile
from bayesgof.mixture.posterior import Posterior
from bayesgof.mixture.sampler import advance
from bayesgof.mixture.settings import Settings
from uresiduals.conventions.parallel import Workers
from uresiduals.conventions.seeds import stream
from uresiduals.conventions.validation import Array

GROUPS, CHAINS = 24, 4
MAX_ITERATIONS = 3200
MAX_ITERATION_ROWS = 200_000
MIN_CROSSINGS = 10  # in every group of chains
_BLOCK = 25


@dataclass
class _Tally:
    """Log sums of the probabilities of flipping to the mixture and to the null."""

    mixture: float = -np.inf
    null: float = -np.inf
    crossings: int = 0


class _Chains:
    def __init__(self, mixture: Mixture, rng: np.random.Generator, stop: Array) -> None:
        self.rng = rng
        self.stop = stop
        self.problem, self.rows = mixture.problem(rng)
        self.state = Particles.empty(np.ones(CHAINS), mixture)
        self.in_mixture = np.zeros(CHAINS, dtype=bool)
        self.visited: Particles | None = None
        self.tally = _Tally()

    def _move(self, components: Components) -> Array:
        """Update each chain given its ν. Returns the log likelihood ratios, mixture to null."""
        n = len(self.rows)
        log_ratio = np.zeros(CHAINS)
        for in_mixture in (False, True):
            chains = np.flatnonzero(self.in_mixture == in_mixture)
            state = self.state.take(chains)
            ratios = np.zeros(len(chains))
            if not in_mixture:
                state.alpha[:] = alpha_quantile(self.rng.random(len(chains)))
            have = n if in_mixture else 0
            advance(
                self.problem,
                state,
                components,
                Anchors.none(have),
                have,
                n,
                1,
                in_mixture,
                ratios,
                self.stop,
                self.rng,
            )
            for whole, part in zip(self.state, state, strict=True):
                whole[chains] = part
            log_ratio[chains] = ratios
        return log_ratio

    def run(self, iterations: int, log_prior_odds: float) -> None:
        components = Components.allocate(self.problem)
        log_odds = np.zeros((iterations, CHAINS))
        for step in range(iterations):
            if self.stop[0]:
                return
            log_odds[step] = self._move(components) + log_prior_odds
            flipped = self.rng.random(CHAINS) < special.expit(log_odds[step])
            self.tally.crossings += int((flipped != self.in_mixture).sum())
            self.in_mixture = flipped
            if flipped.any():
                self.visited = self.state.take(np.flatnonzero(flipped)[:1])
        to_mixture = np.logaddexp.reduce(special.log_expit(log_odds), axis=None)
        to_null = np.logaddexp.reduce(special.log_expit(-log_odds), axis=None)
        self.tally.mixture = np.logaddexp(self.tally.mixture, to_mixture)
        self.tally.null = np.logaddexp(self.tally.null, to_null)


def _log_posterior_odds(groups: list[_Chains]) -> tuple[float, float]:
    """The log odds of the mixture from the averaged flip probabilities, and its standard error."""
    sums = np.array([[group.tally.mixture, group.tally.null] for group in groups])
    totals = special.logsumexp(sums, axis=0)
    shares = np.exp(sums - totals)
    error = (shares[:, 0] - shares[:, 1]).std(ddof=1) * np.sqrt(len(groups))
    return float(totals[0] - totals[1]), float(SMALL_SAMPLE * error)


def estimate(mixture: Mixture, settings: Settings, seed: int, threads: Workers) -> Estimate:
    groups = [_Chains(mixture, stream(seed, "chains", k), threads.stop) for k in range(GROUPS)]
    log_prior_odds = 0.0

    def run(iterations: int) -> tuple[float, float]:
        threads.map(lambda group: group.run(iterations, log_prior_odds), groups)
        return _log_posterior_odds(groups)

    # Burn-in tunes the prior odds until the chain spends about half its time on each side.
    for iterations in (1, 4, 10, _BLOCK):
        log_prior_odds -= run(iterations)[0]
        for group in groups:
            group.tally = _Tally()

    done = 0
    most = max(2 * _BLOCK, min(MAX_ITERATIONS, MAX_ITERATION_ROWS // mixture.n))
    while True:
        iterations = min(max(done, 2 * _BLOCK), most - done)
        log_odds, error = run(iterations)
        done += iterations
        log10_bf = (log_prior_odds - log_odds) / LN10
        mcse = error / LN10
        crossings = min(group.tally.crossings for group in groups)
        target = settings.target_error(log10_bf)
        if done == most or (mcse <= target and crossings >= MIN_CROSSINGS):
            break
    warning = settings.warning(log10_bf, mcse)
    if crossings < MIN_CROSSINGS:
        mcse = max(mcse, 1.0, 0.25 * abs(log10_bf))
        warning = (
            "The indicator chain did not cross between the null and the mixture often enough "
            f"({crossings} times in its worst group of chains), so this Bayes factor is only a "
            'rough guide and its error a floor. Use method="tempered".'
        )
    draws = [(group.visited or group.state).with_rows(np.argsort(group.rows)) for group in groups]
    posterior = Posterior(mixture=mixture, draws=Particles.joined(draws), seed=seed)
    return Estimate(log10_bf=log10_bf, mcse=mcse, posterior=posterior, warning=warning)
