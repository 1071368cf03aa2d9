"""The linear algebra of a Gaussian model whose groups each have many random effects.

Variance components give a group one effect for each of their levels, and crossed ones put all the
rows in one group. The entry-by-entry routines that are fastest for an intercept and a slope would
then hold a matrix for every row, and factor each. These give the same values from one a group.
"""

import numpy as np

from uresiduals.conventions.validation import Array
from uresiduals.models.dependent.grouping import Grouping


def group_products(grouping: Grouping, left: Array, right: Array) -> Array:
    """Each group's Σ left rightᵀ, from (j, b, rows) and (k, b, rows) to (j, k, b, groups)."""
    left, right = left.transpose(1, 0, 2), right.transpose(1, 2, 0)
    products = [left[:, :, rows] @ right[:, rows] for rows in grouping.rows_by_group]
    return np.array(products).transpose(2, 3, 1, 0)


def eliminate_effects(factor: Array, zz: Array, zx: Array, zy: Array) -> tuple[Array, Array, Array]:
    """L⁻¹ΛᵀZᵀX, L⁻¹ΛᵀZᵀy and log |L| for each group, where LLᵀ = I + ΛᵀZᵀZΛ."""
    zz, zx = zz.transpose(2, 3, 0, 1), zx.transpose(2, 3, 0, 1)
    zy = zy.transpose(1, 2, 0)[..., None]
    factor = factor[:, None]
    transposed = factor.swapaxes(2, 3)
    root = np.linalg.cholesky(np.eye(zz.shape[-1]) + transposed @ zz @ factor)
    solved = np.concatenate([transposed @ zx, transposed @ zy], axis=3)
    for j in range(root.shape[-1]):  # forward substitution, for which NumPy has no batched routine
        known = (root[:, :, j : j + 1, :j] @ solved[:, :, :j])[:, :, 0]
        solved[:, :, j] = (solved[:, :, j] - known) / root[:, :, j, j, None]
    solved = solved.transpose(2, 3, 0, 1)
    return solved[:, :-1], solved[:, -1], np.log(np.einsum("bgjj->bgj", root)).sum(axis=2)


def kalman_filter(grouping: Grouping, loadings: Array, errors: Array) -> tuple[Array, Array]:
    """The mean and variance of each row's random part, given the earlier rows of its group.

    `loadings` has the shape (effects, b, rows) and `errors` (b, rows), where either b may be 1.
    Each error is its random part plus standard normal noise.
    """
    loadings = loadings.transpose(1, 2, 0)
    width, groups = loadings.shape[2], len(grouping.sizes)
    mean = np.empty(np.broadcast_shapes(errors.shape, loadings.shape[:2]))
    variance = np.empty(loadings.shape[:2])
    effects = np.zeros((len(mean), groups, width))
    covariance = np.tile(np.eye(width), (len(loadings), groups, 1, 1))
    for rows in grouping.rows_by_turn:
        # The largest groups come first, so those that still have rows are a slice.
        active = slice(len(rows))
        loading = loadings[:, rows]
        with_row = (covariance[:, active] @ loading[..., None])[..., 0]
        mean[:, rows] = (effects[:, active] * loading).sum(axis=2)
        variance[:, rows] = (with_row * loading).sum(axis=2)
        gain = with_row / (1 + variance[:, rows, None])
        effects[:, active] += gain * (errors[:, rows] - mean[:, rows])[..., None]
        covariance[:, active] -= gain[..., None] * with_row[..., None, :]
    return mean, variance
