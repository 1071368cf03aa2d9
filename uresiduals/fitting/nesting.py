"""Whether one model is a special case of another, and whether it lies on the other's boundary."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array
from uresiduals.families.base import Family
from uresiduals.families.coarsened import Coarsened
from uresiduals.families.modified_counts import ZeroInflated
from uresiduals.families.ordinal import Ordinal
from uresiduals.models.dependent.base import DependentModel
from uresiduals.models.dependent.layout import Layout
from uresiduals.models.regression import Regression
from uresiduals.numerics.absorbed_designs import AbsorbedDesign
from uresiduals.numerics.designs import Design

Model = Regression | DependentModel

_IN_SPAN = 1e-6  # the share of a column that may be left over, from rounding and iteration
# A family, one that holds it, and the boundary at which it does, if the value is not an inner one.
_SPECIAL_CASES = {
    ("poisson", "negative-binomial"): "an alpha of zero",
    ("binomial", "beta-binomial"): "no extra variance",
    ("gaussian", "student-t"): "infinite degrees of freedom",
    ("poisson", "generalized-poisson"): None,
    ("gaussian", "skew-normal"): None,
}


class NotNestedError(InputError):
    """Its text is the reason alone."""


class Boundary(NamedTuple):
    what: str
    has_predictors: bool = False  # whose coefficients mean nothing on the boundary


def boundaries(smaller: Model, larger: Model) -> list[Boundary]:
    """The ends of their ranges to which the larger model's parameters go to give the smaller."""
    if _recording(smaller) != _recording(larger):
        raise NotNestedError("they differ in their floor, ceiling, rounding or censored rows")
    found = [*_of_family(smaller, larger), *_of_zeros(smaller, larger)]
    return found + _of_dependence(smaller, larger)


def _recording(model: Model) -> tuple[object, ...]:
    family = model.family
    if not isinstance(family, Coarsened):
        return ()
    censored = np.flatnonzero(model.y >= model.eta[-1]).tolist() if family.timed else []
    return family.floor, family.ceiling, family.rounding, censored


def _exact(model: Model) -> Family:
    return model.family.exact if isinstance(model.family, Coarsened) else model.family


def _of_family(smaller: Model, larger: Model) -> list[Boundary]:
    small, large = smaller.family.plain, larger.family.plain
    if small.name != large.name and (small.name, large.name) not in _SPECIAL_CASES:
        raise NotNestedError(f"the {small.name} family is no special case of the {large.name}")
    if small.link.name != large.link.name:
        raise NotNestedError(f"their links differ, {small.link.name} and {large.link.name}")
    for k, name in enumerate(small.parameters):
        has_cuts = isinstance(small, Ordinal)
        _require_span(smaller.designs[k], larger.designs[k], len(smaller.y), name, centred=has_cuts)
    if (what := _SPECIAL_CASES.get((small.name, large.name))) is None:
        return []
    return [Boundary(what, has_predictors=larger.designs[len(small.parameters)].size > 1)]


def _of_zeros(smaller: Model, larger: Model) -> list[Boundary]:
    small, large = _exact(smaller), _exact(larger)
    j, k = len(small.plain.parameters), len(large.plain.parameters)
    if small is small.plain and large is large.plain:
        return []
    if small is small.plain and isinstance(large, ZeroInflated):
        return [Boundary("no extra zeros", has_predictors=larger.designs[k].size > 1)]
    if type(small) is not type(large):
        raise NotNestedError("they treat zeros in different ways")
    if len(small.parameters) > j:
        _require_span(smaller.designs[j], larger.designs[k], len(smaller.y), "chance of a zero")
    return []


def _of_dependence(smaller: Model, larger: Model) -> list[Boundary]:
    small = smaller.layout if isinstance(smaller, DependentModel) else None
    if not isinstance(larger, DependentModel):
        if small is not None:
            raise NotNestedError("only the smaller has a random term or serial correlation")
        return []
    large = larger.layout
    if small is not None:
        _require_terms(small, large)
        if small.time is not None and not _same_groups(small.series.codes, large.series.codes):
            raise NotNestedError("their groups differ")
        if small.time is not None and (large.time is None or np.any(small.time != large.time)):
            raise NotNestedError("the smaller has a serial correlation that the larger lacks")
    added = large.width - (0 if small is None else small.width)
    found = [Boundary("a variance of zero")] * added
    if large.time is not None and not large.whole_steps and (small is None or small.time is None):
        found.append(Boundary("a rho of zero"))
    return found


def _same_groups(one: Array, other: Array) -> bool:
    return np.array_equal(pd.factorize(one)[0], pd.factorize(other)[0])


def _blocks(layout: Layout) -> list[tuple[Array, Array]]:
    """The groups and the columns of each set of effects that may be correlated."""
    found = []
    for term in layout.terms:
        z = layout.z[term.place].T
        found += [
            (term.codes, each) for each in np.hsplit(z, 1 if term.is_correlated else term.width)
        ]
    return found


def _require_terms(small: Layout, large: Layout) -> None:
    for codes, z in _blocks(small):
        alike = [columns for each, columns in _blocks(large) if _same_groups(codes, each)]
        if large.width and not alike:
            raise NotNestedError("their groups differ")
        if not any(_spans(Design.of(columns), z) for columns in alike):
            raise NotNestedError(
                "the smaller has a random effect that the larger lacks, or a correlation"
            )


def _spans(design: Design, columns: Array) -> bool:
    left = columns - design.columns(len(columns)) @ design.coordinates(columns)
    if isinstance(design, AbsorbedDesign):
        left = left - design.in_levels(columns)
    return bool(np.all(np.linalg.norm(left, axis=0) <= _IN_SPAN * np.linalg.norm(columns, axis=0)))


def _require_span(
    small: Design, large: Design, n: int, name: str, *, centred: bool = False
) -> None:
    """`centred` is for a model whose cut points take up any constant."""
    parts = [small.columns(n)]
    if not np.allclose(small.offset, large.offset, rtol=1e-12, atol=1e-12):
        parts.append(np.broadcast_to(small.offset - large.offset, n))
    if isinstance(small, AbsorbedDesign):
        # A span that holds one column with unrelated values for the levels holds them all.
        parts += [np.sin(1.0 + codes**2) for codes in small.levels.codes]
    if centred:
        large = large.with_columns(np.ones((n, 1)))
    if not _spans(large, np.column_stack(parts)):
        raise NotNestedError(f"the smaller's {name} has a term or an offset that the larger lacks")
