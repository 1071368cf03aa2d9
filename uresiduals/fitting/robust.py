"""Robust standard errors for a result of `fit`."""

from dataclasses import replace
from typing import Any

import numpy as np

from uresiduals.conventions.validation import Array
from uresiduals.data.structure import as_coordinate, as_groups
from uresiduals.models.absorbed_regression import AbsorbedRegression
from uresiduals.models.adapted import Adapted
from uresiduals.models.dependent.base import DependentModel
from uresiduals.models.regression import Regression
from uresiduals.models.sandwich import CLUSTERED, SERIAL, RobustErrors, Scores
from uresiduals.numerics.covariances import stretched
from uresiduals.numerics.intervals import moments, wide_rows


def errors_asked_for(adapted: Adapted, *, groups: Any, time: Any, jackknife: bool) -> RobustErrors:
    """Clusters allow for any correlation within them, and so for that in time too."""
    rows, own_groups = adapted.residuals.rows, adapted.residuals.structure.groups
    if groups is not None:
        is_pair = isinstance(groups, list | tuple) and len(groups) <= 2
        columns = [adapted.column(each, "groups") for each in (groups if is_pair else [groups])]
        clusters = tuple(map(as_groups, columns))
        return RobustErrors(kind=CLUSTERED, rows=rows, groups=clusters, jackknife=jackknife)
    if adapted.residuals.info.dependence and own_groups is not None:
        return RobustErrors(kind=CLUSTERED, rows=rows, groups=(own_groups,), jackknife=jackknife)
    if time is not None:
        along = as_coordinate(adapted.column(time, "time"), "time")
        return RobustErrors(kind=SERIAL, rows=rows, time=along, jackknife=jackknife)
    return RobustErrors(kind="HC3", rows=rows)


def _of_dependent_rows(model: DependentModel, errors: RobustErrors) -> Array:
    """Given the earlier rows, each residual is that of a linear model in the fitted directions.

    The sandwich of that model, over its own covariance, says how far to stretch the real one. For a
    Gaussian model this is exact.
    """
    bounds, size = model.bounds(), model.designs[0].size
    found = moments(bounds, wide_rows(bounds))
    root = np.sqrt(np.maximum(1 - found.variance, 1e-12))
    columns = root[:, None] * model.directions().fitted.columns
    scores = Scores(columns=columns, residuals=found.mean / root, df=columns.shape[1])
    bread = np.linalg.pinv(columns.T @ columns, hermitian=True)
    robust = bread @ errors.score_covariance(scores) @ bread
    covariance = model.covariance()
    own = stretched(robust[:size, :size], bread[:size, :size], covariance[:size, :size])
    return stretched(covariance, covariance[:size, :size], own)


def scores_of(model: Regression) -> Scores:
    size, n = model.designs[0].size, len(model.y)
    weights, by_row = model.working_weights(), model.row_scores()
    columns = weights[:, None] * model.designs[0].columns(n)
    squares = np.einsum("ij,ij->i", columns, columns)
    residuals = np.einsum("ij,ij->i", by_row[:, :size], columns) / np.maximum(squares, 1e-300)
    scores = Scores(columns=columns, residuals=residuals, others=by_row[:, size:], df=size)
    if not isinstance(model, AbsorbedRegression):
        return scores
    return replace(
        scores,
        df=model.design.rank,
        levels=tuple(model.design.levels.codes),
        leverage=model.leverage,
        remainder=by_row[:, :size] - columns * residuals[:, None],
    )


def robust_covariance(model: Regression | DependentModel, errors: RobustErrors) -> Array:
    """Of θ."""
    if isinstance(model, DependentModel):
        return _of_dependent_rows(model, errors)
    bread = model.covariance()
    return bread @ errors.score_covariance(scores_of(model)) @ bread
