"""How often each count occurs, against how often the model expects it."""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesgof.faults.evidence.alternatives import Alternative, log_sum
from bayesgof.faults.evidence.merging import merged, unmerged
from uresiduals.conventions.validation import Array
from uresiduals.models.regression import Regression

_MOST_VALUES = 40
_MANY_ROWS, _BLOCK = 400, 5_000
_LEAST_HEAP = 3  # no one rounds to a smaller count
_RARE = 2.0  # values expected less often than this are pooled
# The prior's standard deviation of a typical frequency, as a share of what is expected.
_DEPARTURES = np.array([0.3, 0.7, 1.5])


class Frequencies(NamedTuple):
    values: Array
    observed: Array
    expected: Array


def frequencies(model: Regression) -> Frequencies:
    """For the commonest values."""
    first = max(float(np.min(model.family.limits(model.weights)[0])), 0.0)
    typical = np.median(model.y) // 1
    values = max(first, typical - _MOST_VALUES // 2) + np.arange(_MOST_VALUES)
    rows = unmerged(model)
    if len(model.y) > _MANY_ROWS:  # a cell is a small part of a count's standard deviation
        rows = merged(model, 0.1 / np.sqrt(max(typical, 25)), by_response=False)
    expected = np.zeros(_MOST_VALUES)
    for start in range(0, len(rows.copies), _BLOCK):
        parts = (rows.copies, rows.weights, *rows.eta)
        copies, weights, *eta = (part[start : start + _BLOCK] for part in parts)
        cdf = model.family.cdf(values[:, None], eta, weights)
        below = np.zeros((1, len(copies)))
        if values[0] > first:
            below = model.family.cdf(values[:1, None] - 1, eta, weights)
        expected += np.nan_to_num(np.diff(cdf, axis=0, prepend=below).clip(min=0)) @ copies
    places = (model.y - values[0]).astype(int)
    inside = (places >= 0) & (places < _MOST_VALUES)
    observed = np.bincount(places[inside], minlength=_MOST_VALUES)
    return Frequencies(values, observed, expected)


def _deviations(found: Frequencies) -> Array:
    """Signed, and about standard normal under the model."""
    return 2 * (np.sqrt(found.observed + 3 / 8) - np.sqrt(found.expected + 3 / 8))


def has_surprise(found: Frequencies) -> bool:
    return bool(np.abs(_deviations(found)).max() > 3)


def is_heaped(found: Frequencies) -> bool:
    """Whether some value stands out from both its neighbours, as no smooth family's would."""
    deviations = _deviations(found)
    above = deviations[1:-1] - np.maximum(deviations[:-2], deviations[2:])
    is_large = found.values[1:-1] >= _LEAST_HEAP
    return bool(np.any(is_large & (deviations[1:-1] > 3) & (above > 3)))


def most_surprising(found: Frequencies, count: int) -> Array:
    """The places of the values that depart most from the model, in order of value."""
    distance = np.abs(_deviations(found))
    order = np.argsort(-distance, kind="stable")[:count]
    return np.sort(order[(distance[order] > 2) | (order == order[0])])


def frequency_alternatives(model: Regression, weight: float) -> list[Alternative]:
    """The frequencies are Dirichlet about the expected ones, against exactly those."""
    found, n = frequencies(model), len(model.y)
    common = found.expected >= _RARE
    if common.sum() < 4:
        return []
    observed = np.append(found.observed[common], n - found.observed[common].sum())
    shares = np.append(found.expected[common], max(n - found.expected[common].sum(), 0.5))
    shares /= shares.sum()
    # Each frequency is about as uncertain, relative to its size, as the others.
    total = 1 / (_DEPARTURES**2 * np.median(shares))
    prior = total[:, None] * shares
    by_prior = (special.gammaln(prior + observed) - special.gammaln(prior)).sum(axis=1)
    by_prior += special.gammaln(total) - special.gammaln(total + n)
    log_ratio = log_sum(by_prior) - np.log(len(total)) - observed @ np.log(shares)

    def size() -> float:
        """The share of the rows that would have to move to other values."""
        return float(np.abs(observed / n - shares).sum() / 2)

    return [
        Alternative(
            weight=weight,
            log_ratio=float(log_ratio),
            pattern="frequencies",
            details={"frequencies": found},
            size=size,
        )
    ]
