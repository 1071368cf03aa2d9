"""The correlation between rows, on the scale of u, by pairwise likelihood (Lindsay, 1988).

A discrete or censored row is an interval of a latent normal variable. Correlating one number from
each interval would give a result that depends on how coarse the intervals are. The likelihood of
a pair of intervals does not: for binary rows it gives the tetrachoric correlation.
"""

from typing import NamedTuple

import numpy as np
import scipy  # which loads optimize only when it is used
from scipy import special

from bayesgof.faults.evidence.baseline import Baseline
from bayesgof.faults.evidence.whitening import CAP
from bayesgof.faults.sizes.margins import margin_of
from uresiduals.conventions.validation import Array
from uresiduals.numerics.intervals import moments, wide_rows
from uresiduals.numerics.tails import Bounds, log_mass, randomise

# Enough pairs for a standard error near 0.01. A pair of intervals costs a quadrature.
_MOST_POINT_PAIRS, _MOST_INTERVAL_PAIRS = 200_000, 15_000
_NODES, _NODE_WEIGHTS = special.roots_sh_legendre(8)
_HIGHEST = 0.995
_SLIGHT = 0.05  # up to here the likelihood of a correlation is all but quadratic


class Pairs(NamedTuple):
    first: Array
    second: Array


def _standardised(baseline: Baseline, scale_columns: Array | None = None) -> Bounds:
    lower, upper = margin_of(baseline, scale_columns).standardised(baseline.residuals.bounds)
    if baseline.wide.any():
        return Bounds(lower, upper)
    # As in the evidence, one wild row must not decide the result.
    capped = np.clip(upper, -CAP, CAP)
    capped = (capped - capped.mean()) / capped.std()
    return Bounds(capped, capped)


class _PairLikelihood:
    """Of each pair's second row given its first, integrated over the first row's interval."""

    def __init__(self, bounds: Bounds, pairs: Pairs) -> None:
        wide = wide_rows(bounds)
        # The quadrature is most accurate over the narrower interval, and exact for a point.
        mass = np.where(wide, moments(bounds, wide).log_likelihood, -np.inf)
        swap = mass[pairs.second] < mass[pairs.first]
        given = np.where(swap, pairs.second, pairs.first)
        other = np.where(swap, pairs.first, pairs.second)
        self._wide = wide[other]
        self._points = bounds.upper[given[~self._wide]], bounds.upper[other[~self._wide]]
        given, other = given[self._wide], other[self._wide]
        self._ends = Bounds(bounds.lower[other], bounds.upper[other])
        within = Bounds(bounds.lower[given], bounds.upper[given])
        self._nodes = np.array([randomise(within, np.full(len(given), p)) for p in _NODES])

    def __call__(self, correlation: Array | float) -> float:
        """The mean log likelihood, up to a constant."""
        rho = np.broadcast_to(np.clip(correlation, -_HIGHEST, _HIGHEST), self._wide.shape)
        sd = np.sqrt(1 - rho**2)
        (given, other), points, wide = self._points, ~self._wide, self._wide
        total = -np.sum(
            0.5 * ((other - rho[points] * given) / sd[points]) ** 2 + np.log(sd[points])
        )
        if wide.any():
            ends = ((end - rho[wide] * self._nodes) / sd[wide] for end in self._ends)
            at_nodes = log_mass(Bounds(*ends))
            total += special.logsumexp(at_nodes, b=_NODE_WEIGHTS[:, None], axis=0).sum()
        return float(total / len(rho))


def _most_pairs(baseline: Baseline) -> int:
    return _MOST_INTERVAL_PAIRS if baseline.wide.any() else _MOST_POINT_PAIRS


def _thinned(baseline: Baseline, pairs: Pairs) -> Pairs:
    count = len(pairs.first)
    kept = np.linspace(0, count - 1, min(count, _most_pairs(baseline))).astype(int)
    return Pairs(pairs.first[kept], pairs.second[kept])


def _sorted_by(baseline: Baseline, *keys: Array) -> Array:
    """The rows by their keys, the last first. Ties follow neither the table nor the residuals."""
    rows = baseline.residuals.canonical_order[np.random.default_rng(0).permutation(baseline.n)]
    return rows[np.lexsort([key[rows] for key in keys])]


