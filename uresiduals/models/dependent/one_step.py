"""Refitted residuals without refitting: one Newton step, taken on the residuals themselves.

At the true parameters the randomised residuals u are independent and standard normal. A change δ
in the parameters moves row i's residual by v_i(u)·δ, and the same function gives the row's score.
So a replicate draws u, forms the score, takes the step δ that it implies and moves u (after
Durbin, 1973). Each v_i is held as its first four Hermite coefficients, which cover the level,
spread, skew and tails of u. What they leave of the score is independent noise.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array
from uresiduals.numerics.quasi_newton import positive_inverse
from uresiduals.numerics.tails import LOG_ROOT_2PI, Bounds

_SPACING = 0.25
_GRID = np.arange(-4.5, 4.6, _SPACING)
_ORDERS = 4
_CHUNK = 30_000


class Probes(NamedTuple):
    """A few possible responses for each row: their residuals, and how those move.

    `slopes` has the shape (causes, 2, probes, rows), with the lower ends before the upper.
    """

    bounds: Bounds
    slopes: Array


def _density(u: Array) -> Array:
    return np.exp(-0.5 * u * u - LOG_ROOT_2PI)


def _hermite(u: Array) -> list[Array]:
    """The orthonormal Hermite polynomials of degrees 1 to 4."""
    square = u * u
    return [
        u,
        (square - 1) * 2**-0.5,
        u * (square - 3) * 6**-0.5,
        (square * (square - 6) + 3) * 24**-0.5,
    ]


def typical_slope(probes: Probes) -> Array:
    """How far each row's residual moves with the first cause, where the response is likely."""
    weights = _density(np.array(probes.bounds))
    total = np.maximum(weights.sum(axis=(0, 1)), 1e-300)
    return (weights * probes.slopes[0]).sum(axis=(0, 1)) / total


def hermite_coefficients(probes: Probes) -> Array:
    """The coefficients of v for each cause, with the shape (causes, 4, rows).

    Between probes v is interpolated. Inside the interval of a discrete response, randomising
    makes the change in probability, φ(u) v(u), linear in Φ(u).
    """
    lower, upper = probes.bounds
    n = lower.shape[1]
    ends = np.clip(np.vstack([lower, upper]), -40.0, 40.0)
    order = np.argsort(ends, axis=0)
    ends = np.take_along_axis(ends, order, axis=0)
    slopes = np.take_along_axis(probes.slopes.reshape(-1, len(ends), n), order[None], axis=1)
    probabilities = special.ndtr(ends)
    densities = _density(ends)
    trend = _trend(ends, slopes, densities)

    rows = np.arange(n)
    coefficients = np.zeros((len(slopes), _ORDERS, n))
    for u in _GRID:
        passed = (ends <= u).sum(axis=0)
        left = (np.maximum(passed - 1, 0), rows)
        right = (np.minimum(passed, len(ends) - 1), rows)
        from_left = slopes[:, *left] + trend * (u - ends[left])
        from_right = slopes[:, *right] + trend * (u - ends[right])
        share = _share(u, ends[left], ends[right])
        between = _density(u) * ((1 - share) * from_left + share * from_right)

        share = _share(special.ndtr(u), probabilities[left], probabilities[right])
        inside = (1 - share) * densities[left] * slopes[:, *left]
        inside += share * densities[right] * slopes[:, *right]

        change = np.where(((lower < u) & (u < upper)).any(axis=0), inside, between)
        polynomials = np.array([1.0, *_hermite(u)[:-1]])
        coefficients += _SPACING * polynomials[:, None] * change[:, None]
    return coefficients


def _share(point: Array, left: Array, right: Array) -> Array:
    return np.clip((point - left) / np.maximum(right - left, 1e-12), 0.0, 1.0)


def _trend(ends: Array, slopes: Array, weights: Array) -> Array:
    """The gradient of a straight line through each row's slopes, to continue them outwards."""
    weights = weights / np.maximum(weights.sum(axis=0), 1e-300)
    centred = ends - (weights * ends).sum(axis=0)
    spread = np.maximum((weights * centred**2).sum(axis=0), 0.1)
    return (weights * centred * slopes).sum(axis=1) / spread


@dataclass(frozen=True, eq=False)
class OneStep:
    moves: Array  # (4, rows, parameters): the Hermite coefficients of v
    noise: Array  # a square root of the covariance of the rest of the score
    covariance: Array

    @classmethod
    def of(cls, moves: Array, information: Array) -> "OneStep":
        explained = sum((k + 1) * part.T @ part for k, part in enumerate(moves))
        scale = np.sqrt(np.maximum(np.diag(explained), np.abs(np.diag(information)))) + 1e-150
        # The observed information can fall short of the expected, but a variance is not negative.
        values, vectors = np.linalg.eigh((information - explained) / np.outer(scale, scale))
        noise = scale[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))
        covariance = positive_inverse(explained + noise @ noise.T, 1e-10)
        return cls(moves=moves, noise=noise, covariance=covariance)

    def replicate(self, rng: np.random.Generator, size: int) -> Bounds:
        u = rng.standard_normal((size, self.moves.shape[1]))
        rest = rng.standard_normal((size, len(self.noise))) @ self.noise.T
        step = max(1, _CHUNK // u.shape[1])
        # What a step would do to the first two parts of the score, if all were linear.
        linear = self.moves[0].T @ self.moves[0] + 2 * self.moves[1].T @ self.moves[1]
        for first in range(0, size, step):
            batch = slice(first, first + step)
            u[batch] = self._refitted(u[batch], rest[batch], linear)
        return Bounds(u, u)

    def _refitted(self, u: Array, rest: Array, linear: Array) -> Array:
        polynomials = _hermite(u)
        parts = self._score_parts(polynomials)
        delta = (sum(parts) + rest) @ self.covariance
        moved = self._moved(u, polynomials, delta)
        # Fitting the mean shrinks the residuals, and a fitted scale then shrinks with them. One
        # step misses that, so the level and spread take a second.
        after = self._score_parts([moved, (moved * moved - 1) * 2**-0.5])
        delta += (sum(after) - sum(parts[:2]) + delta @ linear) @ self.covariance
        return self._moved(u, polynomials, delta)

    def _score_parts(self, polynomials: list[Array]) -> list[Array]:
        return [-np.sqrt(k + 1) * (values @ self.moves[k]) for k, values in enumerate(polynomials)]

    def _moved(self, u: Array, polynomials: list[Array], delta: Array) -> Array:
        moved = u + delta @ self.moves[0].T
        for values, part in zip(polynomials, self.moves[1:], strict=False):
            moved += values * (delta @ part.T)
        return moved
