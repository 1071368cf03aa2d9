"""Neyman's components, and what is left of them once fitted parameters are projected out.

All expectations are by quadrature over the normal score z of the response, where the integrands
are smooth and decay fast, so the trapezoidal rule is nearly exact at any order.
"""

import functools
from collections.abc import Callable, Iterator

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy import special

from uresiduals.conventions.validation import Array
from uresiduals.models.residual_set import Residuals
from uresiduals.numerics.absorbed_designs import AbsorbedDesign
from uresiduals.numerics.designs import Design
from uresiduals.numerics.projections import DenseProjection

BASES = ("legendre", "cosine")
_REPRESENTATIVE_ROWS = 32

Basis = Callable[[Array], Array]


def basis_functions(name: str, order: int) -> Basis:
    """Orthonormal functions on [0, 1] with mean 0, along a new last axis."""
    if name == "cosine":
        return lambda p: np.sqrt(2) * chebyshev.chebvander(np.cos(np.pi * p), order)[..., 1:]
    norms = np.sqrt(2 * np.arange(1, order + 1) + 1)
    return lambda p: legendre.legvander(2 * p - 1, order)[..., 1:] * norms


@functools.cache
def _from_chebyshev(name: str, order: int) -> Array:
    """Each basis function's coefficients in the Chebyshev polynomials T_0 to T_order."""
    if name == "cosine":
        return np.sqrt(2) * np.eye(order + 1)[:, 1:]
    nodes = chebyshev.chebpts1(order + 1)
    values = basis_functions(name, order)((nodes + 1) / 2)
    return np.linalg.solve(chebyshev.chebvander(nodes, order), values)


def basis_means(name: str, order: int, p: Array) -> Array:
    """The mean of each basis function over each row of `p`.

    As T_(j+k) = 2 T_j T_k − T_(j−k), inner products of the first half of the Chebyshev polynomials
    give the means of all, and no more than two are ever held.
    """
    t = np.cos(np.pi * p) if name == "cosine" else 2 * p - 1
    twice = 2 * t
    n = p.shape[1]
    means = [np.ones(len(p)), t.mean(axis=1), np.vecdot(twice, t) / n - 1]
    lower = np.ones(1)
    upper = t
    while len(means) <= order:
        lower, upper = upper, twice * upper - lower
        means.append(2 * np.vecdot(upper, lower) / n - means[1])
        means.append(2 * np.vecdot(upper, upper) / n - 1)
    return np.column_stack(means[: order + 1]) @ _from_chebyshev(name, order)


def quadrature(order: int, reach: float) -> tuple[Array, Array]:
    """Normal scores and their weights."""
    z = np.linspace(-reach, reach, int(reach * (12 + order)) | 1)
    weights = np.exp(-0.5 * z * z)
    return z, weights / weights.sum()


def _row_scores(residuals: Residuals, z: Array) -> tuple[list[Design], list[Array], Array]:
    """The designs, each one's score at the nodes z for a few rows, and which of those rows stands
    for each row of the data."""
    model = residuals.info.regression
    n = len(residuals)
    if model is None:
        fitted, scale = residuals.directions.fitted, residuals.directions.scale
        mean = fitted.columns
        if not isinstance(fitted, DenseProjection):
            # Every row has the same score, so absorbed levels matter only by their fit to 1.
            mean = np.column_stack([fitted.basis, 1 - fitted.absorbed.residualise(np.ones(n))])
        return [Design.of(mean), Design.of(scale)], [z[None], z[None] ** 2 - 1], np.zeros(n, int)
    weights, *eta = (np.broadcast_to(part, n) for part in (model.weights, *model.eta))
    order = np.lexsort([weights, *eta[::-1]])
    count = min(n, _REPRESENTATIVE_ROWS)
    chosen = order[((np.arange(count) + 0.5) * n / count).astype(int), None]
    stands_for = np.empty(n, dtype=int)
    stands_for[order] = np.arange(n) * count // n
    eta = [part[chosen] for part in eta]
    weights = weights[chosen]
    with np.errstate(all="ignore"):
        y = model.family.quantile(special.ndtr(z), eta, weights)
        scores = model.family.derivatives(y, eta, weights).score
    return list(model.designs), [np.nan_to_num(s, posinf=0, neginf=0) for s in scores], stands_for


def efficient_information(residuals: Residuals, basis: Basis, order: int) -> Array:
    """One row's covariance of the components, less their projection on the model's scores."""
    z, weights = quadrature(order, 6.0)
    phi = basis(special.ndtr(z))
    designs, scores, stands_for = _row_scores(residuals, z)
    if isinstance(mean := designs[0], AbsorbedDesign):
        # Of all the levels' directions, only those along these covariances explain anything.
        own, *others = ((scores[0] * each) @ weights for each in scores)
        shared = np.column_stack([(scores[0] * weights) @ phi, *others])[stands_for]
        along = mean.levels.solve_weighted(np.maximum(own[stands_for], 1e-300), shared)
        designs[0] = Design.of(np.hstack([mean.basis, along]))
    fitted = [(design, score) for design, score in zip(designs, scores, strict=True) if design.size]
    covariance = phi.T @ (weights[:, None] * phi)
    if not fitted:
        return covariance

    def blocks(design: Design, score: Array) -> Iterator[Array]:
        for other, second in fitted:
            yield design.gram(((score * second) @ weights)[None, stands_for], other)[0]

    cross = np.vstack([d.total(((s * weights) @ phi)[stands_for].T).T for d, s in fitted])
    information = np.block([list(blocks(design, score)) for design, score in fitted])
    scale = np.sqrt(np.diag(information))[:, None] + 1e-150
    inverse = np.linalg.pinv(information / (scale * scale.T), rcond=1e-12, hermitian=True)
    return covariance - (cross / scale).T @ inverse @ (cross / scale) / len(residuals)
