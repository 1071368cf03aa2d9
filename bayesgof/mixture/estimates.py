"""What every method of computing the Bayes factor returns, and how replicates are pooled."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array

if TYPE_CHECKING:  # importing it would import numba
    from bayesgof.mixture.posterior import Posterior

LN10 = float(np.log(10))
# The error is itself estimated from a few replicates. Widening it by a tenth gives two and three
# standard errors about the coverage that they would have if it were known.
SMALL_SAMPLE = 1.1


class Estimate(NamedTuple):
    log10_bf: float
    mcse: float
    posterior: "Posterior"
    warning: str | None = None


def pool(log_evidence: Array) -> tuple[float, float]:
    """log10 BF and its standard error, from the logs of independent unbiased estimates of 1/BF.

    Such estimates are skewed to the right, so their sample variance is usually too small. The
    variance that a lognormal fit implies is used when it is larger.
    """
    count = len(log_evidence)
    log_mean = special.logsumexp(log_evidence) - np.log(count)
    sample = np.exp(log_evidence - log_mean).std(ddof=1) / np.sqrt(count)
    spread = log_evidence.std(ddof=1)
    lognormal = min(np.sqrt(np.expm1(min(spread, 20.0) ** 2) / count), spread)
    return float(-log_mean / LN10), float(SMALL_SAMPLE * max(sample, lognormal) / LN10)


def systematic_resample(log_weights: Array, count: int, rng: np.random.Generator) -> Array:
    total = np.cumsum(np.exp(log_weights - log_weights.max()))
    points = (np.arange(count) + rng.random()) * (total[-1] / count)
    return np.minimum(np.searchsorted(total, points), len(total) - 1)
