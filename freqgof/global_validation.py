"""Peña and Slate's (2006) global test of a linear model's assumptions."""

from typing import Any, Unpack

import numpy as np
from scipy import special

from freqgof.axes import choose_axis
from freqgof.moments import predictor_matrix
from freqgof.resampling import Draws, Statistic, monte_carlo_pvalue, open_sample
from freqgof.result import GofResult
from freqgof.run_options import Run, RunOptions, takes_run_options
from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array, choice
from uresiduals.models.residual_set import Residuals
from uresiduals.numerics.projections import DenseProjection, Projection

PARTS = ("skewness", "kurtosis", "link", "heteroscedasticity")


def _regressors(residuals: Residuals, on: str) -> Projection:
    ones = np.ones((len(residuals), 1))
    if on == "universal":
        x = predictor_matrix(residuals) if residuals.encoded else ones
        return DenseProjection(np.hstack([ones, x - x.mean(axis=0)]))
    if residuals.info.regression is None or not residuals.info.is_linear:
        raise InputError(
            'The Peña-Slate test on="response" is for linear Gaussian models. Use on="universal".'
        )
    return residuals.directions.fitted


def part_statistics(
    residuals: Residuals, on: str = "universal", time: Array | None = None
) -> Statistic:
    """The four parts, each about χ²(1), as columns."""
    n = len(residuals)
    regressors = _regressors(residuals, on)
    time = np.arange(float(n)) if time is None else time
    time = (time - time.mean()) / time.std()
    fitted = residuals.fitted_predictor

    def statistic(draws: Draws) -> Array:
        r = regressors.residualise(draws.values.T).T
        # Fitting leaves u with no trend, so the link part bends along the model's own mean.
        mean = draws.values - r if fitted is None else fitted.values[None]
        r /= np.sqrt(np.mean(r * r, axis=1, keepdims=True)) + 1e-300
        square = (mean - mean.mean(axis=1, keepdims=True)) ** 2
        bend = regressors.residualise(square.T).T
        size = (bend**2).sum(axis=1)
        size = np.where(size > 1e-16 * (square**2).sum(axis=1) + 1e-40, size, np.inf)
        r2 = r * r
        parts = [
            (r2 * r).sum(axis=1) ** 2 / (6 * n),
            (r2 * r2 - 3).sum(axis=1) ** 2 / (24 * n),
            (bend * r).sum(axis=1) ** 2 / size,
            ((r2 - 1) @ time) ** 2 / (2 * n),
        ]
        return np.column_stack(parts)

    return statistic


@takes_run_options
def pena_slate(
    model: Any,
    *,
    on: str = "universal",
    along: Any = None,
    method: str = "resample",
    **run: Unpack[RunOptions],
) -> GofResult:
    """The sum of four score tests: skewness, kurtosis, link and heteroscedasticity.

    Parameters
    ----------
    on : "universal" regresses u on the predictors and tests that regression. "response" is the
        published test of a linear Gaussian model. Both simulate the model, since normality is
        part of the null.
    along : what the variance may change with; by default the order of the rows, as published
    method : "resample", or "textbook" for the χ² p-values

    `details` has each part's statistic under its name, and its p-value under ``"part_pvalues"``.

    Examples
    --------
    >>> import freqgof
    >>> import numpy as np
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 100))
    >>> line = freqgof.fit("y ~ x", {"x": x, "y": x**2 + noise})
    >>> freqgof.pena_slate(line, n_resamples=99, rng=0).details["part_pvalues"]["link"]
    0.01
    """
    choice(on, "on", ("universal", "response"))
    choice(method, "method", ("resample", "textbook"))
    residuals, sample = open_sample(model, Run(**run))
    time = None if along is None else choose_axis(model, residuals, along).values
    statistic = part_statistics(residuals, on, time)
    parts = statistic(sample.observed)[0]
    textbook = float(special.chdtrc(4, parts.sum()))
    pvalue = textbook
    part_pvalues = special.chdtrc(1, parts).tolist()
    total = np.empty(0)
    if method == "resample":
        null, sample = sample.resample(statistic)
        total = null.sum(axis=1)
        pvalue = monte_carlo_pvalue(parts.sum(), total)
        part_pvalues = list(map(monte_carlo_pvalue, parts, null.T))
    sample = sample.with_details(
        on=on,
        method=method,
        textbook_pvalue=textbook,
        **dict(zip(PARTS, parts.tolist(), strict=True)),
        part_pvalues=dict(zip(PARTS, part_pvalues, strict=True)),
    )
    return sample.result("Peña-Slate", parts.sum(), pvalue, total)
