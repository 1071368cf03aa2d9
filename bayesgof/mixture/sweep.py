"""The Gibbs sweep over the first m rows of particle k, and the step that brings in a new row.

All empty labels act as one candidate, whose label and g are drawn from the prior (Neal, 2000,
algorithm 8). A discrete row is offered two values of its residual along with the labels.
"""

import math

import numpy as np
from numpy.random import Generator

from bayesgof.mixture.compiled import kernel
from bayesgof.mixture.components import (
    add_row,
    clear,
    copy_component,
    log_marginal,
    look_at,
    predictive_density,
    remove_row,
)
from bayesgof.mixture.model import ALPHA_RATE, ALPHA_SHAPE, MAX_G, Components, Particles, Problem

NONE = np.int64(-1)  # not a literal, for which numba would compile a second copy of the callee


@kernel
def draw_g(problem: Problem, label: int, rng: Generator) -> float:
    if problem.g_shape == 0.5:  # much faster than the general gamma sampler at this shape
        gamma = 0.5 * rng.standard_normal() ** 2
    else:
        gamma = rng.standard_gamma(problem.g_shape)
    return min(problem.g_scale[label] / gamma, MAX_G)


@kernel
def label_prior(state: Particles, parts: Components, k: int, rows: int) -> tuple[int, float, float]:
    """Fill in the prior probability of each label for one more row, given `rows` others.

    Returns how many labels it filled, which reach the last occupied one, the probability left
    beyond them, and that of all the empty labels together.
    """
    alpha = state.alpha[k]
    last = state.order.shape[1] - 1
    left = 1.0
    empty = 0.0
    h = 0
    while rows > 0:
        count = parts.count[state.order[k, h]]
        share = 1.0 / (1.0 + alpha + rows)
        rows -= count
        parts.prior[h] = left if h == last else left * (1 + count) * share
        left = 0.0 if h == last else left * (alpha + rows) * share
        if count == 0:
            empty += parts.prior[h]
        h += 1
    return h, left, empty + left


@kernel
def draw_empty_label(
    state: Particles, parts: Components, k: int, filled: int, beyond: float, target: float
) -> int:
    """The empty label at which the prior's running total, taken from the far end, is `target`."""
    last = state.order.shape[1] - 1
    if target < beyond:
        # Past the occupied labels the prior is geometric.
        skipped = math.log(beyond / target) / math.log1p(1.0 / state.alpha[k])
        return filled + int(min(skipped, last - filled))
    target -= beyond
    label = -1
    for h in range(filled):
        if parts.count[state.order[k, h]] == 0:
            label = h
            target -= parts.prior[h]
            if target < 0:
                break
    return label


@kernel
def label_of(state: Particles, k: int, c: int) -> int:
    h = 0
    while state.order[k, h] != c:
        h += 1
    return h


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
    first: float,
    second: float,
    rng: Generator,
) -> tuple[int, float, float]:
    """Weigh every label for row i, at two values of its residual, given `rows` other rows.

    `own` is the component whose statistics still include the row (its count does not), and `kept`
    one that must be the empty candidate if it is empty; either may be NONE. Returns how many labels
    were weighed, their total weight, and the log of the factor that makes that a likelihood ratio.
    """
    filled, beyond, empty_mass = label_prior(state, parts, k, rows)
    if kept >= 0 and parts.count[kept] == 0:
        fresh = label_of(state, k, kept)
        parts.proposed_g[kept] = state.g[k, kept]
    else:
        fresh = draw_empty_label(state, parts, k, filled, beyond, rng.random() * empty_mass)
        if fresh >= 0:
            parts.proposed_g[state.order[k, fresh]] = draw_g(problem, fresh, rng)
    two = problem.u.shape[1] > 1
    log_factor = 0.5 * max(first * first, second * second)
    tilt_first = 0.5 * math.exp(0.5 * first * first - log_factor) if two else 1.0
    tilt_second = 0.5 * math.exp(0.5 * second * second - log_factor) if two else 0.0
    total = 0.0
    reach = max(filled, fresh + 1)
    for h in range(reach):
        c = state.order[k, h]
        count = parts.count[c]
        parts.chance[0, h] = parts.chance[1, h] = 0.0
        if count > 0:
            look_at(problem, parts, c, i)
            prior, misfit = parts.prior[h], parts.misfit[c]
            spread, centre = 1.0 + parts.leverage[c], parts.centre[c]
            if c == own:  # the leave-one-out identities, which spare an update if the row stays
                spread = 1.0 / max(1.0 - parts.leverage[c], 1e-14)
                error = (first - centre) * spread
                misfit, centre = max(misfit - error * error / spread, 0.0), first - error
        elif h == fresh:
            prior, misfit, centre = empty_mass, 0.0, 0.0
            spread = 1.0 + parts.proposed_g[c] * problem.length[i]
        else:
            continue
        density = predictive_density(problem, count, misfit, spread, first - centre)
        parts.chance[0, h] = prior * tilt_first * density
        if two:
            density = predictive_density(problem, count, misfit, spread, second - centre)
            parts.chance[1, h] = prior * tilt_second * density
        total += parts.chance[0, h] + parts.chance[1, h]
    return reach, total, log_factor


