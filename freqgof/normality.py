"""The classical tests that universal residuals are standard normal.

Their textbook p-values assume that nothing was fitted, and are far too large when something was.
"""

import functools
import warnings
from collections.abc import Callable
from dataclasses import replace
from types import ModuleType
from typing import Any, Unpack

import numpy as np
from scipy import special

from freqgof.resampling import Draws, Statistic, open_sample
from freqgof.result import GofResult
from freqgof.run_options import Run, RunOptions, takes_run_options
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
    u = np.sort(draws.values)
    n = draws.values.shape[1]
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
    u = np.sort(draws.values)
    n = draws.values.shape[1]
    return 1 - (u @ _shapiro_weights(n)) ** 2 / np.maximum(n * u.var(axis=1), 1e-300)


def anderson_darling_limit(statistic: float) -> float:
    """P(Σ_j χ²_j / (j (j + 1)) > statistic), by Smirnov's integrals between the eigenvalues."""
    if statistic < 0.03:
        return 1.0
    odd = np.arange(1, 80, 2)[:, None]
    low = odd * (odd + 1)
    high = (odd + 1) * (odd + 2)
    lam = (low + high) / 2 + (high - low) / 2 * np.cos(np.pi * _centres(200))
    determinant = np.abs(np.cos(np.pi / 2 * np.sqrt(1 + 4 * lam))) / (np.pi * lam)
    terms = np.exp(-statistic * lam / 2) / lam * np.sqrt((lam - low) * (high - lam) / determinant)
    return float(np.clip(terms.mean(axis=1) @ (-1.0) ** np.arange(len(odd)), 0, 1))


def _test(
    name: str,
    *,
    statistic: Statistic,
    textbook: Callable[[ModuleType, Array], float],  # given scipy.stats, which is slow to import
    model: Any,
    method: str,
    run: Run,
) -> GofResult:
    from scipy import stats

    choice(method, "method", ("resample", "textbook"))
    residuals, sample = open_sample(model, run)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*N > 5000")
        pvalue = textbook(stats, residuals.u)
    sample = sample.with_details(method=method, textbook_pvalue=float(pvalue))
    if method == "textbook":
        return sample.result(name, statistic(sample.observed)[0], pvalue, np.empty(0))
    return sample.test(name, statistic)


@takes_run_options
def kolmogorov_smirnov(
    model: Any,
    *,
    method: str = "resample",
    **run: Unpack[RunOptions],
) -> GofResult:
    """The largest gap between the residuals' empirical CDF and Φ.

    With ``method="resample"`` the p-value allows for the fitting. With "textbook" it does not.

    Examples
    --------
    >>> import freqgof
    >>> import numpy as np
    >>> normal = freqgof.fit("y ~ 1", {"y": np.random.default_rng(0).exponential(size=100)})
    >>> freqgof.kolmogorov_smirnov(normal, n_resamples=99, rng=0).pvalue
    0.01
    """
    return _test(
        "Kolmogorov-Smirnov",
        statistic=ks_statistic,
        textbook=lambda stats, u: stats.kstest(u, special.ndtr).pvalue,
        model=model,
        method=method,
        run=Run(**run),
    )


@takes_run_options
def cramer_von_mises(
    model: Any,
    *,
    method: str = "resample",
    **run: Unpack[RunOptions],
) -> GofResult:
    """n ∫ (F̂ − Φ)² dΦ for the residuals. `method` is as in `kolmogorov_smirnov`.

    Examples
    --------
    >>> import freqgof
    >>> import numpy as np
    >>> normal = freqgof.fit("y ~ 1", {"y": np.random.default_rng(0).exponential(size=100)})
    >>> freqgof.cramer_von_mises(normal, n_resamples=99, rng=0).pvalue
    0.01
    """
    return _test(
        "Cramér-von Mises",
        statistic=cvm_statistic,
        textbook=lambda stats, u: stats.cramervonmises(u, special.ndtr).pvalue,
        model=model,
        method=method,
        run=Run(**run),
    )


@takes_run_options
def anderson_darling(
    model: Any,
    *,
    method: str = "resample",
    **run: Unpack[RunOptions],
) -> GofResult:
    """n ∫ (F̂ − Φ)² / (Φ (1 − Φ)) dΦ for the residuals. `method` is as in `kolmogorov_smirnov`.

    Examples
    --------
    >>> import freqgof
    >>> import numpy as np
    >>> normal = freqgof.fit("y ~ 1", {"y": np.random.default_rng(0).exponential(size=100)})
    >>> freqgof.anderson_darling(normal, n_resamples=99, rng=0).pvalue
    0.01
    """
    return _test(
        "Anderson-Darling",
        statistic=ad_statistic,
        textbook=lambda stats, u: anderson_darling_limit(ad_statistic(Draws(u[None]))[0]),
        model=model,
        method=method,
        run=Run(**run),
    )


@takes_run_options
def shapiro_wilk(
    model: Any,
    *,
    method: str = "resample",
    **run: Unpack[RunOptions],
) -> GofResult:
    """Shapiro and Wilk's W for the residuals; small values reject.

    `method` is as in `kolmogorov_smirnov`. The textbook p-value is rough above 5,000 rows.

    Examples
    --------
    >>> import freqgof
    >>> import numpy as np
    >>> normal = freqgof.fit("y ~ 1", {"y": np.random.default_rng(0).exponential(size=100)})
    >>> freqgof.shapiro_wilk(normal, n_resamples=99, rng=0).pvalue
    0.01
    """
    result = _test(
        "Shapiro-Wilk",
        statistic=shapiro_shortfall,
        textbook=lambda stats, u: stats.shapiro(u).pvalue,
        model=model,
        method=method,
        run=Run(**run),
    )
    return replace(
        result, statistic=1 - result.statistic, null_distribution=1 - result.null_distribution
    )
