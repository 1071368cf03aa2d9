"""A fit on rows that it has not seen.

Nothing was fitted to those rows, so the model is taken as fully specified: it is not refitted, and
nothing is projected out. That is what lets a drift in level or in spread show.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from uresiduals.adapters import new_rows
from uresiduals.conventions.errors import UnsupportedModelError
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import as_table
from uresiduals.data.row_labels import labels_of
from uresiduals.fitting.fitted_model import FittedModel
from uresiduals.models.adapted import Adapted
from uresiduals.models.null_model import Directions
from uresiduals.models.regression import Regression
from uresiduals.models.residual_set import Residuals
from uresiduals.numerics.designs import Design
from uresiduals.numerics.tails import Bounds


@dataclass(frozen=True, eq=False)
class Conditional:
    """A model of dependent rows, kept only so that `time` can put them in another order."""

    model: Any

    @property
    def dependence(self) -> tuple[str, ...]:
        return self.model.dependence

    def bounds(self) -> Bounds:
        return self.model.bounds()

    def ordered_by(self, time: Array) -> "Conditional":
        if not hasattr(self.model, "ordered_by"):
            return self
        return Conditional(self.model.ordered_by(time))

    def directions(self) -> Directions:
        n = len(self.model.y)
        return Directions(shift=np.ones(n), mean=np.empty((n, 0)), scale=np.empty((n, 0)))


def with_nothing_free(model: Regression, y: Array, weights: Array, eta: list[Array]) -> Regression:
    designs = tuple(Design.fixed(part) for part in eta)
    return Regression(family=model.family, y=y, weights=weights, designs=designs, theta=np.empty(0))


def assembled(model: Any, trained: Residuals, new: new_rows.NewRows) -> Adapted:
    """The residuals of `model`, which is the model of `trained` on the new rows."""
    null_model: Conditional | Regression
    if getattr(model, "dependence", ()):
        null_model = Conditional(model)
    else:
        null_model = with_nothing_free(model, model.y, model.weights, model.eta)
    table: pd.DataFrame = new.table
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
    )
    return Adapted(residuals=residuals, source=new.source)


def adapt(fitted: FittedModel, data: Any, trained: Residuals | None = None) -> Adapted:
    """`trained` describes the model in another library's terms, if `fitted` only stands for it."""
    model, rows, notes = fitted._on(data)
    if getattr(fitted._model, "dependence", ()) and not getattr(model, "dependence", ()):
        raise UnsupportedModelError("A model of dependent rows cannot be checked on data=.")
    labels = labels_of(data)
    new = new_rows.NewRows(
        source=as_table(data, "data"),
        rows=rows,
        labels=None if labels is None else labels[rows],
        notes=tuple(notes),
    )
    return assembled(model, fitted._adapted.residuals if trained is None else trained, new)
