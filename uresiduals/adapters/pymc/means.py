"""Each row's mean under the posterior, or nothing: a mode or a median would not do in its place."""

import numpy as np

from uresiduals.adapters.pymc import density_tails
from uresiduals.adapters.pymc.graphs import Response
from uresiduals.adapters.pymc.weighting import Predictive
from uresiduals.conventions.validation import Array

# PyMC's formulas for these are right. Some others are not, such as that of a shifted Wald.
_TRUSTED = ("Normal", "StudentT", "LogNormal", "Gamma", "Beta", "Exponential", "Laplace", "Weibull")
_SUMMED_DRAWS = 100
_LARGEST_SUMMED = 1_000  # beyond this count, the sum would take longer than all the rest


def of(response: Response) -> Array | None:
    mean = response.mean()
    if not response.has_density:
        return mean
    if response.discrete:
        return _summed(response) if mean is None else mean
    if mean is None or response.family in _TRUSTED:
        return mean
    first = response.at(np.array([0]))
    claimed = first.mean()
    assert claimed is not None
    proved = density_tails.is_mean(claimed, Predictive.evenly(first).log_density, response.y)
    return mean if proved else None


def _summed(response: Response) -> Array | None:
    y = response.y
    if y.min() < 0 or y.max() > _LARGEST_SUMMED:
        return None
    predictive = Predictive.evenly(response).thinned(_SUMMED_DRAWS)
    masses = density_tails.summed(predictive.log_density, y, least=0.0)
    return masses.mean if np.allclose(masses.total, 1, atol=1e-6) else None