@kernel
def choose_label(parts: Components, reach: int, target: float) -> tuple[int, int]:
    """The label, and which of the two residuals, at which the running weight passes `target`."""
    label = value = 0
    for h in range(reach):
        for side in range(2):
            if parts.chance[side, h] > 0:
                label, value = h, side
                target -= parts.chance[side, h]
                if target < 0:
                    return label, value
    return label, value


@kernel
def join(
    problem: Problem, state: Particles, parts: Components, k: int, i: int, c: int, looked: bool
) -> None:
    if parts.count[c] == 0:
        state.g[k, c] = parts.proposed_g[c]
        clear(problem, parts, c, state.g[k, c])
    if not looked:
        look_at(problem, parts, c, i)
    add_row(problem, parts, c, problem.u[i, state.pick[k, i]])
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
    """Give rows start to stop − 1 labels, each from its conditional given the earlier rows.

    Returns the log importance weight: the product of their predictive densities over φ(u). With
    `replay` the rows keep the labels they have, and the weight is that of having drawn them.
    """
    values = problem.u.shape[1]
    log_weight = 0.0
    for i in range(start, stop):
        if not replay and values > 1:
            state.pick[k, i] = int(rng.random() * values)
        pick = state.pick[k, i]
        kept = state.member[k, i] if replay else NONE
        first, second = problem.u[i, pick], problem.u[i, values - 1 - pick]
        reach, total, log_factor = weigh_labels(
            problem, state, parts, k, i, i, NONE, kept, first, second, rng
        )
        log_weight += math.log(max(total, 1e-300)) + log_factor
        c = kept
        if not replay:
            label, side = choose_label(parts, reach, rng.random() * total)
            c = state.order[k, label]
            state.pick[k, i] = values - 1 - pick if side else pick
        join(problem, state, parts, k, i, c, parts.count[c] > 0)
    return log_weight


@kernel
def update_labels(
    problem: Problem, state: Particles, parts: Components, k: int, m: int, rng: Generator
) -> None:
    values = problem.u.shape[1]
    for i in range(m):
        own = np.int64(state.member[k, i])
        other = int(rng.random() * values) if values > 1 else 0
        first = problem.u[i, state.pick[k, i]]
        parts.count[own] -= 1
        reach, total, _ = weigh_labels(
            problem, state, parts, k, i, m - 1, own, own, first, problem.u[i, other], rng
        )
        label, side = choose_label(parts, reach, rng.random() * total)
        c = state.order[k, label]
        if c == own and not side:
            parts.count[own] += 1
            continue
        if parts.count[own] > 0:
            parts.count[own] += 1
            remove_row(problem, parts, own, first)
        if side:
            state.pick[k, i] = other
        join(problem, state, parts, k, i, c, c != own and parts.count[c] > 0)


@kernel
def log_g_prior(problem: Problem, label: int, g: float) -> float:
    """The log density of log g, up to a constant."""
    ratio = problem.g_scale[label] / g
    return problem.g_shape * math.log(ratio) - ratio


