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
    look_at,
    solve_sums,
)
from bayesgof.mixture.model import ALPHA_RATE, ALPHA_SHAPE, Components, Particles, Problem
from bayesgof.mixture.rows import residual, update_rows
from bayesgof.mixture.stretch import stretch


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
        parts.large[c] = parts.count[c] > problem.p
        if parts.count[c] > 0:
            width = 2.0 / math.sqrt(problem.g_shape + 0.5 * min(parts.count[c], problem.p))
            parts.proposed_g[c] = state.g[k, c] * math.exp(width * rng.standard_normal())
            clear(problem, parts, c, 0.0 if parts.large[c] else state.g[k, c])
            clear(problem, parts, labels + c, min(parts.proposed_g[c], problem.max_g))
    for i in range(m):
        own = np.int64(state.member[k, i])
        u = residual(problem, state, k, i)
        if parts.large[own]:
            add_to_sums(problem, parts, own, i, u)
            continue
        for c in range(own, 2 * labels, labels):
            look_at(problem, parts, c, i)
            add_row(problem, parts, c, u)
    for c in range(labels):
        if parts.large[c]:
            copy_component(parts, c, labels + c)
            solve_sums(problem, parts, c, state.g[k, c])
            solve_sums(problem, parts, labels + c, min(parts.proposed_g[c], problem.max_g))
    for h in range(labels):
        c = state.order[k, h]
        if parts.count[c] > 0 and parts.proposed_g[c] <= problem.max_g:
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
    if problem.open_ended:
        for c in range(state.order.shape[1]):
            if parts.count[c] > 1:
                stretch(problem, state, parts, k, c, m, rng)
    update_rows(problem, state, parts, k, m, rng)
    for _ in range(2):
        swap_labels(problem, state, parts, k, m, rng)
        update_alpha(state, parts, k, m, rng)
