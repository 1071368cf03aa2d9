"""The evidence for a jump in the mean at an unknown value of a predictor."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesgof.faults.evidence.alternatives import log_sum
from bayesgof.faults.evidence.hazard_shifts import HazardShifts
from bayesgof.faults.evidence.shifts import Shifts
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import Predictor

_JUMPS = np.array([0.5, 1.0, 2.0, 5.0])  # prior standard deviations, in those of u
_JUMP_LOG_WEIGHTS = np.log([0.15, 0.4, 0.35, 0.1])
_MOST_CUTS, _HAZARD_CUTS = 400, 20
_FEWEST_VALUES = 8  # with fewer, a step is one of the curves or a factor
_FEWEST_ROWS, _LEAST_SHARE = 4, 0.04  # on each side of the cut


class Step(NamedTuple):
    log_ratio: float  # averaged over the places of the cut
    below: float  # the last value before the most probable cut
    above: float  # and the first one after it
    cuts: int = 1  # that were tried


def _by_cut(shifts: Shifts, scores: Array, information: Array) -> Array:
    spread = 1 + _JUMPS[:, None] ** 2 * information
    explained = (_JUMPS[:, None] * scores) ** 2 / spread
    return np.logaddexp.reduce(
        _JUMP_LOG_WEIGHTS[:, None] + shifts.gain(explained) - 0.5 * np.log(spread), axis=0
    )


def _best_hazard_step(shifts: HazardShifts, x: Array) -> Step | None:
    """Each cut costs a pass over the risk sets, so a coarse grid is refined about its best."""
    ordered = np.sort(x)
    edge = int(max(_FEWEST_ROWS, _LEAST_SHARE * len(x)))
    values = np.unique(ordered[edge - 1 : len(x) - edge])
    values = values[values < ordered[len(x) - edge]]
    if len(np.unique(x)) < _FEWEST_VALUES or not len(values):
        return None

    def tried(among: Array) -> tuple[Array, Array]:
        cuts = np.unique(among[np.linspace(0, len(among) - 1, _HAZARD_CUTS).round().astype(int)])
        scores, information, _ = shifts.normal_equations((x[:, None] > cuts).astype(float))
        return cuts, _by_cut(shifts, scores, np.maximum(np.diag(information), 0))

    cuts, by_cut = tried(values)
    best, average = int(by_cut.argmax()), log_sum(by_cut) - np.log(len(by_cut))
    below = cuts[best]
    if average > 0:
        low, high = cuts[max(best - 1, 0)], cuts[min(best + 1, len(cuts) - 1)]
        finer, by_finer = tried(values[(low <= values) & (values <= high)])
        below = finer[by_finer.argmax()]
    return Step(float(average), float(below), float(x[x > below].min()), len(cuts))


def best_step(shifts: Shifts, axis: Predictor) -> Step | None:
    """Running sums over the sorted values give every cut's score and information at once."""
    if isinstance(shifts, HazardShifts):
        return _best_hazard_step(shifts, axis.values)
    baseline, n = shifts.baseline, shifts.baseline.n
    cell = (axis.ranks * min(2 * n, _MOST_CUTS)).astype(int)
    counts = np.bincount(cell)
    filled = np.flatnonzero(counts)
    if len(filled) < _FEWEST_VALUES:
        return None
    cells = sparse.csr_array((shifts.weight, cell, np.arange(n + 1)), shape=(n, len(counts)))

    def below(values: Array) -> Array:
        return np.bincount(cell, shifts.weight * values)[filled].cumsum()

    rows = counts[filled].cumsum()
    allowed = np.minimum(rows, n - rows) >= max(_FEWEST_ROWS, _LEAST_SHARE * n)
    total = below(shifts.weight)
    information = total - baseline.fitted.cumulative_squares(cells)[filled]
    allowed &= information > 1e-6 * total
    if not allowed.any():
        return None
    by_cut = _by_cut(shifts, below(baseline.working)[allowed], information[allowed])
    is_below = cell <= filled[allowed][by_cut.argmax()]
    return Step(
        log_ratio=float(log_sum(by_cut) - np.log(len(by_cut))),
        below=float(axis.values[is_below].max()),
        above=float(axis.values[~is_below].min()),
        cuts=len(by_cut),
    )


def threshold(step: Step) -> float:
    """The roundest number t for which x > t picks out the rows above the cut."""
    for digits in range(1, 17):
        for value in (step.below, (step.below + step.above) / 2):
            rounded = float(f"{value:.{digits}g}")
            if step.below <= rounded < step.above:
                return rounded
    return step.below
