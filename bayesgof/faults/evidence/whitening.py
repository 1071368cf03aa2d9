"""Correlation between rows. Each structure is one whitening of the working residuals.

For a covariance Σ, the evidence needs only log |Σ| and AᵀΣ⁻¹A, where A holds the explicit fitted
directions and then the residuals. All coefficients and the overall scale are integrated out.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesgof.faults.evidence.alternatives import log_sum
from bayesgof.faults.evidence.baseline import Baseline
from uresiduals.conventions.validation import Array
from uresiduals.numerics import precisions
from uresiduals.numerics.neighbours import earlier_neighbours
from uresiduals.numerics.precisions import Precision, summing_matrix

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
    precision: Callable[[], Precision]  # built only if some directions are absorbed
    correlation: float
    columns: Array | None = None  # A, if its residuals are rescaled


class Correlated(NamedTuple):
    log_ratio: float
    correlation: float  # the posterior mean


class Whitener:
    def __init__(self, baseline: Baseline) -> None:
        self.baseline = baseline
        spread = np.sqrt(np.mean(baseline.working**2))
        capped = baseline.fitted.residualise(np.clip(baseline.working / spread, -CAP, CAP))
        self.columns = np.column_stack([baseline.fitted.basis, capped / np.linalg.norm(capped)])
        self._identity = np.eye(self.columns.shape[1])  # their Gram matrix
        # How strongly each row responds to a shift that it shares with others.
        self._response = baseline.root * baseline.shift
        self._response = self._response / np.sqrt(np.mean(self._response**2))

    def _log_ratio(self, each: Whitened) -> float:
        columns = self.columns if each.columns is None else each.columns
        extra, explained = self.baseline.fitted.integrate_absorbed(columns, each.precision)
        try:
            diagonal = np.log(np.diag(np.linalg.cholesky(each.gram - explained)))
        except np.linalg.LinAlgError:
            return -np.inf
        log_determinant = each.log_determinant + extra + 2 * diagonal[:-1].sum()
        return -0.5 * log_determinant - self.baseline.residual_df * diagonal[-1]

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
        summing = summing_matrix(cells, np.bincount(cells)[cells] ** -0.5)
        sums = summing @ self.columns
        gaps = np.diff(time[order][starts])[follows - 1]
        now, before = sums[follows], sums[follows - 1]
        untouched = self._identity - now.T @ now
        for rho, weight in _SERIAL.items():
            link = np.sign(rho) * np.minimum(abs(rho) ** (gaps / np.median(gaps)), 0.99)
            white = precisions.innovations(now, before, link)
            gram = untouched + white.T @ white
            precision = partial(precisions.serial_precision, summing, follows, link)
            yield Whitened(weight, np.log1p(-(link**2)).sum(), gram, precision, rho)

    def _by_effects(self, groups: Array, effects: Array, weight: float, share: float) -> Whitened:
        """Each group has standard normal coefficients on `effects`."""
        columns, gram = self.columns, self._identity
        if self.baseline.wide.any():
            # A discrete row's variance is set by its mean, so only the correlations may count.
            # The fitted directions are not rescaled row by row: a row's weight depends on its own
            # response, so they would come to predict it.
            variances = 1 + (effects**2).sum(axis=1)
            relative = variances / np.exp(np.log(variances).mean())
            columns = np.column_stack([columns[:, :-1], columns[:, -1] * np.sqrt(relative)])
            gram = columns.T @ columns
        summings = [summing_matrix(groups, column) for column in effects.T]
        sums = np.stack([summing @ columns for summing in summings], axis=1)
        inner = np.stack([summing @ effects for summing in summings], axis=1)
        root = np.linalg.cholesky(inner + np.eye(effects.shape[1]))
        shared = (np.linalg.inv(root) @ sums).reshape(-1, columns.shape[1])
        log_determinant = 2 * np.log(np.einsum("gii->gi", root)).sum()
        precision = partial(precisions.group_precision, groups, effects, root)
        gram = gram - shared.T @ shared
        return Whitened(weight, float(log_determinant), gram, precision, share, columns)

    def by_level(self, groups: Array) -> Iterator[Whitened]:
        """Each group has its own level."""
        for variance, weight in _LEVELS.items():
            effects = np.sqrt(variance) * self._response[:, None]
            yield self._by_effects(groups, effects, weight, variance / (1 + variance))

    def by_slope(self, groups: Array, x: Array, *, has_level: bool = False) -> Iterator[Whitened]:
        """Each group has its own slope along x, and perhaps a level, unless the model has that."""
        unit = np.column_stack([self._response, self._response * (x - x.mean()) / x.std()])
        for variances in product((0.0,) if has_level else _LEVELS_BESIDE_SLOPE, _SLOPES):
            share = sum(variances) / (1 + sum(variances))
            yield self._by_effects(groups, unit * np.sqrt(variances), 1.0, share)

    def in_space(self, points: Array) -> Iterator[Whitened]:
        """An exponential field, each place given its nearest earlier ones (Vecchia, 1988)."""
        places, cells, counts = np.unique(points, axis=0, return_inverse=True, return_counts=True)
        if len(places) <= _NEIGHBOURS:
            return
        # A scattered order that depends on the places alone, and not on the order of the rows.
        order = np.argsort(np.arange(len(places)) * (np.sqrt(5) - 1) / 2 % 1)
        summing = summing_matrix(np.argsort(order)[cells.ravel()], counts[cells.ravel()] ** -0.5)
        sums = summing @ self.columns
        untouched = self._identity - sums.T @ sums
        near, spacing = earlier_neighbours(places[order], _NEIGHBOURS)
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
                whitening = sparse.csr_array((scaled.ravel(), (rows, columns)))
                white = whitening @ sums
                yield Whitened(
                    weight=1.0,
                    log_determinant=-np.log(precision[:, -1]).sum(),
                    gram=untouched + white.T @ white,
                    precision=partial(precisions.spatial_precision, summing, whitening),
                    correlation=variance / (1 + variance) * np.exp(-1 / reach),
                )
