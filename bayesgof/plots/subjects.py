"""What a plot is of: residuals, and the diagnosis of them if there is one."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesgof.diagnosis.result import Diagnosis, Finding
from bayesgof.faults.evidence.effect_tables import EffectTable, effect_tables
from bayesgof.faults.protocol import FAULTS, View
from bayesgof.plots.panel import FLAG, Mark, Names, Panel, Points, shortened
from bayesgof.plots.replicates import Replicates
from uresiduals.adapters.dispatch import prepare
from uresiduals.conventions.errors import InputError, unknown_name
from uresiduals.conventions.seeds import RandomState
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import FITTED, Predictor
from uresiduals.models.class_residuals import classes_of, of_class
from uresiduals.models.residual_set import Residuals

_MOST_NAMES = 10


@dataclass(frozen=True, eq=False)
class Subject:
    residuals: Residuals
    findings: tuple[Finding, ...] = ()

    @cached_property
    def replicates(self) -> Replicates:
        return Replicates(self.residuals)

    @cached_property
    def effect_tables(self) -> list[EffectTable]:
        return effect_tables(self.residuals)

    def of_class(self, name: str) -> "Subject":
        """One of several unordered classes, against the rest."""
        if name not in (classes := classes_of(self.residuals)):
            if not classes:
                raise InputError("of_class is for a model of unordered classes.")
            raise unknown_name("class", name, classes)
        return Subject(of_class(self.residuals, name), self.findings)

    def resolved(self, view: View) -> View:
        """The view as every other that gives the same plot is written."""
        if view.plot == "against" and view.along is None and self.residuals.axes:
            view = view._replace(along=axis_named(self.residuals, None).name)
        if view.plot == "calibration" and view.along in ("fitted", FITTED):
            view = view._replace(along=None)
        if self.residuals.independent is self.residuals:
            return view._replace(independent=False)
        return view

    def views_of(self, finding: Finding) -> list[View]:
        views = FAULTS[finding.kind].views(self.residuals, finding.predictors)
        return [self.resolved(view._replace(of_class=finding.of_class)) for view in views]

    def has_spread_finding_along(self, name: str) -> bool:
        return any(
            view.independent and view.along == name
            for finding in self.findings
            for view in FAULTS[finding.kind].views(self.residuals, finding.predictors)
        )

    def flagged(self, panel: Panel, *views: View) -> Panel:
        """The panel with the kinds of the findings that it shows, as any of these views.

        Of a finding's several views, those show it that run along its predictor, or in which the
        data leave the band.
        """
        kinds = []
        for finding in self.findings:
            offered = self.views_of(finding)
            is_offered = any(self.resolved(view) in offered for view in views)
            is_along = any(view.along in finding.predictors for view in views)
            if is_offered and (panel.departs or is_along or len(offered) == 1):
                kinds.append(finding.kind)
        return replace(panel, kinds=tuple(dict.fromkeys(kinds)))

    def named_rows(self, shown: Residuals, x: Array, y: Array) -> list[Mark]:
        """Marks for the rows that the findings name, of those that are `shown`."""
        named = [label for finding in self.findings for label in finding.rows]
        if not named:
            return []
        rows = np.flatnonzero(labels_of(shown).isin(named))
        return [Points(x[rows], y[rows], colour=FLAG, size=5.0), names_of(shown, rows, x, y)]


def labels_of(residuals: Residuals) -> pd.Index:
    labels = residuals.labels
    return pd.Index(residuals.rows) if labels is None else labels.to_flat_index()


def names_of(residuals: Residuals, rows: Array, x: Array, y: Array) -> Names:
    """The labels of these rows, or of those with the largest residuals if they are many."""
    rows = rows[np.argsort(-np.abs(residuals.u[rows]), kind="stable")[:_MOST_NAMES]]
    return Names(x[rows], y[rows], [shortened(label, 18) for label in labels_of(residuals)[rows]])


def subject_of(given: Any, rng: RandomState, *along: str | None, **structure: Any) -> Subject:
    """For a model, `along` may name columns of its data that it left out."""
    structure = {keyword: value for keyword, value in structure.items() if value is not None}
    if isinstance(given, Diagnosis):
        return Subject(prepare(given.residuals, given.seed, **structure)[0], given.findings)
    found, seed = prepare(given, rng, **structure)
    known = list(found.predictors.columns)
    others = [name for name in along if name not in (None, "fitted", FITTED, *known)]
    return Subject(prepare(given, seed, known + others, **structure)[0] if others else found)


def diagnosis_of(subject: Any, rng: RandomState) -> Diagnosis:
    """The released plots also take a bare model, which is diagnosed here and nowhere else."""
    from bayesgof.diagnosis.diagnosing import diagnose

    return subject if isinstance(subject, Diagnosis) else diagnose(subject, rng=rng)


def axis_named(residuals: Residuals, name: str | None) -> Predictor:
    """A predictor or the fitted value; by default the only predictor, or else the fitted value."""
    axes = {axis.name: axis for axis in (residuals.fitted_predictor, *residuals.encoded) if axis}
    if name is None and len(residuals.encoded) == 1:
        return residuals.encoded[0]
    if name is None and axes:
        return next(iter(axes.values()))
    time = residuals.structure.time
    axes = {axis.name: axis for axis in residuals.model_columns.values()} | axes
    axes = axes if time is None else {time.name: time} | axes
    if name is None or not axes:
        raise InputError("There is no predictor to plot along. Give one in predictors=.")
    name = FITTED if name == "fitted" and name not in axes else name
    if name not in axes:
        raise unknown_name("predictor", name, axes)
    return axes[name]
