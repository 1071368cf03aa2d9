"""Where random terms and `serial` come into a fit."""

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
from uresiduals.fitting.call import Call
from uresiduals.fitting.random_terms import ArrangedTerm, AskedTerm, groups_in
from uresiduals.fitting.sample import Sample
from uresiduals.fitting.time_scale import TimeScale
from uresiduals.formulas import syntax
from uresiduals.formulas.formula import Formula
from uresiduals.formulas.parsing import columns_in, factor_codes, parse, with_quoted_names
from uresiduals.formulas.random_terms import RandomTerm, Serial, parse_serial, terms_to_fit
from uresiduals.formulas.translation import translated
from uresiduals.models.dependent.base import DependentModel
from uresiduals.models.dependent.choosing import fitted_with, most_sequential_effects
from uresiduals.models.dependent.grouping import Grouping
from uresiduals.models.dependent.layout import Layout
from uresiduals.models.dependent.term_layout import TermLayout
from uresiduals.models.ordering import conditioning_order
from uresiduals.models.regression import Regression
from uresiduals.numerics.nested_cholesky import is_nested


class Dependence(NamedTuple):
    """The random terms and the serial correlation that a call asks for."""

    terms: tuple[AskedTerm, ...]
    serial: Serial | None
    reml: bool

    @property
    def effects(self) -> list[Any]:
        """patsy's terms, from the left of every bar."""
        return [effect for asked in self.terms for effect in asked.effects]

    @property
    def groups(self) -> tuple[str, ...]:
        names = [name for asked in self.terms for name in asked.term.groups]
        return tuple(dict.fromkeys([*names, *(self.serial.groups if self.serial else ())]))

    @property
    def text(self) -> str:
        return " + ".join(str(asked.term) for asked in self.terms)

    def columns(self, data: pd.DataFrame) -> list[str]:
        """Those that a complete row must have."""
        slopes = columns_in(factor_codes(self.effects), data.columns)[0]
        return [*slopes, *self.groups, *([self.serial.time] if self.serial else [])]


def _split_random_terms(text: str, columns: Collection[str]) -> tuple[str, list[RandomTerm]]:
    """The formula without its random terms, and those."""
    formula = Formula.parse(with_quoted_names(text.strip(), columns))
    syntax.require_matched_brackets(str(formula))
    if not formula.random:
        return text, []
    fixed = syntax.outline(f"{formula.response} ~ {formula.fixed_text}")
    return syntax.written(fixed), terms_to_fit(formula.random, columns)


def split_dependence(
    call: Call, data: pd.DataFrame, names: Mapping[str, Any]
) -> tuple[Call, Dependence | None]:
    """The call for the fixed part, and the rest."""
    if not isinstance(call.formula, str):
        return call, None
    fixed, terms = _split_random_terms(call.formula, data.columns)
    serial = None if call.serial is None else parse_serial(call.serial, data.columns)
    if not terms and serial is None:
        if call.reml:
            raise InputError(
                "reml=True needs a random term or serial correlation. Without them, conf_int and "
                "pvalues already allow for the fitted coefficients."
            )
        return call, None
    asked = []
    for term in terms:
        effects = parse(translated(f"~ {term.effects}", data, names).formula).rhs_termlist
        if not effects:
            raise InputError(
                f"The random term {term} has no effects. Write (1 | g) or (1 + x | g)."
            )
        asked.append(AskedTerm(term=term, effects=effects))
    dependence = Dependence(terms=tuple(asked), serial=serial, reml=call.reml)
    return call._replace(formula=fixed), dependence


