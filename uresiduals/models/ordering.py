"""The order in which the rows of a group are conditioned on one another.

Residuals given the earlier rows are independent in any order that is unrelated to the response.
The table's own order will not do, because people sort tables by the response.

Rows therefore go by a hash of their predictors. Rows of one group that tie are first put in an
order that their values fix, and then shuffled. A hash of y could not replace the shuffle: it
would put the zeros of a binary response before the ones in every group.
"""

import numpy as np

from uresiduals.conventions.seeds import stream
from uresiduals.conventions.validation import Array

# Of each column's largest value. Splines and centred columns round differently after a shuffle.
_RESOLUTION = 2.0**-30


def conditioning_order(groups: Array, columns: Array, y: Array) -> Array:
    """The positions of the rows, group by group, in an order that survives a shuffle of the table.

    `groups` holds the codes 0, 1, ... and `columns` the predictors as the user's formula gives
    them, with one row for each of `y`. An orthonormal basis will not do, since it depends on the
    order of the rows.
    """
    by_predictors = _row_hashes(columns)
    y_ranks = np.unique(y, return_inverse=True)[1].astype(np.uint64)
    by_values = _scrambled(by_predictors + y_ranks)
    # Groups go by what they hold, since their codes may follow the table's order.
    contents = np.zeros(groups.max() + 1, dtype=np.uint64)
    np.add.at(contents, groups, by_values)
    canonical = np.lexsort([by_values, groups, contents[groups]])
    shuffled = np.empty(len(y), dtype=int)
    shuffled[canonical] = stream(int(contents.sum()), "ties").permutation(len(y))
    return np.lexsort([shuffled, by_predictors, groups])


def in_time_order(order: Array, groups: Array, time: Array) -> Array:
    """`order` rearranged to follow `time` within each group. Equal times stay as they were."""
    return order[np.lexsort([time[order], groups[order]])]


def _row_hashes(columns: Array) -> Array:
    hashes = np.zeros(len(columns), dtype=np.uint64)
    for column in columns.T:
        largest = np.abs(column).max()
        if largest > 0:
            steps = np.rint(column / largest / _RESOLUTION).astype(np.int64)
            hashes = _scrambled(hashes + steps.view(np.uint64))
    return hashes


def _scrambled(keys: Array) -> Array:
    """The output function of the SplitMix64 generator, under which near keys land far apart."""
    keys = keys + np.uint64(0x9E3779B97F4A7C15)
    keys = (keys ^ (keys >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return keys ^ (keys >> np.uint64(31))
