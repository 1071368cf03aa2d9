"""Noticing weights that say how rows were sampled, which no likelihood can use."""

import numpy as np

from uresiduals.conventions.validation import Array
from uresiduals.numerics.tails import Bounds

# In log likelihood. True precisions pass this at most about once in 40 data sets, and far less
# often if they vary much.
_MARGIN = 2.0


def sampling_weights_note(weights: Array, y: Array, bounds: Bounds) -> list[str]:
    """A note if the variance does not fall with the weights, as the model says that it must."""
    if len(weights) != len(y) or np.ptp(weights) == 0:
        return []
    exact = bounds.lower == bounds.upper
    if exact.any():
        if _gain_without(weights[exact], bounds.upper[exact]) < _MARGIN:
            return []
        return [
            "The weights are read as precisions, but rows with more weight do not vary less. They "
            "may be sampling weights, which say nothing of a row's distribution. If so, check the "
            "model without them, and keep them for the estimates, with robust standard errors."
        ]
    if (y % weights).any() or np.count_nonzero(weights[y > 0] > 1) < 10:
        return []
    return [
        "The weights are read as numbers of trials or exposures, but the response for each unit of "
        "weight is always a whole number. They may be frequencies or sampling weights. For "
        "frequencies, repeat the rows; for sampling weights, check the model without them."
    ]


def _gain_without(weights: Array, u: Array) -> float:
    """The rise in normal log likelihood when the weights are taken out of the variance."""
    squares = u**2 + 1e-300
    log_ratio = np.log(squares.mean() / np.mean(squares / weights)) - np.log(weights).mean()
    return float(len(u) / 2 * log_ratio)