@dataclass(frozen=True, eq=False)
class Arrangement:
    """A `Dependence` on the rows of a fit. It lays out new rows on the same scales."""

    asked: Dependence
    sample: Sample

    @cached_property
    def terms(self) -> list[ArrangedTerm]:
        return [ArrangedTerm(term, effects, self.sample) for term, effects in self.asked.terms]

    @cached_property
    def groupings(self) -> list[Predictor]:
        """In the order of the formula. Serial correlation alone has one, of one group or more."""
        if not self.terms:
            return [groups_in(self.sample, self.asked.groups)]
        return list({term.groups.name: term.groups for term in self.terms}.values())

    def _times(self, sample: Sample) -> pd.Series:
        assert self.asked.serial is not None
        return sample.data[self.asked.serial.time].iloc[sample.rows]

    @cached_property
    def _time_scale(self) -> TimeScale:
        return TimeScale.of(self._times(self.sample), self._series(self.sample))

    def _series(self, sample: Sample) -> Array:
        """Unless `serial` names its groups, a series has the rows that share all of the terms'."""
        assert self.asked.serial is not None
        return groups_in(sample, self.asked.serial.groups or self.asked.groups).values.astype(int)

    def _refuse_series_across_groups(self, sample: Sample) -> None:
        series = self._series(sample)
        for asked in self.asked.terms:
            if not is_nested(series, groups_in(sample, asked.term.groups).values.astype(int)):
                raise InputError(
                    f"Each series of serial must lie within one group of every random term, but "
                    f"some run across those of {asked.term}. Give serial the same groups as the "
                    "finest term, or leave that term out."
                )

    def _layout_of_several(self, sample: Sample, columns: Array, y: Array) -> TermLayout:
        layout = TermLayout.of([term.columns(sample) for term in self.terms], columns, y)
        if self.asked.serial is None:
            return layout
        self._refuse_series_across_groups(sample)
        codes = self._series(sample)
        time, order = self._time_scale.read(self._times(sample), codes)
        series = Grouping(codes, order)
        return layout.with_time(time, series, whole_steps=self._time_scale.whole_steps)

    def z(self, sample: Sample, like: Layout) -> Array:
        """The random terms' columns, on the scales of a fit's layout."""
        pairs = zip(self.terms, like.terms, strict=True)
        parts = [term.z(sample, like.transform[own.place, own.place]) for term, own in pairs]
        return np.vstack([np.empty((0, len(sample.rows))), *parts])

    def layout(self, sample: Sample, columns: Array, y: Array, *, several: bool) -> Layout:
        """`columns` are those of the mean, as the formula gives them."""
        if several:
            return self._layout_of_several(sample, columns, y)
        is_own = sample is self.sample
        groups = self.groupings[0] if is_own else groups_in(sample, self.asked.groups)
        codes = groups.values.astype(int)
        z, transform = np.empty((0, len(y))), np.empty((0, 0))
        if self.terms:
            transform = self.terms[0].transform
            z = self.terms[0].z(sample, transform)
        if self.asked.serial is None:
            grouping = Grouping(codes, conditioning_order(codes, columns, y))
            return Layout(grouping=grouping, z=z, transform=transform)
        time, order = self._time_scale.read(self._times(sample), codes)
        return Layout(
            grouping=Grouping(codes, order),
            z=z,
            transform=transform,
            time=time,
            whole_steps=self._time_scale.whole_steps,
        )

    def fit(self, regression: Regression, columns: Array) -> DependentModel:
        """The model that was asked for, from the fit that took the rows as independent."""
        several = self._needs_joint_factor(regression)
        layout = self.layout(self.sample, columns, regression.y, several=several)
        for k, term in enumerate(self.terms):
            term.refuse_unidentified(regression)
            for earlier in self.terms[:k]:
                term.refuse_repeat_of(earlier)
        return fitted_with(regression, layout, reml=self.asked.reml)

    def _needs_joint_factor(self, regression: Regression) -> bool:
        """Whether the effects are beyond the methods that work on one group at a time."""
        if len(self.terms) != 1:
            return bool(self.terms)
        (term,) = self.terms
        if self.asked.serial is not None:
            series = self._series(self.sample)
            if not (is_nested(series, term.codes) and is_nested(term.codes, series)):
                return True
        return len(term.names) > most_sequential_effects(regression) or not term.is_correlated

    def structure(self) -> Structure:
        """The groups and times, along which a check looks for any dependence that remains."""
        first, *others = self.groupings
        return Structure(
            time=as_coordinate(self._times(self.sample), "serial") if self.asked.serial else None,
            groups=first if len(first.levels or ()) > 1 else None,
            more_groups=tuple(others),
        )

    def labels(self) -> list[str]:
        """For the parameters that `Layout.readable` gives."""
        labels = [label for term in self.terms for label in term.labels()]
        return labels if self.asked.serial is None else [*labels, "rho"]

    def effect_tables(self, model: DependentModel) -> dict[str, pd.DataFrame]:
        """The most probable effects, by the name of their grouping."""
        tables: dict[str, list[pd.DataFrame]] = {}
        for term, effects in zip(self.terms, model.effects_by_term(), strict=True):
            index = pd.Index(term.groups.levels, name=term.groups.name)
            tables.setdefault(term.groups.name, []).append(pd.DataFrame(effects, index, term.names))
        return {name: pd.concat(parts, axis=1) for name, parts in tables.items()}

    def notes(self, model: DependentModel) -> list[str]:
        notes = [] if self.asked.serial is None else list(self._time_scale.notes)
        factor = model.layout.transform @ model.layout.factor(model.own)
        for term, own in zip(self.terms, model.layout.terms, strict=True):
            notes += term.notes(factor[own.place, own.place])
        if error := getattr(model, "quadrature_error", 0.0):
            notes.append(
                f"The integral over the random effects is rough, so the log likelihood may be off "
                f"by about {error:.1g}."
            )
        return notes
