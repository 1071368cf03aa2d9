"""The location and scale of u, by maximum likelihood from each row's point or interval."""

from typing import NamedTuple

import numpy as np

from bayesgof.faults.evidence.baseline import Baseline
from bayesgof.faults.evidence.laplace import mode_of
from uresiduals.conventions.validation import Array
from uresiduals.numerics.intervals import moments, wide_rows
from uresiduals.numerics.tails import Bounds

_TURNS = 4  # the two are nearly orthogonal, so fitting them in turn soon settles


class Margin(NamedTuple):
    location: float
    log_scale: Array

    def standardised(self, bounds: Bounds) -> Bounds:
        return Bounds(*((end - self.location) * np.exp(-self.log_scale) for end in bounds))


def margin_of(baseline: Baseline, scale_columns: Array | None = None) -> Margin:
    """The log scale is constant, or follows some columns. A binary response has none to fit."""
    bounds, ones = baseline.residuals.bounds, np.ones((baseline.n, 1))
    wide, columns = wide_rows(bounds), ones if scale_columns is None else scale_columns
    means = moments(bounds, wide).mean
    start = 0.0 if wide.any() else np.log(means.std())
    margin = Margin(location=float(means.mean()), log_scale=np.full(baseline.n, start))

    def location_terms(move: Array) -> tuple[float, Array, Array]:
        """For a move in units of each row's scale."""
        found = moments(Bounds(*(end - move for end in margin.standardised(bounds))), wide)
        return found.log_likelihood.sum(), found.mean, 1 - found.variance

    def scale_terms(log_scale: Array) -> tuple[float, Array, Array]:
        found = moments(margin._replace(log_scale=log_scale).standardised(bounds), wide)
        value = found.log_likelihood.sum() - log_scale[~wide].sum()
        return value, found.square - 1, 2 * found.square - found.square_variance

    for _ in range(_TURNS):
        typical = np.exp(margin.log_scale.mean())
        unit = typical * np.exp(-margin.log_scale)[:, None]
        move = mode_of(location_terms, unit, np.zeros(baseline.n)).theta[0]
        margin = margin._replace(location=margin.location + float(typical * move))
        if baseline.has_spread:
            change = columns @ mode_of(scale_terms, columns, margin.log_scale).theta
            margin = margin._replace(log_scale=margin.log_scale + change)
    return margin
