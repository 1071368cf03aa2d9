"""The effects of a Cox model: hazard ratios across a contrast, in each period of time."""

from collections.abc import Sequence
from itertools import pairwise
from typing import cast

import numpy as np
import pandas as pd

from bayesgof.remedies.contrasts import Contrast
from bayesgof.remedies.effects import Estimator, Scenario
from bayesgof.remedies.fits import Fit
from bayesgof.remedies.measures import Measure
from uresiduals.conventions.validation import Array
from uresiduals.fitting.cox_fit import CoxFit


class HazardEstimator(Estimator):
    """Where a product makes the ratio differ between rows, it is their geometric mean."""

    def __init__(self, fit: Fit, data: pd.DataFrame, measure: Measure) -> None:
        self._fit, self._data, self._measure = fit, data, measure
        self._inference = fit.model._inference

    def _with_variances(self, scenarios: Sequence[Scenario]) -> Array:
        model = cast(CoxFit, self._fit.model)
        rows = np.concatenate([each.rows for each in scenarios])
        counts = np.array([len(each.rows) for each in scenarios])
        table, offset = self._table(scenarios, rows), self._given(rows).get("offset")
        _, columns, offsets = model._problem.new_rows(table, offset)
        values = np.column_stack([offsets, columns])
        means = np.add.reduceat(values, np.cumsum(counts) - counts) / counts[:, None]
        changes = means[1::2] - means[::2]
        acting = np.array([each.since for each in scenarios[::2]])[:, None] >= model._cox.starts
        slopes = (changes[:, 1:] * acting) @ model._cox.to_coefficients
        variances = np.einsum("ij,ij->i", slopes @ self._inference.covariance, slopes)
        return np.column_stack([changes[:, 0] + slopes @ self._inference.theta, np.abs(variances)])


def without_ratios(last: Fit) -> list[str]:
    """The predictors that only make strata, whose hazards need not be in any one ratio."""
    model = cast(CoxFit, last.model)
    in_terms = {name for each in model._cox.described for name in each.predictors}
    return [name for name in model._adapted.residuals.predictors if name not in in_terms]


def by_period(contrast: Contrast, fits: Sequence[Fit]) -> list[Contrast]:
    """One for each period in which either model gives the predictor an effect of its own."""
    starts = {
        column.start
        for fit in fits
        for column in cast(CoxFit, fit.model)._cox.described
        if contrast.predictor in column.predictors
    }
    edges = sorted({-np.inf, *starts, np.inf})
    if len(edges) == 2:
        return [contrast]
    return [contrast._replace(period=period) for period in pairwise(edges)]
