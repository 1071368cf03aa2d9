"""Newton's method for a regression whose mean has absorbed levels.

Each step eliminates the levels from the equations by weighted least squares, solves for the few
parameters that are left, and then moves the levels to match (Stammann, 2018).
"""

from typing import NamedTuple

import numpy as np

from uresiduals.conventions.validation import Array
from uresiduals.families.base import Eta, Family
from uresiduals.numerics.designs import Design
from uresiduals.numerics.levels import Levels
from uresiduals.numerics.newton import NEGLIGIBLE_GAIN, Derivatives, ascent_steps

_MOST_STEPS = 200
_LEAST_WEIGHT = 1e-12  # of the mean; a row that says nothing must still belong to its level


class Profile(NamedTuple):
    """The derivatives in θ, once the levels follow θ to their best values."""

    gradient: Array
    information: Array
    level_slopes: Array  # how far each row's level falls with each element of θ
    level_step: Array  # Newton's step for the levels alone


class Summit(NamedTuple):
    eta: list[Array]
    value: float
    converged: bool


def row_information(derivatives: Derivatives, n: int, *, signed: bool = False) -> Array:
    """About the mean's linear predictor, and never 0."""
    information = np.broadcast_to(np.nan_to_num(derivatives.information[0, 0]), n)
    sizes = np.abs(information)
    weights = np.maximum(sizes, _LEAST_WEIGHT * sizes.mean() + 1e-300)
    return np.where(information < -1e-6 * sizes.mean(), -weights, weights) if signed else weights


def profile(
    derivatives: Derivatives, designs: tuple[Design, ...], levels: Levels, weights: Array
) -> Profile:
    n, parts = len(weights), {**derivatives.information, (0, 0): weights}
    ends = np.cumsum([0, *(design.size for design in designs)])
    places = [slice(ends[k], ends[k + 1]) for k in range(len(designs))]
    information, cross = np.zeros((ends[-1], ends[-1])), np.zeros((n, ends[-1] + 1))
    for (j, k), part in parts.items():
        if designs[j].size and designs[k].size:
            block = designs[j].columns(n).T @ (np.reshape(part, (-1, 1)) * designs[k].columns(n))
            information[places[j], places[k]], information[places[k], places[j]] = block, block.T
        if j == 0:
            cross[:, places[k]] = np.reshape(part, (-1, 1)) * designs[k].basis
    cross[:, -1] = derivatives.score[0]
    pairs = zip(designs, derivatives.score, strict=True)
    gradient = np.concatenate([np.broadcast_to(s, n) @ d.columns(n) for d, s in pairs])
    solved = levels.solve_weighted(weights, cross)
    explained = solved[:, :-1].T @ cross
    return Profile(
        gradient=gradient - explained[:, -1],
        information=information - explained[:, :-1],
        level_slopes=solved[:, :-1],
        level_step=solved[:, -1],
    )


def maximise_with_levels(
    family: Family,
    y: Array,
    weights: Array,
    designs: tuple[Design, ...],
    levels: Levels,
    start: Eta,
    tolerance: float,
) -> Summit:
    """Climb until twice the predicted gain is below `tolerance`."""
    sizes, reach = [design.size for design in designs], family.max_steps(len(designs))
    eta, moves = list(start), [np.zeros(1)] * len(designs)
    value, gain, length = -np.inf, np.inf, 1.0
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            trial = [part + length * move for part, move in zip(eta, moves, strict=True)]
            found = family.derivatives(y, trial, weights)
            new_value = float(found.value.sum())
            parts = [*found.score, *found.information.values()]
            is_finite = np.isfinite(new_value + sum(np.sum(part) for part in parts))
            if not (is_finite and new_value > value - 1e-13 * abs(new_value)):
                length *= 0.3
                if length < 1e-12 or value == -np.inf:
                    break
                continue
            is_stuck, eta, value = new_value <= value, trial, new_value
            at = profile(found, designs, levels, row_information(found, len(y)))
            step = ascent_steps(at.gradient[None], at.information[None])[0]
            gain = at.gradient @ step + np.sum(found.score[0] * at.level_step)
            if gain < tolerance or (is_stuck and gain < NEGLIGIBLE_GAIN):
                break
            steps = np.split(step, np.cumsum(sizes)[:-1])
            moves = [design.basis @ part for design, part in zip(designs, steps, strict=True)]
            level_move = at.level_step - at.level_slopes @ step
            moves[0] = moves[0] + level_move
            longest = (np.abs(step) / np.repeat(reach, sizes)).max(initial=1.0)
            length = 1 / max(longest, np.abs(level_move).max() / reach[0])
    return Summit(eta=eta, value=value, converged=bool(gain < NEGLIGIBLE_GAIN))
