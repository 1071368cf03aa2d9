"""Stored products, and the way without them, against the definitions."""

import numpy as np
import pytest

from bayesgof.mixture.row_products import RowProducts


@pytest.mark.parametrize(("n", "p"), [(7, 1), (30, 5), (1500, 40)])
def test_sums_and_leverages(n, p):
    rng = np.random.default_rng(0)
    x, weights = rng.normal(size=(n, p)), rng.random((2, 3, n))
    products = RowProducts(x)
    sums = products.weighted_sums(weights)
    leverages = products.leverages(np.linalg.inv(sums))
    for at in np.ndindex(2, 3):
        expected = x.T @ (weights[at][:, None] * x)
        np.testing.assert_allclose(sums[at], expected, atol=1e-9)
        np.testing.assert_allclose(leverages[at], (x * np.linalg.solve(expected, x.T).T).sum(1))
