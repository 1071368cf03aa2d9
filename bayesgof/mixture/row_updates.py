"""Moves of one row i of particle k: bringing it in, and drawing its label and residual again.

All empty labels act as one candidate, whose label and g are drawn from the prior (Neal, 2000,
algorithm 8). The residual of a discrete row is a latent value, free within the row's interval.
"""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from bayesgof.mixture.compiled import kernel
from bayesgof.mixture.components import add_row, change_residual, clear, project_row, remove_row
from bayesgof.mixture.model import SIGMA_SCALE, Anchors, Components, Particles, Problem
from bayesgof.mixture.predictive import (
    Predictive,
    approximate_draw,
    approximate_mass,
    correction,
    density,
    draw,
)
from bayesgof.mixture.stick_breaking import (
    draw_empty_label,
    draw_g,
    draw_label,
    label_of,
    label_prior,
)

NONE: Any = np.int64(-1)  # not a literal, for which numba would compile a callee twice
# An interval with this much probability under the model is worth a few tries at rejection sampling.
_LOG_WIDE = math.log(0.25)
_REJECTION_DRAWS = 6
_TINY = 1e-300  # stands for a probability that has underflowed


@kernel
def is_interval(problem: Problem, i: int) -> bool:
    return problem.lower[i] < problem.upper[i]


@kernel
def residual(problem: Problem, state: Particles, k: int, i: int) -> float:
    return state.latent[k, i] if is_interval(problem, i) else problem.upper[i]


@kernel
def predictive(
    problem: Problem, components: Components, c: int, i: int, own: int, u: float
) -> Predictive:
    """Component c's predictive distribution for row i. Unless c is empty, project the row first.

    `own` is the component whose statistics still include the row, with residual u, or NONE. Its
    count does not include the row.
    """
    if components.count[c] == 0:
        spread = 1.0 + components.proposed_g[c] * problem.length[i]
        return Predictive(rows=components.count[c], centre=0.0, scale=SIGMA_SCALE * spread)
    sum_of_squares = components.sum_of_squares[c]
    centre = components.fitted[c]
    spread = 1.0 + components.leverage[c]
    if c == own:  # the leave-one-out identities, which spare an update if the row stays
        spread = 1.0 / max(1.0 - components.leverage[c], 1e-14)
        error = (u - centre) * spread
        sum_of_squares = max(sum_of_squares - error * error / spread, 0.0)
        centre = u - error
    scale = (SIGMA_SCALE + 0.5 * sum_of_squares) * spread
    return Predictive(rows=components.count[c], centre=centre, scale=scale)


@kernel
def label_weights(
    problem: Problem,
    state: Particles,
    components: Components,
    k: int,
    i: int,
    rows: int,
    own: int,
    kept: int,
    lower: float,
    upper: float,
    rng: Generator,
) -> tuple[int, float]:
    """Weigh every label for row i, given `rows` other rows and that its residual is in an interval.

    The interval may be a point, and must be the row's residual if `own` is not NONE. `kept` is a
    component that must be the empty candidate if it is empty, or NONE. Returns how many labels were
    weighed, and their total weight.
    """
    filled, beyond, empty_mass = label_prior(state, components, k, rows)
    if kept >= 0 and components.count[kept] == 0:
        fresh = label_of(state, k, kept)
        components.proposed_g[kept] = state.g[k, kept]
    else:
        fresh = draw_empty_label(state, components, k, filled, beyond, rng.random() * empty_mass)
        if fresh >= 0:
            components.proposed_g[state.order[k, fresh]] = draw_g(problem, fresh, rng)
    total = 0.0
    reach = max(filled, fresh + 1)
    for h in range(reach):
        c = state.order[k, h]
        if components.count[c] > 0:
            project_row(problem, components, c, i)
            prior = components.prior[h]
        elif h == fresh:
            prior = empty_mass
        else:
            components.weight[h] = 0.0
            continue
        student = predictive(problem, components, c, i, own, upper)
        if lower < upper:
            components.weight[h] = prior * approximate_mass(student, lower, upper)
        else:
            components.weight[h] = prior * density(problem, student, upper)
        total += components.weight[h]
    return reach, total


@kernel
def choose_label(components: Components, reach: int, target: float) -> int:
    """The label at which the running weight passes `target`."""
    label = 0
    for h in range(reach):
        if components.weight[h] > 0:
            label = h
            target -= components.weight[h]
            if target < 0:
                break
    return label


@kernel
def join(
    problem: Problem, state: Particles, components: Components, k: int, i: int, c: int
) -> None:
    """Put row i in component c. Unless c is empty, project the row first."""
    if components.count[c] == 0:
        state.g[k, c] = components.proposed_g[c]
        clear(problem, components, c, state.g[k, c])
        project_row(problem, components, c, i)
    add_row(problem, components, c, residual(problem, state, k, i))
    state.member[k, i] = c


