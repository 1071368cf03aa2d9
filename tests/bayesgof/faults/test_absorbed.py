"""An operator that demeans within groups must give the evidence that dummies give."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import bayesgof
from bayesgof.faults.evidence.baseline import Baseline, unrefittable
from bayesgof.faults.evidence.large_shifts import exact_gain
from bayesgof.faults.evidence.outliers import find_outliers, without_rows
from bayesgof.faults.evidence.powers import power_alternatives
from bayesgof.faults.evidence.shifts import Shifts
from bayesgof.faults.evidence.steps import best_step
from bayesgof.faults.evidence.whitening import Whitener
from freqgof.resampling import Draws
from freqgof.trends import interactions, mean_trends
from uresiduals.numerics.designs import orthonormal
from uresiduals.numerics.projections import DenseProjection

N = 300


class WithinGroups:
    """Absorbs a level for each group. No dense array has both all rows and all groups."""

    def __init__(self, groups, factors, columns):
        self.groups = np.unique(groups, return_inverse=True)[1]
        self.factors, self.columns = factors, columns
        unit = factors / np.sqrt(np.bincount(self.groups, factors**2))[self.groups]
        self.levels = sparse.csr_array((unit, (np.arange(len(unit)), self.groups)))
        self.basis = orthonormal(self._demean(columns))[0]
        self.explicit = DenseProjection(self.basis, is_orthonormal=True)
        self.df = self.width = self.levels.shape[1] + self.explicit.df
        self.leverage = unit**2 + self.explicit.leverage

    def _demean(self, columns):
        return columns - self.levels @ (self.levels.T @ columns)

    @property
    def absorbed(self):
        return WithinGroups(self.groups, self.factors, self.columns[:, :0])

    def residualise(self, columns):
        return self.explicit.residualise(self._demean(columns))

    def fitted_gram(self, columns):
        return columns.T @ (columns - self.residualise(columns))

    def cumulative_squares(self, columns):
        sums = (columns.T @ self.levels).toarray().cumsum(axis=0)
        return (sums**2).sum(axis=1) + self.explicit.cumulative_squares(columns)

    def hat_block(self, rows):
        return (self.levels[rows] @ self.levels[rows].T).toarray() + self.explicit.hat_block(rows)

    def hat_product(self, rows, values):
        totals = self.levels[rows].T @ values
        return self.levels @ totals + self.explicit.hat_product(rows, values)

    def integrate_absorbed(self, columns, precision):
        diagonal, added, removed = precision()

        def with_levels(other):
            scaled = self.levels * np.broadcast_to(diagonal, len(columns))[:, None]
            gained, lost = ((part @ self.levels).T @ (part @ other) for part in (added, removed))
            return scaled.T @ other + gained - lost

        inner, cross = with_levels(self.levels).toarray(), with_levels(columns)
        return np.linalg.slogdet(inner)[1], cross.T @ np.linalg.solve(inner, cross)

    def weighted(self, factors):
        return WithinGroups(self.groups, self.factors * factors, factors[:, None] * self.columns)

    def take(self, rows):
        return WithinGroups(self.groups[rows], self.factors[rows], self.columns[rows])

    def with_columns(self, columns):
        return WithinGroups(self.groups, self.factors, np.column_stack([self.columns, columns]))


def panel(family):
    """Unequal groups, with a step in z and, for normal errors, two outliers."""
    rng = np.random.default_rng(3)
    data = pd.DataFrame(
        {"g": rng.integers(40, size=N), "x": rng.uniform(1, 3, N), "z": rng.normal(size=N)}
    )
    eta = 0.3 * rng.normal(size=40)[data.g] + 0.4 * data.x + 0.5 * (data.z > 0.3)
    data["y"] = rng.poisson(np.exp(1 + eta)) if family == "poisson" else 5 + rng.normal(eta, 0.5)
    if family == "gaussian":
        data.loc[[7, 90], "y"] += 5
    return data


def both_ways(family):
    """The data, the fit, and its baselines with dummies and with the groups absorbed."""
    data = panel(family)
    fitted = bayesgof.residuals(bayesgof.fit("y ~ x + z + C(g)", data, family=family), rng=0)
    dummies = unrefittable(fitted, fitted.bounds)
    shift = dummies.directions.shift
    within = WithinGroups(data.g, shift, shift[:, None] * data[["x", "z"]].to_numpy())
    model = replace(dummies.null_model, fitted_directions=dummies.directions._replace(mean=within))
    return data, fitted, Baseline(dummies), Baseline(replace(dummies, null_model=model))


@pytest.fixture(scope="module", params=["gaussian", "poisson"])
def pair(request):
    data, _, dummies, absorbed = both_ways(request.param)
    assert (dummies.fitted.basis.shape[1], absorbed.fitted.basis.shape[1]) == (42, 2)
    return data, dummies, absorbed


def test_shifts_and_steps(pair):
    data, *baselines = pair
    curve = np.column_stack([data.z**2, np.sin(2 * data.z)])

    def evidence(baseline):
        shifts = Shifts(baseline)
        z = next(axis for axis in baseline.residuals.axes if axis.name == "z")
        scalars = [shifts.log_bayes_factor(curve), shifts.bic_gain(curve), shifts.size(curve)]
        return [baseline.residual_df, *baseline.leverage, *scalars, *best_step(shifts, z)]

    assert_allclose(*map(evidence, baselines), rtol=1e-7)


def test_correlations(pair):
    data, *baselines = pair
    groups, rows = data.g.to_numpy(), np.arange(N)

    def evidence(baseline):
        whitener = Whitener(baseline)
        structures = [
            whitener.in_time(rows, groups),
            whitener.in_time(rows // 3, np.zeros(N)),
            whitener.by_level(rows % 17),
            whitener.by_level(groups // 4),
            whitener.by_slope(groups, data.z.to_numpy()),
            whitener.in_space(data[["x", "z"]].round(1).to_numpy()),
        ]
        return [value for each in structures for value in whitener.average(each) or (0, 0)]

    assert_allclose(*map(evidence, baselines), rtol=1e-6)


def test_trend_statistics(pair):
    _, *baselines = pair
    draws = Draws(values=baselines[0].residuals.u[None])
    for trends in (mean_trends, interactions):
        assert_allclose(*(trends(each.residuals)[1](draws) for each in baselines), atol=1e-7)


def test_outliers():
    _, _, *baselines = both_ways("gaussian")
    dummies, absorbed = map(find_outliers, baselines)
    assert sorted(absorbed.rows) == [7, 90]
    assert_allclose(absorbed.distances, dummies.distances)
    assert_allclose([absorbed.log_ratio, absorbed.share], [dummies.log_ratio, dummies.share])
    rests = [Baseline(without_rows(each, dummies.rows)) for each in baselines]
    assert_allclose(rests[0].working, rests[1].working, atol=1e-8)


def test_powers():
    _, fitted, *baselines = both_ways("gaussian")
    x = [axis for axis in fitted.axes if axis.name == "x"]
    found = [power_alternatives(fitted.null_model, each.fitted, []) for each in baselines]
    assert_allclose(*([each.log_ratio for each in way] for way in found))
    logs = np.log(x[0].values)[:, None]
    assert baselines[1].fitted.absorbed.with_columns(logs).df == 41


def test_large_shifts_of_counts_nearly_agree():
    data, _, *baselines = both_ways("poisson")
    step = (data[["z"]] > 0.3).to_numpy(float)
    dummies, absorbed = (exact_gain(each, step) for each in baselines)
    assert dummies > 10
    assert absorbed == pytest.approx(dummies, rel=0.02)


def test_dense_projection_is_the_hat_matrix():
    rng = np.random.default_rng(0)
    x, factors, rows = rng.normal(size=(30, 3)), rng.uniform(1, 2, 30), np.arange(5, 25)
    projection = DenseProjection(x[:, [0, 1, 1]]).with_columns(x[:, 1:])
    projection = projection.weighted(factors).take(rows)
    design = (factors[:, None] * x)[rows]
    hat = design @ np.linalg.pinv(design)
    assert projection.df == 3
    assert_allclose(projection.residualise(np.eye(20)), np.eye(20) - hat, atol=1e-12)
    assert_allclose(projection.leverage, np.diag(hat))
    assert_allclose(projection.hat_block([2, 9]), hat[np.ix_([2, 9], [2, 9])])
