"""The score and the gate for Cox models.

Strata shrink the risk sets, which raises a partial likelihood whether or not they are needed. So a
model with more strata than the first is scored in the first's risk sets, with a gamma multiplier on
the hazard of each new stratum in each period. Those are integrated out, which is their price.
"""

from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from bayesgof.faults.evidence.alternatives import EFFECT_LOG_WEIGHTS, EFFECT_SIZES, log_sum
from bayesgof.remedies.fits import Fit
from bayesgof.remedies.scoring import Scorer
from bayesgof.remedies.soundness import Gate, is_above_noise
from uresiduals.conventions.errors import GofError
from uresiduals.conventions.validation import Array
from uresiduals.models.cox import CoxModel
from uresiduals.models.frailty import frailty_likelihoods
from uresiduals.models.residual_set import Residuals
from uresiduals.numerics.risk_sets import PartialLikelihood

_PERIODS = (1, 2, 4)  # of equally many events


def _model(residuals: Residuals) -> CoxModel:
    return cast(CoxModel, residuals.null_model)


def _in_strata(model: CoxModel, strata: Array, periods: int) -> float:
    follow_up = model.follow_up
    own_cuts = np.quantile(follow_up.time[follow_up.event], np.arange(1, periods) / periods)
    episodes = replace(follow_up, strata=strata).split(np.union1d(own_cuts, model.cuts))
    ends = episodes.follow_up.time
    eta = (model.columns[episodes.rows] * (ends[:, None] > model.starts)) @ model.coefficients
    partial = PartialLikelihood(episodes.follow_up.risk_sets, eta + model.offset[episodes.rows])
    cells = follow_up.strata[episodes.rows] * periods + np.searchsorted(own_cuts, ends)
    return log_sum(EFFECT_LOG_WEIGHTS + frailty_likelihoods(partial, cells, EFFECT_SIZES**2)[0])


class HazardScorer(Scorer):
    def __init__(self, first: Residuals) -> None:
        self._rows, self._follow_up = first.rows, _model(first).follow_up

    def log_likelihood(self, residuals: Residuals) -> float:
        model = _model(residuals)
        strata = self._follow_up.strata[pd.Index(self._rows).get_indexer(residuals.rows)]
        if np.array_equal(pd.factorize(strata)[0], pd.factorize(model.follow_up.strata)[0]):
            return model.log_likelihood()
        return log_sum([_in_strata(model, strata, each) for each in _PERIODS]) - np.log(
            len(_PERIODS)
        )

    def of_rows_set_aside(self, positions: tuple[int, ...]) -> float:
        """Each pays for having been picked, and an event for its place among its stratum's rows."""
        follow_up, aside = self._follow_up, np.isin(self._rows, positions)
        sizes = np.bincount(follow_up.strata)[follow_up.strata[aside & follow_up.event]]
        return float(-aside.sum() * np.log(len(aside)) - np.log(sizes).sum())

    def is_exact(self, residuals: Residuals) -> bool:
        return False


class HazardGate(Gate):
    """A Cox model has no range or moments to get wrong."""

    def passes(self, fit: Fit) -> bool:
        if fit not in self._verdicts:
            first, model = _model(self._first.residuals), _model(fit.residuals)
            is_finite = len(model.infinite) <= len(first.infinite)
            with np.errstate(all="ignore"):
                self._verdicts[fit] = is_finite and self._predicts(fit)
        return self._verdicts[fit]

    def _predicts(self, fit: Fit) -> bool:
        """By the partial likelihood of held-out rows, both in the strata of the new model."""
        own, first = _model(fit.residuals), _model(self._first.residuals)
        own_rows, first_rows = pd.Index(fit.residuals.rows), pd.Index(self._first.residuals.rows)
        strata = np.zeros(len(first_rows), dtype=int)
        strata[first_rows.get_indexer(own_rows)] = own.follow_up.strata
        first = replace(first, follow_up=replace(first.follow_up, strata=strata))
        folds, units = self._folds(fit)
        losses = []
        for fitted, predicted in folds:
            try:
                values = [
                    model.applied_to(
                        rows.get_indexer(predicted),
                        model.take(rows.get_indexer(fitted)).coefficients,
                    )
                    for model, rows in ((first, first_rows), (own, own_rows))
                    if model.follow_up.event[rows.get_indexer(predicted)].any()
                ]
            except GofError:
                return True
            losses.append(values[0] - values[1] if values else np.zeros(len(predicted)))
        return not is_above_noise(np.concatenate(losses), units)
