"""An operator that demeans within groups must give the evidence that dummies give."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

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
from uresiduals.numerics.absorbed import AbsorbedProjection
from uresiduals.numerics.precisions import serial_precision, summing_matrix
from uresiduals.numerics.projections import DenseProjection

N = 300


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
    within = AbsorbedProjection.of([data.g], data[["x", "z"]].to_numpy(), shift**2)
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


@pytest.mark.parametrize("direct", [True, False])
@pytest.mark.parametrize("sizes", [(30,), (6, 30), (30, 8, 5)])
def test_absorbed_projection_is_the_hat_matrix(sizes, direct, monkeypatch):
    if not direct:
        monkeypatch.setattr("uresiduals.numerics.levels._MOST_DIRECT", 0)
    rng = np.random.default_rng(0)
    codes = [2 * rng.integers(size, size=N) for size in sizes]
    x, weights = np.column_stack([rng.normal(size=(N, 2)), codes[0]]), rng.uniform(1, 3, N)
    design = np.sqrt(weights)[:, None] * np.hstack([x, *map(pd.get_dummies, codes)])
    hat = design @ np.linalg.pinv(design, rcond=1e-10)
    projection, y = AbsorbedProjection.of(codes, x, weights), rng.normal(size=(N, 3))
    assert projection.df == round(np.trace(hat))
    assert_allclose(projection.residualise(y), y - hat @ y, atol=1e-8)
    assert_allclose(projection.fitted_gram(y), y.T @ hat @ y)
    assert_allclose(projection.fitted_gram(y[:, 0]), y[:, 0] @ hat @ y[:, 0])
    cells = summing_matrix(np.arange(N) % 7, y[:, 0]).T
    sums = cells.toarray().cumsum(axis=1)
    assert_allclose(projection.cumulative_squares(cells), np.diag(sums.T @ hat @ sums))
    error = 1e-9 if direct else 0.02
    assert_allclose(projection.leverage, np.diag(hat), atol=error)
    assert_allclose(projection.hat_block(np.arange(9)), hat[:9, :9], atol=error)

    basis = DenseProjection(design[:, 3:]).basis
    for cells in (np.arange(N), np.arange(N) // 60):
        summing = summing_matrix(cells, np.bincount(cells)[cells] ** -0.5)
        follows = np.arange(1, cells.max() + 1)
        precision = serial_precision(summing, follows, np.full(len(follows), 0.3))
        added, removed = precision
        inverse = np.eye(N) + (added.T @ added - removed.T @ removed).toarray()
        inner, cross = basis.T @ inverse @ basis, basis.T @ inverse @ y
        extra, explained = projection.integrate_absorbed(y, lambda each=precision: each)
        # Without a direct solve it is an expansion, and these levels have only ten rows each.
        assert extra == pytest.approx(np.linalg.slogdet(inner)[1], abs=1e-8 if direct else 1.0)
        assert_allclose(explained, cross.T @ np.linalg.solve(inner, cross), atol=1e-6)
