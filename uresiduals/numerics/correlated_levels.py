"""Integrating absorbed levels out of a normal likelihood whose rows are correlated.

With the dummies D and the columns A, this needs log |DᵀΣ⁻¹D| and a solve in that matrix. Both are
exact where the matrix is of low rank beside DᵀD, or has a narrow band. Otherwise each level meets
many others, and each of them weakly. Then the solve is iterative, and the determinant is expanded
to second order about the diagonal.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from uresiduals.conventions.validation import Array
from uresiduals.numerics.levels import Levels, conjugate_gradients
from uresiduals.numerics.precisions import Precision

_LOW_RANK = 600
_MOST_OPERATIONS = 3e8  # for forming a sparse matrix, or for factorising it
_PROBES = 16


def integrate_levels(levels: Levels, columns: Array, precision: Precision) -> tuple[float, Array]:
    """What `Projection.integrate_absorbed` returns."""
    factors = sparse.vstack([precision.added, precision.removed], format="csr")
    signs = np.repeat([1.0, -1.0], [precision.added.shape[0], precision.removed.shape[0]])
    targets = columns + factors.T @ (signs[:, None] * (factors @ columns))
    if not levels.is_direct:
        dummies = sparse.hstack([levels.first, levels.others], format="csr")
        return _by_iteration(dummies, factors @ dummies, signs, targets)
    dummies, independent = levels.independent()
    loadings = factors @ dummies
    if len(signs) <= min(_LOW_RANK, dummies.shape[1]):
        found = _by_low_rank(dummies, loadings, signs, targets)
    elif (np.diff(loadings.indptr) ** 2.0).sum() <= _MOST_OPERATIONS:
        inner = _gram(loadings, signs) + dummies.T @ dummies
        order = _narrow_order(inner, min(levels.first.shape[1], inner.shape[0]))
        if order is None:
            return _by_iteration(dummies, loadings, signs, targets)
        log_determinant, solve = _factorised(inner[order][:, order])
        totals = (dummies.T @ targets)[order]
        found = log_determinant, totals.T @ solve(totals)
    else:
        return _by_iteration(dummies, loadings, signs, targets)
    return found[0] - independent, found[1]


def _gram(matrix: sparse.csr_array, weights: Array) -> sparse.csr_array:
    return sparse.csr_array(matrix.T @ (sparse.diags_array(weights) @ matrix))


def _factorised(matrix: sparse.sparray) -> tuple[float, Callable[[Array], Array]]:
    factors = splu(sparse.csc_array(matrix), permc_spec="NATURAL", diag_pivot_thresh=0.0)
    return float(np.log(np.abs(factors.U.diagonal())).sum()), factors.solve


def _narrow_order(inner: sparse.csr_array, first: int) -> Array | None:
    """An order of the levels in which the matrix is cheap to factorise, if we can find one."""
    order = reverse_cuthill_mckee(inner[:first, :first], symmetric_mode=True)
    band = inner[order][:, order]
    reach = np.arange(first) - np.minimum.reduceat(band.indices, band.indptr[:-1])
    border = inner.shape[0] - first
    if ((reach + border) ** 2.0).sum() + border**3 / 3 > _MOST_OPERATIONS:
        return None
    return np.concatenate([order, np.arange(first, first + border)])


def _by_low_rank(
    dummies: sparse.csr_array,
    loadings: sparse.csr_array,
    signs: Array,
    targets: Array,
) -> tuple[float, Array]:
    """Woodbury's identity."""
    log_determinant, solve = _factorised(dummies.T @ dummies)
    totals = dummies.T @ targets
    solved = solve(totals)
    small = np.diag(signs) + loadings @ solve(loadings.T.toarray())
    shared = loadings @ solved
    explained = totals.T @ solved - shared.T @ np.linalg.solve(small, shared)
    return log_determinant + np.linalg.slogdet(small)[1], explained


def _by_iteration(
    dummies: sparse.csr_array,
    loadings: sparse.csr_array,
    signs: Array,
    targets: Array,
) -> tuple[float, Array]:
    own = dummies.power(2).sum(axis=0) + loadings.power(2).T @ signs
    own[own <= 0] = 1.0  # a level whose rows have no weight
    unit, plain = own[:, None] ** -0.5, dummies.T @ dummies

    def product(x: Array) -> Array:
        return unit * (plain @ (unit * x) + loadings.T @ (signs[:, None] * (loadings @ (unit * x))))

    totals = unit * (dummies.T @ targets)
    # The probes are a fixed rule for a trace. Sharing them cancels most of its error.
    probes = np.random.default_rng(0).choice([-1.0, 1.0], (len(own), _PROBES))
    with_correlation = ((product(probes) - probes) ** 2).sum()
    without = ((dummies.T @ (dummies @ probes) - probes) ** 2).sum()
    log_determinant = np.log(own).sum() - 0.5 * (with_correlation - without) / _PROBES
    return float(log_determinant), totals.T @ conjugate_gradients(product, totals)
