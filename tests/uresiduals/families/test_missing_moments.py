"""Tails so heavy that the mean or the variance does not exist."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayesgof
from uresiduals.families.coarsened import Coarsened
from uresiduals.families.links import LINKS
from uresiduals.families.student_t import StudentT

T = StudentT(LINKS["identity"])


def censored_mean(df, **bounds):
    eta = [np.array([1.0]), np.log([2.0]), np.log([df])]
    return Coarsened(link=T.link, exact=T, **bounds).mean(eta, np.ones(1))[0]


@pytest.mark.parametrize("df", [1.2, 2.0, 30.0, 1e9])
def test_the_mean_above_a_floor_takes_in_the_whole_tail(df):
    expected = integrate.quad(stats.t(df, 1, 2).sf, 0, np.inf, limit=200)[0]
    assert censored_mean(df, floor=0.0) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("df", [0.3, 1.0, 1.5])
def test_between_a_floor_and_a_ceiling_there_is_always_a_mean(df):
    expected = integrate.quad(stats.t(df, 1, 2).sf, 0, 9)[0]
    assert censored_mean(df, floor=0.0, ceiling=9.0) == pytest.approx(expected, rel=1e-5)


def fitted_t(df, floor=None, ceiling=None, **options):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 4, 400)
    y = np.clip(x + rng.standard_t(df, 400), floor, ceiling)
    table = pd.DataFrame({"x": x, "y": np.round(y, 1) if options else y})
    return bayesgof.fit(
        "y ~ x", table, family="student-t", floor=floor, ceiling=ceiling, **options
    ), x


@pytest.mark.parametrize("options", [{}, {"floor": 1}, {"ceiling": 3}, {"rounding": 0.1}])
def test_with_no_mean_the_fitted_values_are_medians_and_a_note_says_so(options):
    model, x = fitted_t(0.6, **options)
    line = model.params["Intercept"] + model.params["x"] * x
    medians = np.clip(line, options.get("floor"), options.get("ceiling"))
    assert np.asarray(model.fittedvalues) == pytest.approx(medians)
    assert any("no mean" in note and "medians" in note for note in model.notes)


def test_a_missing_variance_is_noted():
    assert any("no finite variance" in note for note in fitted_t(1.5)[0].notes)
    assert not fitted_t(6)[0].notes


def test_a_given_distribution_with_no_mean_has_its_medians_as_fitted_values():
    rng = np.random.default_rng(0)
    x = rng.normal(size=100)
    given = stats.cauchy(x)
    residuals = bayesgof.residuals(dist=given, y=given.rvs(random_state=rng), predictors={"x": x})
    assert residuals.fitted == pytest.approx(x)
