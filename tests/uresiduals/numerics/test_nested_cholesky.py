"""The structured factor against dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from uresiduals.numerics.nested_cholesky import Cholesky, Sparsity

RNG = np.random.default_rng(0)
PLOT, ITEM, RATER, MANY = (
    np.unique(RNG.integers(count, size=200), return_inverse=True)[1] for count in (60, 7, 5, 50)
)
SITE, REGION = PLOT // 4, PLOT // 20


@pytest.mark.parametrize(
    ("codes", "crossed"),
    [
        ([SITE], 0),
        ([REGION, PLOT, SITE, SITE], 0),
        ([ITEM, SITE], 7),
        ([PLOT, MANY], MANY.max() + 1),
        ([ITEM, SITE, PLOT, PLOT, RATER, ITEM, REGION], 19),
    ],
)
def test_it_agrees_with_the_dense_inverse(codes, crossed):
    rng, sparsity = np.random.default_rng(1), Sparsity(np.array(codes))
    factor = Cholesky(sparsity, rng.normal(size=(len(codes), 200)), rng.uniform(0.1, 2, 200))
    a, identity = factor.matrix.toarray(), np.eye(sparsity.size)
    inverse = np.linalg.inv(identity + a.T * factor.weights @ a)
    assert sparsity.crossed_size == crossed
    assert factor.log_determinant == pytest.approx(-np.linalg.slogdet(inverse)[1])
    assert_allclose(factor.solve(identity), inverse, atol=1e-12)
    assert_allclose(factor.backward(identity) @ factor.backward(identity).T, inverse, atol=1e-12)
    index = sparsity.index
    assert_allclose(factor.row_covariances(), inverse[index[:, None], index], atol=1e-12)
