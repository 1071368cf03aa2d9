"""Very many very small matrices, worked on entry by entry.

The small axes come first: a matrix has the shape (q, q, ...) and a vector (q, ...), so that each
entry is one long array. For q of 1 or 2 this is many times faster than a call of LAPACK for each.
"""

import numpy as np

from uresiduals.conventions.validation import Array


def root_of_identity_plus(matrix: Array, least: float = 0.0) -> Array:
    """The lower Cholesky factor of I + `matrix`, with each squared pivot held above `least`."""
    lower = np.zeros(matrix.shape)
    for j in range(len(matrix)):
        for k in range(j):
            known = (lower[j, :k] * lower[k, :k]).sum(axis=0)
            lower[j, k] = (matrix[j, k] - known) / lower[k, k]
        pivot = 1 + matrix[j, j] - (lower[j, :j] ** 2).sum(axis=0)
        lower[j, j] = np.sqrt(np.maximum(pivot, least))
    return lower


def solve_lower(lower: Array, right: Array) -> Array:
    """L⁻¹ · right."""
    solved: list[Array] = []
    for j in range(len(lower)):
        known = sum(lower[j, k] * solved[k] for k in range(j))
        solved.append((right[j] - known) / lower[j, j])
    return np.array(solved)


def solve_upper(lower: Array, right: Array) -> Array:
    """L⁻ᵀ · right."""
    return solve_lower(lower.swapaxes(0, 1)[::-1, ::-1], right[::-1])[::-1]


def log_diagonal(lower: Array) -> Array:
    """The log determinant of a triangular matrix."""
    return np.log(np.einsum("jj...->j...", lower)).sum(axis=0)
