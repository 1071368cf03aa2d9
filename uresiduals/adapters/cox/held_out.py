"""A Cox model on rows that it has not seen. With its baseline, it is fully specified there."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from uresiduals.adapters import new_rows
from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import MIN_ROWS, counted
from uresiduals.data.row_labels import labels_of
from uresiduals.fitting.cox_fit import CoxFit
from uresiduals.fitting.cox_new_rows import prognosis_of, prognosis_on
from uresiduals.models import expectations
from uresiduals.models.adapted import Adapted
from uresiduals.models.cox_predictions import BaselineHazard, CoxPredictions, Prognosis
from uresiduals.models.null_model import Specification
from uresiduals.models.residual_set import Residuals
from uresiduals.models.survival import ProportionalHazards, Survival


def _notes_on_the_end(predictions: CoxPredictions, left_out: int) -> list[str]:
    whole, kept = predictions.prognosis.follow_up, predictions.follow_up
    end = "the last event of their stratum in the fit"
    if len(predictions.baseline.times) == 1:
        end = f"the fit's last event, at time {predictions.baseline.times[0][-1]:g}"
    notes = []
    if left_out:
        notes.append(f"Left out {counted(left_out, 'row')} with no follow-up before {end}.")
    if beyond := int(np.sum(whole.time > kept.time)):
        lost = counted(int(whole.event.sum() - kept.event.sum()), "later event")
        notes.append(
            f"The follow-up of {counted(beyond, 'row')} is censored at {end}, where the baseline "
            f"hazard ends. That leaves {lost} out of all but the calibration slope."
        )
    return notes


def assembled(
    fitted: Prognosis,
    prognosis: Prognosis,
    new: new_rows.NewRows,
    predictors: pd.DataFrame,
    specification: Specification,
) -> Adapted:
    """`prognosis` and `predictors` are of the new rows. A row with a weight is repeated."""
    baseline, follow_up = BaselineHazard.of(fitted), prognosis.follow_up
    is_covered = follow_up.entry < baseline.ends(follow_up.strata)
    if is_covered.sum() < MIN_ROWS:
        raise InputError(
            "Too few new rows are at risk before the fit's last event, where its baseline hazard "
            "ends. Are the times in the same unit?"
        )
    picks = np.repeat(np.arange(len(is_covered)), follow_up.weights.astype(int) * is_covered)
    prognosis = prognosis.take(picks)
    prognosis = replace(
        prognosis, follow_up=replace(prognosis.follow_up, weights=np.ones(len(picks)))
    )
    predictions = CoxPredictions(baseline, prognosis)
    known = replace(prognosis, follow_up=predictions.follow_up)
    fitted_rows = int(fitted.follow_up.weights.sum())
    residuals = Residuals(
        bounds=predictions.bounds(),
        predictors=predictors.iloc[picks].reset_index(drop=True),
        rows=new.rows[picks],
        response=known.follow_up.time,
        fitted=prognosis.index[:, 0] + prognosis.offset,
        specification=replace(specification, estimated=False, held_out=True, robust_to=()),
        remarks=(
            *new_rows.held_out_notes(len(picks), fitted_rows),
            *new.notes,
            *_notes_on_the_end(predictions, int(np.sum(~is_covered))),
        ),
        labels=None if new.labels is None else new.labels[picks],
        survival=Survival(
            follow_up=known.follow_up,
            proportional=ProportionalHazards(
                episodes=known.episodes, design=np.empty((len(known.eta), 0)), eta=known.eta
            ),
            is_accelerated=False,
            cumulative_hazards=predictions.cumulative_hazards,
        ),
        known_expectations=expectations.of_cox_model(predictions),
    )
    return Adapted(residuals=residuals, source=new.source)


def adapt(fitted: CoxFit, data: Any, library: str | None = None) -> Adapted:
    """`library` is the user's, if `fitted` only stands for their model."""
    prognosis, sample = prognosis_on(fitted._problem, fitted._cox, data)
    labels, trained = labels_of(data), fitted._adapted.residuals
    new = new_rows.NewRows(
        source=sample.data,
        rows=sample.rows,
        labels=None if labels is None else labels[sample.rows],
        notes=tuple(sample.notes),
    )
    written = replace(trained.specification, library=library or trained.specification.library)
    predictors = new.table[list(trained.predictors.columns)]
    return assembled(prognosis_of(fitted._cox), prognosis, new, predictors, written)
