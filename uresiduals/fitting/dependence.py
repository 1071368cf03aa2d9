"""Where a random term or `serial` comes into a fit."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import Predictor
from uresiduals.data.structure import Structure, as_coordinate
from uresiduals.families.ordinal import Ordinal
from uresiduals.fitting.call import Call
from uresiduals.fitting.sample import Sample
from uresiduals.fitting.time_scale import TimeScale
from uresiduals.formulas import matrices, syntax
from uresiduals.formulas.formula import Formula
from uresiduals.formulas.parsing import columns_in, factor_codes, parse, with_quoted_names
from uresiduals.formulas.random_terms import RandomTerm, parse_serial, term_to_fit
from uresiduals.formulas.translation import translated
from uresiduals.models.dependent.base import DependentModel
from uresiduals.models.dependent.choosing import fitted_with
from uresiduals.models.dependent.grouping import Grouping
from uresiduals.models.dependent.layout import Layout
from uresiduals.models.ordering import conditioning_order
from uresiduals.models.regression import Regression
from uresiduals.numerics.designs import Design


class Dependence(NamedTuple):
    """The random term and the serial correlation that a call asks for."""

    term: RandomTerm | None
    effects: list[Any]  # patsy's terms, for the left of the bar
    slopes: list[str]  # the columns that those read
    groups: tuple[str, ...]
    time: str | None

    @property
    def columns(self) -> list[str]:
        """Those that a complete row must have."""
        return [*self.slopes, *self.groups, *([] if self.time is None else [self.time])]

    def groups_in(self, sample: Sample) -> Predictor:
        """Numbered in the order of their labels, which a shuffle of the rows does not change."""
        codes = np.zeros(len(sample.rows), dtype=int)
        columns = [sample.data[name].iloc[sample.rows] for name in self.groups]
        for column in columns:
            try:
                own, levels = pd.factorize(column, sort=True)
            except TypeError:
                own, levels = pd.factorize(column.map(str), sort=True)
            codes = np.unique(codes * len(levels) + own, return_inverse=True)[1]
        first = np.unique(codes, return_index=True)[1]
        labels = zip(*(map(str, column.iloc[first]) for column in columns), strict=True)
        return Predictor(":".join(self.groups), codes.astype(float), tuple(map(":".join, labels)))


def _split_random_term(text: str, columns: Collection[str]) -> tuple[str, RandomTerm | None]:
    """The formula without its random term, and that term."""
    formula = Formula.parse(with_quoted_names(text.strip(), columns))
    syntax.require_matched_brackets(str(formula))
    if not formula.random:
        return text, None
    fixed = syntax.outline(f"{formula.response} ~ {formula.fixed_text}")
    return syntax.written(fixed), term_to_fit(formula.random, columns)


def split_dependence(
    call: Call, data: pd.DataFrame, names: Mapping[str, Any]
) -> tuple[Call, Dependence | None]:
    """The call for the fixed part, and the rest."""
    if not isinstance(call.formula, str):
        return call, None
    fixed, term = _split_random_term(call.formula, data.columns)
    serial = None if call.serial is None else parse_serial(call.serial, data.columns)
    if term is None:
        if serial is None:
            return call, None
        return call, Dependence(
            term=None, effects=[], slopes=[], groups=serial.groups, time=serial.time
        )
    if serial is not None and serial.groups and set(serial.groups) != set(term.groups):
        raise InputError(
            f"serial={call.serial!r} and the random term {term} must have the same groups."
        )
    effects = parse(translated(f"~ {term.effects}", data, names).formula).rhs_termlist
    if not effects:
        raise InputError(f"The random term {term} has no effects. Write (1 | g) or (1 + x | g).")
    return call._replace(formula=fixed), Dependence(
        term=term,
        effects=effects,
        slopes=columns_in(factor_codes(effects), data.columns)[0],
        groups=term.groups,
        time=None if serial is None else serial.time,
    )


@dataclass(frozen=True, eq=False)
class Arrangement:
    """A `Dependence` on the rows of a fit. It lays out new rows on the same scales."""

    asked: Dependence
    sample: Sample

    @cached_property
    def groups(self) -> Predictor:
        return self.asked.groups_in(self.sample)

    @cached_property
    def _effects(self) -> tuple[Array, Any]:
        return self.sample.build(self.asked.effects)

    @property
    def effect_names(self) -> list[str]:
        return self._effects[1].column_names if self.asked.effects else []

    @cached_property
    def _transform(self) -> Array:
        if not self.asked.effects:
            return np.empty((0, 0))
        transform = Design.of(self._effects[0]).transform
        if transform.shape[1] < len(transform):
            raise InputError(
                f"The columns of the random term {self.asked.term} are collinear: a slope needs a "
                "predictor that varies."
            )
        return transform

    def _times(self, sample: Sample) -> pd.Series:
        return sample.data[self.asked.time].iloc[sample.rows]

    @cached_property
    def _time_scale(self) -> TimeScale:
        return TimeScale.of(self._times(self.sample), self.groups.values.astype(int))

    def z(self, sample: Sample) -> Array:
        """The random term's columns, as `Layout` holds them."""
        if not self.asked.effects:
            return np.empty((0, len(sample.rows)))
        values, described = self._effects
        if sample is not self.sample:
            values = matrices.new_design(described, sample.table)
        return np.ascontiguousarray((values @ self._transform).T)

    def layout(self, sample: Sample, columns: Array, y: Array) -> Layout:
        """`columns` are those of the mean, as the formula gives them."""
        groups = self.groups if sample is self.sample else self.asked.groups_in(sample)
        codes = groups.values.astype(int)
        z = self.z(sample)
        if self.asked.time is None:
            grouping = Grouping(codes, conditioning_order(codes, columns, y))
            return Layout(grouping=grouping, z=z, transform=self._transform)
        time, order = self._time_scale.read(self._times(sample), codes)
        return Layout(
            grouping=Grouping(codes, order),
            z=z,
            transform=self._transform,
            time=time,
            whole_steps=self._time_scale.whole_steps,
        )

    def fit(self, regression: Regression, columns: Array) -> DependentModel:
        """The model that was asked for, from the fit that took the rows as independent."""
        layout = self.layout(self.sample, columns, regression.y)
        if layout.width:
            self._refuse_unidentified(regression, layout)
        return fitted_with(regression, layout)

    def _refuse_unidentified(self, regression: Regression, layout: Layout) -> None:
        sizes = layout.grouping.sizes
        if len(sizes) == 1:
            raise InputError(
                f"The random term {self.asked.term} has a single group, and its variance needs at "
                "least two. Leave the term out."
            )
        family = regression.family
        low, high = family.limits(regression.weights)
        # Counts can show extra variation even with one row in each group. Other responses cannot.
        counts = family.discrete and np.any(high - low > 1) and not isinstance(family, Ordinal)
        if sizes.max() <= layout.width and not counts:
            raise InputError(
                f"No group of {self.asked.term} has more rows than random effects, so those cannot "
                "be told from the rows' own variation. Are these the groups that you meant?"
            )

    def structure(self) -> Structure:
        """The groups and times, along which a check looks for any dependence that remains."""
        timed = self.asked.time is not None
        return Structure(
            time=as_coordinate(self._times(self.sample), "serial") if timed else None,
            groups=self.groups if len(self.groups.levels or ()) > 1 else None,
        )

    def labels(self) -> list[str]:
        """For the parameters that `Layout.readable` gives."""
        names = self.effect_names
        groups = self.groups.name
        labels = [f"sd: {name} | {groups}" for name in names]
        for j, k in zip(*np.tril_indices(len(names), -1), strict=True):
            labels.append(f"correlation: {names[k]}, {names[j]} | {groups}")
        return labels if self.asked.time is None else [*labels, "rho"]

    def notes(self, model: DependentModel) -> list[str]:
        notes = [] if self.asked.time is None else list(self._time_scale.notes)
        term = self.asked.term
        width = model.layout.width
        rank = np.linalg.matrix_rank(model.layout.factor(model.own)) if width else 0
        if width and not rank:
            notes.append(
                f"The variance of {term} is estimated at zero: the groups differ no more than "
                "chance would make them, and the fit is the same without that term."
            )
        elif rank < width:
            notes.append(
                f"The random effects of {term} are estimated on a boundary: the variance of one "
                "is zero, or they are perfectly correlated. A simpler term may fit as well."
            )
        if error := getattr(model, "quadrature_error", 0.0):
            notes.append(
                f"The integral over the random effects is rough, so the log likelihood may be off "
                f"by about {error:.1g}."
            )
        return notes
