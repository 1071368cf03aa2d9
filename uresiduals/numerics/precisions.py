"""The inverse covariances of correlated rows, in sparse factors."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from uresiduals.conventions.validation import Array


class Precision(NamedTuple):
    """Σ⁻¹ = I + addedᵀ added − removedᵀ removed. The products may well be dense."""

    added: sparse.sparray
    removed: sparse.sparray


def summing_matrix(cells: Array, weights: Array) -> sparse.csc_array:
    """The matrix that adds up weighted rows within each cell."""
    return sparse.csc_array((weights, cells, np.arange(len(cells) + 1)))


def innovations(now: Array, before: Array, link: Array) -> Array:
    """What is new in each row, with unit variance, if `link` is its correlation with the last."""
    return (now - link[:, None] * before) * (1 - link[:, None] ** 2) ** -0.5


def serial_precision(summing: sparse.csc_array, follows: Array, link: Array) -> Precision:
    """The sums of the cells in `follows` are each correlated with the cell before."""
    now, before = summing[follows], summing[follows - 1]
    return Precision(added=innovations(now, before, link), removed=now)


def spatial_precision(summing: sparse.csc_array, whitening: sparse.csr_array) -> Precision:
    """The sums of the cells are independent once they are multiplied by `whitening`."""
    return Precision(added=whitening @ summing, removed=summing)


def group_precision(groups: Array, effects: Array, root: Array) -> Precision:
    """Each group has standard normal coefficients on its rows Z of `effects`. `root` has each
    Cholesky factor of I + ZᵀZ."""
    loadings = np.einsum("ijk,ik->ji", np.linalg.inv(root)[groups], effects)
    return Precision(
        added=sparse.csr_array((0, len(groups))),
        removed=sparse.vstack([summing_matrix(groups, row) for row in loadings]),
    )
