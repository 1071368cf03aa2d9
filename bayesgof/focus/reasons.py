"""Why a first estimate cannot be reported as it is."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesgof.faults import wording
from bayesgof.focus.choice_of_tests import score_tests_for
from bayesgof.focus.coefficients import DesignTerm, Focus
from bayesgof.focus.second_model import MOST_LEVELS_IN_A_PRODUCT
from bayesgof.remedies.consequences import Interval, has_moved, is_wider, zero_has_crossed
from uresiduals.conventions.validation import Array
from uresiduals.data import bases
from uresiduals.fitting.fitted_model import FittedModel

_SURE = 0.001  # the level of the test, over all the places that it looks in
_MISLEADING = 0.5  # the size of what one number leaves out, over that of what it describes


class Variation(NamedTuple):
    """The focus's effect bends along its own column, or differs along another."""

    column: str
    by: str | None
    misleads: bool

    def __str__(self) -> str:
        how = "changes along its range" if self.by is None else f"differs with {self.by}"
        return f"the effect of {self.column} {how}, so much that one number misleads"


def _change(first: Interval, second: Interval, no_effect: str) -> str | None:
    if has_moved(first, second, first.error):
        return "the estimate moves"
    if zero_has_crossed(first, second):
        return (
            f"the interval {'comes to hold' if first.is_clear else 'no longer holds'} {no_effect}"
        )
    return "the interval was too narrow" if is_wider(second, first) else None


def changes(names: list[str], first: Array, second: Array, *, are_logs: bool = False) -> list[str]:
    """Each row of the two tables is an estimate and its interval."""
    no_effect = "a hazard ratio of 1" if are_logs else "zero"
    changed: dict[str, list[str]] = {}
    for name, one, other in zip(names, first, second, strict=True):
        if (change := _change(Interval(*one), Interval(*other), no_effect)) is not None:
            changed.setdefault(change, []).append(name)
    if len(names) == 1:
        return list(changed)
    return [f"for {wording.listed(some, 4)}, {change}" for change, some in changed.items()]


def decided_by(
    labels: Sequence[object], first: Array, rest: Array, *, are_logs: bool = False
) -> list[str]:
    """`rest` has the estimates without some rows."""
    pairs = [(Interval(*one), Interval(*other)) for one, other in zip(first, rest, strict=True)]
    moves = (
        has_moved(one, other, other.error) or zero_has_crossed(one, other) for one, other in pairs
    )
    if not any(moves):
        return []
    reason = f"it rests on {wording.rows_named(labels, 5)}"
    if len(pairs) == 1:
        without = wording.intervals([np.exp(rest[0]) if are_logs else rest[0]])[0]
        reason += f", and is {without} without {'it' if len(labels) == 1 else 'them'}"
    return [reason]


def variations(
    model: FittedModel,
    focus: Focus,
    controls: dict[str, list[DesignTerm]],
    groups: Array | None,
) -> list[Variation]:
    """Those that are surely there, the largest first."""
    axes = {axis.name: axis for axis in model._adapted.residuals.encoded}
    places: dict[tuple[str, str | None], Array] = {}
    for term in focus.terms:
        column = term.columns[0]
        if len(term.codes) > 1 or column not in axes:
            continue
        own = term.values - term.values.mean(axis=0)
        if axes[column].is_numeric:
            places.setdefault((column, None), bases.mean_curves(axes[column])[0].columns[:, :3])
        for name, (other, *_) in controls.items():
            if max(own.shape[1], other.values.shape[1]) < MOST_LEVELS_IN_A_PRODUCT:
                centred = other.values - other.values.mean(axis=0)
                places.setdefault((column, name), bases.product(own, centred).columns)
    tests = score_tests_for(model)
    sizes = {
        place: tests.explained(columns)
        for place, columns in places.items()
        if tests.for_response(columns, groups) < _SURE / len(places)
    }
    if not sizes:
        return []
    values, covariance = model.params[focus.names], model.cov_params().loc[focus.names, focus.names]
    described = values @ np.linalg.lstsq(covariance, values)[0]
    return [
        Variation(*place, misleads=sizes[place] > _MISLEADING**2 * described)
        for place in sorted(sizes, key=lambda place: -sizes[place])
    ]
