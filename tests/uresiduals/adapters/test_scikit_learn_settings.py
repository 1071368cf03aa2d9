"""Estimators that are flagged for doing as they were asked, and estimators inside others."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

from uresiduals import InputError, residuals

pytest.importorskip("sklearn")
import sklearn
from sklearn import calibration, compose, ensemble, frozen, naive_bayes, svm, tree
from sklearn import linear_model as linear
from sklearn import model_selection as selection
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, PowerTransformer, StandardScaler

RNG = np.random.default_rng(4)
X = pd.DataFrame(RNG.normal(size=(90, 2)), columns=["a", "b"])
Y = np.exp(1 + 0.3 * X.a + 0.3 * RNG.normal(size=90))
LABELS = RNG.random(90) < special.expit(X.a - 1)
GROUPS = np.arange(90) // 6
LINE = linear.LinearRegression()
UPPER = linear.QuantileRegressor(quantile=0.8, alpha=0)
BALANCED = linear.LogisticRegression(class_weight="balanced")


class WithOffset(linear.LinearRegression):
    def fit(self, X, y, offset=0):
        return super().fit(X, y - offset)


def said(estimator, y=Y, **keywords):
    return " ".join(residuals(estimator, X=X, y=y, rng=0, **{"cv": 2} | keywords).remarks)


@pytest.mark.parametrize(
    ("estimator", "words"),
    [
        (UPPER, "0.8 quantile"),
        (ensemble.GradientBoostingRegressor(loss="quantile", n_estimators=2), "0.9 quantile"),
        (tree.DecisionTreeRegressor(criterion="absolute_error", max_depth=2), "median"),
        (linear.HuberRegressor(), "huber"),
        (svm.SVR(), "epsilon_insensitive"),
        (linear.RANSACRegressor(), "robust centre"),
        (compose.TransformedTargetRegressor(LINE, func=np.log, inverse_func=np.exp), "y (log)"),
        (compose.TransformedTargetRegressor(LINE, transformer=PowerTransformer()), "transforms y"),
        (compose.TransformedTargetRegressor(UPPER, transformer=StandardScaler()), "quantile"),
        (make_pipeline(StandardScaler(), ensemble.BaggingRegressor(UPPER, 2)), "quantile"),
        (ensemble.VotingRegressor([("line", LINE), ("upper", UPPER)]), "quantile"),
        (ensemble.StackingRegressor([("line", LINE)], UPPER, cv=2), "quantile"),
        (selection.GridSearchCV(UPPER, {"quantile": [0.3]}, cv=2), "0.3 quantile"),
        (make_pipeline(StandardScaler(), WithOffset()), "offset="),
    ],
)
def test_a_regressor_that_predicts_no_mean_says_so(estimator, words):
    assert words in said(estimator)
    assert words in said(sklearn.clone(estimator).fit(X, Y), cv=None)


@pytest.mark.parametrize(
    "estimator",
    [
        LINE,
        ensemble.GradientBoostingRegressor(n_estimators=2),
        compose.TransformedTargetRegressor(LINE, transformer=StandardScaler()),
        ensemble.StackingRegressor([("upper", UPPER)], LINE, cv=2),
        make_pipeline(selection.GridSearchCV(linear.Ridge(), {"alpha": [1, 2]}, cv=2)),
    ],
)
def test_one_that_does_has_no_such_note(estimator):
    assert "alone" not in said(estimator)


def test_classes_that_were_reweighted_or_penalised():
    assert "class_weight='balanced'" in said(make_pipeline(StandardScaler(), BALANCED), LABELS)
    assert "class_weight" in said(linear.LogisticRegression(class_weight={1: 5}), LABELS)
    assert "priors" in said(naive_bayes.GaussianNB(priors=[0.5, 0.5]), LABELS)
    assert "class_weight" not in said(calibration.CalibratedClassifierCV(BALANCED, cv=2), LABELS)
    assert "penalised (C=0.01)" in said(linear.LogisticRegression(C=0.01), LABELS)
    assert "penalised" not in said(linear.LogisticRegression(C=np.inf), LABELS)


def test_a_frozen_part_is_not_called_out_of_fold():
    part = frozen.FrozenEstimator(tree.DecisionTreeRegressor(max_depth=3).fit(X, Y))
    scaler = frozen.FrozenEstimator(StandardScaler().fit(X))
    for estimator in (part, ensemble.VotingRegressor([("a", part)]), make_pipeline(scaler, LINE)):
        assert "is frozen" in said(estimator)
        assert "Predictions are out of fold" not in said(estimator)


@pytest.mark.parametrize("routing", [False, True])
def test_a_search_gets_the_groups_of_its_training_rows(routing):
    outer = selection.GroupKFold(3)
    search = selection.GridSearchCV(linear.Ridge(), {"alpha": [1, 30]}, cv=selection.GroupKFold(2))
    expected = selection.cross_val_predict(
        search, X, Y, cv=outer, groups=GROUPS, params={"groups": GROUPS}
    )
    with sklearn.config_context(enable_metadata_routing=routing):
        for estimator in (search, make_pipeline("passthrough", search)):
            found = residuals(estimator, X=X, y=Y, cv=outer, groups=GROUPS)
            assert_allclose(found.fitted, expected)
    with pytest.raises(InputError, match="as groups="):
        said(search)


def test_sparse_coefficients_count_as_dense_ones():
    levels = pd.DataFrame({"g": GROUPS % 3})
    sparse, dense = (
        residuals(
            make_pipeline(OneHotEncoder(sparse_output=kind), svm.SVR(kernel="linear")),
            X=levels,
            y=Y,
            rng=0,
        )
        for kind in (True, False)
    )
    assert_allclose(sparse.u, dense.u, atol=0.01)
    assert (sparse.fitted is None) == (dense.fitted is None)


def test_a_failure_in_one_fold_is_explained():
    levels = pd.DataFrame({"g": ["once", *["often"] * 89]})
    pipeline = make_pipeline(OneHotEncoder(), LINE)
    found = residuals(pipeline, X=levels, y=Y, rng=0)
    assert found.rows.tolist() == list(range(1, 90))
    assert any("Left out 1 row of 90" in note and "once" in note for note in found.notes)
    with pytest.raises(InputError, match="cannot be fitted to the rows outside fold"):
        residuals(LINE, X=levels, y=Y, rng=0)
    with pytest.raises(InputError, match="cannot predict the rows of X"):
        residuals(sklearn.clone(LINE).fit(X, Y), X=levels, y=Y, cv=None)
