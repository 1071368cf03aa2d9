"""Working residuals whose weights do not depend on the row's own response.

The information that a discrete or censored row is observed to have gives its response away. Once
a correlation has filtered out what is constant in the fitted directions, directions with those
weights would predict the residuals, and a correct model would seem to have correlated rows.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from bayesgof.faults.evidence.baseline import Baseline
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import FITTED, Predictor
from uresiduals.numerics.projections import Projection

_CERTAIN = 7.0  # a normal score beyond which a binary row's probability is 0 or 1
_DEGREE, _ROWS_PER_DEGREE = 3, 30
_LEAST_SHARE = 0.05  # of the average information, where the smooth would fall below that


class Working(NamedTuple):
    """As the attributes of a `Baseline` with these names."""

    root: Array
    fitted: Projection
    working: Array


def _expected_information(baseline: Baseline) -> Array:
    """Exact for a binary row. Otherwise it is the observed, smoothed along the fitted values."""
    residuals, observed = baseline.residuals, baseline.root**2
    if baseline.binary:
        lower, upper = residuals.bounds
        cut = np.where(np.isinf(upper), lower, upper).clip(-_CERTAIN, _CERTAIN)
        return np.exp(-(cut**2)) / (2 * np.pi * special.ndtr(cut) * special.ndtr(-cut))
    along = baseline.shift if residuals.fitted is None else residuals.fitted
    ranks = 2 * Predictor(FITTED, along).ranks - 1
    columns = legendre.legvander(ranks, min(_DEGREE, baseline.n // _ROWS_PER_DEGREE))
    smooth = columns @ np.linalg.lstsq(columns, observed)[0]
    return np.clip(smooth, _LEAST_SHARE * observed.mean(), 1.0)


def with_expected_weights(baseline: Baseline) -> Working:
    if not baseline.wide.any():
        return Working(root=baseline.root, fitted=baseline.fitted, working=baseline.working)
    root = np.sqrt(_expected_information(baseline))
    fitted = baseline.fitted.weighted(root / baseline.root)
    scores = baseline.root * baseline.working
    return Working(root=root, fitted=fitted, working=fitted.residualise(scores / root))
