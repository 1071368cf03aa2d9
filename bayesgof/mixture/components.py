"""One mixture component: a Bayesian linear regression that rows join and leave.

Rows join and leave by rank-one updates. Building a component that way costs less than inverting
its matrix unless it has more rows than columns; such a one is built from its sums of products.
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
def _move_coefficients(problem: Problem, parts: Components, c: int, step: float) -> None:
    """coefficients += step · pull."""
    width = problem.x.shape[1]
    for at in range(c * width, (c + 1) * width, LANES):
        moved = multiply_add(load(parts.pull, at), repeated(step), load(parts.coefficients, at))
        store(parts.coefficients, at, moved)


@kernel
def _move_covariance(problem: Problem, parts: Components, c: int, gain: float) -> None:
    """covariance += gain · pull pullᵀ."""
    p, width = problem.p, problem.x.shape[1]
    for k in range(0, width, 2 * LANES):
        # Two blocks at once, as in `look_at`. Both are read before either is written.
        beside = min(k + LANES, width - LANES)
        first = multiply_add(load(parts.pull, c * width + k), repeated(gain), repeated(0.0))
        second = multiply_add(load(parts.pull, c * width + beside), repeated(gain), repeated(0.0))
        for j in range(p):
            value = repeated(parts.pull[c, j])
            row = (c * p + j) * width
            first_moved = multiply_add(first, value, load(parts.covariance, row + k))
            second_moved = multiply_add(second, value, load(parts.covariance, row + beside))
            store(parts.covariance, row + k, first_moved)
            store(parts.covariance, row + beside, second_moved)


@kernel
def _update(problem: Problem, parts: Components, c: int, error: float, gain: float) -> None:
    _move_coefficients(problem, parts, c, gain * error)
    _move_covariance(problem, parts, c, -gain)
    parts.misfit[c] = max(parts.misfit[c] + gain * error * error, 0.0)


@kernel
def _scale_determinant(parts: Components, c: int, factor: float) -> None:
    parts.determinant[c] *= factor
    if parts.determinant[c] > 1e200:
        parts.log_determinant[c] += math.log(parts.determinant[c])
        parts.determinant[c] = 1.0


@kernel
def add_row(problem: Problem, parts: Components, c: int, u: float) -> None:
    """Add the row that `look_at` last saw."""
    spread = 1.0 + parts.leverage[c]
    _update(problem, parts, c, u - parts.centre[c], 1.0 / spread)
    parts.count[c] += 1
    _scale_determinant(parts, c, spread)


@kernel
def change_residual(problem: Problem, parts: Components, c: int, old: float, new: float) -> None:
    """Give another residual to the row that `look_at` last saw, which is in the component."""
    step = new - old
    _move_coefficients(problem, parts, c, step)
    rise = step * (2 * (old - parts.centre[c]) + step * (1.0 - parts.leverage[c]))
    parts.misfit[c] = max(parts.misfit[c] + rise, 0.0)


@kernel
def add_to_sums(problem: Problem, parts: Components, c: int, i: int, u: float) -> None:
    """Add row i to XᵀX, Xᵀu and uᵀu, held in place of the covariance, coefficients and misfit.

    Of XᵀX, only the blocks that reach the lower triangle are summed.
    """
    p, width = problem.p, problem.x.shape[1]
    for k in range(0, width, LANES):
        x = load(problem.x, i * width + k)
        at = c * width + k
        store(parts.coefficients, at, multiply_add(x, repeated(u), load(parts.coefficients, at)))
        for j in range(k, p):
            at = (c * p + j) * width + k
            moved = multiply_add(x, repeated(problem.x[i, j]), load(parts.covariance, at))
            store(parts.covariance, at, moved)
    parts.misfit[c] += u * u
    parts.count[c] += 1


@kernel
def solve_sums(problem: Problem, parts: Components, c: int, g: float) -> None:
    """Turn the sums into the posterior, by the sweep operator (Goodnight, 1979)."""
    p = problem.p
    for j in range(p):
        parts.covariance[c, j, j] += 1.0 / g
        for k in range(j):
            parts.covariance[c, k, j] = parts.covariance[c, j, k]
    for j in range(p):
        pivot = max(parts.covariance[c, j, j], 1.0 / g)  # as it is, but for rounding
        moment = parts.coefficients[c, j]
        for k in range(problem.x.shape[1]):
            parts.pull[c, k] = parts.covariance[c, j, k]
        _move_covariance(problem, parts, c, -1.0 / pivot)
        _move_coefficients(problem, parts, c, -moment / pivot)
        for k in range(p):
            parts.covariance[c, j, k] = parts.covariance[c, k, j] = parts.pull[c, k] / pivot
        parts.covariance[c, j, j] = -1.0 / pivot
        parts.coefficients[c, j] = moment / pivot
        parts.misfit[c] = max(parts.misfit[c] - moment * moment / pivot, 0.0)
        _scale_determinant(parts, c, g * pivot)
    for j in range(p):
        for k in range(p):
            parts.covariance[c, j, k] = -parts.covariance[c, j, k]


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
    parts.count[target] = parts.count[source]


@kernel
def log_marginal(parts: Components, c: int) -> float:
    """The log marginal likelihood of a freshly built component, up to terms free of g."""
    log_determinant = parts.log_determinant[c] + math.log(parts.determinant[c])
    shape = SIGMA_SHAPE + 0.5 * parts.count[c]
    return -0.5 * log_determinant - shape * math.log(SIGMA_SCALE + 0.5 * parts.misfit[c])
