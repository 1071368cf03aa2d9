"""XᵀWX for many sets of weights, and the leverages x_iᵀCx_i for many matrices C."""

import numpy as np

from uresiduals.conventions.validation import Array

_MOST_STORED = 1_000_000  # products; more would no longer fit in the processor's cache


class RowProducts:
    """Both are linear in the products x_ij x_ik.

    With those stored for j ≥ k, a whole batch is one matrix product, with half the arithmetic.
    """

    def __init__(self, x: Array) -> None:
        self._columns = np.ascontiguousarray(x.T)
        n, p = x.shape
        self._j, self._k = j, k = np.tril_indices(p)
        self._pair = np.empty((p, p), dtype=np.intp)
        self._pair[j, k] = self._pair[k, j] = np.arange(len(j))
        self._copies = np.where(j == k, 1.0, 2.0)
        self._products = self._columns[j] * self._columns[k] if n * len(j) <= _MOST_STORED else None

    def weighted_sums(self, weights: Array) -> Array:
        """From (..., n) to (..., p, p)."""
        if self._products is None:
            return (weights[..., None, :] * self._columns) @ self._columns.T
        sums = weights.reshape(-1, weights.shape[-1]) @ self._products.T
        return sums.take(self._pair, axis=1).reshape(*weights.shape[:-1], *self._pair.shape)

    def leverages(self, symmetric: Array) -> Array:
        """From (..., p, p) to (..., n)."""
        if self._products is None:
            return np.einsum("...pn,pn->...n", symmetric @ self._columns, self._columns)
        triangles = (symmetric[..., self._j, self._k] * self._copies).reshape(-1, len(self._j))
        return (triangles @ self._products).reshape(*symmetric.shape[:-2], -1)
