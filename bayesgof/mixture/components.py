"""One mixture component: a Bayesian linear regression that rows join and leave.

Rows join and leave by rank-one updates. Building a component that way costs less than inverting
its matrix unless it has more rows than columns; such a one is built from its sums of products.
"""

import math

from bayesgof.mixture.compiled import kernel
from bayesgof.mixture.model import SIGMA_SCALE, SIGMA_SHAPE, Components, Problem
from bayesgof.mixture.simd import VECTOR_SIZE, broadcast, horizontal_sum, load, multiply_add, store


@kernel
def clear(problem: Problem, components: Components, c: int, g: float) -> None:
    """Reset component c to its prior."""
    width = problem.x.shape[1]
    for k in range(0, problem.p * width, VECTOR_SIZE):
        store(components.covariance, c * problem.p * width + k, broadcast(0.0))
    for k in range(0, width, VECTOR_SIZE):
        store(components.coefficients, c * width + k, broadcast(0.0))
    for j in range(problem.p):
        components.covariance[c, j, j] = g
    components.count[c] = 0
    components.sum_of_squares[c] = 0.0
    components.determinant[c] = 1.0
    components.log_determinant[c] = 0.0


@kernel
def project_row(problem: Problem, components: Components, c: int, i: int) -> None:
    """Compute component c's `covariance_x`, `leverage` and `fitted` for row i."""
    p, width = problem.p, problem.x.shape[1]
    leverage = fitted = broadcast(0.0)
    for k in range(0, width, 2 * VECTOR_SIZE):
        # Two blocks of columns at once, because each sum must wait for its last addition. If only
        # one block is left, it is done twice.
        beside = min(k + VECTOR_SIZE, width - VECTOR_SIZE)
        first = second = broadcast(0.0)
        for j in range(p):
            value = broadcast(problem.x[i, j])
            row = (c * p + j) * width
            first = multiply_add(load(components.covariance, row + k), value, first)
            second = multiply_add(load(components.covariance, row + beside), value, second)
        store(components.covariance_x, c * width + k, first)
        store(components.covariance_x, c * width + beside, second)
    for k in range(0, width, VECTOR_SIZE):
        x = load(problem.x, i * width + k)
        leverage = multiply_add(load(components.covariance_x, c * width + k), x, leverage)
        fitted = multiply_add(load(components.coefficients, c * width + k), x, fitted)
    components.leverage[c] = max(horizontal_sum(leverage), 0.0)
    components.fitted[c] = horizontal_sum(fitted)


@kernel
def _move_coefficients(problem: Problem, components: Components, c: int, step: float) -> None:
    """coefficients += step · covariance_x."""
    width = problem.x.shape[1]
    for at in range(c * width, (c + 1) * width, VECTOR_SIZE):
        moved = multiply_add(
            load(components.covariance_x, at), broadcast(step), load(components.coefficients, at)
        )
        store(components.coefficients, at, moved)


@kernel
def _move_covariance(problem: Problem, components: Components, c: int, gain: float) -> None:
    """covariance += gain · covariance_x pullᵀ."""
    p, width = problem.p, problem.x.shape[1]
    for k in range(0, width, 2 * VECTOR_SIZE):
        # Two blocks at once, as in `project_row`. Both are read before either is written.
        beside = min(k + VECTOR_SIZE, width - VECTOR_SIZE)
        first = multiply_add(
            load(components.covariance_x, c * width + k), broadcast(gain), broadcast(0.0)
        )
        second = multiply_add(
            load(components.covariance_x, c * width + beside), broadcast(gain), broadcast(0.0)
        )
        for j in range(p):
            value = broadcast(components.covariance_x[c, j])
            row = (c * p + j) * width
            first_moved = multiply_add(first, value, load(components.covariance, row + k))
            second_moved = multiply_add(second, value, load(components.covariance, row + beside))
            store(components.covariance, row + k, first_moved)
            store(components.covariance, row + beside, second_moved)


@kernel
def _update(problem: Problem, components: Components, c: int, error: float, gain: float) -> None:
    _move_coefficients(problem, components, c, gain * error)
    _move_covariance(problem, components, c, -gain)
    components.sum_of_squares[c] = max(components.sum_of_squares[c] + gain * error * error, 0.0)


@kernel
def _scale_determinant(components: Components, c: int, factor: float) -> None:
    components.determinant[c] *= factor
    if components.determinant[c] > 1e200:
        components.log_determinant[c] += math.log(components.determinant[c])
        components.determinant[c] = 1.0


