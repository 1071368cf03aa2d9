"""The one compiled call that Python makes. It returns early once `stop[0]` is set."""

from numpy.random import Generator

from bayesgof.mixture.compiled import entry
from bayesgof.mixture.model import Anchors, Components, Particles, Problem
from bayesgof.mixture.references import by_reference
from bayesgof.mixture.row_updates import insert_rows
from bayesgof.mixture.sweep import sweep
from uresiduals.conventions.validation import Array


@entry
def advance(
    problem: Problem,
    state: Particles,
    components: Components,
    anchors: Anchors,
    have: int,
    want: int,
    sweeps: int,
    replay: bool,
    log_weights: Array,
    stop: Array,
    rng: Generator,
) -> None:
    """Sweep each particle's first `have` rows, then bring in rows until it has `want`.

    With `replay`, the rows are then brought in again from the first, as they are. A sweep that
    releases anchored rows cannot be repeated, so `sweeps` must then be 1.
    """
    problem, state = by_reference(problem), by_reference(state)
    components = by_reference(components)
    for k in range(state.alpha.shape[0]):
        if stop[0]:
            return
        for _ in range(sweeps if have else 0):
            log_weights[k] += sweep(problem, state, components, anchors, k, have, rng)
        start = 0 if replay else have
        if start == 0:
            for c in range(state.order.shape[1]):
                components.count[c] = 0
        log_weights[k] += insert_rows(problem, state, components, k, start, want, replay, rng)
