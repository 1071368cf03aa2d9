"""The likelihood of residuals that are intervals, and its derivatives in a shift and a scale.

A discrete row has the exact likelihood P(lower < U <= upper), so no random jitter enters.
"""

from typing import NamedTuple

import numpy as np

from uresiduals.conventions.validation import Array
from uresiduals.numerics.tails import LOG_ROOT_2PI, NARROW, Bounds, log_mass


class Moments(NamedTuple):
    """Of a standard normal U given each row's interval."""

    log_likelihood: Array
    mean: Array
    variance: Array
    square: Array  # E[U²]
    square_variance: Array


def wide_rows(bounds: Bounds) -> Array:
    return bounds.upper - bounds.lower > NARROW


def moments(bounds: Bounds, wide: Array) -> Moments:
    """Rows that are not `wide` count as points, and their likelihood is a density."""
    with np.errstate(invalid="ignore"):
        u = np.where(wide, 0.0, (bounds.lower + bounds.upper) / 2)
    found = Moments(-0.5 * u * u - LOG_ROOT_2PI, u, np.zeros(len(u)), u * u, np.zeros(len(u)))
    if wide.any():
        ends = Bounds(bounds.lower[wide], bounds.upper[wide])
        mass = log_mass(ends)
        (a, at_a), (b, at_b) = (
            (np.where(np.isinf(end), 0.0, end), np.exp(-0.5 * end * end - LOG_ROOT_2PI - mass))
            for end in ends
        )
        mean, square = at_a - at_b, 1 + a * at_a - b * at_b
        fourth = 3 * square + a * a * a * at_a - b * b * b * at_b
        values = (
            mass,
            mean,
            np.clip(square - mean**2, 0, 1),
            square,
            np.maximum(fourth - square**2, 0),
        )
        for whole, part in zip(found, values, strict=True):
            whole[wide] = part
    return found
