"""The Bayes factor of the PyMC model, by sequential Monte Carlo on its likelihood to a power.

PyMC's own `sample_smc` proposes from one Gaussian, which fails in hundreds of dimensions. Here
each prior is written as the image of a standard normal, and particles move by Crank-Nicolson steps
(Cotter et al., 2013). Those keep the prior, so components without weight cost no acceptance.
"""

import threading
from functools import partial
from typing import Any

import numpy as np
import scipy  # which loads optimize only when it is used
from scipy import special

from bayesgof.mixture.estimates import Estimate, pool, systematic_resample
from bayesgof.mixture.model import MAX_G, Mixture, Particles
from bayesgof.mixture.posterior import Posterior
from bayesgof.mixture.settings import Settings
from bayesgof.mixture.with_pymc import build
from uresiduals.conventions.errors import InputError
from uresiduals.conventions.parallel import Workers
from uresiduals.conventions.seeds import stream
from uresiduals.conventions.validation import Array
from uresiduals.numerics.tails import LOG_ROOT_2PI, NARROW, Bounds, log_mass, randomise

MAX_ROWS = 100
MAX_PARAMETERS = 2_000
ISLANDS = 8
_ROUNDS = ((128, 12), (256, 24), (384, 48))  # particles, and moves at each temperature
_GRID = np.linspace(-7, 7, 14_001)
_KEPT = 6


class _Target:
    """A model's priors as tables of quantiles, and its likelihood for many particles at once."""

    def __init__(self, model: Any) -> None:
        import pymc as pm
        import pytensor
        import pytensor.tensor as pt
        from pytensor.graph.replace import vectorize_graph

        self._lock = threading.Lock()  # a compiled PyTensor function is not re-entrant
        free = model.free_RVs
        shapes = model.eval_rv_shapes()
        self._shapes = [tuple(shapes[rv.name]) for rv in free]
        sizes = [int(np.prod(shape)) for shape in self._shapes]
        self.size = sum(sizes)
        self._ends = np.cumsum(sizes)[:-1]
        # Within a variable all elements have one prior. The last axis runs over components.
        self.component = np.concatenate(
            [
                np.arange(size) % shape[-1] if shape and size else np.full(size, -1)
                for size, shape in zip(sizes, self._shapes, strict=True)
            ]
        )
        levels = special.ndtr(_GRID)
        scalars = [
            rv.owner.op(*(p.ravel()[0] for p in rv.owner.op.dist_params(rv.owner))) for rv in free
        ]
        self._tables = pm.compile(
            [], [pm.icdf(rv, levels) for rv in scalars], mode="FAST_COMPILE"
        )()

        plain = pm.model.transform.conditioning.remove_value_transforms(model)
        values = [plain.rvs_to_values[plain[rv.name]] for rv in free]
        named = plain.replace_rvs_by_values(
            [plain[name] for name in ("alpha", "weights", "sigma", "g", "beta")]
        )
        self._parameters = pytensor.function(
            values, named, mode="FAST_COMPILE", on_unused_input="ignore"
        )
        likelihood = pytensor.graph.rewrite_graph(
            plain.datalogp, include=("local_remove_check_parameter", "canonicalize")
        )
        batched = [
            pt.tensor(dtype=value.dtype, shape=(None, *value.type.shape)) for value in values
        ]
        graph = vectorize_graph(likelihood, dict(zip(values, batched, strict=True)))
        self._likelihood = pytensor.function(batched, graph, on_unused_input="ignore")

    def _values(self, normal: Array) -> list[Array]:
        places = ((normal - _GRID[0]) / (_GRID[1] - _GRID[0]) + 0.5).astype(np.intp)
        parts = zip(np.split(places, self._ends, axis=1), self._tables, self._shapes, strict=True)
        return [
            table.take(part, mode="clip").reshape(len(part), *shape) for part, table, shape in parts
        ]

    def log_likelihood(self, normal: Array) -> Array:
        values = self._values(normal)
        with self._lock, np.errstate(all="ignore"):
            return np.fmax(self._likelihood(*values), -1e100)

    def parameters(self, normal: Array) -> list[Array]:
        """One particle's α, weights, σ, g and β."""
        with np.errstate(all="ignore"):
            return self._parameters(*(value[0] for value in self._values(normal[None])))


def _next_step(log_likelihood: Array, room: float) -> float:
    """The rise in the power that leaves an effective 60% of the particles that are possible."""
    centred = log_likelihood[log_likelihood > -1e100] - log_likelihood.max()

    def surplus(log_step: float) -> float:
        weights = np.exp(np.exp(log_step) * centred)
        return weights.sum() ** 2 / (weights @ weights) - 0.6 * len(weights)

    if not len(centred) or surplus(np.log(room)) >= 0:
        return room
    return float(np.exp(scipy.optimize.brentq(surplus, -250, np.log(room), xtol=0.01)))


