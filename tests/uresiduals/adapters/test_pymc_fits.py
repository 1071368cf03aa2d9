"""Real PyMC and Bambi fits. The CDFs are recomputed from the draws with SciPy."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesgof
from uresiduals import InputError, UnsupportedModelError, residuals

pm = pytest.importorskip("pymc")
pytestmark = pytest.mark.pymc

SAMPLING = {"draws": 300, "tune": 300, "chains": 1, "random_seed": 0, "progressbar": False}
SAMPLING["compute_convergence_checks"] = False


def as_idata(**groups):
    """Draws of one chain, for models that need no real sampling."""
    import arviz

    groups = {g: {k: np.asarray(v)[None] for k, v in each.items()} for g, each in groups.items()}
    return arviz.from_dict(**groups) if arviz.__version__[0] == "0" else arviz.from_dict(groups)


def draws(idata, name):
    values = idata.posterior[name].to_numpy()[0]
    return values.reshape(len(values), -1)


@pytest.fixture(scope="module")
def line():
    rng = np.random.default_rng(0)
    x = rng.normal(size=120)
    y = 1 + x + 0.7 * x**2 + rng.normal(size=120)
    with pm.Model() as model:
        mean = pm.Normal("a", 0, 100) + pm.Normal("b", 0, 100) * pm.Data("x", x)
        pm.Normal("y", mean, 1.0, observed=pm.Data("response", y))
        idata = pm.sample(**SAMPLING | {"draws": 1500})
    return model, idata, x, y


def test_analytic_cdf_over_draws(line):
    model, idata, x, y = line
    found = residuals((model, idata))
    expected = stats.norm.cdf(y, draws(idata, "a") + draws(idata, "b") * x).mean(axis=0)
    assert_allclose(found.cdf_upper, expected, atol=1e-9)
    assert not found.discrete
    assert list(found.predictors) == ["x"]
    report = bayesgof.check((model, idata), rng=0)
    assert report.findings[0].label == "mean(x)"
    assert "analytic CDF" in str(report)
    assert "leave-one-out" not in str(report)


def test_leave_one_out_matches_the_closed_form(line):
    model, idata, x, y = line
    idata = pm.compute_log_likelihood(idata.copy(), model=model, progressbar=False)
    found = residuals((model, idata))
    design = np.column_stack([np.ones_like(x), x])
    hat = design @ np.linalg.pinv(design)
    exact = (y - hat @ y) / np.sqrt(1 - np.diag(hat))
    error = np.abs(found.u - exact).mean()
    assert error < 0.01
    assert error < np.abs(residuals(line[:2]).u - exact).mean() / 2
    assert "leave-one-out" in found.notes[0]


def test_counts_keep_both_bounds_and_a_far_tail():
    rates, y = np.linspace(2, 3, 20), np.array([0, 1, 2, 3, 5, 90])
    with pm.Model() as model:
        pm.Poisson("y", pm.HalfNormal("rate"), observed=y)
    found = residuals((model, as_idata(posterior={"rate": rates})), rng=0)
    assert_allclose(found.cdf_lower, stats.poisson.cdf(y - 1, rates[:, None]).mean(axis=0))
    assert_allclose(found.cdf_upper, stats.poisson.cdf(y, rates[:, None]).mean(axis=0))
    far = [stats.norm.isf(stats.poisson.sf(k, rates).mean()) for k in (89, 90)]
    assert far[0] <= found.u[-1] <= far[1]


def test_atoms_of_a_continuous_response():
    y, means = np.array([0, 0.5, 1.0, 0, 2, 1.5]), np.linspace(0, 1, 10)
    with pm.Model() as model:
        pm.Censored("y", pm.Normal.dist(pm.Normal("m"), 1), 0, 2, observed=y)
    found = residuals((model, as_idata(posterior={"m": means})), rng=0)
    cdf = stats.norm.cdf(y, means[:, None]).mean(axis=0)
    assert_allclose(found.cdf_lower, np.where(y == 0, 0, cdf))
    assert_allclose(found.cdf_upper, np.where(y == 2, 1, cdf))


def test_without_a_density_predictive_draws_are_used():
    def skewed(place, rng=None, size=None):
        return stats.skewnorm.rvs(3, place, size=size, random_state=rng)

    y, places = np.linspace(-0.5, 2, 30), np.zeros(2000)
    with pm.Model() as model:
        pm.CustomDist("y", pm.Normal("m", 5, 1), random=skewed, observed=y)
    idata = as_idata(posterior={"m": places})
    found = residuals((model, idata), rng=1)
    assert_allclose(found.cdf_upper, stats.skewnorm.cdf(y, 3), atol=0.04)
    assert "posterior predictive" in found.notes[0]
    assert_allclose(residuals((model, idata), rng=1).u, found.u)
    stored = as_idata(posterior={"m": places[:9]}, posterior_predictive={"y": np.zeros((9, 30))})
    assert_allclose(residuals((model, stored)).cdf_upper, np.where(y > 0, 1, 0.1))


def test_refusals():
    with pm.Model() as model:
        mean = pm.Normal("m") + pm.Normal("other")
        pm.Normal("y", mean, observed=np.arange(6.0))
        pm.MvNormal("joint", mean * np.ones(6), np.eye(6), observed=np.arange(6.0))
    idata = as_idata(posterior={"m": np.zeros(9)})
    with pytest.raises(InputError, match="several observed variables"):
        residuals((model, idata))
    with pytest.raises(InputError, match="no draws of other"):
        residuals((model, idata), var_name="y")
    with pytest.raises(UnsupportedModelError, match="multivariate"):
        residuals((model, idata), var_name="joint")
    with pytest.raises(UnsupportedModelError, match="pair"):
        residuals(model)
    with pytest.raises(UnsupportedModelError, match="result of sampling"):
        residuals((model, None), var_name="y")


def test_bambi_with_group_effects_and_a_dropped_row():
    bambi = pytest.importorskip("bambi")
    rng = np.random.default_rng(1)
    g = np.repeat(np.arange(15), 8)
    data = pd.DataFrame({"x": rng.normal(3, 1, 120), "g": g, "unused": rng.normal(size=120)})
    data["y"] = rng.poisson(np.exp(0.4 * data.x + 0.5 * rng.normal(size=15)[g]))
    data.loc[4, "x"] = np.nan
    model = bambi.Model("y ~ x + (1|g)", data, family="poisson", dropna=True)
    idata = model.fit(**SAMPLING)
    found, kept = residuals((model, idata), rng=0), data.dropna()
    eta = (
        draws(idata, "Intercept")
        + draws(idata, "x") * kept.x.values
        + draws(idata, "1|g")[:, kept.g]
    )
    cdf = stats.poisson.cdf(kept.y, np.exp(eta))
    left_out = np.average(cdf, axis=0, weights=1 / stats.poisson.pmf(kept.y, np.exp(eta)))
    error = np.abs(found.cdf_upper - left_out).mean()
    assert error < np.abs(cdf.mean(axis=0) - left_out).mean() / 5
    assert list(found.rows) == list(found.labels) == list(kept.index)
    assert list(found.predictors) == ["x", "g"]
    assert "mu" not in idata.posterior
    model.compute_log_likelihood(idata)
    assert_allclose(residuals((model, idata)).cdf_upper, found.cdf_upper, atol=1e-8)
    report = bayesgof.check((model, idata), predictors=["x", "g", "unused"], rng=0)
    assert report.verdict == "no misfit found"
    assert "leave-one-out" in str(report)


def test_bambi_logistic_with_a_missed_curve():
    bambi = pytest.importorskip("bambi")
    rng = np.random.default_rng(2)
    x = rng.normal(size=300)
    data = pd.DataFrame(
        {"x": x, "y": np.where(rng.random(300) < special.expit(x + 1.5 * x**2 - 1), "yes", "no")}
    )
    model = bambi.Model("y['yes'] ~ x", data, family="bernoulli")
    idata = model.fit(**SAMPLING)
    found = residuals((model, idata), rng=0)
    chance = special.expit(draws(idata, "Intercept") + draws(idata, "x") * x).mean(axis=0)
    assert_allclose(
        found.cdf_upper - found.cdf_lower, np.where(data.y == "yes", chance, 1 - chance)
    )
    assert bayesgof.diagnose(found, rng=0).findings[0].label == "mean(x)"
