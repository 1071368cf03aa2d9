"""Which robust errors the second estimate gets."""

from dataclasses import replace

import numpy as np

from bayesgof.faults.dependence import time_of
from bayesgof.focus.choice_of_tests import score_tests_for
from uresiduals.fitting.fitted_model import FittedModel
from uresiduals.fitting.inference import quantile
from uresiduals.fitting.robust import errors_for_terms
from uresiduals.models.residual_set import Residuals
from uresiduals.models.sandwich import CLUSTERED, SERIAL, RobustErrors, group_sums

FEW_CLUSTERS = 20
_MOST_CORRELATION = 0.97


def _lags(model: FittedModel, names: list[str], time: np.ndarray) -> int:
    """Twice Andrews's (1991) number, which suits a variance better than it does an interval."""
    scores = group_sums(score_tests_for(model).scores(names), time)
    correlations = np.sum(scores[1:] * scores[:-1], axis=0) / np.sum(scores**2, axis=0)
    rho = min(np.abs(np.nan_to_num(correlations)).max(), _MOST_CORRELATION)
    lags = 2 * 1.1447 * (4 * rho**2 / (1 - rho**2) ** 2 * len(scores)) ** (1 / 3)
    return int(min(lags, len(scores) // 3))


def cost_of_few_clusters(count: int) -> str:
    widening = quantile(0.975, count - 1) / quantile(0.975, np.inf) - 1
    return (
        f"With only {count} groups, the second standard error is itself uncertain, so its interval "
        f"is {widening:.0%} wider than a normal interval with that standard error."
    )


def errors_for(model: FittedModel, names: list[str], given: Residuals) -> RobustErrors:
    """By group if there are groups, along time if there is one, and otherwise by row."""
    if (of_terms := errors_for_terms(model._adapted.residuals, jackknife=True)) is not None:
        return of_terms
    own, groups = None if given.origin is None else given.origin.errors, given.structure.groups
    rows = model._adapted.residuals.rows
    if groups is not None:
        is_two_way = own is not None and own.kind == CLUSTERED and own.groups[0].name == groups.name
        clusters = own.on(given.rows).groups if own is not None and is_two_way else (groups,)
        return RobustErrors(kind=CLUSTERED, rows=given.rows, groups=clusters, jackknife=True)
    if given.cox is not None:
        return RobustErrors(kind="HC3", rows=rows, jackknife=True)
    time = time_of(given)
    if time is None or "serial" in given.info.dependence:
        return RobustErrors(kind="HC3", rows=rows)
    errors = RobustErrors(kind=SERIAL, rows=given.rows, time=time, jackknife=True).on(rows)
    assert errors.time is not None
    return replace(errors, lags=_lags(model, names, errors.time.values))
