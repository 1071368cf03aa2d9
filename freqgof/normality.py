"""The classical tests that universal residuals are standard normal.

Their textbook p-values assume that nothing was fitted, and are far too large when something was.
"""

import functools
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from freqgof.resampling import Draws, Run, Statistic, open_sample
from freqgof.result import GofResult
from uresiduals.conventions.seeds import RandomState
from uresiduals.conventions.validation import Array, choice

# Royston's (1992) corrections to the two outermost Shapiro-Wilk weights, in powers of n^(−1/2).
_LAST = (0.0, 0.221157, -0.147981, -2.071190, 4.434685, -2.706056)
_NEXT_TO_LAST = (0.0, 0.042981, -0.293762, -1.752461, 5.682633, -3.582633)


def _centres(n: int) -> Array:
    return (np.arange(n) + 0.5) / n


def ks_statistic(draws: Draws) -> Array:
    n = draws.values.shape[1]
    return np.abs(special.ndtr(np.sort(draws.values)) - _centres(n)).max(axis=1) + 0.5 / n


def cvm_statistic(draws: Draws) -> Array:
    n = draws.values.shape[1]
    return ((special.ndtr(np.sort(draws.values)) - _centres(n)) ** 2).sum(axis=1) + 1 / (12 * n)


def ad_statistic(draws: Draws) -> Array:
    u, n = np.sort(draws.values), draws.values.shape[1]
    return -n - 2 * (special.log_ndtr(u) + special.log_ndtr(-u[:, ::-1])) @ _centres(n)


@functools.lru_cache(maxsize=4)
def _shapiro_weights(n: int) -> Array:
    expected = special.ndtri((np.arange(1, n + 1) - 3 / 8) / (n + 1 / 4))
    ends = [_LAST] if n <= 5 else [_NEXT_TO_LAST, _LAST]
    outer = expected[-len(ends) :] / np.linalg.norm(expected)
    outer += [np.polynomial.polynomial.polyval(n**-0.5, end) for end in ends]
    inner = expected[len(ends) : -len(ends)]
    inner = inner * np.sqrt((1 - 2 * outer @ outer) / (inner @ inner))
    return np.concatenate([-outer[::-1], inner, outer])


def shapiro_shortfall(draws: Draws) -> Array:
    """1 − W, so that large values reject."""
    u, n = np.sort(draws.values), draws.values.shape[1]
    return 1 - (u @ _shapiro_weights(n)) ** 2 / np.maximum(n * u.var(axis=1), 1e-300)


def anderson_darling_limit(statistic: float) -> float:
    """P(Σ_j χ²_j / (j (j + 1)) > statistic), by Smirnov's integrals between the eigenvalues."""
    if statistic < 0.03:
        return 1.0
    odd = np.arange(1, 80, 2)[:, None]
    low, high = odd * (odd + 1), (odd + 1) * (odd + 2)
    lam = (low + high) / 2 + (high - low) / 2 * np.cos(np.pi * _centres(200))
    determinant = np.abs(np.cos(np.pi / 2 * np.sqrt(1 + 4 * lam))) / (np.pi * lam)
    terms = np.exp(-statistic * lam / 2) / lam * np.sqrt((lam - low) * (high - lam) / determinant)
    return float(np.clip(terms.mean(axis=1) @ (-1.0) ** np.arange(len(odd)), 0, 1))


def _test(
    name: str,
    statistic: Statistic,
    textbook: Callable[[Any, Array], float],
    model: Any,
    method: str,
    rng: RandomState,
    run: Run,
) -> GofResult:
    from scipy import stats

    choice(method, "method", ("resample", "textbook"))
    residuals, sample = open_sample(model, rng)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*N > 5000")
        pvalue = textbook(stats, residuals.u)
    sample = sample.with_details(method=method, textbook_pvalue=float(pvalue))
    if method == "textbook":
        return sample.result(name, statistic(sample.observed)[0], pvalue, np.empty(0))
    return sample.test(name, statistic, run)


def kolmogorov_smirnov(
    model: Any,
    *,
    method: str = "resample",
    n_resamples: int = 999,
    rng: RandomState = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> GofResult:
    """The largest gap between the residuals' empirical CDF and Φ.

    With ``method="resample"`` the p-value allows for the fitting. With "textbook" it does not.
    """
    return _test(
        "Kolmogorov-Smirnov", ks_statistic, lambda stats, u: stats.kstest(u, special.ndtr).pvalue,
        model, method, rng, Run(n_resamples, n_jobs, progress),
    )  # fmt: skip


def cramer_von_mises(
    model: Any,
    *,
    method: str = "resample",
    n_resamples: int = 999,
    rng: RandomState = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> GofResult:
    """n ∫ (F̂ − Φ)² dΦ for the residuals. `method` is as in `kolmogorov_smirnov`."""
    return _test(
        "Cramér-von Mises", cvm_statistic,
        lambda stats, u: stats.cramervonmises(u, special.ndtr).pvalue,
        model, method, rng, Run(n_resamples, n_jobs, progress),
    )  # fmt: skip


def anderson_darling(
    model: Any,
    *,
    method: str = "resample",
    n_resamples: int = 999,
    rng: RandomState = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> GofResult:
    """n ∫ (F̂ − Φ)² / (Φ (1 − Φ)) dΦ for the residuals. `method` is as in `kolmogorov_smirnov`."""
    return _test(
        "Anderson-Darling", ad_statistic,
        lambda stats, u: anderson_darling_limit(ad_statistic(Draws(u[None]))[0]),
        model, method, rng, Run(n_resamples, n_jobs, progress),
    )  # fmt: skip


def shapiro_wilk(
    model: Any,
    *,
    method: str = "resample",
    n_resamples: int = 999,
    rng: RandomState = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> GofResult:
    """Shapiro and Wilk's W for the residuals; small values reject.

    `method` is as in `kolmogorov_smirnov`. The textbook p-value is rough above 5,000 rows.
    """
    result = _test(
        "Shapiro-Wilk", shapiro_shortfall, lambda stats, u: stats.shapiro(u).pvalue,
        model, method, rng, Run(n_resamples, n_jobs, progress),
    )  # fmt: skip
    return replace(
        result, statistic=1 - result.statistic, null_distribution=1 - result.null_distribution
    )
