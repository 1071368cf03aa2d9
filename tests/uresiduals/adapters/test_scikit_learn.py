"""scikit-learn estimators, against `cross_val_predict` and SciPy."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, special, stats

import bayesgof
from uresiduals import InputError, UnsupportedModelError, residuals

pytest.importorskip("sklearn")
from sklearn import cluster, compose, ensemble, linear_model, pipeline, preprocessing, svm, tree
from sklearn import model_selection as selection

LINE = linear_model.LinearRegression()
FOLDS = selection.KFold(4, shuffle=True, random_state=0)
RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(200, 2)), columns=["a", "b"], index=np.arange(200) + 1000)
NOISE = RNG.normal(size=200)
Y = 2 * X.a + NOISE
COUNTS = RNG.poisson(np.exp(1 + 0.5 * X.a))
LABELS = np.where(RNG.random(200) < special.expit(2 * X.a), "yes", "no")


def test_out_of_fold_errors_over_their_own_spread():
    found = residuals(LINE, X=X, y=Y, cv=FOLDS)
    predicted = selection.cross_val_predict(LINE, X, Y, cv=FOLDS)
    assert_allclose(found.fitted, predicted)
    assert_allclose(found.u, (Y - predicted) / np.sqrt(np.mean((Y - predicted) ** 2)), atol=1e-6)
    assert list(found.labels) == list(X.index)
    assert found.specification.library == "scikit-learn"
    assert not hasattr(LINE, "coef_")


def test_folds_are_shuffled_and_the_seed_repeats_a_forest():
    order = np.argsort(Y.to_numpy())
    report = bayesgof.check(LINE, X=X.iloc[order], y=Y.iloc[order], rng=0, n_jobs=1)
    assert report.verdict == "no misfit found"
    forest = ensemble.RandomForestRegressor(3)
    first, again, other = (residuals(forest, X=X, y=Y, rng=seed).u for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)
    assert forest.random_state is None


def test_a_missed_curve_is_named():
    found = bayesgof.diagnose(LINE, X=X, y=Y + X.b**2, rng=0, n_jobs=1)
    assert found.findings[0].label == "mean(b)"
    assert "~" not in found.findings[0].advice


def test_a_classifier_in_a_pipeline_with_text():
    table = X.assign(kind=np.where(X.b > 0, "u", "v"))
    encode = compose.make_column_transformer(
        (preprocessing.OneHotEncoder(), ["kind"]), remainder="passthrough"
    )
    model = pipeline.make_pipeline(encode, linear_model.LogisticRegression())
    found = residuals(model, X=table, y=LABELS, cv=FOLDS)
    chances = selection.cross_val_predict(model, table, LABELS, cv=FOLDS, method="predict_proba")
    assert_allclose(
        found.cdf_upper - found.cdf_lower, np.where(LABELS == "yes", chances[:, 1], chances[:, 0])
    )
    assert list(found.predictors) == ["a", "b", "kind"]


def test_a_certain_classifier_is_named_and_flagged():
    found = bayesgof.diagnose(tree.DecisionTreeClassifier(), X=X, y=LABELS, rng=0, n_jobs=1)
    assert found.verdict == "misfit"
    assert "certain of y in 200 rows" in " ".join(found.notes)


def test_counts_as_fitted_and_the_default_penalty():
    model = linear_model.PoissonRegressor().fit(X, COUNTS)
    found = residuals(model, X=X, y=COUNTS, family="poisson", cv=None)
    assert_allclose(found.cdf_upper, stats.poisson.cdf(COUNTS, model.predict(X)))
    assert "penalised (alpha=1.0)" in " ".join(found.notes)
    assert 'family="poisson"' in " ".join(residuals(model, X=X, y=COUNTS).notes)


def test_splitters_with_groups_or_untested_rows():
    groups = np.arange(200) % 10
    cv = selection.GroupKFold(5)
    found = residuals(LINE, X=X, y=Y, cv=cv, groups=groups)
    assert_allclose(found.fitted, selection.cross_val_predict(LINE, X, Y, cv=cv, groups=groups))
    later = residuals(LINE, X=X, y=Y, cv=selection.TimeSeriesSplit(4))
    assert list(later.rows) == list(range(40, 200))


def test_sparse_and_missing_features():
    assert list(residuals(LINE, X=sparse.csr_array(X), y=Y.to_numpy()).predictors) == ["x1", "x2"]
    gappy = X.assign(b=X.b.where(X.b < 1))
    assert list(residuals(tree.DecisionTreeRegressor(), X=gappy, y=Y).predictors) == ["a"]


@pytest.mark.parametrize(
    ("model", "keywords", "error", "words"),
    [
        (LINE, {"X": None}, InputError, "keeps no data"),
        (LINE, {"y": Y.to_numpy()[:50]}, InputError, "Lengths differ"),
        (LINE, {"y": Y.where(Y < 3)}, InputError, "y is missing"),
        (LINE, {"y": X}, InputError, "one output"),
        (LINE, {"cv": None}, InputError, "Fit it first"),
        (LINE, {"cv": 1}, InputError, "cv must be"),
        (LINE, {"cv": "five"}, InputError, "cv must be"),
        (LINE, {"cv": selection.RepeatedKFold()}, InputError, "more than once"),
        (LINE, {"cv": selection.GroupKFold()}, InputError, "groups="),
        (LINE, {"family": "poisson"}, InputError, "outside the support"),
        (LINE, {"family": "poisson", "y": COUNTS}, InputError, "not a possible mean"),
        (LINE, {"data": X}, InputError, "cv=None"),
        (svm.LinearSVC(), {"y": LABELS}, UnsupportedModelError, "no probabilities"),
        (
            linear_model.LogisticRegression(),
            {"y": 0 * COUNTS},
            UnsupportedModelError,
            "two classes",
        ),
        (
            linear_model.LogisticRegression(),
            {"y": LABELS, "family": "gamma"},
            InputError,
            "binomial",
        ),
        (cluster.KMeans(), {}, UnsupportedModelError, "neither"),
    ],
)
def test_bad_input(model, keywords, error, words):
    with pytest.raises(error, match=words):
        residuals(model, **{"X": X, "y": Y} | keywords)


def test_its_keywords_are_refused_for_other_models():
    model = bayesgof.fit("y ~ a", X.assign(y=Y))
    for keywords in ({"family": "poisson"}, {"cv": None}, {"X": X}):
        for given in (model, residuals(model)):
            with pytest.raises(InputError, match="only to a scikit-learn"):
                bayesgof.check(given, **keywords)


def test_sampling_error_is_forgiven_and_overfitting_is_not():
    wide = np.random.default_rng(1).normal(size=(200, 25))
    weak = bayesgof.diagnose(LINE, X=wide, y=NOISE, rng=0, n_jobs=1)
    assert weak.verdict == "no misfit found"
    assert "calibration slope" in " ".join(weak.notes)
    deep = bayesgof.diagnose(tree.DecisionTreeRegressor(), X=X, y=X.a + NOISE, rng=0, n_jobs=1)
    assert deep.verdict == "misfit"


@pytest.mark.parametrize("family", ["gamma", "lognormal", "weibull"])
def test_the_prediction_is_the_mean_of_the_family(family):
    found = residuals(linear_model.GammaRegressor(alpha=0), X=X, y=np.exp(Y / 2), family=family)
    assert_allclose(found.null_model.fitted, found.fitted, rtol=1e-6)
