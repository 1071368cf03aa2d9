"""The likelihood of a gamma multiplier on the hazard of each group of rows.

The multipliers are integrated out and the baseline is maximised out, which puts the result on the
scale of the partial likelihood (Therneau, Grambsch and Pankratz, 2003). The coefficients are held.
"""

from collections.abc import Iterable

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array
from uresiduals.numerics.risk_sets import PartialLikelihood

_MOST_STEPS = 50
_SETTLED = 0.01  # the largest change in a log multiplier


def frailty_likelihoods(
    partial: PartialLikelihood, groups: Array, variances: Iterable[float]
) -> tuple[Array, Array]:
    """The log likelihood at each of some increasing variances, and the last multipliers' logs."""
    sets, groups = partial.sets, np.unique(groups, return_inverse=True)[1]
    events = np.bincount(groups, sets.weights * sets.event)
    logs, current, values = np.zeros(len(events)), partial, []
    for variance in variances:
        shape = 1 / variance
        for _ in range(_MOST_STEPS):
            expected = np.bincount(groups, current.expected) * np.exp(-logs)
            multipliers = (shape + events) / (shape + expected)
            # They average 1 at the maximum. Left alone, they would be slow to get there.
            before, logs = logs, np.log(multipliers / multipliers.mean())
            current = PartialLikelihood(sets, partial.eta + logs[groups])
            if np.abs(logs - before).max() < _SETTLED:
                break
        total = shape + events
        integral = special.gammaln(total) - special.gammaln(shape) + total * (1 - np.log(total))
        prior = shape * (logs - np.exp(logs) + np.log(shape))
        values.append(current.value + float(np.sum(integral + prior)))
    return np.array(values), logs[groups]