def _proposal(target: _Target, normal: Array, rng: np.random.Generator) -> Array:
    """Steps of many lengths, on one early component, on all the others, or on a random subset."""
    count = len(normal)
    step = np.exp(rng.uniform(np.log(0.02), 0.5, (count, 1))).clip(max=1)
    inside = target.component == rng.geometric(0.4, (count, 1)) - 1
    kind = rng.integers(3, size=(count, 1))
    moving = np.where(kind == 0, inside, (kind == 1) | (rng.random(normal.shape, np.float32) < 0.2))
    moving &= ~(
        (kind == 1)
        & (target.component >= 0)
        & (target.component < rng.integers(3, size=(count, 1)))
    )
    moved = np.sqrt(1 - step**2) * normal + step * rng.standard_normal(normal.shape, np.float32)
    return np.where(moving, moved, normal)


def _island(
    target: _Target, count: int, moves: int, stop: Array, rng: np.random.Generator
) -> tuple[float, Array]:
    """The log marginal likelihood, and a few particles from the posterior."""
    normal = rng.standard_normal((count, target.size))
    current = target.log_likelihood(normal)
    room = 1.0
    log_evidence = 0.0
    while room > 0 and not stop[0]:
        step = _next_step(current, room)
        room -= step
        log_evidence += special.logsumexp(step * current) - np.log(count)
        chosen = systematic_resample(step * current, count, rng)
        normal, current = normal[chosen], current[chosen]
        for _ in range(moves if room > 0 else 0):
            proposed = _proposal(target, normal, rng)
            offered = target.log_likelihood(proposed)
            accept = np.log(rng.random(count)) < (1 - room) * (offered - current)
            normal[accept], current[accept] = proposed[accept], offered[accept]
    return log_evidence, normal[rng.choice(count, _KEPT, replace=False)]


def _with_labels(mixture: Mixture, target: _Target, draws: Array, seed: int) -> Posterior:
    """Give each row a label and a residual, which makes the draws states of the Gibbs sampler."""
    rng = stream(seed, "labels")
    state = Particles.empty(np.ones(len(draws)), mixture)
    rows = np.arange(mixture.n)
    for k, draw in enumerate(draws):
        state.alpha[k], weights, sigma, g, beta = target.parameters(draw)
        mean = mixture.x @ beta
        errors = Bounds(*((end[:, None] - mean) / sigma for end in mixture.bounds))
        log_density = -0.5 * errors.upper**2 - np.log(sigma)
        log_chance = np.where(mixture.intervals[:, None], log_mass(errors), log_density)
        log_chance += np.log(np.maximum(weights, 1e-300))
        member = (log_chance + rng.gumbel(size=mean.shape)).argmax(axis=1)
        if mixture.intervals.any():
            own = Bounds(errors.lower[rows, member], errors.upper[rows, member])
            error = randomise(own, rng.random(mixture.n))
            state.latent[k] = mean[rows, member] + sigma[member] * error
        state.member[k] = member
        state.g[k] = np.minimum(g, MAX_G)
    return Posterior(mixture=mixture, draws=state, seed=seed)


def _null_log_likelihood(bounds: Bounds) -> float:
    wide = bounds.upper - bounds.lower > NARROW
    return float(np.where(wide, log_mass(bounds), -0.5 * bounds.upper**2 - LOG_ROOT_2PI).sum())


def estimate(mixture: Mixture, settings: Settings, seed: int, threads: Workers) -> Estimate:
    size = settings.truncation * (mixture.p + 3)
    if mixture.n > MAX_ROWS or size > MAX_PARAMETERS:
        raise InputError(
            f'method="pymc" is limited to {MAX_ROWS} rows and {MAX_PARAMETERS:,} parameters, and '
            f'this has {mixture.n:,} and {size:,}. method="tempered" gives the same Bayes factor.'
        )
    target = _Target(build(mixture))
    null = _null_log_likelihood(mixture.bounds)
    for count, moves in _ROUNDS:
        generators = [stream(seed, "annealed", count, k) for k in range(ISLANDS)]
        islands = threads.map(partial(_island, target, count, moves, threads.stop), generators)
        log10_bf, mcse = pool(np.array([value for value, _ in islands]) - null)
        if mcse <= settings.target_error(log10_bf):
            break
    posterior = _with_labels(mixture, target, np.concatenate([draws for _, draws in islands]), seed)
    warning = settings.warning(log10_bf, mcse)
    return Estimate(log10_bf=log10_bf, mcse=mcse, posterior=posterior, warning=warning)
