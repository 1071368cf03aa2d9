"""A fit on rows that it has not seen.

Nothing was fitted to those rows, so the model is taken as fully specified: it is not refitted, and
nothing is projected out. That is what lets a drift in level or in spread show.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from uresiduals.adapters import new_rows
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import as_table
from uresiduals.data.row_labels import labels_of
from uresiduals.data.structure import Structure, as_coordinate, as_groups
from uresiduals.fitting.fitted_model import FittedModel
from uresiduals.models import expectations
from uresiduals.models.adapted import Adapted
from uresiduals.models.capabilities import ModelInfo
from uresiduals.models.dependent.base import DependentModel
from uresiduals.models.expectations import Expectations
from uresiduals.models.multinomial_regression import MultinomialRegression
from uresiduals.models.null_model import Directions
from uresiduals.models.regression import Regression
from uresiduals.models.residual_set import Residuals
from uresiduals.numerics.designs import Design
from uresiduals.numerics.tails import Bounds


@dataclass(frozen=True, eq=False)
class Conditional:
    """A model of dependent rows, which can be put in another order but not refitted."""

    model: DependentModel

    @property
    def info(self) -> ModelInfo:
        return ModelInfo(has_likelihood=True, dependence=self.model.dependence)

    def bounds(self) -> Bounds:
        return self.model.bounds()

    def ordered_by(self, time: Array) -> "Conditional":
        return Conditional(self.model.ordered_by(time))

    def directions(self) -> Directions:
        nothing = np.empty((len(self.model.y), 0))
        return Directions(shift=self.model.directions().shift, mean=nothing, scale=nothing)

    def shift_of(self, columns: Array) -> Array:
        return self.model.shift_of(columns)


def with_nothing_free(model: Regression, y: Array, weights: Array, eta: list[Array]) -> Regression:
    designs = tuple(Design.fixed(part) for part in eta)
    kind = MultinomialRegression if isinstance(model, MultinomialRegression) else Regression
    return kind(family=model.family, y=y, weights=weights, designs=designs, theta=np.empty(0))


def _own_structure(trained: Structure, table: pd.DataFrame) -> Structure:
    """The groups and the time of a model of dependent rows, on the new rows."""
    groups = []
    for grouping in trained.groupings:
        names = (grouping.name,) if grouping.name in table else tuple(grouping.name.split(":"))
        if set(names) <= set(table.columns):
            groups.append(new_rows.levels_in(table, names))
    time = None if trained.time is None else table.get(trained.time.name)
    structure = Structure(
        time=None if time is None or time.nunique() < 2 else as_coordinate(time, "time")
    )
    return structure.with_groupings(as_groups(each) for each in groups if each.nunique() > 1)


def _expectations(
    model: Regression | DependentModel, trained: Residuals, table: pd.DataFrame, offset: Array
) -> Expectations | str:
    family, y, weights, eta = model.family, model.y, model.weights, model.eta
    if any(getattr(each, "timed", False) for each in (family, trained.info.family)):
        found = expectations.of_lifetimes(family, y, weights, eta, model.bounds())
    else:
        found = expectations.of_family(family, y, weights, eta, model.fitted, offset)
    if isinstance(found, str) or isinstance(model, Regression):
        return found
    return replace(found, structure=_own_structure(trained.structure, table))


def assembled(
    model: Regression | DependentModel, trained: Residuals, new: new_rows.NewRows, offset: Array
) -> Adapted:
    """The residuals of `model`, which is the model of `trained` on the new rows.

    `offset` is the part of its mean's linear predictor that the rows give.
    """
    null_model: Conditional | Regression
    if isinstance(model, DependentModel):
        null_model = Conditional(model)
    else:
        null_model = with_nothing_free(model, model.y, model.weights, model.eta)
    table = new.table
    names = [name for name in trained.predictors.columns if name in table.columns]
    residuals = Residuals(
        bounds=model.bounds(),
        predictors=table[names],
        rows=new.rows,
        response=model.y,
        fitted=model.fitted,
        null_model=null_model,
        specification=replace(trained.specification, estimated=False, held_out=True, robust_to=()),
        remarks=(*new_rows.held_out_notes(len(new.rows), len(trained)), *new.notes),
        labels=new.labels,
        known_expectations=_expectations(model, trained, table, offset),
    )
    return Adapted(residuals=residuals, source=new.source)


def adapt(fitted: FittedModel, data: Any, trained: Residuals | None = None) -> Adapted:
    """`trained` describes the model in another library's terms, if `fitted` only stands for it."""
    model, rows, notes = fitted._on(data, skips_unseen=True)
    labels = labels_of(data)
    new = new_rows.NewRows(
        source=as_table(data, "data"),
        rows=rows,
        labels=None if labels is None else labels[rows],
        notes=tuple(notes),
    )
    trained = fitted._adapted.residuals if trained is None else trained
    return assembled(model, trained, new, model.designs[0].offset)