@kernel
def insert_rows(
    problem: Problem,
    state: Particles,
    components: Components,
    k: int,
    start: int,
    stop: int,
    replay: bool,
    rng: Generator,
) -> float:
    """Give rows start to stop − 1 labels and residuals, each given the earlier rows.

    Returns the log importance weight: the product of their predictive densities, or probabilities,
    over the model's. With `replay` the rows keep what they have, and the weight is that of having
    drawn it.
    """
    log_weight = 0.0
    for i in range(start, stop):
        lower, upper = problem.lower[i], problem.upper[i]
        c = state.member[k, i] if replay else NONE
        reach, total = label_weights(
            problem, state, components, k, i, i, NONE, c, lower, upper, rng
        )
        if not replay:
            c = state.order[k, choose_label(components, reach, rng.random() * total)]
        if lower < upper:
            student = predictive(problem, components, c, i, NONE, 0.0)
            if not replay:
                state.latent[k, i] = approximate_draw(student, lower, upper, rng)
            total *= correction(problem, student, state.latent[k, i])
        log_weight += math.log(max(total, _TINY)) - problem.log_null[i]
        join(problem, state, components, k, i, c)
    return log_weight


@kernel
def draw_by_rejection(
    problem: Problem,
    state: Particles,
    components: Components,
    k: int,
    i: int,
    rows: int,
    own: int,
    rng: Generator,
) -> int:
    """Draw a label and a residual as if y were unknown, until the residual is in the interval.

    That is an exact draw of both, which evaluates few components. Returns the component, or NONE if
    every draw missed. The chance of that does not depend on the row's present label or residual,
    so another move may then take over.
    """
    u = state.latent[k, i]
    filled, beyond, empty_mass = label_prior(state, components, k, rows)
    if components.count[own] > 0:
        project_row(problem, components, own, i)
    for _ in range(_REJECTION_DRAWS):
        label = draw_label(state, components, k, filled, beyond, empty_mass, rng)
        c = state.order[k, label]
        if components.count[c] == 0:
            components.proposed_g[c] = draw_g(problem, label, rng)
        elif c != own:
            project_row(problem, components, c, i)
        proposal = draw(predictive(problem, components, c, i, own, u), rng)
        if problem.lower[i] < proposal <= problem.upper[i]:
            state.latent[k, i] = proposal
            return c
    return NONE


@kernel
def anchored_weight(
    state: Particles, components: Components, anchors: Anchors, k: int, i: int, m: int, reach: int
) -> float:
    """The weight of the labels that row i could have had while it was anchored.

    It had to stay with its group. The last anchor of a group has no group left to stay with, and
    only had to keep apart from the later groups' anchors.
    """
    own = state.member[k, i]
    is_last = i >= m - anchors.groups
    total = 0.0
    for h in range(reach):
        c = state.order[k, h]
        if c == own or (is_last and not own < c < anchors.groups):
            total += components.weight[h]
    return total


@kernel
def draw_label_then_residual(
    problem: Problem,
    state: Particles,
    components: Components,
    anchors: Anchors,
    k: int,
    i: int,
    m: int,
    rng: Generator,
) -> tuple[int, float]:
    """Draw the label given the residual, then any latent residual given the label.

    Returns the component and a log importance weight, which is zero unless the row is being
    released. It is then minus the log probability of the label and residual that the row had.
    """
    own = np.int64(state.member[k, i])
    u = residual(problem, state, k, i)
    is_released = i >= anchors.free
    log_weight = 0.0
    reach, total = label_weights(problem, state, components, k, i, m - 1, own, own, u, u, rng)
    if is_released:
        anchored = anchored_weight(state, components, anchors, k, i, m, reach)
        log_weight = math.log(max(total, _TINY) / max(anchored, _TINY))
    c = state.order[k, choose_label(components, reach, rng.random() * total)]
    if is_interval(problem, i):
        lower, upper = problem.lower[i], problem.upper[i]
        student = predictive(problem, components, c, i, own, u)
        proposal = approximate_draw(student, lower, upper, rng)
        ratio = correction(problem, student, proposal)
        if is_released:
            mass = approximate_mass(student, lower, upper) * ratio
            log_weight += math.log(max(mass, _TINY) / max(density(problem, student, u), _TINY))
        if is_released or rng.random() * correction(problem, student, u) < ratio:
            state.latent[k, i] = proposal
    return c, log_weight


@kernel
def update_rows(
    problem: Problem,
    state: Particles,
    components: Components,
    anchors: Anchors,
    k: int,
    m: int,
    rng: Generator,
) -> float:
    """Update those of the first m rows that are free or being released. Returns the log weight."""
    log_weight = 0.0
    for i in range(anchors.released):
        own = np.int64(state.member[k, i])
        before = residual(problem, state, k, i)
        components.count[own] -= 1
        c = NONE
        if i < anchors.free and is_interval(problem, i) and problem.log_null[i] > _LOG_WIDE:
            c = draw_by_rejection(problem, state, components, k, i, m - 1, own, rng)
        if c == NONE:
            c, log_ratio = draw_label_then_residual(
                problem, state, components, anchors, k, i, m, rng
            )
            log_weight += log_ratio
        if components.count[own] > 0:
            components.count[own] += 1
            if c == own:
                if is_interval(problem, i):
                    change_residual(problem, components, own, before, state.latent[k, i])
                continue
            remove_row(problem, components, own, before)
        join(problem, state, components, k, i, c)
    return log_weight
