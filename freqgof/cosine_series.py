"""Cosine series of values taken in the order of x, on Hart's (2008) design points (i − 1/2) / n.

Rows that share an x share their mean, so the order in which they came does not matter.
"""

from typing import Any

import numpy as np
from scipy import fft

from uresiduals.conventions.validation import Array, enough_rows, vector, whole

# The order selection test's 5% point, with which Hart chooses the order of his smooths.
SMOOTHING_PENALTY = 4.18


def midranks(values: Array) -> Array:
    """Ranks along the last axis. Values equal up to rounding error share their mean rank."""
    order = np.argsort(values, axis=-1)
    ordered = np.sort(values, axis=-1)  # faster than taking them in that order
    n = values.shape[-1]
    middle = np.abs(ordered[..., [n // 4, n - 1 - n // 4]]).max(axis=-1, keepdims=True)
    rises = np.diff(ordered, axis=-1) > 1e-12 * middle
    places = np.broadcast_to(np.arange(1.0, n + 1), values.shape)
    if not rises.all():
        edge = np.ones((*values.shape[:-1], 1), dtype=bool)
        first = np.maximum.accumulate(np.where(np.concatenate([edge, rises], -1), places, 0), -1)
        ends = np.where(np.concatenate([rises, edge], -1), places, n)
        places = (first + np.minimum.accumulate(ends[..., ::-1], -1)[..., ::-1]) / 2
    ranks = np.empty(values.shape)
    np.put_along_axis(ranks, order, places, axis=-1)
    return ranks


class CosineSeries:
    def __init__(self, x: Array) -> None:
        self.order = np.argsort(x)
        self.n = len(x)
        _, self._starts, self._counts = np.unique(
            x[self.order], return_index=True, return_counts=True
        )

    def _group_means(self, ordered: Array) -> Array:
        return np.add.reduceat(ordered, self._starts, axis=-1) / self._counts

    def pooled(self, ordered: Array) -> Array:
        if len(self._starts) == self.n:
            return ordered
        return np.repeat(self._group_means(ordered), self._counts, axis=-1)

    def _transform(self, values: Array) -> Array:
        return fft.dct(self.pooled(values.take(self.order, axis=-1)), overwrite_x=True)

    def coefficients(self, values: Array) -> Array:
        """φ_j = n⁻¹ Σ_i v_i cos(π j (i − 1/2) / n), for j from 0 to n − 1."""
        return self._transform(values) / (2 * self.n)

    def rice_variance(self, values: Array) -> Array:
        """Half the mean squared successive difference, averaged over the orders of tied rows."""
        ordered = values[..., self.order]
        means = self._group_means(ordered)
        within = self._group_means((ordered - self.pooled(ordered)) ** 2)
        between = np.diff(means, axis=-1) ** 2 + within[..., 1:] + within[..., :-1]
        inside = 2 * (within * self._counts).sum(axis=-1)
        return (between.sum(axis=-1) + inside) / (2 * (self.n - 1))

    def scaled(self, values: Array, ranks: bool) -> tuple[Array, Array]:
        """The values to expand, and their variance under the null."""
        if not ranks:
            return values, self.rice_variance(values)
        uniform = midranks(values) / (self.n + 1)
        # 1/12 without ties, and less by the share of the variance that ties remove.
        return uniform, np.asarray(uniform.var(axis=-1) * (self.n + 1) / (self.n - 1))

    def terms(self, values: Array, ranks: bool) -> Array:
        """2 n φ_j² / σ² for j from 1 to n − 1, each about χ²(1) under the null."""
        return self.scaled_terms(*self.scaled(values, ranks))

    def scaled_terms(self, values: Array, variance: Array) -> Array:
        terms = np.square(self._transform(values)[..., 1:])
        terms *= (0.5 / self.n / np.maximum(variance, 1e-300))[..., None]
        return terms


def penalised_order(terms: Array, penalty: float) -> Array:
    """The m, from 0, that maximises the sum of the first m terms less `penalty` times m."""
    gains = np.cumsum(terms - penalty, axis=-1)
    return np.where(gains.max(axis=-1) > 0, gains.argmax(axis=-1) + 1, 0)


def series_smooth(x: Any, y: Any, *, order: int | None = None, ranks: bool = False) -> Array:
    """Hart's truncated cosine series estimate of E[y | x], at each row.

    By default the order is the one that the order selection test would choose at the 5% level,
    so the smooth is flat unless that test rejects. With `ranks`, it smooths rank / (n + 1).

    Examples
    --------
    >>> import freqgof
    >>> freqgof.series_smooth(range(6), [0, 0, 0, 1, 1, 1], order=1).round(2)
    array([-0.12,  0.04,  0.33,  0.67,  0.96,  1.12])
    """
    x = vector(x, "x")
    y = vector(y, "y", len(x))
    series = CosineSeries(x)
    enough_rows(len(x))
    if order is None:
        order = int(penalised_order(series.terms(y, ranks), SMOOTHING_PENALTY))
    coefficients = series.coefficients(series.scaled(y, ranks)[0])
    coefficients[whole(order, "order", 0, len(x) - 1) + 1 :] = 0
    smooth = np.empty(len(x))
    smooth[series.order] = series.pooled(fft.idct(2 * len(x) * coefficients))
    return smooth
