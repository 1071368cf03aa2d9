"""Each row's nearest neighbours in space, by a k-d tree.

On a grid, or where rows share a location, "the k nearest" is not one set, and a tree would choose
by row order. Here all the rows at the distance of the k-th share its place equally. Weights are
held between distinct locations, so thousands of rows at one place cost no more than one.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from uresiduals.conventions.validation import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_SAME_DISTANCE = 1e-7  # relative; the steps of a decimal grid differ by rounding


@dataclass(frozen=True, eq=False)
class Neighbours:
    """A matrix W of weights between rows. Its diagonal is zero and each of its rows sums to 1."""

    site: Array  # the position of each row's location among the distinct locations
    weights: "csr_array"  # what a row at one site gives to each other row at another, or the same

    def average(self, values: Array) -> Array:
        """The mean over each row's neighbours, W v, for each v along the last axis."""
        sites = self.weights.shape[0]
        flat = values.reshape(-1, len(self.site))
        totals = np.column_stack([np.bincount(self.site, row, sites) for row in flat])
        with_own = (self.weights @ totals).T[:, self.site].reshape(values.shape)
        return with_own - self.weights.diagonal()[self.site] * values

    def matrix(self) -> "csr_array":
        """W itself, as a sparse matrix. It has m² entries for a location that m rows share."""
        spread = self.weights[self.site][:, self.site]
        if self.weights.diagonal().any():
            spread.setdiag(0.0)
            spread.eliminate_zeros()
        return spread


def nearest_neighbours(points: Array, k: int) -> Neighbours:
    """The `k` other rows nearest to each row of `points`, or all of them if there are fewer.

    >>> line = nearest_neighbours(np.array([[0.0], [1.0], [2.0], [9.0]]), 1)
    >>> line.average(np.array([10.0, 20.0, 40.0, 80.0]))
    array([20., 25., 20., 40.])
    """
    from scipy.sparse import csr_array
    from scipy.spatial import KDTree

    locations, site, counts = _distinct(points.reshape(len(points), -1))
    k = min(k, len(points) - 1)
    tree = KDTree(locations)
    pending = np.arange(len(locations))
    width = k + 2  # the site itself, k others, and one to show that no more are tied
    entries = []
    while pending.size:
        width = min(width, len(locations))
        distances, found = tree.query(locations[pending], range(1, width + 1))
        others = np.where(found == pending[:, None], counts[found] - 1, counts[found])
        shares = _shares(distances, others, k)
        complete = (shares[:, -1] == 0) | (width == len(locations))
        rows, places = np.nonzero((shares > 0) & (others > 0) & complete[:, None])
        entries.append((shares[rows, places] / k, pending[rows], found[rows, places]))
        pending = pending[~complete]
        width *= 2
    values, origins, targets = map(np.concatenate, zip(*entries, strict=True))
    weights = csr_array((values, (origins, targets)), shape=(len(locations), len(locations)))
    return Neighbours(site=site, weights=weights)


def _distinct(points: Array) -> tuple[Array, Array, Array]:
    """As `np.unique` along rows, with the inverse and the counts, but several times faster."""
    order = np.lexsort(points.T)
    ordered = points[order]
    is_new = np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))
    site = np.empty(len(points), dtype=int)
    site[order] = np.cumsum(is_new) - 1
    return ordered[is_new], site, np.bincount(site)


def _shares(distances: Array, others: Array, k: int) -> Array:
    """How much of a place among the k goes to a row at each site, for sites in order of distance
    that hold `others` rows."""
    last = np.argmax(others.cumsum(axis=1) >= k, axis=1)
    reach = np.take_along_axis(distances, last[:, None], axis=1)
    tied = np.abs(distances - reach) <= _SAME_DISTANCE * reach
    nearer = (distances < reach) & ~tied
    places_left = k - np.sum(others, axis=1, where=nearer, keepdims=True)
    share = places_left / np.sum(others, axis=1, where=tied, keepdims=True)
    return np.where(nearer, 1.0, np.where(tied, share, 0.0))


def earlier_neighbours(places: Array, count: int) -> tuple[Array, float]:
    """Each place's nearest among the earlier ones, padded with −1; and the typical spacing."""
    from scipy.spatial import KDTree

    near = np.full((len(places), count), -1)
    start = 0
    while start < len(places):
        stop = min(len(places), max(3 * count, 2 * start))
        tree = KDTree(places[:stop])
        distances, found = tree.query(places[start:stop], min(stop, 3 * count))
        earlier = found < np.arange(start, stop)[:, None]
        first = np.argsort(~earlier, axis=1, kind="stable")[:, :count]
        near[start:stop] = np.take_along_axis(np.where(earlier, found, -1), first, axis=1)
        start = stop
    return near, float(np.median(distances[:, 1]))
