"""Distributions, simulations, custom models, and predictors of every type."""

import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import freqgof
from tests.cases import assert_rate, simulated
from uresiduals import GofError, InputError, Residuals, fit, residuals


def test_both_of_scipys_interfaces():
    y, mean = np.array([0.0, 1, 2, 45, -60]), np.arange(5.0)
    for dist in (stats.norm(mean, 1), stats.Normal(mu=mean, sigma=1)):
        assert_allclose(residuals(y=y, dist=dist).u, y - mean, atol=1e-9)
    counts = np.array([0, 1, 5, 9, 10])
    for dist in (stats.binom(10, 0.4), stats.Binomial(n=10, p=0.4)):
        found = residuals(y=counts, dist=dist)
        assert_allclose(found.cdf_lower, stats.binom.cdf(counts - 1, 10, 0.4))
        assert_allclose(found.cdf_upper, stats.binom.cdf(counts, 10, 0.4))


def test_a_function_of_the_predictors_and_pickling():
    table = pd.DataFrame({"x": np.arange(6.0)})
    found = residuals(y=table.x + 1, dist=lambda t: stats.norm(t.x, 2), predictors=table)
    assert_allclose(pickle.loads(pickle.dumps(found)).u, 0.5)


@pytest.mark.parametrize("count", [1, 5, 200])
@pytest.mark.parametrize("discrete", [False, True])
def test_ranks_among_any_number_of_simulations_are_normal(count, discrete):
    rng = np.random.default_rng(count)
    y, *draws = (
        rng.poisson(1.5, (count + 1, 4000)) if discrete else rng.gamma(2, size=(count + 1, 4000))
    )
    assert stats.kstest(residuals(y=y, simulations=draws, rng=0).u, "norm").pvalue > 0.001


def test_beyond_every_simulation():
    draws = np.random.default_rng(0).normal(size=(99, 6))
    found = residuals(y=[0, 0, 0, 0, 0, 1e9], simulations=draws, rng=0)
    assert special.ndtri(0.99) < found.u[-1] < 6
    assert "Beyond every simulation: 1 observation" in str(found)


def test_one_seed_does_not_give_every_data_set_the_same_jitter():
    rng, dist = np.random.default_rng(0), stats.bernoulli(0.5)
    each = [residuals(y=rng.integers(2, size=50), dist=dist, rng=0).u for _ in range(400)]
    assert_rate(sum(stats.shapiro(u).pvalue < 0.2 for u in each), 400, 0.2)


@dataclass
class Exponential:
    y: np.ndarray
    fails: bool = False

    def cdf(self, y):
        return -np.expm1(-y / self.y.mean())

    def simulate(self, rng):
        return rng.exponential(self.y.mean(), len(self.y))

    def refit(self, y):
        if self.fails and y[0] > y[1]:
            raise ValueError("no fit")
        return Exponential(y)


def test_a_custom_model_is_refitted():
    """Lilliefors' 5% point for the exponential is 1.06 / √n, far below Kolmogorov's 1.36."""
    y = np.random.default_rng(0).exponential(3, 100)
    null = freqgof.kolmogorov_smirnov(Exponential(y), n_resamples=2000, rng=0).null_distribution
    assert np.quantile(null, 0.95) * 10 == pytest.approx(1.07, abs=0.04)


def test_failed_refits_are_counted():
    model = Exponential(np.random.default_rng(0).exponential(size=30), fails=True)
    with pytest.warns(UserWarning, match="refits failed"):
        result = freqgof.shapiro_wilk(model, n_resamples=200, rng=0)
    assert_rate(result.details["failed_refits"], 200, 0.5)
    assert len(result.null_distribution) == 200 - result.details["failed_refits"]


def test_predictors_of_every_type():
    import bayesgof

    data = simulated("gaussian", 120).assign(
        flag=lambda t: t.z > 0,
        day=pd.date_range("2024-01-01", periods=120, tz="UTC"),
        same=1.0,
        twin=lambda t: 2 * t.x,
        ward=[f"w{k % 50}" for k in range(120)],
        kind=lambda t: t.g.astype("category"),
    )
    found = residuals(fit("y ~ x + z + g", data), predictors=list(data.columns.drop("y")))
    assert "ward has 50 levels" in str(found)
    assert "same does not vary" in str(found)
    assert bayesgof.check(found, n_resamples=19, tolerance=0.5, rng=0).verdict == "no misfit found"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": np.ones(6)}, "exactly one of"),
        ({"y": np.ones(6), "dist": stats.norm(np.zeros(5))}, "Lengths differ"),
        ({"y": np.ones(6), "simulations": np.ones((6, 9))}, "Transpose"),
        ({"y": -np.ones(6), "dist": stats.gamma(2)}, "outside the support"),
        ({"y": [1, 2, np.nan, 4, 5], "dist": stats.norm()}, "position 2"),
        ({"y": np.ones(3), "dist": stats.norm()}, "Too few rows"),
        ({"y": np.ones(6), "dist": stats.norm(), "predictors": np.ones(7)}, "Lengths differ"),
        ({"model": [1, 2]}, "not a supported model"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(GofError, match=message):
        residuals(**arguments)


def test_scores_must_be_finite():
    with pytest.raises(InputError, match="infinite"):
        Residuals.from_scores([0, 1, 2, 3, np.inf])


def test_a_custom_count_model_must_say_that_it_is_discrete():
    class Counts:
        y = np.random.default_rng(0).poisson(2, 50)
        cdf = stats.poisson(2).cdf

    with pytest.raises(InputError, match="discrete = True"):
        residuals(Counts())


@pytest.mark.parametrize("mean", [lambda x, a, b: a + b * x, lambda x, t: t[0] * x["x"]])
def test_a_mean_function_of_another_form_is_explained(mean):
    with pytest.raises(InputError, match="called with two arrays"):
        freqgof.least_squares(mean, np.arange(9.0), np.arange(9.0) ** 2, [0, 1])


def test_binary_data_sets_with_as_many_successes_get_their_own_jitter():
    rng, shares = np.random.default_rng(0), set()
    for _ in range(20):
        found = residuals(y=np.arange(40) % 2, dist=stats.bernoulli(rng.random(40)), rng=0)
        share = (stats.norm.cdf(found.u) - found.cdf_lower) / (found.cdf_upper - found.cdf_lower)
        shares.add(round(share.mean(), 6))
    assert len(shares) == 20
