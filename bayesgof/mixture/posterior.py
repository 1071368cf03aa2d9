"""The mixture's posterior, held as a few draws of the sampler's state."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayesgof.mixture.compiled import announcing_compilation
from bayesgof.mixture.model import SIGMA_SCALE, SIGMA_SHAPE, Anchors, Components, Mixture, Particles
from bayesgof.mixture.sampler import advance
from uresiduals.conventions.parallel import workers
from uresiduals.conventions.seeds import stream
from uresiduals.conventions.validation import Array
from uresiduals.numerics.tails import randomise

_CHAINS, _WARM_UP = 4, 20
_STORED_STRATA = 32


def _student_density(error: Array, shape: float, scale: Array) -> Array:
    height = special.poch(shape, 0.5) / np.sqrt(2 * np.pi * scale)
    return height * (1 + error**2 / (2 * scale)) ** -(shape + 0.5)


@dataclass(frozen=True, eq=False)
class Posterior:
    mixture: Mixture
    draws: Particles
    seed: int

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Older pickles hold, for each residual, which equal share of its interval it lies in."""
        draws = state["draws"]
        if draws.latent.dtype == np.int8:
            latent = np.empty((len(draws.alpha), 0))
            if state["mixture"].intervals.any():
                latent = randomise(state["mixture"].bounds, (draws.latent + 0.5) / _STORED_STRATA)
            state = state | {"draws": draws._replace(latent=latent)}
        vars(self).update(state)

    def trace(self, length: int) -> dict[str, Array]:
        """Continue four of the draws as Gibbs chains. Each array is (chain, draw)."""
        n = self.mixture.n

        def chain(k: int) -> Array:
            rng = stream(self.seed, "trace", k)
            problem, rows = self.mixture.problem(rng)
            start = k * len(self.draws.alpha) // _CHAINS
            state = self.draws.take(np.array([start])).with_rows(rows)
            components = Components.allocate(problem)
            values = np.empty((length, 3))
            for step in range(length):
                sweeps = 3 if step else _WARM_UP
                advance(
                    problem,
                    state,
                    components,
                    Anchors.none(n),
                    n,
                    n,
                    sweeps,
                    False,
                    np.zeros(1),
                    threads.stop,
                    rng,
                )
                counts = np.bincount(state.member[0])
                values[step] = state.alpha[0], np.count_nonzero(counts), counts.max() / n
            return values

        with announcing_compilation(), workers("Posterior draws", None, None) as threads:
            alpha, components, share = np.array(threads.map(chain, range(_CHAINS))).transpose(
                2, 0, 1
            )
        return {"alpha": alpha, "components": components.astype(int), "largest_share": share}

    def density(self, grid: Array, rows: Array) -> Array:
        """The posterior mean density of u on `grid`, averaged over the predictors of some rows.

        `rows` are positions among the residuals. The small weight of empty components is left out.
        """
        mixture = self.mixture
        x = mixture.x[np.argsort(mixture.order)[rows]]
        total = np.zeros(len(grid))
        for member, latent, g in zip(
            self.draws.member, self.draws.latent, self.draws.g, strict=True
        ):
            u = mixture.bounds.upper
            if len(latent):
                u = np.where(mixture.intervals, latent, u)
            for c in np.unique(member):
                inside, own = mixture.x[member == c], u[member == c]
                covariance = np.linalg.inv(inside.T @ inside + np.eye(mixture.p) / g[c])
                coefficients = covariance @ (inside.T @ own)
                sum_of_squares = max(own @ (own - inside @ coefficients), 0.0)
                scale = (SIGMA_SCALE + sum_of_squares / 2) * (
                    1 + ((x @ covariance) * x).sum(axis=1)
                )
                error = grid[:, None] - x @ coefficients
                each = _student_density(error, SIGMA_SHAPE + len(own) / 2, scale)
                total += len(own) / mixture.n * each.mean(axis=1)
        return total / len(self.draws.alpha)
