"""The BFGS method on many small problems at once, for likelihoods whose Hessian is costly."""

from collections.abc import Callable

import numpy as np

from uresiduals.conventions.validation import Array
from uresiduals.numerics.newton import Maximum

# Maps parameters (b, P), and the b problems they belong to, to the objective (b,) and its
# gradient (b, P).
Slope = Callable[[Array, Array], tuple[Array, Array]]

# A gradient by quadrature is not exactly that of the value, so a line search can stall. A predicted
# gain this small still counts as converged.
_NEGLIGIBLE_GAIN = 1e-3
_SUFFICIENT_RISE = 1e-4


def information_at(slope: Slope, theta: Array, steps: Array, *, central: bool) -> Array:
    """Minus the Hessian of the first problem, by differences of its gradient."""

    def gradient(point: Array) -> Array:
        return slope(point[None], np.arange(1))[1][0]

    with np.errstate(all="ignore"):
        if central:
            changes = [(gradient(theta - d) - gradient(theta + d)) / 2 for d in np.diag(steps)]
        else:
            here = gradient(theta)
            changes = [here - gradient(theta + d) for d in np.diag(steps)]
    information = np.nan_to_num(np.array(changes) / steps[:, None], posinf=0.0, neginf=0.0)
    return (information + information.T) / 2


def positive_inverse(information: Array, least: float) -> Array:
    """The inverse, with negative curvature turned round and none left below `least`.

    Curvature is measured on the scale at which the diagonal is 1.
    """
    scale = np.sqrt(np.abs(np.diag(information)))
    scale = np.where(scale > 1e-150, scale, 1.0)
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    return (vectors / np.maximum(np.abs(values), least)) @ vectors.T / np.outer(scale, scale)


def bfgs(
    slope: Slope,
    start: Array,
    information: Array,
    *,
    tolerance: float,
    max_step: Array,
    max_iterations: int,
) -> Maximum:
    """Climb from each row of `start` until twice the predicted gain is below `tolerance`.

    `information` is a first guess at minus the Hessian, shared by all the problems. A step is
    shortened to move no parameter by more than `max_step`.
    """
    theta = np.array(start, dtype=float)
    inverse = np.tile(positive_inverse(information, 1e-6), (len(theta), 1, 1))
    length = np.ones(len(theta))
    with np.errstate(all="ignore"):
        value, gradient = slope(theta, np.arange(len(theta)))
        for _ in range(max_iterations):
            step = np.einsum("bij,bj->bi", inverse, gradient)
            gain = np.einsum("bi,bi->b", gradient, step)
            length = np.minimum(length, 1 / (np.abs(step) / max_step).max(axis=1))
            active = np.flatnonzero((length * gain >= tolerance) & np.isfinite(value))
            if not active.size:
                break
            change = length[active, None] * step[active]
            new_value, new_gradient = slope(theta[active] + change, active)
            better = new_value - value[active] >= _SUFFICIENT_RISE * (length * gain)[active]
            better &= np.isfinite(new_value + new_gradient.sum(axis=1))
            moved = active[better]
            fall = gradient[moved] - new_gradient[better]
            inverse[moved] = _updated(inverse[moved], change[better], fall)
            theta[moved] += change[better]
            value[moved] = new_value[better]
            gradient[moved] = new_gradient[better]
            length[moved] = 1.0
            length[active[~better]] *= 0.3
    return Maximum(theta, value, np.isfinite(value) & (gain < _NEGLIGIBLE_GAIN))


def _updated(inverse: Array, change: Array, fall: Array) -> Array:
    """The BFGS update. Where the objective curved upwards, the next step is simply longer."""
    curvature = np.einsum("bi,bi->b", change, fall)[:, None, None]
    turn = np.eye(change.shape[1]) - change[:, :, None] * fall[:, None, :] / curvature
    updated = turn @ inverse @ turn.transpose(0, 2, 1)
    updated += change[:, :, None] * change[:, None, :] / curvature
    return np.where(curvature > 0, updated, 2 * inverse)
