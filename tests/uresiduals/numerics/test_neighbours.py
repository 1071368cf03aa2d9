"""The neighbours' weights against a search of every pair."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import cdist

from uresiduals.numerics.neighbours import nearest_neighbours

RNG = np.random.default_rng(0)
LAYOUTS = {
    "scattered": RNG.normal(size=(60, 2)),
    "decimal grid": 45.1 + 0.1 * np.indices((7, 8)).reshape(2, -1).T,
    "repeated": RNG.integers(4, size=(70, 3)).astype(float),
    "crowded line": RNG.integers(3, size=(40, 1)).astype(float),
    "one place": np.zeros((9, 2)),
    "few rows": RNG.normal(size=(5, 2)),
}


def by_every_pair(points, k):
    distances = cdist(points, points).round(9)
    np.fill_diagonal(distances, np.inf)
    k = min(k, len(points) - 1)
    first, last = (stats.rankdata(distances, method, axis=1) for method in ("min", "max"))
    return np.clip((k - first + 1) / (last - first + 1), 0, 1) / k


@pytest.mark.parametrize("k", [1, 6])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_tied_rows_share_a_place(layout, k):
    points = LAYOUTS[layout]
    expected = by_every_pair(points, k)
    neighbours = nearest_neighbours(points, k)
    values = np.random.default_rng(1).normal(size=(3, len(points)))
    assert_allclose(neighbours.matrix().toarray(), expected, atol=1e-12)
    assert_allclose(neighbours.average(values), values @ expected.T, atol=1e-12)


def test_many_rows_at_one_place_need_few_weights():
    points = np.repeat([[0.0, 0.0], [1.0, 1.0]], 50_000, axis=0)
    neighbours = nearest_neighbours(points, 8)
    assert neighbours.weights.nnz == 2
    assert_allclose(neighbours.average(points[:, 0]), points[:, 0])
