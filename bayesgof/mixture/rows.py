"""Moves of one row i of particle k: bringing it in, and drawing its label and residual again.

All empty labels act as one candidate, whose label and g are drawn from the prior (Neal, 2000,
algorithm 8). The residual of a discrete row is a latent value, free within the row's interval.
"""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from bayesgof.mixture.compiled import kernel
from bayesgof.mixture.components import add_row, change_residual, clear, look_at, remove_row
from bayesgof.mixture.labels import draw_empty_label, draw_g, draw_label, label_of, label_prior
from bayesgof.mixture.model import SIGMA_SCALE, Components, Particles, Problem
from bayesgof.mixture.predictive import (
    Predictive,
    approximate_draw,
    approximate_mass,
    correction,
    density,
    draw,
)

NONE: Any = np.int64(-1)  # not a literal, for which numba would compile a callee twice
# An interval with this much probability under the model is worth a few blind draws.
_LOG_WIDE = math.log(0.25)
_BLIND_DRAWS = 6


@kernel
def is_interval(problem: Problem, i: int) -> bool:
    return problem.lower[i] < problem.upper[i]


@kernel
def residual(problem: Problem, state: Particles, k: int, i: int) -> float:
    return state.latent[k, i] if is_interval(problem, i) else problem.upper[i]


@kernel
def predictive(
    problem: Problem, parts: Components, c: int, i: int, own: int, u: float
) -> Predictive:
    """What component c, which has looked at row i unless it is empty, predicts for that row.

    `own` is the component whose statistics still include the row, with residual u, or NONE. Its
    count does not include the row.
    """
    if parts.count[c] == 0:
        spread = 1.0 + parts.proposed_g[c] * problem.length[i]
        return Predictive(rows=parts.count[c], centre=0.0, scale=SIGMA_SCALE * spread)
    misfit = parts.misfit[c]
    centre = parts.centre[c]
    spread = 1.0 + parts.leverage[c]
    if c == own:  # the leave-one-out identities, which spare an update if the row stays
        spread = 1.0 / max(1.0 - parts.leverage[c], 1e-14)
        error = (u - centre) * spread
        misfit = max(misfit - error * error / spread, 0.0)
        centre = u - error
    scale = (SIGMA_SCALE + 0.5 * misfit) * spread
    return Predictive(rows=parts.count[c], centre=centre, scale=scale)


