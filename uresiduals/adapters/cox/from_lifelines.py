"""lifelines' CoxPHFitter with Breslow's baseline. It keeps no rows, so the user gives them."""

import re
from typing import Any

import numpy as np
import pandas as pd

from uresiduals.adapters import lifelines_fits, new_rows
from uresiduals.adapters.cox import lifelines_held_out, twins
from uresiduals.adapters.cox.libraries import LIFELINES
from uresiduals.conventions.errors import InputError, UnsupportedModelError
from uresiduals.conventions.validation import Array, vector
from uresiduals.data.predictors import as_numbers
from uresiduals.data.row_labels import labels_of
from uresiduals.formulas.parsing import quote
from uresiduals.models.adapted import Adapted
from uresiduals.models.origin import Coefficients


def _refuse_unusable(fitter: Any, data: Any) -> None:
    if type(fitter).__name__ == "CoxTimeVaryingFitter":
        raise UnsupportedModelError(
            "CoxTimeVaryingFitter is not supported. Fit the same rows with bayesgof.fit("
            '"Surv(start, stop, event) ~ ...", data, family="cox"), and check that.'
        )
    if "_model" not in vars(fitter):
        raise InputError("This CoxPHFitter has not been fitted. Call its fit method first.")
    if np.any(fitter.penalizer):
        raise UnsupportedModelError(
            "This CoxPHFitter has a penalizer, whose shrinkage would pass for a fault along every "
            "predictor. Check a fit with penalizer=0: what that finds is wrong in both."
        )
    if data is None:
        raise InputError(
            "lifelines does not keep its data, so give its rows: check(model, data=rows)."
        )


def _refuse_sampling_weights(fitter: Any, weights: Array) -> None:
    """Whole weights with robust=True are how lifelines is told of a survey's."""
    if np.any(weights != np.rint(weights)) or (fitter.robust and np.any(weights != 1)):
        raise UnsupportedModelError(
            f"weights_col={fitter.weights_col!r} holds sampling or propensity weights (they are "
            "fractions, or the fit has robust=True), and with those a partial likelihood is no "
            "measure of evidence. Check the fit without them. Counts of equal rows are supported."
        )


def _terms(fitter: Any) -> str:
    mapping = fitter.regressors.mappings["beta_"]
    if isinstance(mapping, list):
        return " + ".join(quote(str(name)) for name in mapping) or "1"
    return re.sub(r"\{([^{}]*)\}", r"I(\1)", fitter.formula)  # formulaic's braces


def adapt(fitter: Any, data: Any) -> Adapted:
    _refuse_unusable(fitter, data)
    model = fitter._model
    strata = [] if model.strata is None else np.atleast_1d(np.array(model.strata, object)).tolist()
    roles = (model.entry_col, model.duration_col, model.event_col, model.weights_col)
    entry, time, event, weights = (None if name is None else str(name) for name in roles)
    clusters = None if model.cluster_col is None else str(model.cluster_col)
    assert time is not None
    times = as_numbers(new_rows.table_with(data, [time])[time])
    if times is None or not np.array_equal(np.sort(model.durations), np.sort(times)):
        _refuse_sampling_weights(model, model.weights.to_numpy())
        return lifelines_held_out.adapt(model, data)
    needed = [entry, time, event, weights, clusters, *map(str, strata)]
    table = new_rows.table_with(data, filter(None, needed))
    if weights is not None:
        _refuse_sampling_weights(model, vector(table[weights], weights))
    if event is not None:  # lifelines takes any value but zero for an event
        is_plain = table[event].isin([0, 1]).all()
        event = quote(event) if is_plain else f"{quote(event)} != 0"
    design = lifelines_fits.design_of(model, table)["beta_"][model.params_.index]
    labels = labels_of(data)
    errors = model.standard_errors_.to_numpy()
    reported = twins.ReportedFit(
        library=LIFELINES,
        name="CoxPHFitter",
        table=table if labels is None else table.set_axis(labels),
        terms=_terms(model),
        names={},
        entry=entry and quote(entry),
        time=quote(time),
        event=event,
        strata=tuple(quote(str(name)) for name in strata),
        options={} if weights is None else {"weights": weights},
        coefficients=Coefficients(
            names=tuple(map(str, design.columns)),
            values=model.params_.to_numpy(),
            covariance=_with_errors(model.variance_matrix_, errors),
            freedom=np.inf,
            columns=design.to_numpy(float),
            rows=np.arange(len(table)),
        ),
        log_likelihood=float(model.log_likelihood_),
        is_robust=bool(model.robust or clusters),
        groups=clusters,
    )
    return twins.adapt(reported)


def _with_errors(covariance: pd.DataFrame, errors: Array) -> Array:
    """lifelines keeps only the diagonal of a robust covariance."""
    stretch = errors / np.sqrt(np.diag(covariance))
    return covariance.to_numpy() * np.outer(stretch, stretch)
