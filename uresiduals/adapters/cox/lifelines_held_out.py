"""lifelines' CoxPHFitter on new rows.

Its own baseline ignores late entry and Efron's correction. It keeps each fitted row's follow-up and
hazard ratio, so the baseline is estimated again from those.
"""

from typing import Any

import numpy as np
import pandas as pd

from uresiduals.adapters import lifelines_fits, new_rows
from uresiduals.adapters.cox import held_out
from uresiduals.adapters.cox.libraries import LIFELINES
from uresiduals.conventions.errors import InputError, UnsupportedModelError
from uresiduals.conventions.validation import Array, vector
from uresiduals.data.predictors import as_table
from uresiduals.fitting.cox_problem import COX, whole_counts
from uresiduals.models.adapted import Adapted
from uresiduals.models.cox_predictions import Prognosis
from uresiduals.models.follow_up import FollowUp
from uresiduals.models.null_model import Specification
from uresiduals.numerics.risk_sets import PartialLikelihood

_SAME_LIKELIHOOD = 1e-3


def _prognosis(follow_up: FollowUp, index: Array) -> Prognosis:
    return Prognosis(
        follow_up=follow_up, index=index[:, None], cuts=np.empty(0), offset=np.zeros(len(index))
    )


def _as_fitted(model: Any, strata: Array) -> Prognosis:
    kept = model._predicted_partial_hazards_
    follow_up = FollowUp(
        entry=np.full(len(kept), -np.inf if model.entries is None else model.entries, dtype=float),
        time=kept["T"].to_numpy(float),
        event=kept["E"].to_numpy(bool),
        strata=strata,
        weights=kept["W"].to_numpy(float),
    )
    index = np.log(kept["P"].to_numpy(float))
    value = PartialLikelihood(follow_up.risk_sets, index).value
    if not abs(value - model.log_likelihood_) <= _SAME_LIKELIHOOD:
        raise UnsupportedModelError(
            f"This CoxPHFitter has a partial log likelihood of {model.log_likelihood_:.3f}, but "
            f"what it kept of its rows gives {value:.3f}, so its baseline hazard is unknown. Fit "
            'it with bayesgof.fit(..., family="cox").'
        )
    return _prognosis(follow_up, index)


def _follow_up(model: Any, table: pd.DataFrame, strata: Array) -> FollowUp:
    def column(name: Any, default: float) -> Array:
        if name is None:
            return np.full(len(table), default)
        return vector(table[str(name)], str(name))

    entry, time = column(model.entry_col, -np.inf), column(model.duration_col, np.nan)
    if np.any(entry >= time):
        raise InputError(f"{model.entry_col} must be before {model.duration_col} in every row.")
    # New rows need no weights, and are counted once without them.
    weights = model.weights_col if str(model.weights_col) in table else None
    return FollowUp(
        entry=entry,
        time=time,
        event=column(model.event_col, 1.0) != 0,
        strata=strata,
        weights=whole_counts(column(weights, 1.0)),
    )


def adapt(model: Any, data: Any) -> Adapted:
    columns = as_table(data, "data").columns
    names, factors, levels = lifelines_fits.terms_of(model, columns)
    strata = tuple(lifelines_fits.strata_of(model))
    names = list(dict.fromkeys([*names, *strata]))
    roles = (model.entry_col, model.duration_col, model.event_col)
    needed = [*(str(name) for name in roles if name is not None), *names]
    new = new_rows.NewRows.of(data, needed, as_table(model._central_values))
    new = new.with_known_levels({(name,): values for name, values in levels.items()})
    labels = model._predicted_partial_hazards_.index
    old_codes, codes = np.zeros(len(labels), dtype=int), np.zeros(len(new.rows), dtype=int)
    if strata:
        old_codes, known = labels.to_flat_index().factorize()
        new = new.with_known_levels({strata: known})
        codes = known.get_indexer(new_rows.levels_in(new.table, strata))
    table = new.table
    design = lifelines_fits.design_of(model, table)["beta_"][model.params_.index]
    lifelines_fits.refuse_terms_of_the_whole_table(model, table)
    index = (design.to_numpy(float) - model._norm_mean.to_numpy()) @ model.params_.to_numpy()
    return held_out.assembled(
        _as_fitted(model, old_codes),
        _prognosis(_follow_up(model, table, codes), index),
        new,
        table[names],
        Specification(
            family=COX, estimator="CoxPHFitter", factors=(*factors, *strata), library=LIFELINES
        ),
    )
