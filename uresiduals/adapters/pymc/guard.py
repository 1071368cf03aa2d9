"""Whether a distribution's CDF belongs to its density.

The sampler saw only the density, so that is the model. The CDF is separate code, which nothing
has run until now.
"""

import numpy as np

from uresiduals.adapters.pymc.graphs import Response
from uresiduals.conventions.validation import Array, counted

ATOM = 1e-8  # the least jump of a CDF that counts as a point mass
_DRAWS = 3
_TOLERANCE = 2e-3
_BULK = 1e-6  # nearer than this to 0 or 1, differences of a CDF have too few digits
_STEP = 1e-4  # as a share of the nearer tail
_WIDER = 100
_FAR = 1e100


def just_below(y: Array) -> Array:
    return y - np.maximum(4 * np.spacing(np.abs(y)), 1e-300)


def disagreement(response: Response) -> str | None:
    """What differs between the CDF and the density, at a few of the draws; None if nothing."""
    compare = _count_errors if response.discrete else _slope_errors
    for pick in response.spread_out(_DRAWS):
        try:
            wrong = compare(response.at(np.array([pick])))
        except (ValueError, TypeError, IndexError, AssertionError):
            return "cannot be evaluated for many rows at once"
        if wrong.any():
            return f"disagrees with its density in {counted(int(wrong.sum()), 'row')}"
    return None


def _count_errors(response: Response) -> Array:
    """The rows in which a step of the CDF is not the probability of its value."""
    y = response.y
    under_all = np.full(len(y), min(y.min(), 0) - 1)
    points = np.stack([y - 1, y, y + 1, under_all])
    cdf = np.exp(response.log_cdf(points)[:, 0])
    mass = np.exp(response.log_density(points)[:, 0])
    steps_agree = np.isclose(np.diff(cdf[:3], axis=0), mass[1:3], rtol=_TOLERANCE, atol=ATOM)
    starts_late = (mass[3] == 0) & (cdf[3] > _BULK)
    return ~steps_agree.all(axis=0) | starts_late


def _slope_errors(response: Response) -> Array:
    """The rows in which the slope or the jump of the CDF is not the density."""
    y = response.y
    density = np.exp(response.log_density(y[None])[0, 0])
    far = np.full(len(y), _FAR)
    before, cdf, start, end = np.exp(
        response.log_cdf(np.stack([just_below(y), y, -far, far]))[:, 0]
    )
    tail = np.minimum(cdf, 1 - cdf)
    step = np.nan_to_num(_STEP * tail / density, posinf=0.0)
    points = y + step * np.array([-_WIDER, -1, 0, 1, _WIDER])[:, None]
    values = np.exp(response.log_cdf(points)[:, 0])

    def agrees(found: Array) -> Array:
        return np.isclose(found, density, rtol=_TOLERANCE, atol=0.0)

    # Any one chord is enough: y may lie on a step of the density, or the CDF may have few digits.
    starts, ends = [1, 2, 0], [2, 3, 4]
    chords = (values[ends] - values[starts]) / (points[ends] - points[starts])
    slope_agrees = agrees(chords).any(axis=0)
    atom = cdf - before > ATOM
    testable = (tail > _BULK) & (step > 1e4 * np.spacing(np.abs(y)))
    wrong = np.where(atom, ~agrees(cdf - before), testable & ~slope_agrees)
    if (atom | (tail > _BULK)).mean() < 0.1:  # a CDF that is 0 or 1 throughout has no slope to test
        wrong = wrong | ~atom
    return wrong | np.isnan(cdf) | (start > _TOLERANCE) | (end > 1 + _TOLERANCE)