@kernel
def weigh_labels(
    problem: Problem,
    state: Particles,
    parts: Components,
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
    filled, beyond, empty_mass = label_prior(state, parts, k, rows)
    if kept >= 0 and parts.count[kept] == 0:
        fresh = label_of(state, k, kept)
        parts.proposed_g[kept] = state.g[k, kept]
    else:
        fresh = draw_empty_label(state, parts, k, filled, beyond, rng.random() * empty_mass)
        if fresh >= 0:
            parts.proposed_g[state.order[k, fresh]] = draw_g(problem, fresh, rng)
    total = 0.0
    reach = max(filled, fresh + 1)
    for h in range(reach):
        c = state.order[k, h]
        if parts.count[c] > 0:
            look_at(problem, parts, c, i)
            prior = parts.prior[h]
        elif h == fresh:
            prior = empty_mass
        else:
            parts.chance[h] = 0.0
            continue
        law = predictive(problem, parts, c, i, own, upper)
        if lower < upper:
            parts.chance[h] = prior * approximate_mass(law, lower, upper)
        else:
            parts.chance[h] = prior * density(problem, law, upper)
        total += parts.chance[h]
    return reach, total


@kernel
def choose_label(parts: Components, reach: int, target: float) -> int:
    """The label at which the running weight passes `target`."""
    label = 0
    for h in range(reach):
        if parts.chance[h] > 0:
            label = h
            target -= parts.chance[h]
            if target < 0:
                break
    return label


@kernel
def join(problem: Problem, state: Particles, parts: Components, k: int, i: int, c: int) -> None:
    """Put row i in component c, which has looked at it unless it is empty."""
    if parts.count[c] == 0:
        state.g[k, c] = parts.proposed_g[c]
        clear(problem, parts, c, state.g[k, c])
        look_at(problem, parts, c, i)
    add_row(problem, parts, c, residual(problem, state, k, i))
    state.member[k, i] = c


@kernel
def insert_rows(
    problem: Problem,
    state: Particles,
    parts: Components,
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
        reach, total = weigh_labels(problem, state, parts, k, i, i, NONE, c, lower, upper, rng)
        if not replay:
            c = state.order[k, choose_label(parts, reach, rng.random() * total)]
        if lower < upper:
            law = predictive(problem, parts, c, i, NONE, 0.0)
            if not replay:
                state.latent[k, i] = approximate_draw(law, lower, upper, rng)
            total *= correction(problem, law, state.latent[k, i])
        log_weight += math.log(max(total, 1e-300)) - problem.log_null[i]
        join(problem, state, parts, k, i, c)
    return log_weight


@kernel
def draw_blindly(
    problem: Problem,
    state: Particles,
    parts: Components,
    k: int,
    i: int,
    rows: int,
    own: int,
    rng: Generator,
) -> int:
    """Draw a label and a residual as if y were unknown, until the residual is in the interval.

    That is an exact draw of both, which looks at few components. Returns the component, or NONE if
    every draw missed. The chance of that does not depend on the row's present label or residual,
    so another move may then take over.
    """
    u = state.latent[k, i]
    filled, beyond, empty_mass = label_prior(state, parts, k, rows)
    if parts.count[own] > 0:
        look_at(problem, parts, own, i)
    for _ in range(_BLIND_DRAWS):
        label = draw_label(state, parts, k, filled, beyond, empty_mass, rng)
        c = state.order[k, label]
        if parts.count[c] == 0:
            parts.proposed_g[c] = draw_g(problem, label, rng)
        elif c != own:
            look_at(problem, parts, c, i)
        proposal = draw(predictive(problem, parts, c, i, own, u), rng)
        if problem.lower[i] < proposal <= problem.upper[i]:
            state.latent[k, i] = proposal
            return c
    return NONE


@kernel
def draw_in_turn(
    problem: Problem,
    state: Particles,
    parts: Components,
    k: int,
    i: int,
    rows: int,
    own: int,
    rng: Generator,
) -> int:
    """Draw the label given the residual, then any latent residual given the label."""
    u = residual(problem, state, k, i)
    reach, total = weigh_labels(problem, state, parts, k, i, rows, own, own, u, u, rng)
    c = state.order[k, choose_label(parts, reach, rng.random() * total)]
    if is_interval(problem, i):
        law = predictive(problem, parts, c, i, own, u)
        proposal = approximate_draw(law, problem.lower[i], problem.upper[i], rng)
        if rng.random() * correction(problem, law, u) < correction(problem, law, proposal):
            state.latent[k, i] = proposal
    return c


@kernel
def update_rows(
    problem: Problem, state: Particles, parts: Components, k: int, m: int, rng: Generator
) -> None:
    for i in range(m):
        own = np.int64(state.member[k, i])
        before = residual(problem, state, k, i)
        parts.count[own] -= 1
        c = NONE
        if is_interval(problem, i) and problem.log_null[i] > _LOG_WIDE:
            c = draw_blindly(problem, state, parts, k, i, m - 1, own, rng)
        if c == NONE:
            c = draw_in_turn(problem, state, parts, k, i, m - 1, own, rng)
        if parts.count[own] > 0:
            parts.count[own] += 1
            if c == own:
                if is_interval(problem, i):
                    change_residual(problem, parts, own, before, state.latent[k, i])
                continue
            remove_row(problem, parts, own, before)
        join(problem, state, parts, k, i, c)
