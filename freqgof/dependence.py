"""Tests that the rows are independent: in time, within groups, and in space.

Fitting leaves residuals slightly correlated, and strongly so where each group has its own level.
The refitted resamples are correlated in the same way, so the p-values allow for it.
"""

from typing import Any, Unpack

import numpy as np

from freqgof import correlations
from freqgof.resampling import Sample, is_calibrated, monte_carlo_pvalue, open_sample
from freqgof.result import GofResult
from freqgof.run_options import Run, RunOptions, takes_run_options
from uresiduals.conventions.validation import Array, choice
from uresiduals.models.residual_set import Residuals

ALTERNATIVES = ("two-sided", "greater", "less")


def serial_alternative(residuals: Residuals) -> str:
    """Without refits, the negative correlation that fitting leaves would pass for a fault."""
    return "two-sided" if is_calibrated(residuals) else "greater"


def oriented(pool: Array, alternative: str) -> Array:
    """The correlations of the data and the resamples, turned so that large values reject.

    Both sides are measured from the mean of them all, which treats the data as one more resample.
    """
    if alternative == "two-sided":
        return np.abs(pool - pool.mean(axis=0))
    return pool if alternative == "greater" else -pool


def _test(
    name: str, correlation: correlations.Correlation, sample: Sample, alternative: str
) -> GofResult:
    choice(alternative, "alternative", ALTERNATIVES)
    observed = float(correlation.statistic(sample.observed)[0])
    sample = sample.with_details(
        *correlation.notes,
        along=correlation.along,
        alternative=alternative,
        **correlation.details,
        correlation=observed,
    )
    null, sample = sample.resample(correlation.statistic)
    sample = sample.with_details(null_correlation=float(null.mean()))
    pool = oriented(np.append(observed, null), alternative)
    return sample.result(name, observed, monte_carlo_pvalue(pool[0], pool[1:]), null)


@takes_run_options
def serial(
    model: Any,
    *,
    time: Any = None,
    groups: Any = None,
    alternative: str | None = None,
    **run: Unpack[RunOptions],
) -> GofResult:
    """Test whether each residual is correlated with the one before it in time.

    The statistic is the lag-one autocorrelation. It is also ``details["correlation"]``, and
    ``details["null_correlation"]`` is its mean under the model.

    Parameters
    ----------
    time : a column's name or an array, of numbers or dates. Only the order counts. Where rows share
        a time, the statistic is its average over all their orders.
    groups : a column's name or an array that tells separate series apart, such as the subjects
    alternative : "two-sided", "greater" or "less". The default is "two-sided", or "greater" for a
        fitted model that cannot be refitted, since fitting itself leaves a negative correlation.

    Examples
    --------
    >>> import freqgof
    >>> import numpy as np
    >>> x, steps = np.random.default_rng(0).normal(size=(2, 100))
    >>> model = freqgof.fit("y ~ x", {"x": x, "y": x + steps.cumsum()})
    >>> freqgof.serial(model, time=np.arange(100), n_resamples=99, rng=0).pvalue
    0.01
    """
    residuals, sample = open_sample(model, Run(**run), time=time, groups=groups)
    alternative = serial_alternative(residuals) if alternative is None else alternative
    return _test("Serial correlation", correlations.in_time(residuals), sample, alternative)


@takes_run_options
def intraclass(
    model: Any, *, groups: Any = None, alternative: str = "greater", **run: Unpack[RunOptions]
) -> GofResult:
    """Test whether the residuals of one group are more alike than those of different groups.

    The statistic is the intraclass correlation of a one-way analysis of variance. `details` is as
    in `serial`. A model with a coefficient for each group leaves nothing to test, and is refused.

    Parameters
    ----------
    groups : a column's name, or an array of labels
    alternative : "greater", "less" or "two-sided"

    Examples
    --------
    >>> import freqgof
    >>> import numpy as np
    >>> x, levels, noise = np.random.default_rng(0).normal(size=(3, 100))
    >>> school = np.arange(100) // 5
    >>> model = freqgof.fit("y ~ x", {"x": x, "y": x + levels[school] + noise})
    >>> freqgof.intraclass(model, groups=school, n_resamples=99, rng=0).pvalue
    0.01
    """
    residuals, sample = open_sample(model, Run(**run), groups=groups)
    correlation = correlations.within_groups(residuals)
    return _test("Intraclass correlation", correlation, sample, alternative)


@takes_run_options
def moran(
    model: Any,
    *,
    space: Any = None,
    neighbours: int = correlations.NEIGHBOURS,
    alternative: str = "greater",
    **run: Unpack[RunOptions],
) -> GofResult:
    """Test whether the residuals of nearby rows are alike, with Moran's I.

    I is the slope of the neighbours' mean residual on a row's own. `details` is as in `serial`.

    Parameters
    ----------
    space : the coordinates, as columns' names or arrays. Distance is Euclidean, so they should
        share a unit.
    neighbours : how many nearest rows count. Rows as far away as the last share its place.
    alternative : "greater", "less" or "two-sided"

    Examples
    --------
    >>> import freqgof
    >>> import numpy as np
    >>> east, north, x, noise = np.random.default_rng(0).normal(size=(4, 100))
    >>> data = {"east": east, "north": north, "x": x, "y": x + 2 * np.sin(east + north) + noise}
    >>> model = freqgof.fit("y ~ x", data)
    >>> freqgof.moran(model, space=("east", "north"), n_resamples=99, rng=0).pvalue
    0.01
    """
    residuals, sample = open_sample(model, Run(**run), space=space)
    return _test("Moran's I", correlations.in_space(residuals, neighbours), sample, alternative)
