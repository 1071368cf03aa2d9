"""Choosing the one variable that a smoothing or rank test works along."""

from typing import Any

import numpy as np

from uresiduals.adapters.dispatch import residuals as residuals_of
from uresiduals.conventions.errors import InputError
from uresiduals.data.predictors import FITTED, Predictor, as_numbers
from uresiduals.models.residual_set import Residuals

ROW_ORDER = "row order"


def choose_axis(model: Any, residuals: Residuals, along: Any) -> Predictor:
    """`along` is a column of the model's data, "fitted", an array, or None for the default: the
    only predictor, or else the fitted value, or else the order of the rows."""
    if along is None:
        return _default_axis(residuals)
    named = isinstance(along, str)
    if named and along in ("fitted", FITTED) and along not in residuals.predictors:
        if residuals.fitted_predictor is None:
            raise InputError("The fitted value is constant or unknown. Name a predictor in along=.")
        return residuals.fitted_predictor
    if named and along in residuals.predictors:
        table = residuals.predictors[[along]]
    else:
        wanted = [along] if named else {"along": along}
        table = residuals_of(model, predictors=wanted, rng=0).predictors
    values = as_numbers(table.iloc[:, 0])
    if values is None or np.ptp(values) == 0:
        raise InputError(
            f"along={table.columns[0]!r} must be a number or a date that varies. For groups, use "
            "battery or bayesgof.diagnose."
        )
    return Predictor(table.columns[0], values)


def _default_axis(residuals: Residuals) -> Predictor:
    predictors = residuals.encoded
    if len(predictors) == 1 and predictors[0].is_numeric:
        return predictors[0]
    if residuals.fitted_predictor is not None:
        return residuals.fitted_predictor
    if not predictors:
        return Predictor(ROW_ORDER, np.arange(float(len(residuals))))
    names = ", ".join(repr(predictor.name) for predictor in predictors[:10])
    raise InputError(f"This model has no fitted value to test along. Choose along= from {names}.")
