"""What is kept of a Bayesian fit besides its residuals: drawn effects and drawn responses."""

from dataclasses import dataclass, replace

import numpy as np

from uresiduals.conventions.validation import Array
from uresiduals.models.capabilities import ModelInfo
from uresiduals.models.effects import TermEffects


def _some(draws: Array, size: int, rng: np.random.Generator) -> Array:
    """No draw is repeated until all have been used."""
    return draws[np.resize(rng.permutation(len(draws)), size)]


@dataclass(frozen=True, eq=False, kw_only=True)
class Posterior:
    info: ModelInfo
    effects: tuple[TermEffects, ...]

    def term_effects(self, rng: np.random.Generator, draws: int) -> list[TermEffects]:
        return [replace(term, draws=_some(term.draws, draws, rng)) for term in self.effects]


@dataclass(frozen=True, eq=False, kw_only=True)
class PosteriorPredictive(Posterior):
    responses: Array  # one in each row, each from another draw of the parameters

    def simulate(self, rng: np.random.Generator, size: int) -> Array:
        return _some(self.responses, size, rng)
