"""Fits on rows that they have not seen, against SciPy and against their own training rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesgof
from uresiduals import InputError, UnsupportedModelError, fit, residuals


def rows(seed, n):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n), "g": rng.choice(list("abc"), n)})
    data["hours"] = rng.uniform(1, 3, n)
    data["y"] = data.x + rng.normal(size=n)
    data["k"] = rng.negative_binomial(3, 3 / (3 + data.hours * np.exp(0.4 * data.x)))
    data["yes"] = rng.binomial(1, special.expit(data.x))
    data["t"] = np.exp(data.y / 2)
    return data.set_axis([f"r{k}" for k in range(n)])


OLD, NEW = rows(0, 2000), rows(1, 300)


def test_the_residual_is_the_prediction_error():
    model = fit("y ~ x + g", OLD)
    new = NEW.assign(x=NEW.x.where(NEW.x < 2))
    found = residuals(model, data=new)
    errors = (new.y - model.predict(new).to_numpy()).dropna()
    assert_allclose(found.u, errors / np.exp(model.params["log scale: Intercept"]))
    assert list(found.labels) == list(errors.index)
    assert found.specification.held_out
    assert not found.directions.mean.size
    assert "small" not in " ".join(found.notes)
    assert list(residuals(model, data=NEW, predictors=["hours"]).predictors) == ["hours"]
    assert "training set is small" in " ".join(residuals(fit("y ~ x", NEW), data=OLD).notes)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ bs(x, df=4, lower_bound=-9, upper_bound=9)", {"dispersion": "~ g"}),
        ("k ~ x", {"family": "negative-binomial", "exposure": "hours"}),
        ("k ~ x", {"family": "poisson", "zero_inflation": "~ g"}),
        ("k ~ x", {"family": "poisson", "hurdle": "~ x"}),
        ("np.minimum(k, 3) ~ x", {"family": "ordinal"}),
        ("np.minimum(y, 1) ~ x", {"ceiling": 1}),
        ("np.round(y) ~ x", {"rounding": 1}),
        ("t ~ x", {"family": "weibull", "event": "yes"}),
    ],
)
def test_some_of_the_training_rows_keep_their_residuals(formula, options):
    model = fit(formula, NEW, **options)
    own, again = residuals(model), residuals(model, data=NEW.iloc[200:])
    assert_allclose(again.cdf_lower, own.cdf_lower[200:], atol=1e-9)
    assert_allclose(again.cdf_upper, own.cdf_upper[200:], atol=1e-9)
    assert 0 < bayesgof.check(again, n_resamples=19, rng=0, n_jobs=1).tests.pvalue <= 1


def test_a_drift_in_level_or_spread_is_a_finding():
    model = fit("y ~ x", OLD)

    def diagnosed(y):
        return bayesgof.diagnose(model, data=NEW.assign(y=y), rng=0, n_jobs=1)

    assert diagnosed(NEW.y).verdict == "no misfit found"
    level, spread = (diagnosed(y).findings[0] for y in (NEW.y + 0.5, NEW.x + 1.5 * (NEW.y - NEW.x)))
    assert (level.kind, level.predictors) == ("mean", ())
    assert (spread.kind, spread.predictors) == ("spread", ())


def test_statsmodels_fits_keep_their_own_estimates():
    line = smf.ols("y ~ standardize(x) + C(g)", OLD).fit()
    scale = np.sqrt(line.ssr / line.nobs)
    assert_allclose(residuals(line, data=NEW).u, (NEW.y - line.predict(NEW)) / scale, atol=1e-6)
    logit = smf.logit("yes ~ x", OLD).fit(disp=0)
    found = residuals(logit, data=NEW)
    assert_allclose(found.fitted, logit.predict(NEW), atol=1e-6)
    assert found.specification.library == "statsmodels"

    family = sm.families.NegativeBinomial(alpha=2.0)
    counts = smf.glm("k ~ x + g", OLD, family=family, exposure=OLD.hours).fit()
    mean = counts.predict(NEW, exposure=NEW.hours)
    expected = stats.nbinom.cdf(NEW.k, 0.5, 0.5 / (0.5 + mean))
    assert_allclose(residuals(counts, data=NEW).cdf_upper, expected)
    with pytest.raises(InputError, match="'z'"):
        residuals(counts, data=NEW.assign(g="z"))


def test_bad_new_rows():
    for model in (
        fit("k ~ x + g", OLD, family="poisson"),
        smf.poisson("k ~ x + g", OLD).fit(disp=0),
    ):
        with pytest.raises(InputError, match="'z'"):
            residuals(model, data=NEW.assign(g="z"))
        with pytest.raises(InputError, match="'k'"):
            residuals(model, data=NEW.drop(columns="k"))
        with pytest.raises(InputError, match="outside the support"):
            residuals(model, data=NEW.assign(k=-NEW.k))
        with pytest.raises(InputError, match="Too few rows"):
            residuals(model, data=NEW.iloc[:3])
    with pytest.raises(UnsupportedModelError, match="formula"):
        residuals(sm.OLS(OLD.y.to_numpy(), OLD.x.to_numpy()).fit(), data=NEW)
    with pytest.raises(UnsupportedModelError, match="cannot be applied to new rows"):
        residuals(residuals(model), data=NEW)


def panel(seed, groups):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"g": 1000 * seed + np.repeat(np.arange(groups), 4)})
    data["t"] = np.tile(np.arange(4), groups)
    data["x"] = rng.normal(size=len(data))
    data["y"] = data.x + np.repeat(rng.normal(size=groups), 4) + rng.normal(size=len(data))
    return data


def test_new_groups_are_whitened_by_the_fitted_covariance():
    old, new = panel(0, 100), panel(1, 20)
    result = smf.mixedlm("y ~ x", old, groups="g").fit(reml=False)
    root = np.linalg.cholesky(result.cov_re.iloc[0, 0] + result.scale * np.eye(4))
    errors = (new.y - result.predict(new)).to_numpy().reshape(20, 4)
    for model in (result, fit("y ~ x + (1 | g)", old)):
        found = residuals(model, data=new, time="t")
        assert_allclose(found.u, np.linalg.solve(root, errors.T).T.ravel(), atol=2e-3)
    assert bayesgof.check(model, data=new, rng=0, n_jobs=1).verdict == "no misfit found"


def test_new_rows_of_a_serial_model():
    model = fit("y ~ x", panel(0, 30), serial="t | g")
    again = residuals(model, data=panel(0, 30).iloc[60:])
    assert_allclose(again.u, residuals(model).u[60:], atol=1e-8)


def test_a_large_drift_leads_a_lesser_fault():
    errors = np.random.default_rng(0).standard_t(4, len(NEW)) / np.sqrt(2)
    new = NEW.assign(y=NEW.x + 1 + errors)
    first = bayesgof.diagnose(fit("y ~ x", OLD), data=new, rng=0, n_jobs=1).findings[0]
    assert (first.kind, first.predictors) == ("mean", ())
