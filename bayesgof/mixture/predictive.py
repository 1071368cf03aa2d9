"""A component's Student-t distribution for the residual of one more row.

A discrete row needs the probability of its interval, and a draw from within it. The t distribution
has no cheap CDF, but Wallace's (1959) transform z = ±√((ν − ½) log(1 + t²/ν)) is all but standard
normal, and can be inverted. So masses and draws come from a normal z, and `correction`, the ratio
of the true density to that one, makes the weights and the acceptance ratios exact.
"""

import math
from typing import NamedTuple

from numpy.random import Generator

from bayesgof.mixture.compiled import kernel
from bayesgof.mixture.model import SIGMA_SHAPE, Problem

_ROOT_HALF = math.sqrt(0.5)


class Predictive(NamedTuple):
    """centre + N(0, 1) √(scale / G), for G ~ Gamma(SIGMA_SHAPE + rows / 2)."""

    rows: int
    centre: float
    scale: float


@kernel
def density(problem: Problem, student: Predictive, u: float) -> float:
    """√(2π) times the density at u."""
    scale = student.scale
    base = 1.0 + 0.5 * (u - student.centre) ** 2 / scale
    # The exponent is SIGMA_SHAPE + (rows + 1) / 2, half a whole number: no logarithm is needed.
    halves = int(2 * SIGMA_SHAPE) + student.rows + 1
    if halves & 1:
        scale *= base
    power = 1.0
    factor = 1.0 / base
    remaining = halves >> 1
    while remaining:
        if remaining & 1:
            power *= factor
        factor *= factor
        remaining >>= 1
    return problem.gamma_ratio[student.rows] * power / math.sqrt(scale)


@kernel
def draw(student: Predictive, rng: Generator) -> float:
    gamma = rng.standard_gamma(SIGMA_SHAPE + 0.5 * student.rows)
    return student.centre + rng.standard_normal() * math.sqrt(student.scale / gamma)


@kernel
def _wallace_factor(student: Predictive) -> float:
    """ν − ½."""
    return 2 * SIGMA_SHAPE + student.rows - 0.5


@kernel
def _normal_score(student: Predictive, u: float) -> float:
    if math.isinf(u):
        return u
    error = u - student.centre
    square = _wallace_factor(student) * math.log1p(0.5 * error * error / student.scale)
    return math.copysign(math.sqrt(square), error)


@kernel
def approximate_mass(student: Predictive, lower: float, upper: float) -> float:
    low = _normal_score(student, lower)
    high = _normal_score(student, upper)
    if low < -high:  # mirrored into the right tail, where erfc keeps its digits
        low, high = -high, -low
    beyond = 0.0 if math.isinf(high) else math.erfc(high * _ROOT_HALF)
    return 0.5 * max(math.erfc(low * _ROOT_HALF) - beyond, 0.0)


@kernel
def _truncated_normal(low: float, high: float, rng: Generator) -> float:
    """By rejection (Robert, 1995), for an interval whose middle is not below zero.

    Each proposal is accepted at least a third of the time. Each test is one that a NaN passes.
    """
    nearest = max(low, 0.0)
    if high * high - nearest * nearest < 2.5:
        while True:
            z = low + (high - low) * rng.random()
            if not 2 * rng.standard_exponential() < z * z - nearest * nearest:
                return z
    if low < 0:
        while True:
            z = rng.standard_normal()
            if not (z < low or z > high):
                return z
    rate = 0.5 * (low + math.sqrt(low * low + 4))
    while True:
        z = low + rng.standard_exponential() / rate
        if not (z > high or 2 * rng.standard_exponential() < (z - rate) ** 2):
            return z


@kernel
def approximate_draw(student: Predictive, lower: float, upper: float, rng: Generator) -> float:
    """A draw within the interval, from the distribution that `approximate_mass` measures."""
    low = _normal_score(student, lower)
    high = _normal_score(student, upper)
    side = 1.0
    if low < -high:
        low, high = -high, -low
        side = -1.0
    z = side * _truncated_normal(low, high, rng)
    size = math.sqrt(2 * student.scale * math.expm1(z * z / _wallace_factor(student)))
    return min(max(student.centre + math.copysign(size, z), lower), upper)  # against rounding


@kernel
def correction(problem: Problem, student: Predictive, u: float) -> float:
    """The true density at u over the approximate one. It is at most 1.01, and seldom below 0.9."""
    square = max(0.5 * (u - student.centre) ** 2 / student.scale, 1e-100)
    shape = math.log1p(square) * math.sqrt(1.0 + square) / square
    return problem.gamma_ratio[student.rows] * math.sqrt(2 * shape / _wallace_factor(student))
