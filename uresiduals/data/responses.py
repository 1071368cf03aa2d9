"""Putting a response and its weights on the scale that the families work in."""

import numpy as np

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array, counted


def positive_weights(weights: Array, name: str = "weights") -> Array:
    bad = ~(weights > 0)
    if bad.any():
        raise InputError(
            f"The {name} are zero or negative in {counted(int(bad.sum()), 'row')}. Such a row has "
            "no distribution: drop it and fit again."
        )
    return weights


def on_count_scale(rate: Array, weights: Array) -> Array:
    """Rates or proportions as counts. What is not near a whole number is left to be refused.

    Rounding to the nearest matters: 15 / 22 * 22 is just below 15.
    """
    counts = rate * weights
    nearest = np.rint(counts)
    return np.where(np.abs(counts - nearest) <= 1e-6 * np.maximum(weights, 1), nearest, counts)
