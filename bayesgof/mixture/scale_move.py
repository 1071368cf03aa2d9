"""A move of all of a component's latent residuals at once (Liu and Sabatti, 2000).

Binary rows say little about a component's σ, but their latent residuals pin it down, so moves of
single rows change it very slowly. This move multiplies the distance of each residual from the one
finite end of its interval by a common factor, which keeps every residual in its interval.
"""

import math

import numpy as np
from numpy.random import Generator

from bayesgof.mixture.compiled import kernel
from bayesgof.mixture.model import SIGMA_SCALE, SIGMA_SHAPE, Components, Particles, Problem

_STEPS = 6


@kernel
def overshoot(problem: Problem, state: Particles, k: int, i: int) -> float:
    """d_i, the residual less the finite end of its interval; 0 unless there is just one."""
    if math.isinf(problem.lower[i]) == math.isinf(problem.upper[i]):
        return 0.0
    end = problem.upper[i] if math.isinf(problem.lower[i]) else problem.lower[i]
    return state.latent[k, i] - end


@kernel
def _draw_factor(
    components: Components, c: int, moving: int, linear: float, square: float, rng: Generator
) -> float:
    """Metropolis steps on log f. The sum of squares rises by 2 linear (f − 1) + square (f − 1)²."""
    shape = SIGMA_SHAPE + 0.5 * components.count[c]
    log_factor = 0.0
    current = -shape * math.log(SIGMA_SCALE + 0.5 * components.sum_of_squares[c])
    for step in range(_STEPS):
        # The target is narrow if other rows fix σ, and nearly as wide as the prior if none do.
        width = 0.5 if step % 3 == 0 else 2.5 / math.sqrt(moving)
        proposal = log_factor + width * rng.standard_normal()
        extra = math.expm1(proposal)
        sum_of_squares = max(
            components.sum_of_squares[c] + extra * (2 * linear + extra * square), 0.0
        )
        proposed = moving * proposal - shape * math.log(SIGMA_SCALE + 0.5 * sum_of_squares)
        if -rng.standard_exponential() < proposed - current:
            log_factor = proposal
            current = proposed
    return math.exp(log_factor)


@kernel
def rescale_residuals(
    problem: Problem,
    state: Particles,
    components: Components,
    k: int,
    c: int,
    m: int,
    rng: Generator,
) -> None:
    """Rescale the residuals of component c, among the first m rows."""
    spare = state.order.shape[1] + c  # the entry for proposals, whose covariance_x here holds Xᵀd
    for j in range(problem.p):
        components.covariance_x[spare, j] = 0.0
    moving = np.int64(0)  # not a literal, for which numba would compile a callee twice
    linear = square = 0.0
    for i in range(m):
        d = overshoot(problem, state, k, i) if state.member[k, i] == c else 0.0
        if d != 0:
            moving += 1
            linear += d * state.latent[k, i]
            square += d * d
            for j in range(problem.p):
                components.covariance_x[spare, j] += d * problem.x[i, j]
    if moving == 0:
        return
    for j in range(problem.p):
        covariance_x = 0.0
        for other in range(problem.p):
            covariance_x += (
                components.covariance[c, j, other] * components.covariance_x[spare, other]
            )
        components.covariance_x[c, j] = covariance_x
        linear -= components.covariance_x[spare, j] * components.coefficients[c, j]
        square -= components.covariance_x[spare, j] * covariance_x
    extra = _draw_factor(components, c, moving, linear, square, rng) - 1.0
    components.sum_of_squares[c] = max(
        components.sum_of_squares[c] + extra * (2 * linear + extra * square), 0.0
    )
    for j in range(problem.p):
        components.coefficients[c, j] += extra * components.covariance_x[c, j]
    for i in range(m):
        if state.member[k, i] == c:
            state.latent[k, i] += extra * overshoot(problem, state, k, i)