def _within(baseline: Baseline, groups: Array) -> Pairs:
    """Every pair of rows in a group or, if those are too many, a few for each row."""
    order, sizes = _sorted_by(baseline, groups), np.bincount(groups)
    size, start = sizes[groups[order]], (np.cumsum(sizes) - sizes)[groups[order]]
    place = np.arange(baseline.n) - start
    first, second = [], []
    for lag in range(1, min(sizes.max() // 2, max(_most_pairs(baseline) // baseline.n, 1)) + 1):
        # Each group is a ring, in which two opposite rows would meet twice.
        is_new = (2 * lag < size) | ((2 * lag == size) & (place < lag))
        first.append(order[is_new])
        second.append(order[(start + (place + lag) % size)[is_new]])
    none = np.zeros(0, dtype=int)
    return Pairs(np.concatenate([none, *first]), np.concatenate([none, *second]))


def _common(baseline: Baseline, pairs: Pairs, lags: Array | float = 1.0) -> float:
    """The correlation at a lag of 1, if it falls off as a power of each pair's lag."""
    likelihood = _PairLikelihood(_standardised(baseline), pairs)

    def loss(rho: float) -> float:
        return -likelihood(abs(rho) ** lags * (np.cos(np.pi * lags) if rho < 0 else 1.0))

    best = scipy.optimize.minimize_scalar(
        loss, bounds=(-_HIGHEST, _HIGHEST), options={"xatol": 1e-3}
    )
    return float(best.x)


def intraclass(baseline: Baseline, groups: Array) -> float:
    """Between two rows of one group."""
    sizes = np.bincount(groups)
    if sizes @ (sizes - 1) / 2 > _most_pairs(baseline):
        # A sample of the pairs could not tell a slight correlation from none.
        slight = _slight_intraclass(baseline, groups)
        if abs(slight) < _SLIGHT:
            return slight
    return _common(baseline, _thinned(baseline, _within(baseline, groups)))


def _slight_intraclass(baseline: Baseline, groups: Array) -> float:
    """One scoring step from zero, on all of the pairs."""
    bounds = _standardised(baseline)
    scores = moments(bounds, wide_rows(bounds)).mean

    def over_pairs(values: Array) -> float:
        return float((np.bincount(groups, values) ** 2).sum() - values @ values)

    return over_pairs(scores) / over_pairs(scores**2)


def serial(baseline: Baseline, time: Array, series: Array) -> float:
    """Between two rows of a series that are the typical gap apart."""
    order = _sorted_by(baseline, time, series)
    new_series = np.diff(series[order], prepend=np.nan) != 0
    is_first = new_series | (np.diff(time[order], prepend=np.nan) != 0)
    cell, starts = np.cumsum(is_first) - 1, np.flatnonzero(is_first)
    # Where several rows share a time, each is paired with one row of the time before.
    later = np.flatnonzero(~new_series[starts][cell])
    before = cell[later] - 1
    earlier = starts[before] + (later - starts[cell[later]]) % np.bincount(cell)[before]
    pairs = _thinned(baseline, Pairs(order[earlier], order[later]))
    gaps = time[pairs.second] - time[pairs.first]
    return _common(baseline, pairs, gaps / np.quantile(gaps, 0.5, method="lower"))


def spatial(baseline: Baseline, points: Array) -> float:
    """Between a row and its nearest neighbour, which may be at the same place."""
    from scipy.spatial import KDTree

    places, site, counts = np.unique(points, axis=0, return_inverse=True, return_counts=True)
    order, starts = _sorted_by(baseline, site.ravel()), np.cumsum(counts) - counts
    site = site.ravel()[order]
    next_here = starts[site] + (np.arange(baseline.n) - starts[site] + 1) % counts[site]
    nearest = KDTree(places).query(places, 2)[1][:, 1]
    partner = np.where(counts[site] > 1, next_here, starts[nearest[site]])
    return _common(baseline, _thinned(baseline, Pairs(order, order[partner])))


def share_of_groups(baseline: Baseline, groups: Array, x: Array) -> float:
    """The share of the variance that is due to each group's own level and slope along x."""
    z = (x - x.mean()) / x.std()
    pairs = _thinned(baseline, _within(baseline, groups))
    # Slopes that differ make the variance a quadratic in x.
    columns = np.column_stack([np.ones(baseline.n), z / np.hypot(1, z), np.log1p(z**2)])
    likelihood = _PairLikelihood(_standardised(baseline, columns), pairs)

    def loss(root: Array) -> float:
        """`root` is the Cholesky factor of the two effects' covariance, over a row's variance."""

        def loadings(rows: Array) -> Array:
            effects = np.array([root[0] + root[1] * z[rows], root[2] * z[rows]])
            return effects / np.sqrt(1 + (effects**2).sum(axis=0))

        return -likelihood((loadings(pairs.first) * loadings(pairs.second)).sum(axis=0))

    root = scipy.optimize.minimize(
        loss, [0.5, 0.0, 0.5], method="L-BFGS-B", options={"gtol": 1e-4}
    ).x
    return float(root @ root / (1 + root @ root))
