"""One p-value for many statistics, from the resamples that they share (Westfall and Young, 1993).

A pool has a column for each statistic, the observed data in row 0 and the resamples below. Every
step treats row 0 as it does the others, so the p-values are exact.
"""

import numpy as np

from uresiduals.conventions.validation import Array


def _extremeness(values: Array, pool: Array) -> Array:
    """Scores on one scale for any statistic: minus the number in its column of `pool` that reach
    each value.

    With many statistics the top rank is shared by many resamples, which would put a floor under
    the overall p-value. A fraction that grows with the standardised value breaks those ties.
    """
    ordered = np.sort(pool.T)
    lowered = (values - 1e-10 * np.abs(values)).T
    below = [column.searchsorted(each) for column, each in zip(ordered, lowered, strict=True)]
    z = (values - pool.mean(axis=0)) / (pool.std(axis=0) + 1e-300)
    return np.arctan(z) / np.pi - (len(pool) - np.transpose(below))


def adjusted_pvalues(pool: Array, widths: list[int]) -> Array:
    """Each statistic's p-value, allowing for all the others. Each test has `widths[k]` columns in
    a row, which are first combined, so that it counts once."""
    scores = _extremeness(pool, pool)
    best = np.maximum.reduceat(scores, np.cumsum([0, *widths[:-1]]), axis=1)
    observed = _extremeness(scores[:1], np.repeat(best, widths, axis=1))
    overall = _extremeness(best, best).max(axis=1, keepdims=True)
    # Allow for rounding, so that the observed data count as at least as extreme as themselves.
    return np.mean(overall >= observed - 1e-9, axis=0)
