import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from tests.cases import simulated
from uresiduals import InputError, fit


def counts(seed):
    return simulated("poisson", 80, seed).assign(hours=lambda table: 1 + table.z**2)


def test_predictions_on_new_rows_match_statsmodels():
    old, new = counts(0), counts(1).query("g != 'a'")
    formula = "y ~ center(x) + I(z**2) + g"
    theirs = smf.poisson(formula, old, exposure=old.hours).fit(disp=0)
    expected = theirs.predict(new, exposure=new.hours)
    model = fit(formula, old, family="poisson", exposure="hours")
    pd.testing.assert_series_equal(model.predict(new.drop(columns="y")), expected.rename(None))
    assert_allclose(model.predict(new, linear=True), np.log(expected))

    doubled = fit(formula, old, family="poisson", exposure=2 * old.hours)
    assert_allclose(doubled.predict(old), doubled.fittedvalues)
    assert_allclose(doubled.predict(new, exposure=2 * new.hours), expected)
    with pytest.raises(InputError, match="took exposure as an array"):
        doubled.predict(new)


def test_a_row_with_a_missing_predictor_gets_nan():
    model = fit("y ~ x", counts(0))
    assert model.predict({"x": [0.0, None]}).isna().tolist() == [False, True]
    assert fit("y ~ 1", counts(0)).predict({"x": [1, 2]}).tolist() == pytest.approx(
        [counts(0).y.mean()] * 2
    )


@pytest.mark.parametrize(
    ("formula", "new", "message"),
    [
        ("y ~ g", {"g": ["a", "d"]}, "'d' is not among the model's levels of g"),
        ("y ~ x + z", {"x": [1.0]}, "Unknown column 'z'"),
        ("y ~ I(x - x.mean())", {"x": [1.0]}, "depends on the other rows"),
    ],
)
def test_rows_that_cannot_be_predicted_are_refused(formula, new, message):
    with pytest.raises(InputError, match=message):
        fit(formula, counts(0)).predict(new)


def fitted_with_local_names(data):
    def raised(values):
        return values**power

    power, shift = 2, 3.0  # noqa: F841
    return fit("y ~ raised(x) + np.log(z + shift)", data)


def test_a_model_remembers_the_names_that_its_formula_used():
    data = counts(0)
    model = fitted_with_local_names(data)
    shift = 50.0  # this one counts only in a formula that is given here
    expected = fit("y ~ I(x**2) + np.log(z + 3)", data, family="poisson")
    assert model.update(family="poisson").llf == pytest.approx(expected.llf)
    assert_allclose(model.predict(data), model.fittedvalues)
    changed = model.update(formula="y ~ raised(x) + np.log(z + shift)")
    assert changed.llf == pytest.approx(fit(f"y ~ I(x**2) + np.log(z + {shift})", data).llf)

    again = pickle.loads(pickle.dumps(model))
    assert again.to_dict() == model.to_dict()
    with pytest.raises(InputError, match="no function raised"):
        again.predict(data)


def test_a_variable_that_the_formula_does_not_read_is_not_kept():
    df, C = counts(0), [1, 2]  # noqa: F841
    assert not fit("y ~ bs(x, df=4) + C(g)", df)._names


def test_a_saved_model_whose_formula_now_reads_otherwise_refuses_to_predict():
    model = fit("y ~ x", {"x": [0, 1, 2, 3, 4, 5], "y": [1, 2, 2, 5, 6, 8]})
    saved = replace(model, params=model.params.rename({"x": "x[T.True]"}))
    with pytest.raises(InputError, match="read its formula in another way"):
        saved.predict()
