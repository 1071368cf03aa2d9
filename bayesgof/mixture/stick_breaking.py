"""The prior probability of each stick-breaking label for one row, given the other rows' labels."""

import math

from numpy.random import Generator

from bayesgof.mixture.compiled import kernel
from bayesgof.mixture.model import Components, Particles, Problem


@kernel
def draw_g(problem: Problem, label: int, rng: Generator) -> float:
    if problem.g_shape == 0.5:  # much faster than the general gamma sampler at this shape
        gamma = 0.5 * rng.standard_normal() ** 2
    else:
        gamma = rng.standard_gamma(problem.g_shape)
    return min(problem.g_scale[label] / gamma, problem.max_g)


@kernel
def label_prior(
    state: Particles, components: Components, k: int, rows: int
) -> tuple[int, float, float]:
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
        count = components.count[state.order[k, h]]
        share = 1.0 / (1.0 + alpha + rows)
        rows -= count
        components.prior[h] = left if h == last else left * (1 + count) * share
        left = 0.0 if h == last else left * (alpha + rows) * share
        if count == 0:
            empty += components.prior[h]
        h += 1
    return h, left, empty + left


@kernel
def draw_empty_label(
    state: Particles, components: Components, k: int, filled: int, beyond: float, target: float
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
        if components.count[state.order[k, h]] == 0:
            label = h
            target -= components.prior[h]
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
def draw_label(
    state: Particles,
    components: Components,
    k: int,
    filled: int,
    beyond: float,
    empty: float,
    rng: Generator,
) -> int:
    """A draw from the prior that `label_prior` filled in, given the three numbers it returned."""
    target = rng.random()
    if target < empty:
        return draw_empty_label(state, components, k, filled, beyond, target)
    target -= empty
    for h in range(filled - 1):
        if components.count[state.order[k, h]] > 0:
            target -= components.prior[h]
            if target < 0:
                return h
    return max(filled - 1, 0)
