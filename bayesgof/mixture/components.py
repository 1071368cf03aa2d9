"""One mixture component: a Bayesian linear regression that rows join and leave.

Everything is done by rank-one updates. Building a component of k rows that way costs less than
factorising its matrix unless k is large, and most components are small.
"""

import math

from bayesgof.mixture.compiled import kernel
from bayesgof.mixture.lanes import LANES, load, multiply_add, repeated, store, summed
from bayesgof.mixture.model import SIGMA_SCALE, SIGMA_SHAPE, Components, Problem


@kernel
def clear(problem: Problem, parts: Components, c: int, g: float) -> None:
    """Reset component c to its prior."""
    width = problem.x.shape[1]
    for k in range(0, problem.p * width, LANES):
        store(parts.covariance, c * problem.p * width + k, repeated(0.0))
    for k in range(0, width, LANES):
        store(parts.coefficients, c * width + k, repeated(0.0))
    for j in range(problem.p):
        parts.covariance[c, j, j] = g
    parts.count[c] = 0
    parts.misfit[c] = 0.0
    parts.determinant[c] = 1.0
    parts.log_determinant[c] = 0.0


@kernel
def look_at(problem: Problem, parts: Components, c: int, i: int) -> None:
    """Set component c's pull, leverage and centre for row i."""
    p, width = problem.p, problem.x.shape[1]
    leverage = centre = repeated(0.0)
    for k in range(0, width, 2 * LANES):
        # Two blocks of columns at once, because each sum must wait for its last addition. If only
        # one block is left, it is done twice.
        beside = min(k + LANES, width - LANES)
        first = second = repeated(0.0)
        for j in range(p):
            value = repeated(problem.x[i, j])
            row = (c * p + j) * width
            first = multiply_add(load(parts.covariance, row + k), value, first)
            second = multiply_add(load(parts.covariance, row + beside), value, second)
        store(parts.pull, c * width + k, first)
        store(parts.pull, c * width + beside, second)
    for k in range(0, width, LANES):
        x = load(problem.x, i * width + k)
        leverage = multiply_add(load(parts.pull, c * width + k), x, leverage)
        centre = multiply_add(load(parts.coefficients, c * width + k), x, centre)
    parts.leverage[c] = max(summed(leverage), 0.0)
    parts.centre[c] = summed(centre)


@kernel
def _update(problem: Problem, parts: Components, c: int, error: float, gain: float) -> None:
    p, width = problem.p, problem.x.shape[1]
    for k in range(0, width, LANES):
        at = c * width + k
        pull = load(parts.pull, at)
        moved = multiply_add(pull, repeated(gain * error), load(parts.coefficients, at))
        store(parts.coefficients, at, moved)
        step = multiply_add(pull, repeated(-gain), repeated(0.0))
        for j in range(p):
            at = (c * p + j) * width + k
            moved = multiply_add(step, repeated(parts.pull[c, j]), load(parts.covariance, at))
            store(parts.covariance, at, moved)
    parts.misfit[c] = max(parts.misfit[c] + gain * error * error, 0.0)


@kernel
def add_row(problem: Problem, parts: Components, c: int, u: float) -> None:
    """Add the row that `look_at` last saw."""
    spread = 1.0 + parts.leverage[c]
    _update(problem, parts, c, u - parts.centre[c], 1.0 / spread)
    parts.count[c] += 1
    parts.determinant[c] *= spread
    if parts.determinant[c] > 1e200:
        parts.log_determinant[c] += math.log(parts.determinant[c])
        parts.determinant[c] = 1.0


@kernel
def remove_row(problem: Problem, parts: Components, c: int, u: float) -> None:
    """Remove the row that `look_at` last saw. The determinant is left stale."""
    _update(problem, parts, c, u - parts.centre[c], -1.0 / max(1.0 - parts.leverage[c], 1e-14))
    parts.count[c] -= 1


@kernel
def copy_component(parts: Components, source: int, target: int) -> None:
    _, p, width = parts.covariance.shape
    for k in range(0, p * width, LANES):
        store(
            parts.covariance, target * p * width + k, load(parts.covariance, source * p * width + k)
        )
    for k in range(0, width, LANES):
        store(parts.coefficients, target * width + k, load(parts.coefficients, source * width + k))
    parts.misfit[target] = parts.misfit[source]


@kernel
def log_marginal(parts: Components, c: int) -> float:
    """The log marginal likelihood of a freshly built component, up to terms free of g."""
    log_determinant = parts.log_determinant[c] + math.log(parts.determinant[c])
    shape = SIGMA_SHAPE + 0.5 * parts.count[c]
    return -0.5 * log_determinant - shape * math.log(SIGMA_SCALE + 0.5 * parts.misfit[c])


@kernel
def predictive_density(
    problem: Problem, count: int, misfit: float, spread: float, error: float
) -> float:
    """√(2π) times the Student-t density of a new row's error. `spread` is 1 + its leverage."""
    scale = (SIGMA_SCALE + 0.5 * misfit) * spread
    base = 1.0 + 0.5 * error * error / scale
    # The exponent is SIGMA_SHAPE + (count + 1) / 2, half a whole number: no logarithm is needed.
    halves = int(2 * SIGMA_SHAPE) + count + 1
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
    return problem.gamma_ratio[count] * power / math.sqrt(scale)
