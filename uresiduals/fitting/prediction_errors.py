"""How far the error in a fit's estimates moves any quantity that it predicts for a row."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from uresiduals.conventions.validation import Array
from uresiduals.families.base import STEP, Eta
from uresiduals.fitting.inference import Inference
from uresiduals.fitting.new_rows import NewRows
from uresiduals.fitting.problem import Problem
from uresiduals.fitting.quasi_fits import pearson_dispersion
from uresiduals.models.absorbed_regression import AbsorbedRegression
from uresiduals.models.dependent.base import DependentModel, moved_along
from uresiduals.models.regression import Regression
from uresiduals.models.sandwich import RobustErrors, Scores

_COLUMNS_AT_ONCE = 32
_RIDGE = 1e-10  # two factors share a constant, so the information of their levels is singular
_SHORT_STEP = 0.1  # of the family's own step, which could carry one cut point past the next


class LevelErrors(NamedTuple):
    """The error in the sum of each new row's absorbed levels."""

    slopes: Array  # (rows, θ): how it follows θ
    variance: Array  # of the part that its own rows' scores give
    covariance: Array  # (rows, θ): of that part with θ, which is zero unless errors are robust


def _dummies(codes: Array, sizes: Array) -> sparse.csr_array:
    """`codes` has a column for each factor."""
    rows = np.repeat(np.arange(len(codes)), codes.shape[1])
    columns = (codes + np.cumsum(sizes) - sizes).ravel()
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(codes), sizes.sum()))


def level_errors(
    model: AbsorbedRegression, codes: list[Array], errors: RobustErrors | None
) -> LevelErrors:
    """For rows whose `codes` number the levels as the model does."""
    fitted_codes = np.column_stack(model.design.levels.codes)
    sizes = fitted_codes.max(axis=0) + 1
    distinct, which = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
    dummies, wanted = _dummies(fitted_codes, sizes), _dummies(distinct, sizes)
    weighted = (dummies * model.row_information[:, None]).T
    information = weighted @ dummies
    ridge = sparse.diags_array(_RIDGE * information.diagonal() + 1e-300)
    solve = splu((information + ridge).tocsc(), permc_spec="MMD_AT_PLUS_A").solve
    slopes = -wanted @ solve(weighted @ model.level_slopes)
    variance, covariance = np.empty(len(distinct)), np.zeros(slopes.shape)
    unit = Inference.inflation(model, None) * (pearson_dispersion(model) or 1.0)
    if errors is not None:
        own, by_theta = model.mean_scores()[:, None], model.row_scores() @ model.covariance()
        leverage = model.leverage()
    for start in range(0, len(distinct), _COLUMNS_AT_ONCE):
        some = slice(start, start + _COLUMNS_AT_ONCE)
        columns = wanted[some].toarray().T
        solved, count = solve(columns), columns.shape[1]
        if errors is None:
            variance[some] = unit * (columns * solved).sum(axis=0)
            continue
        scores = Scores(
            columns=np.hstack([own * (dummies @ solved), by_theta]),
            residuals=np.ones(len(own)),
            df=model.design.rank,
            leverage=lambda: leverage,
        )
        joint = replace(errors, jackknife=False).score_covariance(scores)
        variance[some], covariance[some] = np.diag(joint)[:count], joint[:count, count:]
    which = which.ravel()
    return LevelErrors(slopes=slopes[which], variance=variance[which], covariance=covariance[which])


@dataclass(frozen=True, eq=False, kw_only=True)
class PredictedRows:
    """A fit on some rows, with what is known of the error in its estimates."""

    model: Regression | DependentModel  # as it was fitted
    regression: Regression  # its fixed part, on these rows
    z: Array  # (effects, rows): the columns of its random term
    inference: Inference
    levels: LevelErrors | None

    @classmethod
    def of(
        cls,
        model: Regression | DependentModel,
        new: NewRows,
        problem: Problem,
        inference: Inference,
        errors: RobustErrors | None,
    ) -> "PredictedRows":
        z, levels = np.empty((0, len(new.sample.rows))), None
        if problem.arrangement is not None and isinstance(model, DependentModel):
            z = problem.arrangement.z(new.sample, model.layout)
        if isinstance(model, AbsorbedRegression):
            codes = [factor.codes_in(new.sample.table) for factor in problem.absorbed]
            levels = level_errors(model, codes, errors)
        return cls(model=model, regression=new.regression, z=z, inference=inference, levels=levels)

    @cached_property
    def own(self) -> Array:
        """The parameters of the random term and of serial correlation."""
        return self.model.theta[self.regression.theta.size :]

    def random_sd(self, own: Array) -> Array:
        if not isinstance(self.model, DependentModel) or not len(self.z):
            return np.zeros(1)
        return np.linalg.norm(self.model.layout.factor(own).T @ self.z, axis=0)

    def mean(self, eta: Eta, own: Array) -> Array:
        weights = self.regression.weights
        if isinstance(self.model, DependentModel):
            return self.model.expected(eta, weights, self.z, own)
        return self.regression.family.fitted(eta, weights)

    def variance(self, function: Callable[[Eta, Array], Array]) -> Array:
        """By the delta method, for a function of each row's linear predictors and of `own`."""
        regression, own, n = self.regression, self.own, len(self.regression.y)
        eta = regression.eta
        steps = [_SHORT_STEP * step for step in regression.family.steps(eta)]

        def slope(up: Array, down: Array, step: Array | float) -> Array:
            # A value that is infinite, as a score is at the end of the support, stays so.
            rise = np.where(np.isinf(up) | np.isinf(down), 0.0, up - down)
            return np.broadcast_to(rise / (2 * step), n)[:, None]

        by_eta = []
        for k, step in enumerate(steps):
            up, down = (function(moved_along(eta, k, move), own) for move in (step, -step))
            by_eta.append(slope(up, down, step))
        parts = [each * d.columns(n) for each, d in zip(by_eta, regression.designs, strict=True)]
        own_step = float(np.median(steps[0])) if len(self.z) else STEP
        for move in own_step * np.eye(len(own)):
            parts.append(slope(function(eta, own + move), function(eta, own - move), own_step))
        gradient, of_levels = np.hstack(parts), np.zeros(n)
        if self.levels is not None:
            gradient = gradient + by_eta[0] * self.levels.slopes
            shared = (gradient * self.levels.covariance).sum(axis=1)
            of_levels = by_eta[0][:, 0] * (by_eta[0][:, 0] * self.levels.variance + 2 * shared)
        of_theta = np.einsum("ij,ij->i", gradient @ self.inference.covariance, gradient)
        return np.maximum(of_theta + of_levels, 0.0)