@kernel
def rebuild_and_update_g(
    problem: Problem, state: Particles, parts: Components, k: int, m: int, rng: Generator
) -> None:
    """Build every component twice, at its g and at a proposed one, and keep one by Metropolis.

    Building afresh also discards the rounding error of earlier updates.
    """
    labels = state.order.shape[1]
    for c in range(labels):
        parts.count[c] = 0
    for i in range(m):
        parts.count[state.member[k, i]] += 1
    for c in range(labels):
        if parts.count[c] > 0:
            width = 2.0 / math.sqrt(problem.g_shape + 0.5 * min(parts.count[c], problem.p))
            parts.proposed_g[c] = state.g[k, c] * math.exp(width * rng.standard_normal())
            clear(problem, parts, c, state.g[k, c])
            clear(problem, parts, labels + c, min(parts.proposed_g[c], MAX_G))
    for i in range(m):
        for c in range(state.member[k, i], 2 * labels, labels):
            look_at(problem, parts, c, i)
            add_row(problem, parts, c, problem.u[i, state.pick[k, i]])
    for h in range(labels):
        c = state.order[k, h]
        if parts.count[c] > 0 and parts.proposed_g[c] <= MAX_G:
            new = log_marginal(parts, labels + c) + log_g_prior(problem, h, parts.proposed_g[c])
            old = log_marginal(parts, c) + log_g_prior(problem, h, state.g[k, c])
            if math.log(rng.random()) < new - old:
                state.g[k, c] = parts.proposed_g[c]
                copy_component(parts, labels + c, c)


@kernel
def log_alpha_density(state: Particles, parts: Components, k: int, m: int, alpha: float) -> float:
    """The log density of log α given the labels, up to a constant."""
    last = state.order.shape[1] - 1
    total = ALPHA_SHAPE * math.log(alpha) - ALPHA_RATE * alpha - math.lgamma(alpha + m)
    rows = m
    h = 0
    while rows > 0 and h < last:
        total += math.log(alpha / (alpha + rows))
        rows -= parts.count[state.order[k, h]]
        h += 1
    return total + math.lgamma(alpha + rows)


@kernel
def update_alpha(state: Particles, parts: Components, k: int, m: int, rng: Generator) -> None:
    current = log_alpha_density(state, parts, k, m, state.alpha[k])
    for width in (2.5, 0.7, 0.3):
        proposal = state.alpha[k] * math.exp(width * rng.standard_normal())
        if proposal > 0:
            proposed = log_alpha_density(state, parts, k, m, proposal)
            if math.log(rng.random()) < proposed - current:
                state.alpha[k], current = proposal, proposed


@kernel
def swap_labels(
    problem: Problem, state: Particles, parts: Components, k: int, m: int, rng: Generator
) -> None:
    """Offer each label a swap with the next. Rows alone could not reorder the sticks.

    The last label takes all that is left of the stick, and is never swapped.
    """
    rows = m
    for h in range(state.order.shape[1] - 2):
        if rows == 0:
            break
        a, b = state.order[k, h], state.order[k, h + 1]
        if parts.count[a] + parts.count[b] > 0:
            ahead = state.alpha[k] + (rows - parts.count[a])
            log_ratio = math.log(ahead / (state.alpha[k] + (rows - parts.count[b])))
            for c, old, new in ((a, h, h + 1), (b, h + 1, h)):
                if parts.count[c] > 0:
                    g = state.g[k, c]
                    log_ratio += log_g_prior(problem, new, g) - log_g_prior(problem, old, g)
            if math.log(rng.random()) < log_ratio:
                state.order[k, h], state.order[k, h + 1] = b, a
        rows -= parts.count[state.order[k, h]]


@kernel
def sweep(
    problem: Problem, state: Particles, parts: Components, k: int, m: int, rng: Generator
) -> None:
    """Leave the posterior given the first m rows invariant, and `parts` built for them."""
    rebuild_and_update_g(problem, state, parts, k, m, rng)
    update_labels(problem, state, parts, k, m, rng)
    for _ in range(2):
        swap_labels(problem, state, parts, k, m, rng)
        update_alpha(state, parts, k, m, rng)
