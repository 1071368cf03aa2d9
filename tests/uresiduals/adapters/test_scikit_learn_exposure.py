"""Exposures, offsets and weights for estimators, against folds that are fitted by statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

pytest.importorskip("sklearn")
from sklearn import compose, linear_model, model_selection, neighbors
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import bayesgof
from uresiduals import residuals
from uresiduals.conventions.errors import InputError, UnsupportedModelError

RNG, N = np.random.default_rng(0), 300
X = pd.DataFrame(RNG.normal(size=(N, 2)), columns=["a", "b"])
YEARS = pd.Series(RNG.uniform(0.1, 3, N), name="years")
MEAN = YEARS * np.exp(0.5 * X.a - 0.3 * X.b)
CLAIMS, COST = RNG.poisson(MEAN), RNG.gamma(3, MEAN / 3)
FOLDS = model_selection.KFold(3)
POISSON = linear_model.PoissonRegressor(alpha=0, tol=1e-10, solver="newton-cholesky")
LOG_GAMMA = sm.families.Gamma(sm.families.links.Log())


def by_statsmodels(y, family):
    design, means = sm.add_constant(X), np.empty(N)
    for train, test in FOLDS.split(X):
        fit = sm.GLM(y[train], design.iloc[train], family, offset=np.log(YEARS[train])).fit()
        means[test] = fit.predict(design.iloc[test], offset=np.log(YEARS[test]))
    return means


EXPECTED = by_statsmodels(CLAIMS, sm.families.Poisson())
WAYS = {
    "exposure": {"y": CLAIMS, "exposure": YEARS},
    "offset": {"y": CLAIMS, "offset": np.log(YEARS)},
    "weights": {"y": CLAIMS / YEARS, "weights": YEARS},
}


def glum_poisson():
    return pytest.importorskip("glum").GeneralizedLinearRegressor(
        family="poisson", gradient_tol=1e-8
    )


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    "make",
    [
        lambda: POISSON,
        lambda: make_pipeline(StandardScaler(), make_pipeline(POISSON)),
        lambda: model_selection.GridSearchCV(
            make_pipeline(POISSON), {"poissonregressor__alpha": [0]}, cv=2
        ),
        glum_poisson,
        lambda: make_pipeline(StandardScaler(), glum_poisson()),
    ],
)
def test_each_way_gives_the_poisson_regression_with_an_offset(make, way):
    found = residuals(make(), X=X, cv=FOLDS, **WAYS[way])
    assert_allclose(found.cdf_upper, stats.poisson.cdf(CLAIMS, EXPECTED), atol=1e-5)
    assert list(found.predictors) == ["a", "b", "the offset" if way == "offset" else "years"]
    assert not any("keeps no record" in note for note in found.notes if way != "weights")


@pytest.mark.parametrize("way", WAYS)
def test_the_calibration_is_of_the_rate(way):
    found = bayesgof.diagnose(POISSON, X=X, cv=FOLDS, max_rows=50, rng=0, n_jobs=1, **WAYS[way])
    design = sm.add_constant(np.log(EXPECTED / YEARS))
    direct = sm.GLM(CLAIMS, design, sm.families.Poisson(), exposure=YEARS).fit()
    assert found.calibration.slope == pytest.approx(direct.params.iloc[1], rel=1e-5)
    assert found.calibration.observed_to_expected == pytest.approx(CLAIMS.sum() / EXPECTED.sum())


def test_an_offset_for_a_gamma_loss_that_takes_none():
    estimator = linear_model.GammaRegressor(alpha=0, tol=1e-10, solver="newton-cholesky")
    found = residuals(estimator, X=X, y=COST, offset=np.log(YEARS), cv=FOLDS)
    assert_allclose(found.fitted, by_statsmodels(COST, LOG_GAMMA), rtol=1e-4)


def test_lightgbm_with_an_exposure_or_an_initial_score():
    lightgbm = pytest.importorskip("lightgbm")
    estimator = lightgbm.LGBMRegressor(objective="poisson", n_estimators=5, n_jobs=1, verbose=-1)
    estimator.fit(X, CLAIMS, init_score=np.log(YEARS))
    means = np.exp(estimator.predict(X, raw_score=True) + np.log(YEARS))
    every = [(np.arange(200), np.arange(200, N))]
    assert_allclose(residuals(estimator, X=X, cv=None, **WAYS["offset"]).fitted, means)
    for way, y, keywords in [
        ("offset", CLAIMS, {"init_score": np.log(YEARS[:200])}),
        ("exposure", CLAIMS / YEARS, {"sample_weight": YEARS[:200]}),
    ]:
        rates = estimator.fit(X[:200], y[:200], **keywords).predict(X[200:])
        found = residuals(estimator, X=X, cv=every, **WAYS[way])
        assert_allclose(found.cdf_upper, stats.poisson.cdf(CLAIMS[200:], rates * YEARS[200:]))


def test_the_family_is_read_from_the_loss():
    glum, lightgbm = pytest.importorskip("glum"), pytest.importorskip("lightgbm")
    linear = glum.GeneralizedLinearRegressor
    for estimator, y, family in [
        (linear(family="gamma"), COST, "gamma"),
        (linear(family=glum.TweedieDistribution(1)), CLAIMS, "poisson"),
        (linear(family="tweedie (1.5)"), COST * CLAIMS, "tweedie"),
        (linear(family="negative.binomial"), CLAIMS, "negative-binomial"),
        (linear(family="poisson"), COST, "gaussian"),
        (lightgbm.LGBMRegressor(objective="gamma", n_jobs=1, verbose=-1), COST, "gamma"),
    ]:
        found = residuals(estimator.fit(X, y), X=X, y=y, cv=None, exposure=YEARS)
        assert found.specification.family == family
    assert residuals(POISSON, X=X, y=CLAIMS, family="gaussian").specification.family == "gaussian"


def test_a_rate_that_changes_with_the_exposure_is_found_along_it():
    y = np.random.default_rng(1).poisson(5 * MEAN / YEARS**0.5)
    found = bayesgof.diagnose(POISSON, X=X, y=y, exposure=YEARS, max_rows=50, rng=0, n_jobs=1)
    assert found.findings[0].label == "mean(years)"
    assert found.findings[0].advice == "Try years as a feature too."


@pytest.mark.parametrize(
    ("estimator", "keywords", "error", "words"),
    [
        (POISSON, {"exposure": YEARS[:9]}, InputError, "Lengths differ"),
        (POISSON, {"exposure": YEARS * (X.a > 0)}, InputError, "zero or negative"),
        (POISSON, {"exposure": YEARS.where(X.a > 0)}, InputError, "exposure"),
        (POISSON, {"weights": "years"}, InputError, "years"),
        (linear_model.LogisticRegression(), {"exposure": YEARS}, InputError, "not a rate"),
        (linear_model.LogisticRegression(), {"offset": YEARS}, UnsupportedModelError, "offset"),
    ],
)
def test_bad_input(estimator, keywords, error, words):
    with pytest.raises(error, match=words):
        residuals(estimator, X=X, y=np.minimum(CLAIMS, 1), **keywords)


def test_an_estimator_without_weights_says_so():
    found = residuals(neighbors.KNeighborsRegressor(30), X=X, family="poisson", **WAYS["exposure"])
    assert any("takes no sample_weight" in note for note in found.notes)


def test_unseen_levels_on_new_rows():
    old = X.assign(g=pd.Categorical(np.arange(N) % 3))
    new = old.assign(g=pd.Categorical(np.where(np.arange(N) % 100 == 0, 7, old.g)))
    encoder = compose.make_column_transformer((OneHotEncoder(), ["g"]), remainder="passthrough")
    glum = glum_poisson().set_params(drop_first=True)
    for estimator in (make_pipeline(encoder, linear_model.PoissonRegressor()), glum):
        estimator.fit(old, CLAIMS)
        found = residuals(estimator, X=new, cv=None, **WAYS["exposure"])
        assert found.rows.tolist() == np.flatnonzero(new.g != 7).tolist()
        assert any("Left out 3 rows of 300" in note for note in found.notes)
        with pytest.raises(InputError, match="All 300 rows"):
            residuals(estimator, X=new.assign(g=pd.Categorical([7] * N)), y=CLAIMS, cv=None)
