"""The Gibbs sweep over the first m rows of particle k, and its moves of g, α and the sticks."""

import math

import numpy as np
from numpy.random import Generator

from bayesgof.mixture.compiled import kernel
from bayesgof.mixture.components import (
    add_row,
    add_to_sums,
    clear,
    copy_component,
    log_marginal,
    project_row,
    solve_sums,
)
from bayesgof.mixture.model import ALPHA_RATE, ALPHA_SHAPE, Anchors, Components, Particles, Problem
from bayesgof.mixture.row_updates import residual, update_rows
from bayesgof.mixture.scale_move import rescale_residuals


@kernel
def log_g_prior(problem: Problem, label: int, g: float) -> float:
    """The log density of log g, up to a constant."""
    ratio = problem.g_scale[label] / g
    return problem.g_shape * math.log(ratio) - ratio


@kernel
def rebuild_and_update_g(
    problem: Problem, state: Particles, components: Components, k: int, m: int, rng: Generator
) -> None:
    """Build every component twice, at its g and at a proposed one, and keep one by Metropolis.

    Building afresh also discards the rounding error of earlier updates.
    """
    labels = state.order.shape[1]
    for c in range(labels):
        components.count[c] = 0
    for i in range(m):
        components.count[state.member[k, i]] += 1
    for c in range(labels):
        components.large[c] = components.count[c] > problem.p
        if components.count[c] > 0:
            width = 2.0 / math.sqrt(problem.g_shape + 0.5 * min(components.count[c], problem.p))
            components.proposed_g[c] = state.g[k, c] * math.exp(width * rng.standard_normal())
            clear(problem, components, c, 0.0 if components.large[c] else state.g[k, c])
            clear(problem, components, labels + c, min(components.proposed_g[c], problem.max_g))
    for i in range(m):
        own = np.int64(state.member[k, i])
        u = residual(problem, state, k, i)
        if components.large[own]:
            add_to_sums(problem, components, own, i, u)
            continue
        for c in range(own, 2 * labels, labels):
            project_row(problem, components, c, i)
            add_row(problem, components, c, u)
    for c in range(labels):
        if components.large[c]:
            copy_component(components, c, labels + c)
            solve_sums(problem, components, c, state.g[k, c])
            solve_sums(
                problem, components, labels + c, min(components.proposed_g[c], problem.max_g)
            )
    for h in range(labels):
        c = state.order[k, h]
        if components.count[c] > 0 and components.proposed_g[c] <= problem.max_g:
            new = log_marginal(components, labels + c) + log_g_prior(
                problem, h, components.proposed_g[c]
            )
            old = log_marginal(components, c) + log_g_prior(problem, h, state.g[k, c])
            if math.log(rng.random()) < new - old:
                state.g[k, c] = components.proposed_g[c]
                copy_component(components, labels + c, c)


@kernel
def log_alpha_density(
    state: Particles, components: Components, k: int, m: int, alpha: float
) -> float:
    """The log density of log α given the labels, up to a constant."""
    last = state.order.shape[1] - 1
    total = ALPHA_SHAPE * math.log(alpha) - ALPHA_RATE * alpha - math.lgamma(alpha + m)
    rows = m
    h = 0
    while rows > 0 and h < last:
        total += math.log(alpha / (alpha + rows))
        rows -= components.count[state.order[k, h]]
        h += 1
    return total + math.lgamma(alpha + rows)


@kernel
def update_alpha(state: Particles, components: Components, k: int, m: int, rng: Generator) -> None:
    current = log_alpha_density(state, components, k, m, state.alpha[k])
    for width in (2.5, 0.7, 0.3):
        proposal = state.alpha[k] * math.exp(width * rng.standard_normal())
        if proposal > 0:
            proposed = log_alpha_density(state, components, k, m, proposal)
            if math.log(rng.random()) < proposed - current:
                state.alpha[k], current = proposal, proposed


@kernel
def swap_labels(
    problem: Problem, state: Particles, components: Components, k: int, m: int, rng: Generator
) -> None:
    """Offer each label a swap with the next. Rows alone could not reorder the sticks.

    The last label takes all that is left of the stick, and is never swapped.
    """
    rows = m
    for h in range(state.order.shape[1] - 2):
        if rows == 0:
            break
        a, b = state.order[k, h], state.order[k, h + 1]
        if components.count[a] + components.count[b] > 0:
            ahead = state.alpha[k] + (rows - components.count[a])
            log_ratio = math.log(ahead / (state.alpha[k] + (rows - components.count[b])))
            for c, old, new in ((a, h, h + 1), (b, h + 1, h)):
                if components.count[c] > 0:
                    g = state.g[k, c]
                    log_ratio += log_g_prior(problem, new, g) - log_g_prior(problem, old, g)
            if math.log(rng.random()) < log_ratio:
                state.order[k, h], state.order[k, h + 1] = b, a
        rows -= components.count[state.order[k, h]]


@kernel
def sweep(
    problem: Problem,
    state: Particles,
    components: Components,
    anchors: Anchors,
    k: int,
    m: int,
    rng: Generator,
) -> float:
    """Leave the posterior given the first m rows invariant, and `components` built for them.

    Returns the log importance weight of any anchored rows that it released.
    """
    rebuild_and_update_g(problem, state, components, k, m, rng)
    if problem.open_ended:
        for c in range(state.order.shape[1]):
            if components.count[c] > 1:
                rescale_residuals(problem, state, components, k, c, anchors.free, rng)
    log_weight = update_rows(problem, state, components, anchors, k, m, rng)
    for _ in range(2):
        swap_labels(problem, state, components, k, m, rng)
        update_alpha(state, components, k, m, rng)
    return log_weight
