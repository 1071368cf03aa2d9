"""Variational EM for a few regressions on the mixture's design, from many starts at once.

The priors are the mixture's, so a group that cannot pay for its coefficients empties. Arrays are
(starts, groups, ...).
"""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import lapack

from bayesgof.mixture.model import SIGMA_SCALE, SIGMA_SHAPE, Mixture
from bayesgof.mixture.row_products import RowProducts
from uresiduals.conventions.validation import Array
from uresiduals.numerics.tails import Bounds, log_mass, randomise


class Sample(NamedTuple):
    x: Array
    products: RowProducts  # of x
    linear: Array
    u: Array
    weight: float  # how many of the mixture's rows each of these stands for


class Fits(NamedTuple):
    counts: Array
    coefficients: Array
    covariance: Array  # of the coefficients, in units of σ²
    precision: Array  # the mean of 1 / σ²
    g: Array
    score: Array  # (starts,): the lower bound on the evidence, up to a constant for each size

    def take(self, which: Array) -> "Fits":
        return Fits(*(part[which] for part in self))

    def best(self, count: int) -> "Fits":
        return self.take(np.argsort(-self.score, kind="stable")[:count])

    @classmethod
    def joined(cls, several: list["Fits"]) -> "Fits":
        return cls(*map(np.concatenate, zip(*several, strict=True)))


def responsibilities(fits: Fits, sample: Sample) -> Array:
    """The E step: each row's probability of belonging to each group."""
    errors = sample.u - fits.coefficients @ sample.x.T
    leverage = sample.products.leverages(fits.covariance)
    log_height = np.log(fits.counts + 0.5) + 0.5 * np.log(fits.precision)
    log_odds = log_height[..., None] - 0.5 * (fits.precision[..., None] * errors**2 + leverage)
    odds = np.exp(log_odds - log_odds.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)


def _inverse(information: Array) -> tuple[Array, Array]:
    """The inverses of positive definite matrices, and the matrices' log determinants."""
    roots = np.linalg.cholesky(information)
    log_determinant = 2 * np.log(np.diagonal(roots, axis1=-2, axis2=-1)).sum(axis=-1)
    for root in roots.reshape(-1, *roots.shape[-2:]):
        root[:] = lapack.dtrtri(root, lower=True)[0]
    return np.ascontiguousarray(roots.swapaxes(-1, -2)) @ roots, log_determinant


def _maximise(mixture: Mixture, sample: Sample, membership: Array, g: Array) -> Fits:
    """The M step: each group's posterior at the given g, and a better g."""
    x, u, p = sample.x, sample.u, mixture.p
    weights = sample.weight * membership
    counts = weights.sum(axis=2)
    information = sample.products.weighted_sums(weights)
    information += np.eye(p) / g[..., None, None]
    covariance, log_determinant = _inverse(information)
    moments = (weights * u) @ x
    coefficients = (covariance @ moments[..., None])[..., 0]
    sum_of_squares = np.maximum(weights @ u**2 - (coefficients * moments).sum(axis=2), 0.0)
    shape, scale = SIGMA_SHAPE + counts / 2, SIGMA_SCALE + sum_of_squares / 2
    precision = shape / scale

    g_shape, g_scale = mixture.g_shape + p / 2, mixture.g_scale[0]
    log_likelihood = special.gammaln(shape) - shape * np.log(scale)
    log_likelihood -= 0.5 * log_determinant
    log_prior = special.gammaln(1 + counts) - g_shape * np.log(g) - g_scale / g
    entropy = -(weights * np.log(membership + 1e-300)).sum(axis=2)
    size = precision * (coefficients**2).sum(axis=2) + np.trace(covariance, axis1=2, axis2=3)
    return Fits(
        counts=counts,
        coefficients=coefficients,
        covariance=covariance,
        precision=precision,
        g=np.minimum((g_scale + size / 2) / g_shape, mixture.max_g),
        score=(log_likelihood + log_prior + entropy).sum(axis=1),
    )


def start(mixture: Mixture, sample: Sample, partitions: Array, groups: int) -> Fits:
    """A fit for each partition, given as a group's number for each row.

    g starts at n, the unit-information prior, which hardly shrinks the groups towards each other.
    """
    membership = (partitions[:, None] == np.arange(groups)[:, None]).astype(float)
    return _maximise(mixture, sample, membership, np.full(membership.shape[:2], float(mixture.n)))


def iterate(mixture: Mixture, sample: Sample, fits: Fits, steps: int) -> Fits:
    for _ in range(steps):
        fits = _maximise(mixture, sample, responsibilities(fits, sample), fits.g)
    return fits


def impute(mixture: Mixture, fit: Fits, rng: np.random.Generator) -> tuple[Array, float]:
    """Residuals in which each interval has a value drawn from one fit.

    Also returns the log density of the values drawn, without its factors of √(2π).
    """
    rows = mixture.intervals
    means = fit.coefficients[0] @ mixture.x[rows].T
    scales = fit.precision[0, :, None] ** -0.5
    log_shares = np.log(fit.counts[0, :, None] + 0.5)
    errors = Bounds(*((end[rows] - means) / scales for end in mixture.bounds))
    log_masses = log_shares + log_mass(errors)
    group = (log_masses + rng.gumbel(size=means.shape)).argmax(axis=0)
    own = (group, np.arange(len(group)))
    error = randomise(Bounds(errors.lower[own], errors.upper[own]), rng.random(len(group)))
    u = mixture.bounds.upper.copy()
    u[rows] = means[own] + scales[group, 0] * error
    log_heights = log_shares - np.log(scales) - 0.5 * ((u[rows] - means) / scales) ** 2
    log_density = np.logaddexp.reduce(log_heights) - np.logaddexp.reduce(log_masses)
    return u, float(log_density.sum())
