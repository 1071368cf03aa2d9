"""Residuals given the earlier rows, against slow and direct calculations."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, linalg, signal, special, stats

from uresiduals import fit, residuals
from uresiduals.models.dependent.copula import SerialCopula
from uresiduals.models.dependent.random_effects import RandomEffects
from uresiduals.numerics.tails import log_mass, randomise


def grouped(groups, size, deviation, seed=0):
    """A table, its generator, and a linear predictor with a random level."""
    rng = np.random.default_rng(seed)
    g, t = np.divmod(np.arange(groups * size), size)
    x = rng.normal(size=len(g))
    return (
        pd.DataFrame({"g": g, "t": t, "x": x}),
        rng,
        0.5 * x + rng.normal(0, deviation, groups)[g],
    )


def autoregression(rng, rho, shape):
    shocks = rng.normal(size=shape)
    shocks[:, 1:] *= np.sqrt(1 - rho**2)
    return signal.lfilter([1], [1, -rho], shocks).ravel()


def test_gaussian_residuals_are_the_cholesky_whitening():
    data, rng, eta = grouped(12, 7, 1.5)
    data["t"] = data.t + rng.uniform(0, 0.6, 84)
    data["w"] = rng.uniform(0.5, 2, 84)
    data["y"] = eta + rng.normal(size=12)[data.g] * data.x + autoregression(rng, 0.6, (12, 7))
    fitted = fit("y ~ x + (x | g)", data, serial="t", weights="w")
    _, _, log_scale, level, slope, correlation, rho = fitted.params
    step = np.quantile(data.groupby("g").t.diff().dropna(), 0.5, method="lower")
    z = np.column_stack([np.full(84, level), slope * data.x])
    g, t, w = (data[name].to_numpy() for name in "gtw")
    errors = (
        np.exp(2 * log_scale) * rho ** np.abs((t[:, None] - t) / step) / np.sqrt(np.outer(w, w))
    )
    covariance = (g[:, None] == g) * (errors + z @ [[1, correlation], [correlation, 1]] @ z.T)
    root = np.linalg.cholesky(covariance)
    left = data.y - fitted.fittedvalues
    assert_allclose(residuals(fitted).u, linalg.solve_triangular(root, left, lower=True), atol=1e-7)
    assert fitted.llf == pytest.approx(stats.multivariate_normal(cov=covariance).logpdf(left))


@pytest.mark.parametrize(
    ("kind", "formula", "serial"),
    [(RandomEffects, "y ~ x + (x | g)", None), (SerialCopula, "y ~ x", "t | g")],
)
def test_the_general_models_agree_with_the_closed_form(kind, formula, serial):
    data, rng, eta = grouped(15, 6, 30.0)
    data["y"] = eta + rng.normal(0, 20, 15)[data.g] * data.x + rng.normal(size=90)
    exact = fit(formula, data, serial=serial)._model
    general = kind(exact.regression, exact.layout, exact.own)
    assert general.log_likelihood() == pytest.approx(exact.log_likelihood(), abs=1e-6)
    assert_allclose(general.bounds().upper, exact.bounds().upper, atol=0.01)
    columns = data[["x", "t"]].to_numpy()
    assert_allclose(general.shift_of(columns), exact.shift_of(columns), atol=1e-3)
    from_afar = replace(general, own=0.3 * exact.own).maximised()
    assert from_afar.log_likelihood() == pytest.approx(exact.log_likelihood(), abs=1e-4)


@pytest.mark.parametrize(("size", "level", "outlier"), [(200, 5, 1), (4, 7, 1), (30, 3, 8)])
def test_early_and_late_rows_match_direct_integration(size, level, outlier):
    data, rng, eta = grouped(6, size, 2.0)
    y = rng.poisson(np.exp(level + eta))
    y[2] *= outlier
    fitted = fit("y ~ x + (1 | g)", data.assign(y=y), family="poisson")
    found = residuals(fitted, time="t")
    effects = np.linspace(-8, 8, 40_001) * fitted.params["sd: Intercept | g"]
    means = np.exp(found.null_model.eta[0][:size, None] + effects)
    log_weights = stats.norm.logpdf(effects, scale=fitted.params["sd: Intercept | g"])
    for row in range(size):
        if row < 4 or row == size - 1:
            weights = special.softmax(log_weights)
            tail = weights @ stats.poisson.sf(y[row] - 1, means[row])
            assert found.bounds.lower[row] == pytest.approx(
                -special.ndtri(tail), abs=0.02, rel=0.01
            )
        log_weights = log_weights + special.xlogy(y[row], means[row]) - means[row]
    assert log_mass(found.bounds).sum() == pytest.approx(fitted.llf, abs=0.05, rel=1e-3)


def test_a_large_variance_gets_more_quadrature_points():
    data, rng, eta = grouped(40, 5, 6.0)
    data["y"] = 1 * (rng.logistic(size=200) < eta)
    fitted = fit("y ~ x + (1 | g)", data, family="binomial")
    intercept, slope, deviation = fitted.params
    signs, fixed = (2 * data.y.to_numpy() - 1), intercept + slope * data.x.to_numpy()

    def likelihoods(e):
        rows = special.expit(signs * (fixed + deviation * e))
        return stats.norm.pdf(e) * rows.reshape(40, 5).prod(axis=1)

    exact = np.log(integrate.quad_vec(likelihoods, -9, 9)[0]).sum()
    assert fitted.llf == pytest.approx(exact, abs=0.005)


def test_the_copulas_likelihood_is_near_the_exact_one_for_binary_series():
    data, rng, eta = grouped(60, 6, 0.0)
    data["y"] = 1 * (autoregression(rng, 0.7, (60, 6)) > -eta)
    fitted = fit("y ~ x", data, family="binomial", link="probit", serial="t | g")
    rho = fitted.params["rho"]
    # The forward algorithm, with each score on Gauss-Legendre nodes inside its own interval.
    lower, upper = np.clip(fitted._model.regression.bounds(), -7, 7)
    nodes, weights = special.roots_sh_legendre(40)
    exact = 0.0
    for rows in np.arange(360).reshape(60, 6):
        previous, mass, correlation = np.zeros(1), np.ones(1), 0.0
        for row in rows:
            points = lower[row] + (upper[row] - lower[row]) * nodes
            kernel = stats.norm.pdf(
                points[:, None], correlation * previous, np.sqrt(1 - correlation**2)
            )
            previous, correlation = points, rho
            mass = (upper[row] - lower[row]) * weights * (kernel @ mass)
        exact += np.log(mass.sum())
    assert fitted.llf == pytest.approx(exact, rel=0.003)


@pytest.mark.parametrize(("family", "rho"), [("binomial", 0.9), ("poisson", -0.6)])
def test_residuals_of_a_long_discrete_series_are_calibrated(family, rho):
    data, rng, eta = grouped(1, 4000, 0.0)
    p = special.ndtr(autoregression(rng, rho, (1, 4000)))
    y = stats.poisson.ppf(p, np.exp(eta)) if family == "poisson" else 1 * (p > special.expit(-eta))
    fitted = fit("y ~ x", data.assign(y=y), family=family, serial="t")
    u = residuals(fitted, rng=0).u
    assert fitted.params["rho"] == pytest.approx(rho, abs=3 * fitted.bse["rho"])
    assert stats.kstest(u, "norm").pvalue > 0.01
    assert all(abs(np.corrcoef(u[lag:], u[:-lag])[0, 1]) < 0.05 for lag in (1, 2, 3))


DEPENDENT = [("y ~ x + (1 | g)", None), ("y ~ x", "t | g")]


@pytest.mark.parametrize(("formula", "serial"), DEPENDENT)
def test_shift_of_follows_the_residuals(formula, serial):
    data, rng, eta = grouped(20, 8, 0.7)
    data["y"] = rng.poisson(np.exp(3 + eta))
    model = fit(formula, data, family="poisson", serial=serial)._model
    column = 1 + data.x.to_numpy() ** 2
    mean = replace(model.designs[0], offset=1e-4 * column)
    moved = model.rebuilt(replace(model.regression, designs=(mean,)), model.layout)
    change = model.bounds().upper - moved.bounds().upper
    assert np.corrcoef(change, model.shift_of(column[:, None])[:, 0])[0, 1] > 0.97
    assert np.corrcoef(change, model.directions().shift * column)[0, 1] < 0.9


@pytest.mark.parametrize("family", ["poisson", "gamma"])
@pytest.mark.parametrize(("formula", "serial"), DEPENDENT)
def test_one_step_absorbs_what_a_full_refit_does(formula, serial, family):
    data, rng, eta = grouped(24, 5, 0.6)
    data["y"] = rng.poisson(np.exp(1 + eta)) if family == "poisson" else rng.gamma(4, np.exp(eta))
    model = fit(formula, data, family=family, serial=serial)._model

    def spreads(bounds):
        u = randomise(bounds, rng.random(bounds.upper.shape))
        sums = [u, u * data.x.to_numpy(), (u**2 - 1) / np.sqrt(2)]
        return np.sum(sums, axis=2).std(axis=1) / np.sqrt(len(data))

    full = spreads(model.replicate_in_full(rng, 150))
    assert full[:2].max() < 0.7  # without a refit, each would be 1
    assert_allclose(spreads(model.one_step.replicate(rng, 1000)), full, rtol=0.25, atol=0.08)
