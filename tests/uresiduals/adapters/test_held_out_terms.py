"""On new rows a formula means what it meant in the fit, or is refused."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from uresiduals import InputError, fit, residuals


def rows(seed, n, rise=0.0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"dose": rng.normal(size=n), "days": rng.uniform(100, 900, n)})
    data["y"] = 10 + data.dose + rng.normal(size=n) + rise
    data["k"] = rng.poisson(data.days / 100 * np.exp(0.3 * data.dose))
    return data.assign(g=np.arange(n) % 10, score=rng.integers(1, 6, n))


OLD, NEW = rows(0, 200), rows(1, 50, rise=3)


def by_our_fit(formula):
    return fit(formula, OLD)


def by_statsmodels(formula):
    return smf.ols(formula, OLD).fit()


def by_prediction(formula):
    """With a link that `fit` lacks, so that statsmodels must predict."""
    family = sm.families.Gaussian(sm.families.links.Power(1.0), check_link=False)
    return smf.glm(formula, OLD, family=family).fit()


def by_bambi(formula):
    bambi, arviz = pytest.importorskip("bambi"), pytest.importorskip("arviz")
    line = by_statsmodels(formula.replace("scale(", "standardize("))
    values = [*line.params, np.sqrt(line.ssr / line.nobs)]
    names = ["Intercept", formula.partition("~")[2].strip(), "sigma"]
    groups = {"posterior": {n: np.full((1, 10), v) for n, v in zip(names, values, strict=True)}}
    idata = arviz.from_dict(**groups) if arviz.__version__[0] == "0" else arviz.from_dict(groups)
    return bambi.Model(formula, OLD), idata


LIBRARIES = [
    by_our_fit,
    by_statsmodels,
    by_prediction,
    pytest.param(by_bambi, marks=pytest.mark.pymc),
]


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("response", ["center(y)", "standardize(y)", "I(2 * center(y))"])
def test_a_centred_response_keeps_the_centre_of_the_fit(library, response):
    expected = residuals(fit("y ~ dose", OLD), data=NEW).u
    assert expected.mean() > 2.5
    assert_allclose(residuals(library(f"{response} ~ dose"), data=NEW).u, expected, atol=0.04)


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize(
    "formula",
    [
        "I(y - np.mean(y)) ~ dose",
        "I(y * np.max(y)) ~ dose",
        "np.cumsum(y) ~ dose",
        "y ~ I(dose - np.median(dose))",
        "y ~ I(score - np.max(score))",  # whose top value is in every part of the fitted table
    ],
)
def test_what_depends_on_other_rows_is_refused(library, formula):
    with pytest.raises(InputError, match="depends on the other rows"):
        residuals(library(formula), data=NEW[NEW.score < 5])


def test_offsets_events_and_random_slopes_too():
    for model in (
        fit("k ~ dose + offset(log(days / np.mean(days)))", OLD, family="poisson"),
        fit("y ~ dose + offset(center(dose))", OLD),
        fit("Surv(y, days > np.median(days)) ~ dose", OLD, family="weibull"),
        fit("y ~ dose + (1 + I(dose - np.mean(dose)) | g)", OLD),
    ):
        with pytest.raises(InputError, match="depends on the other rows"):
            residuals(model, data=NEW.assign(days=NEW.days + 200))
        assert len(residuals(model, data=OLD)) == len(OLD)


def test_such_a_response_can_still_be_predicted():
    expected = fit("y ~ dose", OLD).predict(NEW) - OLD.y.mean()
    assert_allclose(fit("I(y - y.mean()) ~ dose", OLD).predict(NEW), expected)


@pytest.mark.parametrize("unit", [1, 365])
def test_an_offset_that_is_the_log_of_a_column(unit):
    offset = np.log(OLD.days / unit)
    glm = smf.glm("k ~ dose", OLD, family=sm.families.Poisson(), offset=offset).fit()
    expected = stats.poisson.cdf(NEW.k, glm.predict(NEW, offset=np.log(NEW.days / unit)))
    for model in (
        glm,
        smf.poisson("k ~ dose", OLD, offset=offset).fit(disp=0),
        fit("k ~ dose", OLD, family="poisson", offset=offset),
    ):
        assert_allclose(residuals(model, data=NEW).cdf_upper, expected, atol=1e-6)
    with pytest.raises(InputError, match="log of days"):
        residuals(glm, data=NEW.assign(days=0))
    with pytest.raises(InputError, match="'days'"):
        residuals(glm, data=NEW.drop(columns="days"))


def test_any_other_offset_is_refused_with_advice_that_helps_a_check():
    model = fit("k ~ dose", OLD, family="poisson", offset=np.sqrt(OLD.days) / 10)
    with pytest.raises(InputError, match=r"column that both tables have.*exposure="):
        residuals(model, data=NEW)


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("name", ["dose", "y"])
def test_text_in_a_column_of_numbers_is_named(library, name):
    column = NEW[name].astype(object)
    column[7] = "n/a"
    model = library("y ~ dose")
    with pytest.raises(InputError, match=f"{name} held numbers.*'n/a'"):
        residuals(model, data=NEW.assign(**{name: column}))
    with pytest.raises(InputError, match=f"{name} held numbers"):
        residuals(model, data=NEW.astype({name: str}))
