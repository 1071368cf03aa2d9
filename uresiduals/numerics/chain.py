"""The chain rule on `Derivatives`, for log likelihoods that are built from others."""

from itertools import combinations_with_replacement

import numpy as np

from uresiduals.conventions.validation import Array
from uresiduals.numerics.newton import Derivatives


def composed(inner: Derivatives, value: Array, first: Array, second: Array) -> Derivatives:
    """f(inner), given f and its first two derivatives there."""
    information = {
        (j, k): first * inner.information.get((j, k), 0.0)
        - second * inner.score[j] * inner.score[k]
        for j, k in combinations_with_replacement(range(len(inner.score)), 2)
    }
    return Derivatives(value, [first * score for score in inner.score], information)


def added(a: Derivatives, b: Derivatives) -> Derivatives:
    """The sum of two functions of the same arguments."""
    information = dict(a.information)
    for pair, part in b.information.items():
        information[pair] = information.get(pair, 0.0) + part
    score = [first + second for first, second in zip(a.score, b.score, strict=True)]
    return Derivatives(a.value + b.value, score, information)


def joined(a: Derivatives, b: Derivatives) -> Derivatives:
    """The sum of two functions of different arguments, those of `a` first."""
    skip = len(a.score)
    later = {(j + skip, k + skip): part for (j, k), part in b.information.items()}
    return Derivatives(a.value + b.value, [*a.score, *b.score], a.information | later)


def only(where: Array, found: Derivatives) -> Derivatives:
    """The function where a mask holds, and zero elsewhere."""
    return Derivatives(
        value=np.where(where, found.value, 0.0),
        score=[np.where(where, score, 0.0) for score in found.score],
        information={pair: np.where(where, part, 0.0) for pair, part in found.information.items()},
    )


def picked(where: Array, *arrays: Array) -> list[Array]:
    """The elements of each array, broadcast to a mask's shape, at which the mask holds."""
    return [np.broadcast_to(array, where.shape)[where] for array in arrays]


def replaced(where: Array, whole: Derivatives, part: Derivatives) -> Derivatives:
    """`whole`, with `part` in the places that `picked` took with the same mask."""

    def merged(everywhere: Array | float, there: Array | float) -> Array:
        values = np.array(np.broadcast_to(everywhere, where.shape))
        values[where] = there
        return values

    return Derivatives(
        value=merged(whole.value, part.value),
        score=[merged(a, b) for a, b in zip(whole.score, part.score, strict=True)],
        information={
            pair: merged(whole.information.get(pair, 0.0), part.information.get(pair, 0.0))
            for pair in whole.information | part.information
        },
    )
