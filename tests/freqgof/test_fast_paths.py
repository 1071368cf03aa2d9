"""Each fast route against the plain computation that it replaces."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from freqgof import fit, residuals, trends
from freqgof.efficient_scores import basis_functions, basis_means
from freqgof.quick_refits import QuickRefits
from freqgof.quick_residuals import quick_residuals
from freqgof.resampling import Draws
from tests.cases import simulated
from uresiduals.data import bases
from uresiduals.numerics.tails import randomise

MODELS = {
    "poisson": {"family": "poisson"},
    "poisson with exposure": {"family": "poisson", "exposure": "size"},
    "large counts": {"family": "poisson", "formula": "I(300 * y) ~ x + z"},
    "poisson sqrt": {"family": "poisson", "link": "sqrt"},
    "binary": {"family": "binomial"},
    "probit": {"family": "binomial", "link": "probit"},
    "trials": {"family": "binomial", "formula": "y + size ~ x + z"},
    "gamma": {"family": "gamma"},
    "gamma of a small shape": {"family": "gamma", "formula": "I(y**5) ~ x + z"},
    "gamma inverse": {"family": "gamma", "link": "inverse", "formula": "y ~ g"},
}


def null_model(name):
    options = {"formula": "y ~ x + z + g"} | MODELS[name]
    data = simulated(options["family"], 200).assign(size=np.arange(200) % 4 + 1)
    return residuals(fit(data=data, **options)).null_model


@pytest.mark.parametrize("name", MODELS)
def test_quick_refits_give_the_residuals_of_full_ones(name):
    model = null_model(name)
    rng = np.random.default_rng(0)
    bounds = model.replicate(rng, 40)
    expected = randomise(bounds, rng.random(bounds.upper.shape))
    assert_allclose(QuickRefits.of(model).draw(np.random.default_rng(0), 40), expected, atol=0.01)


def test_counts_far_in_a_tail_keep_their_digits():
    model = null_model("poisson")
    y = np.array([[0.0, 90.0, 3.0]])
    eta = np.log([[80.0, 2.0, 3.0]])
    uniform = np.full((1, 3), 0.3)
    expected = randomise(model.family.bounds(y, [eta], model.weights), uniform)
    assert_allclose(
        quick_residuals(model.family, y, [eta], model.weights, uniform), expected, rtol=1e-9
    )


@pytest.mark.parametrize("order", [1, 2, 5, 10, 50])
@pytest.mark.parametrize("name", ["legendre", "cosine"])
def test_the_means_of_the_basis_functions(name, order):
    p = np.random.default_rng(0).random((3, 40))
    expected = basis_functions(name, order)(p).mean(axis=1)
    assert_allclose(basis_means(name, order, p), expected, atol=1e-10)


def test_a_trend_is_a_weighted_sum_over_least_squares_fits():
    unfitted = residuals(fit("y ~ 1", simulated("gaussian", 80)), predictors=["x", "g"])
    u = unfitted.u
    expected = []
    for predictor in unfitted.axes:
        logs = [
            np.log(weight) + np.sum((u @ series.columns[:, :order]) ** 2) / 160 - 1.2 * order
            for series in bases.mean_curves(predictor)
            for order, weight in zip(series.orders, series.weights, strict=True)
        ]
        expected.append(special.logsumexp(logs))
    assert_allclose(trends.mean_trends(unfitted)[1](Draws(u[None]))[0], expected)


@pytest.mark.parametrize("size", [0.05, 0.7, 3, 20, 400])
@pytest.mark.parametrize("name", ["poisson", "gamma"])
def test_the_series_match_the_families(name, size):
    rng = np.random.default_rng(0)
    family = null_model(name).family
    eta = [np.log(size) + rng.normal(0, 0.3, (5, 400))]
    if name == "gamma":
        eta.append(-np.log(size) + rng.normal(0, 0.1, (5, 1)))
    weights = np.ones(1)
    y = family.sample(rng, eta, weights, (5, 400))
    uniform = rng.random(y.shape)
    expected = randomise(family.bounds(y, eta, weights), uniform)
    assert_allclose(quick_residuals(family, y, eta, weights, uniform), expected, atol=1e-6)
