"""Universal residuals of simulated Poisson, binomial and gamma responses, by plain probabilities.

A response drawn from the model is seldom far in a tail, so it needs none of the care with logs that
the data's residuals get, and a short series is faster than SciPy's incomplete gamma function. The
few that are far out go the general way.
"""

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array
from uresiduals.families.base import Eta, Family
from uresiduals.families.binomial import Binomial
from uresiduals.families.gamma import Gamma
from uresiduals.families.poisson import Poisson
from uresiduals.numerics.tails import randomise

_FAR = 1e-6  # a tail probability below which subtraction would cost digits
_MAX_TERMS = 100  # a longer series is no faster than SciPy


def _gamma_cdf(shape: Array, x: Array) -> Array:
    """P(a, x) = x^a e^(−x) / Γ(a + 1) · Σ_k x^k / ((a + 1) ⋯ (a + k)), for one a in each row."""
    terms = x.max() + 7 * np.sqrt(x.max()) + 6 - shape.min()
    if not 1 <= terms <= _MAX_TERMS:
        return special.gammainc(shape, x)
    coefficients = np.cumprod(1 / (shape + np.arange(1, terms + 1)), axis=1)
    total = np.zeros_like(x)
    for coefficient in coefficients.T[::-1]:
        total += coefficient[:, None]
        total *= x
    return (1 + total) * np.exp(shape * np.log(x) - x - special.gammaln(shape + 1))


def _poisson_probability(y: Array, mean: Array, uniform: Array) -> Array:
    """P(Y < y) + uniform · P(Y = y), as P(Y = y − 1) is y / μ times P(Y = y), and so on down."""
    largest = int(y.max())
    log_factorials = special.gammaln(np.arange(1, largest + 2))
    mass = np.exp(y * np.log(mean) - mean - log_factorials[y.astype(int)])
    step = 1 / mean
    total = uniform.copy()
    term = np.ones_like(total)
    for k in range(largest):
        term *= y - k  # which ends each row's sum at a count of 0
        term *= step
        total += term
    return mass * total


def _probability(family: Family, y: Array, eta: Eta, weights: Array, uniform: Array) -> Array:
    if isinstance(family, Gamma):
        shape = weights * np.exp(-eta[1])
        return _gamma_cdf(shape, shape * y / family.mean(eta, weights))
    if isinstance(family, Binomial) and np.all(weights == 1):
        failure = family.link.complement(eta[0])
        return uniform * failure + y * (failure + uniform * (1 - 2 * failure))
    if isinstance(family, Poisson) and y.max() <= _MAX_TERMS:
        return _poisson_probability(y, family.mean(eta, weights), uniform)
    return family.cdf(y, eta, weights) - (1 - uniform) * np.exp(family.logpdf(y, eta, weights))


def quick_residuals(family: Family, y: Array, eta: Eta, weights: Array, uniform: Array) -> Array:
    """As `randomise` on the family's bounds, for a data set in each row of `y`. A gamma must have
    one shape for each data set."""
    if not len(y):
        return y
    with np.errstate(all="ignore"):
        p = _probability(family, y, eta, weights, uniform)
        u = special.ndtri(p)
    far = ~(np.abs(p - 0.5) < 0.5 - _FAR)
    if far.any():
        at, share, weight, *there = (
            np.broadcast_to(each, u.shape)[far] for each in (y, uniform, weights, *eta)
        )
        u[far] = randomise(family.bounds(at, there, weight), share)
    return u
