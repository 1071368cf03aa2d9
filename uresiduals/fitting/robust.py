"""Robust standard errors for a result of `fit`."""

from dataclasses import replace
from typing import Any

import numpy as np

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import Predictor
from uresiduals.data.structure import as_coordinate, as_groups
from uresiduals.models.absorbed_regression import AbsorbedRegression
from uresiduals.models.adapted import Adapted
from uresiduals.models.dependent.base import DependentModel
from uresiduals.models.dependent.several_terms import SeveralTerms
from uresiduals.models.regression import Regression
from uresiduals.models.residual_set import Residuals
from uresiduals.models.sandwich import CLUSTERED, CROSSED, SERIAL, RobustErrors, Scores
from uresiduals.numerics.covariances import stretched
from uresiduals.numerics.designs import orthonormal
from uresiduals.numerics.intervals import moments, wide_rows
from uresiduals.numerics.nested_cholesky import Cholesky, is_nested

_LEAST_WEIGHT = 1e-8  # of the mean weight; a row of a heavy-tailed family can have a negative one


def errors_asked_for(adapted: Adapted, *, groups: Any, time: Any, jackknife: bool) -> RobustErrors:
    """Clusters allow for any correlation within them, and so for that in time too."""
    rows, own_groups = adapted.residuals.rows, adapted.residuals.structure.groups
    if groups is not None:
        is_pair = isinstance(groups, list | tuple) and len(groups) <= 2
        columns = [adapted.column(each, "groups") for each in (groups if is_pair else [groups])]
        clusters = tuple(map(as_groups, columns))
        if isinstance(model := adapted.residuals.null_model, SeveralTerms):
            _require_whole_groups(model, clusters)
        return RobustErrors(kind=CLUSTERED, rows=rows, groups=clusters, jackknife=jackknife)
    if (of_terms := errors_for_terms(adapted.residuals, jackknife=jackknife)) is not None:
        return of_terms
    if adapted.residuals.info.dependence and own_groups is not None:
        return RobustErrors(kind=CLUSTERED, rows=rows, groups=(own_groups,), jackknife=jackknife)
    if time is not None:
        along = as_coordinate(adapted.column(time, "time"), "time")
        return RobustErrors(kind=SERIAL, rows=rows, time=along, jackknife=jackknife)
    return RobustErrors(kind="HC3", rows=rows)


def errors_for_terms(residuals: Residuals, *, jackknife: bool) -> RobustErrors | None:
    """For several random terms: by a grouping that holds all the others, or else by row.

    None for any other model.
    """
    if not isinstance(model := residuals.null_model, SeveralTerms):
        return None
    for groups in residuals.structure.groupings:
        if _holds_every_term(model, groups):
            return RobustErrors(
                kind=CLUSTERED, rows=residuals.rows, groups=(groups,), jackknife=jackknife
            )
    return RobustErrors(kind=CROSSED, rows=residuals.rows)


def _holds_every_term(model: SeveralTerms, groups: Predictor) -> bool:
    return all(is_nested(term.codes, groups.values) for term in model.layout.terms)


def _require_whole_groups(model: SeveralTerms, clusters: tuple[Predictor, ...]) -> None:
    if len(clusters) != 1 or not _holds_every_term(model, clusters[0]):
        raise InputError(
            "With several random terms, robust errors need one column of clusters that holds each "
            "term's groups whole. Call with_robust_errors() without groups, which takes the "
            "coarsest grouping if there is one, and otherwise goes by row."
        )


def _of_several_terms(model: SeveralTerms, errors: RobustErrors) -> Array:
    """A mixed model is least squares with a further row for each effect, in that one's cluster.

    Crossed effects are in no one cluster, and their rows keep the variance that the model gives.
    """
    mode, sparsity, n = model.mode, model.layout.sparsity, len(model.y)
    weights = mode.precision.weights
    root = np.sqrt(np.maximum(weights, _LEAST_WEIGHT * np.abs(weights).mean()))
    precision = Cholesky(sparsity, mode.precision.loadings, root**2)
    x = model.given_effects.designs[0].columns(n)
    columns = np.vstack([root[:, None] * precision.left_of(x), precision.effects_of(x)])
    residuals = np.concatenate([mode.scores / root, mode.effects])
    # At Laplace's estimate, the scores given the modes do not quite sum to zero.
    residuals -= columns @ np.linalg.lstsq(columns, residuals)[0]
    if errors.kind == CROSSED:
        loadings = precision.loadings * root
        leverage = np.einsum("jn,jkn,kn->n", loadings, precision.row_covariances(), loadings)
        leverage += (orthonormal(columns)[0][:n] ** 2).sum(axis=1)
        residuals[:n] /= np.sqrt(np.maximum(1 - leverage, 1e-9))
        residuals[n:] = 1.0
        scores = Scores(columns=columns, residuals=residuals, df=columns.shape[1])
        return _stretched_as(model, scores, replace(errors, kind="HC0"))
    _require_whole_groups(model, errors.groups)
    (groups,) = errors.groups
    of_effects = np.empty(sparsity.size)
    of_effects[sparsity.index] = groups.values
    clusters = replace(groups, values=np.concatenate([groups.values, of_effects]))
    scores = Scores(columns=columns, residuals=residuals, df=columns.shape[1])
    return _stretched_as(model, scores, replace(errors, groups=(clusters,)))


def _of_dependent_rows(model: DependentModel, errors: RobustErrors) -> Array:
    """Given the earlier rows, each residual is that of a linear model in the fitted directions.

    The sandwich of that model, over its own covariance, says how far to stretch the real one. For a
    Gaussian model this is exact.
    """
    bounds = model.bounds()
    found = moments(bounds, wide_rows(bounds))
    root = np.sqrt(np.maximum(1 - found.variance, 1e-12))
    columns = root[:, None] * model.directions().fitted.columns
    scores = Scores(columns=columns, residuals=found.mean / root, df=columns.shape[1])
    return _stretched_as(model, scores, errors)


def _stretched_as(model: DependentModel, scores: Scores, errors: RobustErrors) -> Array:
    size = model.designs[0].size
    bread = np.linalg.pinv(scores.columns.T @ scores.columns, hermitian=True)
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
    if isinstance(model, SeveralTerms):
        return _of_several_terms(model, errors)
    if isinstance(model, DependentModel):
        return _of_dependent_rows(model, errors)
    bread = model.covariance()
    return bread @ errors.score_covariance(scores_of(model)) @ bread