@kernel
def add_row(problem: Problem, components: Components, c: int, u: float) -> None:
    """Add the row last given to `project_row`."""
    spread = 1.0 + components.leverage[c]
    _update(problem, components, c, u - components.fitted[c], 1.0 / spread)
    components.count[c] += 1
    _scale_determinant(components, c, spread)


@kernel
def change_residual(
    problem: Problem, components: Components, c: int, old: float, new: float
) -> None:
    """Change the residual of the row last given to `project_row`, which is in the component."""
    step = new - old
    _move_coefficients(problem, components, c, step)
    rise = step * (2 * (old - components.fitted[c]) + step * (1.0 - components.leverage[c]))
    components.sum_of_squares[c] = max(components.sum_of_squares[c] + rise, 0.0)


@kernel
def add_to_sums(problem: Problem, components: Components, c: int, i: int, u: float) -> None:
    """Add row i to XᵀX, Xᵀu and uᵀu, held in `covariance`, `coefficients` and `sum_of_squares`.

    Of XᵀX, only the blocks that reach the lower triangle are summed.
    """
    p, width = problem.p, problem.x.shape[1]
    for k in range(0, width, VECTOR_SIZE):
        x = load(problem.x, i * width + k)
        at = c * width + k
        store(
            components.coefficients,
            at,
            multiply_add(x, broadcast(u), load(components.coefficients, at)),
        )
        for j in range(k, p):
            at = (c * p + j) * width + k
            moved = multiply_add(x, broadcast(problem.x[i, j]), load(components.covariance, at))
            store(components.covariance, at, moved)
    components.sum_of_squares[c] += u * u
    components.count[c] += 1


@kernel
def solve_sums(problem: Problem, components: Components, c: int, g: float) -> None:
    """Turn the sums into the posterior, by the sweep operator (Goodnight, 1979)."""
    p = problem.p
    for j in range(p):
        components.covariance[c, j, j] += 1.0 / g
        for k in range(j):
            components.covariance[c, k, j] = components.covariance[c, j, k]
    for j in range(p):
        pivot = max(components.covariance[c, j, j], 1.0 / g)  # only rounding makes it smaller
        moment = components.coefficients[c, j]
        for k in range(problem.x.shape[1]):
            components.covariance_x[c, k] = components.covariance[c, j, k]
        _move_covariance(problem, components, c, -1.0 / pivot)
        _move_coefficients(problem, components, c, -moment / pivot)
        for k in range(p):
            components.covariance[c, j, k] = components.covariance[c, k, j] = (
                components.covariance_x[c, k] / pivot
            )
        components.covariance[c, j, j] = -1.0 / pivot
        components.coefficients[c, j] = moment / pivot
        components.sum_of_squares[c] = max(
            components.sum_of_squares[c] - moment * moment / pivot, 0.0
        )
        _scale_determinant(components, c, g * pivot)
    for j in range(p):
        for k in range(p):
            components.covariance[c, j, k] = -components.covariance[c, j, k]


@kernel
def remove_row(problem: Problem, components: Components, c: int, u: float) -> None:
    """Remove the row last given to `project_row`. The determinant is left stale."""
    _update(
        problem,
        components,
        c,
        u - components.fitted[c],
        -1.0 / max(1.0 - components.leverage[c], 1e-14),
    )
    components.count[c] -= 1


@kernel
def copy_component(components: Components, source: int, target: int) -> None:
    _, p, width = components.covariance.shape
    for k in range(0, p * width, VECTOR_SIZE):
        store(
            components.covariance,
            target * p * width + k,
            load(components.covariance, source * p * width + k),
        )
    for k in range(0, width, VECTOR_SIZE):
        store(
            components.coefficients,
            target * width + k,
            load(components.coefficients, source * width + k),
        )
    components.sum_of_squares[target] = components.sum_of_squares[source]
    components.count[target] = components.count[source]


@kernel
def log_marginal(components: Components, c: int) -> float:
    """The log marginal likelihood of a freshly built component, up to terms free of g."""
    log_determinant = components.log_determinant[c] + math.log(components.determinant[c])
    shape = SIGMA_SHAPE + 0.5 * components.count[c]
    return -0.5 * log_determinant - shape * math.log(
        SIGMA_SCALE + 0.5 * components.sum_of_squares[c]
    )
