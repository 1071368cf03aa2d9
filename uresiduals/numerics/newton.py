"""Newton's method on many small problems at once, one in each row of a parameter array."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from uresiduals.conventions.validation import Array

# Maps parameters (b, P), and the b problems they belong to, to the objective (b,), its
# gradient (b, P) and its information (b, P, P): minus the Hessian, or a stand-in for it.
Objective = Callable[[Array, Array], tuple[Array, Array, Array]]

# Where the line search stalls on rounding, a predicted gain this small still counts as converged.
NEGLIGIBLE_GAIN = 1e-3


class Derivatives(NamedTuple):
    """A function's value, gradient and information. A pair (j, k), j <= k, left out is zero."""

    value: Array
    score: list[Array]
    information: dict[tuple[int, int], Array]


class Maximum(NamedTuple):
    parameters: Array
    value: Array
    converged: Array


def differences(
    function: Callable[[list[Array]], Array], point: Sequence[Array], steps: Sequence[Array | float]
) -> Derivatives:
    """Differentiate an elementwise function of several arrays by central differences."""

    def moved(sign: int, *axes: int) -> Array:
        return function([x + sign * steps[k] if k in axes else x for k, x in enumerate(point)])

    value = moved(0)
    score, bends, information = [], [], {}
    for k, step in enumerate(steps):
        up, down = moved(1, k), moved(-1, k)
        score.append((up - down) / (2 * step))
        bends.append(up + down - 2 * value)
        information[k, k] = -bends[k] / step**2
    for j, k in combinations(range(len(point)), 2):
        bend = moved(1, j, k) + moved(-1, j, k) - 2 * value
        information[j, k] = (bends[j] + bends[k] - bend) / (2 * steps[j] * steps[k])
    return Derivatives(value, score, information)


def differenced(function: Callable[[Array, Array], Array], step: float = 1e-3) -> Objective:
    """Make an `Objective` from a function that gives its values alone."""

    def objective(theta: Array, problems: Array) -> tuple[Array, Array, Array]:
        size = theta.shape[1]
        value, score, parts = differences(
            lambda columns: function(np.stack(columns, axis=1), problems),
            list(theta.T),
            [step] * size,
        )
        information = np.empty((len(theta), size, size))
        for (j, k), part in parts.items():
            information[:, j, k] = information[:, k, j] = part
        return value, np.stack(score, axis=1), information

    return objective


def ascent_steps(gradient: Array, information: Array) -> Array:
    """Solve for Newton steps, turning negative curvature round so that every step climbs."""
    scale = np.sqrt(np.abs(np.einsum("bii->bi", information)))
    scale = np.where(scale > 1e-150, scale, 1.0)
    matrix = information / (scale[:, :, None] * scale[:, None, :])
    matrix += 1e-12 * np.eye(matrix.shape[1])
    slope = (gradient / scale)[:, :, None]
    try:
        np.linalg.cholesky(matrix)
        step = np.linalg.solve(matrix, slope)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
        sizes = np.maximum(np.abs(values), 1e-10)[:, :, None]
        step = vectors @ (vectors.transpose(0, 2, 1) @ slope / sizes)
    return step[:, :, 0] / scale


def maximise(
    objective: Objective,
    start: Array,
    *,
    tolerance: float,
    max_iterations: int = 200,
    max_step: Array | float = np.inf,
) -> Maximum:
    """Climb from each row of `start` until twice the predicted gain is below `tolerance`.

    The predicted gain also vanishes on the way to a boundary, such as a negative binomial that
    tends to a Poisson, so those fits converge to their limit. A step is shortened to move no
    parameter by more than `max_step`.
    """
    theta = np.array(start, dtype=float)
    count = len(theta)
    value = np.full(count, -np.inf)
    gain = np.full(count, np.inf)
    step = np.zeros_like(theta)
    length = np.ones(count)
    active = np.arange(count)
    with np.errstate(all="ignore"):
        for _ in range(max_iterations):
            trial = theta[active] + length[active, None] * step[active]
            new_value, gradient, information = objective(trial, active)
            finite = np.isfinite(new_value + gradient.sum(axis=1) + information.sum(axis=(1, 2)))
            better = finite & (new_value > value[active] - 1e-13 * np.abs(new_value))
            moved = active[better]
            stuck = new_value[better] <= value[moved]
            theta[moved], value[moved] = trial[better], new_value[better]
            step[moved] = ascent_steps(gradient[better], information[better])
            gain[moved] = np.einsum("bi,bi->b", gradient[better], step[moved])
            longest = (np.abs(step[moved]) / max_step).max(axis=1, initial=1.0)
            length[moved] = np.where(stuck & (gain[moved] < NEGLIGIBLE_GAIN), 0.0, 1 / longest)
            length[active[~better]] *= 0.3
            going = (gain[active] >= tolerance) & (length[active] > 1e-30)
            active = active[going & np.isfinite(value[active])]
            if not active.size:
                break
    return Maximum(parameters=theta, value=value, converged=gain < NEGLIGIBLE_GAIN)
