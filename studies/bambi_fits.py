"""Bambi mixed models with posterior draws from a small sampler of our own, for the studies.

NUTS would take a hundred times as long. The draws are of ``y ~ x + (1|g)`` with flat priors on the
coefficients and on the two standard deviations, laid out as Bambi's `fit` leaves them: with no
log likelihood.
"""

from typing import Any

import numpy as np
import pandas as pd

DRAWS = 1_000
_WARM_UP = 100
_POISSON_SWEEPS = 3  # for each draw that is kept


def _scale(rng: np.random.Generator, deviations: np.ndarray) -> float:
    return float(np.sqrt(deviations @ deviations / rng.chisquare(len(deviations) - 1)))


def _gaussian_draws(
    x: np.ndarray, g: np.ndarray, y: np.ndarray, rng: np.random.Generator
) -> list[tuple]:
    """Gibbs sampling: every conditional distribution is normal or inverse chi-squared."""
    sizes = np.bincount(g)
    intercept, slope, between, sigma = y.mean(), 0.0, y.std(), y.std()
    draws = []
    for _ in range(_WARM_UP + DRAWS):
        precision = sizes / sigma**2 + 1 / between**2
        pull = np.bincount(g, y - slope * x) / sigma**2 + intercept / between**2
        levels = rng.normal(pull / precision, precision**-0.5)
        slope = rng.normal(x @ (y - levels[g]) / (x @ x), sigma / np.sqrt(x @ x))
        intercept = rng.normal(levels.mean(), between / np.sqrt(len(levels)))
        between = _scale(rng, levels - intercept)
        sigma = _scale(rng, y - slope * x - levels[g])
        draws.append((intercept, slope, levels - intercept, between, sigma))
    return draws[_WARM_UP:]


def _poisson_draws(
    x: np.ndarray, g: np.ndarray, y: np.ndarray, rng: np.random.Generator
) -> list[tuple]:
    """Gibbs sampling, with a Metropolis step for each group's level and for the slope."""
    totals = np.bincount(g, y)
    levels = np.log((totals + 0.5) / np.bincount(g))
    intercept, slope, between = levels.mean(), 0.0, levels.std()
    draws = []
    for _ in range(_POISSON_SWEEPS * (_WARM_UP + DRAWS)):
        both = np.stack([levels, rng.normal(levels, 2.4 / np.sqrt(totals + 1 / between**2))])
        exposure = np.bincount(g, np.exp(slope * x))
        old, new = (
            totals * both - exposure * np.exp(both) - 0.5 * ((both - intercept) / between) ** 2
        )
        levels = np.where(rng.exponential(size=len(levels)) > old - new, both[1], both[0])

        slopes = np.array([slope, rng.normal(slope, 2.4 / np.sqrt(y @ x**2))])
        old, new = slopes * (y @ x) - np.exp(levels[g] + slopes[:, None] * x).sum(axis=1)
        slope = slopes[1] if rng.exponential() > old - new else slopes[0]

        intercept = rng.normal(levels.mean(), between / np.sqrt(len(levels)))
        between = _scale(rng, levels - intercept)
        draws.append((intercept, slope, levels - intercept, between))
    return draws[_POISSON_SWEEPS * _WARM_UP :: _POISSON_SWEEPS]


def mixed_fit(data: pd.DataFrame, family: str, seed: int = 0) -> tuple[Any, Any]:
    """The pair (model, idata) for a table with columns y, x and g, "gaussian" or "poisson"."""
    import arviz
    import bambi

    g, levels = pd.factorize(data["g"], sort=True)
    sampler = {"gaussian": _gaussian_draws, "poisson": _poisson_draws}[family]
    draws = sampler(data["x"].to_numpy(), g, data["y"].to_numpy(float), np.random.default_rng(seed))
    names = ["Intercept", "x", "1|g", "1|g_sigma", "sigma"]  # a Poisson lacks the last
    columns = zip(*draws, strict=True)
    posterior = {name: np.array([column]) for name, column in zip(names, columns, strict=False)}
    labels = {
        "dims": {"1|g": ["g__factor_dim"]},
        "coords": {"g__factor_dim": list(map(str, levels))},
    }
    if arviz.__version__.startswith("0."):
        idata = arviz.from_dict(posterior=posterior, **labels)
    else:
        idata = arviz.from_dict({"posterior": posterior}, **labels)
    return bambi.Model("y ~ x + (1|g)", data, family=family), idata
