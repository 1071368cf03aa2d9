"""Responses with a random term or serial correlation, for the study of `fit`'s models.

Each function takes a generator and the linear predictor, and gives y with the columns that the
model needs. Groups have five rows.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import signal, special, stats

Generator = np.random.Generator
Draw = Callable[[Generator, np.ndarray], np.ndarray]

GROUP_SIZE = 5
RHO = 0.6


def binary(rng: Generator, eta: np.ndarray) -> np.ndarray:
    """The linear predictor is doubled, since a binary row says little."""
    return rng.binomial(1, special.expit(2 * (eta - 1)))


def random_intercept(draw: Draw, rng: Generator, eta: np.ndarray) -> dict[str, Any]:
    groups = np.arange(len(eta)) // GROUP_SIZE
    return {"y": draw(rng, eta + rng.normal(0, 0.5, groups[-1] + 1)[groups]), "g": groups}


def random_slope(draw: Draw, rng: Generator, eta: np.ndarray) -> dict[str, Any]:
    groups = np.arange(len(eta)) // GROUP_SIZE
    w = rng.normal(size=len(eta))
    slopes = rng.normal(0, 0.3, groups[-1] + 1)[groups]
    return random_intercept(draw, rng, eta + slopes * w) | {"w": w}


def normal_at(scores: np.ndarray, eta: np.ndarray) -> np.ndarray:
    return eta + 0.7 * scores


def poisson_at(scores: np.ndarray, eta: np.ndarray) -> np.ndarray:
    return stats.poisson.ppf(special.ndtr(scores), np.exp(eta))


def gamma_at(scores: np.ndarray, eta: np.ndarray) -> np.ndarray:
    return stats.gamma.ppf(special.ndtr(scores), 3) * np.exp(eta) / 3


def binary_at(scores: np.ndarray, eta: np.ndarray) -> np.ndarray:
    return (special.ndtr(-scores) < special.expit(2 * (eta - 1))).astype(int)


def serial(
    response_at: Callable[[np.ndarray, np.ndarray], np.ndarray],
    rng: Generator,
    eta: np.ndarray,
    *,
    length: int | None = None,
    level: float = 0.0,
) -> dict[str, Any]:
    """One series, or several of `length` rows whose levels have the standard deviation `level`."""
    n = len(eta)
    groups, times = np.divmod(np.arange(n), length or n)
    shocks = rng.normal(size=(groups[-1] + 1, length or n))
    shocks[:, 1:] *= np.sqrt(1 - RHO**2)
    scores = signal.lfilter([1], [1, -RHO], shocks).ravel()[:n]
    levels = rng.normal(0, level, len(shocks))[groups]
    return {"y": response_at(scores, eta + levels), "g": groups, "t": times}
