"""statsmodels' MNLogit, and classifiers of more than two classes."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold, cross_val_predict

import bayesgof
from bayesgof import fit, residuals
from studies.classes import trips
from uresiduals.conventions.errors import GofError, InputError

TRIPS = trips(np.random.default_rng(0), 400, "walk")
TRIPS["code"] = TRIPS.choice.map({"bus": 1, "car": 2, "walk": 5})
X = TRIPS[["x", "z"]]
MODELS = {
    "formula": lambda: smf.mnlogit("code ~ x + z", TRIPS),
    "columns": lambda: sm.MNLogit(TRIPS.choice, sm.add_constant(X)),
    "arrays": lambda: sm.MNLogit(TRIPS.code.to_numpy(), sm.add_constant(X.to_numpy())),
}


@pytest.mark.parametrize("way", MODELS)
def test_mnlogit_has_the_residuals_of_our_fit(way):
    ours = residuals(fit("choice ~ x + z", TRIPS, family="multinomial"))
    theirs = residuals(MODELS[way]().fit(disp=0))
    np.testing.assert_allclose(theirs.cdf_upper, ours.cdf_upper, atol=1e-6)


def test_an_edited_mnlogit_is_refused():
    results = MODELS["arrays"]().fit(disp=0)
    results.params[1] *= 2
    with pytest.raises(GofError, match="log likelihood"):
        residuals(results)


def test_the_code_of_a_repair_is_statsmodels():
    repaired = bayesgof.repair(MODELS["columns"]().fit(disp=0), rng=0, n_jobs=1, max_rows=100)
    names = {"data": TRIPS}
    exec(repaired.code, names)
    assert repaired.steps
    assert isinstance(names["model"].model, sm.MNLogit)
    assert names["model"].llf == pytest.approx(repaired.model.llf)


def test_a_classifier_is_checked_out_of_fold():
    found = residuals(LogisticRegression(), X=X, y=TRIPS.choice, cv=KFold(4))
    p = cross_val_predict(
        LogisticRegression(), X, TRIPS.choice, cv=KFold(4), method="predict_proba"
    )
    own = p[np.arange(len(p)), np.unique(TRIPS.choice, return_inverse=True)[1]]
    np.testing.assert_allclose(found.cdf_upper - found.cdf_lower, own, atol=1e-9)


@pytest.mark.parametrize("cv", [5, None])
def test_rows_of_a_class_that_training_lacked_are_counted(cv):
    estimator = LogisticRegression().fit(X, TRIPS.choice)
    found = residuals(estimator, X=X, y=TRIPS.choice.mask(TRIPS.index == 3, "tram"), cv=cv, rng=0)
    assert set(TRIPS.index) - set(found.rows) == {3}
    assert any(note.startswith("Left out 1 row") and "tram" in note for note in found.notes)


def test_scores_that_are_no_probabilities_are_refused():
    class Halved(LogisticRegression):
        def predict_proba(self, X):
            return super().predict_proba(X) / 2

    with pytest.raises(InputError, match="sum of 1"):
        residuals(Halved(), X=X, y=TRIPS.choice)
