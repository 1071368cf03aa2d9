import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from uresiduals.models.ordering import conditioning_order, in_time_order

GROUPS = np.repeat(np.arange(2000), 4)


def test_rows_with_distinct_predictors_are_ordered_without_the_response():
    x, y, other = np.random.default_rng(0).normal(size=(3, len(GROUPS)))
    order = conditioning_order(GROUPS, x[:, None], y)
    assert_array_equal(GROUPS[order], GROUPS)
    assert_array_equal(order, conditioning_order(GROUPS, 1000 * x[:, None], other))


@pytest.mark.parametrize("width", [0, 1])
def test_a_shuffled_and_relabelled_table_gives_the_same_sequences(width):
    rng = np.random.default_rng(1)
    x, y = rng.integers(2, size=(len(GROUPS), width)), rng.poisson(1, len(GROUPS))
    moved, names = rng.permutation(len(y)), rng.permutation(2000)
    first = y[conditioning_order(GROUPS, x, y)]
    second = y[moved][conditioning_order(names[GROUPS[moved]], x[moved], y[moved])]
    assert sorted(first.reshape(-1, 4).tolist()) == sorted(second.reshape(-1, 4).tolist())


def test_tied_binary_rows_in_a_sorted_table_come_in_every_order_equally_often():
    y = np.sort(np.random.default_rng(2).integers(2, size=(2000, 4)), axis=1).ravel()
    sequences = y[conditioning_order(GROUPS, np.ones((len(y), 1)), y)].reshape(-1, 4)
    assert stats.chisquare(np.bincount(sequences @ [1, 2, 4, 8], minlength=16)).pvalue > 0.01


def test_time_decides_and_equal_times_keep_their_order():
    groups, time = np.array([0, 0, 0, 1, 1]), np.array([2.0, 1.0, 1.0, 9.0, 3.0])
    assert_array_equal(in_time_order(np.array([0, 2, 1, 3, 4]), groups, time), [2, 1, 0, 4, 3])
