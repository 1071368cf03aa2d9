"""Curves and products along which residuals may depart from the model.

Most are built on ranks, so that a skewed predictor or one far point cannot rule. None depends on
the predictor's units.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache, wraps
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, hermite_e
from scipy.linalg import lapack

from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import Predictor
from uresiduals.numerics.designs import orthonormal

_INTERACTING_LEVELS = 6
_FAR_FROM_COLLINEAR = 1e-3  # the least share of a column that the earlier ones leave
_KEPT_PREDICTORS, _KEPT_ROWS = 32, 2_000  # whose curves take 16 MB at most


class Series(NamedTuple):
    """Nested curves: each uses the first `orders[k]` columns, and has prior `weights[k]`."""

    columns: Array  # centred and orthogonal, with mean square 1
    orders: Array
    weights: Array


def _standardised(columns: Array) -> Array:
    """Orthogonalise columns in turn against the constant and each other."""
    n, width = columns.shape
    # Columns that are far from collinear need only their covariance, which is much quicker.
    means, squares = columns.mean(axis=0), columns.T @ columns / n
    if width:
        root, failed = lapack.dpotrf(squares - means[:, None] * means, lower=True)
        if not failed and (root.diagonal() ** 2 > _FAR_FROM_COLLINEAR * squares.diagonal()).all():
            turn = lapack.dtrtri(root, lower=True)[0]
            turned = turn @ columns.T
            turned -= (turn @ means)[:, None]
            return turned.T
    return orthonormal(np.column_stack([np.ones(n), columns]), 1e-8)[0][:, 1:] * np.sqrt(n)


def _series(columns: Array, share: float, by_order: Mapping[int, float]) -> Series:
    """`by_order` gives the relative weight of each order. Few distinct values allow few orders."""
    columns = _standardised(columns)
    possible: dict[int, float] = {}
    for order, weight in by_order.items():
        possible.setdefault(min(order, columns.shape[1]), weight)
    orders, weights = np.array(list(possible)), np.array(list(possible.values()))
    return Series(columns=columns, orders=orders, weights=share * weights / weights.sum())


def _kept(curves_of: Callable[[Predictor], list[Series]]) -> Callable[[Predictor], list[Series]]:
    """Keep the latest curves of a small table, since the faults and the battery all use them."""

    @lru_cache(maxsize=_KEPT_PREDICTORS)
    def remembered(predictor: Predictor) -> tuple[Series, ...]:
        curves = curves_of(predictor)
        for series in curves:
            series.columns.setflags(write=False)
        return tuple(curves)

    @wraps(curves_of)
    def curves(predictor: Predictor) -> list[Series]:
        is_small = len(predictor.values) <= _KEPT_ROWS
        return list(remembered(predictor)) if is_small else curves_of(predictor)

    return curves


def cycle(turns: Array, harmonics: int) -> Series:
    """Waves that repeat with each whole turn: one, two, three or all of the first `harmonics`."""
    angles = 2 * np.pi * (turns % 1)[:, None] * np.arange(1, harmonics + 1)
    waves = np.stack([np.sin(angles), np.cos(angles)], axis=2).reshape(len(turns), -1)
    varying = waves[:, waves.std(axis=0) > 0.1]  # the quickest may be met only at its zeros
    return _series(varying, 1.0, {2: 1.0, 4: 0.6, 6: 0.4, max(2 * harmonics, 8): 0.4})


@_kept
def mean_curves(predictor: Predictor) -> list[Series]:
    """Polynomials in the normal scores find bends and trouble in the tails, and cosines of the
    ranks find steps, bumps and waves. Plain polynomials match a missing power exactly, which
    matters when the fault dwarfs the noise."""
    if predictor.levels is not None:
        return [_groups(predictor)]
    waves = {2: 1.0, 3: 1.0, 4: 1.0, 6: 1.0, 8: 0.6, 12: 0.4, 16: 0.2}
    return [
        _series(_polynomials(predictor.scores, 4), 0.4, {1: 1.0, 2: 1.0, 3: 0.4, 4: 0.15}),
        _series(_polynomials(_centred(predictor), 3), 0.35, {1: 1.0, 2: 1.0, 3: 0.25}),
        _series(_cosines(predictor, 16), 0.25, waves),
    ]


@_kept
def spread_curves(predictor: Predictor) -> list[Series]:
    """As `mean_curves`, with fewer orders: a scale is estimated less precisely than a mean."""
    if predictor.levels is not None:
        return [_groups(predictor)]
    return [
        _series(_polynomials(predictor.scores, 2), 0.75, {1: 1.0, 2: 0.4}),
        _series(_cosines(predictor, 6), 0.25, {1: 1.0, 3: 0.8, 6: 0.5}),
    ]


def _groups(predictor: Predictor) -> Series:
    return _series(predictor.indicators()[:, 1:], 1.0, {len(predictor.values): 1.0})


def _centred(predictor: Predictor) -> Array:
    values = predictor.values / np.abs(predictor.values).max()
    return (values - values.mean()) / values.std()


def _polynomials(values: Array, degree: int) -> Array:
    return hermite_e.hermevander(values, degree)[:, 1:]


def _cosines(predictor: Predictor, order: int) -> Array:
    order = min(order, max(2, len(predictor.values) // 5))
    return chebyshev.chebvander(np.cos(np.pi * predictor.ranks), order)[:, 1:]


def main_effect(predictor: Predictor, *, ranked: bool = True) -> Array:
    """The columns that stand for a predictor in a product: its scores or values, or its
    commonest levels."""
    if predictor.levels is None:
        return _standardised((predictor.scores if ranked else _centred(predictor))[:, None])
    counts = np.bincount(predictor.values.astype(int))
    common = np.argsort(-counts, kind="stable")[: min(_INTERACTING_LEVELS, len(counts) - 1)]
    return _standardised((predictor.values[:, None] == common).astype(float))


def product(first: Array, second: Array) -> Series:
    """The interaction of two main effects, as a series of one curve."""
    columns = (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)
    return Series(columns=columns, orders=np.array([columns.shape[1]]), weights=np.ones(1))
