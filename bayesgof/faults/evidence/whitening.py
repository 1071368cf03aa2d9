"""Correlation between rows. Each structure is one whitening of the working residuals.

For a covariance Σ, the evidence needs only log |Σ| and AᵀΣ⁻¹A, where A holds the fitted directions
and then the residuals. The fitted coefficients and the overall scale are integrated out.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesgof.faults.evidence.alternatives import log_sum
from bayesgof.faults.evidence.baseline import Baseline
from uresiduals.conventions.validation import Array

CAP = 3.5  # residuals are capped at this many standard deviations, so two outliers are no pair
_SERIAL = {
    -0.6: 0.02,
    -0.3: 0.05,
    0.12: 0.1,
    0.3: 0.33,
    0.45: 0.18,
    0.6: 0.13,
    0.75: 0.1,
    0.88: 0.06,
    0.96: 0.03,
}
# Variances of a group's level and slope, and of a field, as multiples of a row's own variance.
_LEVELS = {0.03: 0.08, 0.12: 0.2, 0.33: 0.37, 1.0: 0.22, 4.0: 0.1, 25.0: 0.03}
_LEVELS_BESIDE_SLOPE = (0.02, 0.4, 3.0)
_SLOPES = (0.08, 0.3, 1.0, 5.0)
_FIELDS = (0.25, 0.8, 4.0)
_RANGES = (1.5, 4.0, 12.0)  # in typical distances to the nearest other place
_NEIGHBOURS = 10


class Whitened(NamedTuple):
    """One covariance: its prior weight, log |Σ| and AᵀΣ⁻¹A, and the correlation that it implies."""

    weight: float
    log_determinant: float
    gram: Array
    correlation: float


class Correlated(NamedTuple):
    log_ratio: float
    correlation: float  # the posterior mean


def _summing(cells: Array, weights: Array) -> sparse.csc_array:
    """The matrix that adds up weighted rows within each cell."""
    return sparse.csc_array((weights, cells, np.arange(len(cells) + 1)))


class Whitener:
    def __init__(self, baseline: Baseline) -> None:
        self.baseline = baseline
        spread = np.sqrt(np.mean(baseline.working**2))
        capped = np.clip(baseline.working / spread, -CAP, CAP)
        capped -= baseline.fitted @ (baseline.fitted.T @ capped)
        self.columns = np.column_stack([baseline.fitted, capped / np.linalg.norm(capped)])
        self._identity = np.eye(self.columns.shape[1])  # their Gram matrix
        # How strongly each row responds to a shift that it shares with others.
        self._response = baseline.root * baseline.shift
        self._response = self._response / np.sqrt(np.mean(self._response**2))

    def _log_ratio(self, each: Whitened) -> float:
        try:
            diagonal = np.log(np.diag(np.linalg.cholesky(each.gram)))
        except np.linalg.LinAlgError:
            return -np.inf
        freedom = self.baseline.n - self.baseline.fitted.shape[1]
        return -0.5 * each.log_determinant - diagonal[:-1].sum() - freedom * diagonal[-1]

    def average(self, covariances: Iterator[Whitened]) -> Correlated | None:
        """None if no covariance differs from independence, once the fitted part is taken out."""
        found = [(each.weight, self._log_ratio(each), each.correlation) for each in covariances]
        if not found:
            return None
        weights, ratios, correlations = np.array(found).T
        if not np.isfinite(ratios).any() or np.abs(ratios).max() < 1e-4:
            return None
        terms = np.log(weights / weights.sum()) + ratios
        total = log_sum(terms)
        return Correlated(total, float(np.exp(terms - total) @ correlations))

    def in_time(self, time: Array, series: Array) -> Iterator[Whitened]:
        """First-order autocorrelation within each series. Rows at one time count by their sum."""
        order = np.lexsort([time, series])
        new_series = np.diff(series[order], prepend=np.nan) != 0
        starts = new_series | (np.diff(time[order], prepend=np.nan) != 0)
        cells = np.empty(len(time), dtype=int)
        cells[order] = np.cumsum(starts) - 1
        follows = np.flatnonzero(~new_series[starts])
        if len(follows) < 4:
            return
        sums = _summing(cells, np.bincount(cells)[cells] ** -0.5) @ self.columns
        gaps = np.diff(time[order][starts])[follows - 1]
        now, before = sums[follows], sums[follows - 1]
        untouched = self._identity - now.T @ now
        for rho, weight in _SERIAL.items():
            link = np.sign(rho) * np.minimum(abs(rho) ** (gaps / np.median(gaps)), 0.99)
            white = (now - link[:, None] * before) / np.sqrt(1 - link**2)[:, None]
            yield Whitened(weight, np.log1p(-(link**2)).sum(), untouched + white.T @ white, rho)

    def _by_effects(self, groups: Array, effects: Array) -> tuple[float, Array]:
        """log |Σ| and AᵀΣ⁻¹A when each group has standard normal coefficients on `effects`."""
        columns, gram, log_determinant = self.columns, self._identity, 0.0
        if self.baseline.wide.any():
            # A discrete row's variance is set by its mean, so only the correlations may count.
            variances = 1 + (effects**2).sum(axis=1)
            columns = columns * np.sqrt(variances)[:, None]
            gram, log_determinant = columns.T @ columns, -np.log(variances).sum()
        summings = [_summing(groups, column) for column in effects.T]
        sums = np.stack([summing @ columns for summing in summings], axis=1)
        inner = np.stack([summing @ effects for summing in summings], axis=1)
        root = np.linalg.cholesky(inner + np.eye(effects.shape[1]))
        shared = (np.linalg.inv(root) @ sums).reshape(-1, columns.shape[1])
        log_determinant += 2 * np.log(np.einsum("gii->gi", root)).sum()
        return float(log_determinant), gram - shared.T @ shared

    def by_level(self, groups: Array) -> Iterator[Whitened]:
        """Each group has its own level."""
        for variance, weight in _LEVELS.items():
            effects = np.sqrt(variance) * self._response[:, None]
            yield Whitened(weight, *self._by_effects(groups, effects), variance / (1 + variance))

    def by_slope(self, groups: Array, x: Array) -> Iterator[Whitened]:
        """Each group has its own slope along x, and perhaps its own level."""
        unit = np.column_stack([self._response, self._response * (x - x.mean()) / x.std()])
        for variances in product(_LEVELS_BESIDE_SLOPE, _SLOPES):
            share = sum(variances) / (1 + sum(variances))
            yield Whitened(1.0, *self._by_effects(groups, unit * np.sqrt(variances)), share)

    def in_space(self, points: Array) -> Iterator[Whitened]:
        """An exponential field, each place given its nearest earlier ones (Vecchia, 1988)."""
        places, cells, counts = np.unique(points, axis=0, return_inverse=True, return_counts=True)
        if len(places) <= _NEIGHBOURS:
            return
        # A scattered order that depends on the places alone, and not on the order of the rows.
        order = np.argsort(np.arange(len(places)) * (np.sqrt(5) - 1) / 2 % 1)
        sums = (_summing(cells.ravel(), counts[cells.ravel()] ** -0.5) @ self.columns)[order]
        untouched = self._identity - sums.T @ sums
        near, spacing = _earlier_neighbours(places[order])
        members = np.column_stack([near, np.arange(len(near))])  # each place comes last
        where = places[order][members]
        distances = np.linalg.norm(where[:, :, None] - where[:, None], axis=-1) / spacing
        strength = np.where(members >= 0, np.sqrt(counts[order][members]), 0.0)
        rows = np.repeat(np.arange(len(members)), members.shape[1])
        last = np.eye(members.shape[1])[:, -1:]
        for reach in _RANGES:
            field = strength[:, :, None] * strength[:, None] * np.exp(-distances / reach)
            for variance in _FIELDS:
                precision = np.linalg.solve(variance * field + np.eye(len(last)), last)[..., 0]
                scaled = precision / np.sqrt(precision[:, -1:])
                columns = np.maximum(members, 0).ravel()  # an absent neighbour has no weight
                white = sparse.csr_array((scaled.ravel(), (rows, columns))) @ sums
                yield Whitened(
                    weight=1.0,
                    log_determinant=-np.log(precision[:, -1]).sum(),
                    gram=untouched + white.T @ white,
                    correlation=variance / (1 + variance) * np.exp(-1 / reach),
                )


def _earlier_neighbours(places: Array) -> tuple[Array, float]:
    """Each place's nearest among the earlier ones, padded with −1; and the typical spacing."""
    from scipy.spatial import KDTree

    near = np.full((len(places), _NEIGHBOURS), -1)
    start = 0
    while start < len(places):
        stop = min(len(places), max(3 * _NEIGHBOURS, 2 * start))
        tree = KDTree(places[:stop])
        distances, found = tree.query(places[start:stop], min(stop, 3 * _NEIGHBOURS))
        earlier = found < np.arange(start, stop)[:, None]
        first = np.argsort(~earlier, axis=1, kind="stable")[:, :_NEIGHBOURS]
        near[start:stop] = np.take_along_axis(np.where(earlier, found, -1), first, axis=1)
        start = stop
    return near, float(np.median(distances[:, 1]))
