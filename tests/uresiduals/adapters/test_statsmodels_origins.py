"""The call of `fit` that a statsmodels fit carries must give that fit's residuals."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.discrete.truncated_model import TruncatedLFPoisson
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel

from tests.cases import simulated
from uresiduals import fit, residuals

pytestmark = pytest.mark.filterwarnings("ignore")
families = sm.families
POISSON, BINOMIAL = families.Poisson, families.Binomial


def table(family):
    data = simulated(family, 200)
    rng = np.random.default_rng(5)
    data = data.assign(w=rng.uniform(1, 3, 200), m=rng.integers(3, 9, 200))
    data = data.assign(s=rng.binomial(data.m, 0.4), answer=rng.choice(["no", "yes"], 200))
    return data.set_axis([f"row {k}" for k in range(200)])


def gappy(data):
    return data.assign(x=data.x.mask(np.arange(len(data)) % 50 == 3))


def inflated(data):
    data = data.assign(y=data.y * (data.s > 1))
    inflation = sm.add_constant(data[["z"]])
    return sm.ZeroInflatedPoisson.from_formula("y ~ x", data, exog_infl=inflation)


def graded(data):
    return data.assign(grade=pd.cut(data.x + data.w, 3, labels=["low", "fair", "high"]))


EXPRESSIBLE = [
    ("gamma", lambda d: smf.ols("np.log(y) ~ x * g", gappy(d))),
    ("gaussian", lambda d: smf.ols("y ~ bs(x, df=4)", d, subset=d.z > -0.5)),
    ("gaussian", lambda d: smf.wls("y ~ x", gappy(d), weights=1 / d.w)),
    ("gaussian", lambda d: smf.gls("y ~ x", d, sigma=np.diag(d.w))),
    ("gaussian", lambda d: sm.OLS(d.y, sm.add_constant(d[["x", "z"]]))),
    ("gaussian", lambda d: sm.OLS(d.y, d[["x"]].rename(columns={"x": "a b"}))),
    ("gamma", lambda d: smf.glm("y ~ z", d, family=families.Gamma(), var_weights=d.w)),
    ("poisson", lambda d: smf.glm("y ~ x", d, family=POISSON(), exposure=d.w, offset=d.z / 9)),
    ("poisson", lambda d: smf.glm("I(y / m) ~ x", d, family=POISSON(), var_weights=d.m)),
    ("poisson", lambda d: smf.poisson("y ~ x", gappy(d), exposure=d.w)),
    ("poisson", lambda d: smf.glm("s + I(m - s) ~ x", d, family=BINOMIAL())),
    ("poisson", lambda d: smf.glm("I(s / m) ~ x", d, family=BINOMIAL(), freq_weights=d.m)),
    ("poisson", lambda d: smf.glm("answer ~ x", d, family=BINOMIAL(families.links.CLogLog()))),
    ("binomial", lambda d: smf.logit("y ~ x + C(m)", d, offset=d.z)),
    ("binomial", lambda d: smf.probit("y ~ x", d)),
    ("negative-binomial", lambda d: smf.negativebinomial("y ~ x", d)),
    ("beta", lambda d: BetaModel.from_formula("y ~ x", d, exog_precision_formula="~ z + g")),
    ("negative-binomial", lambda d: sm.GeneralizedPoisson.from_formula("y ~ x", d)),
    ("poisson", lambda d: TruncatedLFPoisson.from_formula("y ~ x", d[d.y > 0])),
    ("poisson", inflated),
    ("poisson", lambda d: OrderedModel.from_formula("m ~ x + g", d, distr="logit")),
    ("poisson", lambda d: OrderedModel(d.m, d[["x", "z"]])),
    ("poisson", lambda d: OrderedModel.from_formula("grade ~ x", graded(d))),
]


@pytest.mark.parametrize(("family", "make"), EXPRESSIBLE)
def test_the_origin_gives_the_same_residuals(family, make):
    found = residuals(make(table(family)).fit(disp=0, maxiter=5000))
    again = residuals(fit(data=found.origin.data, **found.origin.arguments))
    assert_array_equal(again.rows, found.rows)
    assert_array_equal(found.origin.data.index[found.rows], found.labels)
    assert_allclose(again.cdf_upper, found.cdf_upper, atol=2e-4)


def test_columns_go_by_name_and_outside_names_are_kept_but_not_pickled():
    data = table("poisson")

    def squash(values):
        return np.tanh(values)

    model = smf.glm("y ~ squash(x)", data, family=families.NegativeBinomial(), exposure=data.w)
    found = residuals(model.fit())
    assert found.origin.names == {"squash": squash}
    assert found.origin.arguments == {
        "formula": "y ~ squash(x)",
        "family": "negative-binomial",
        "link": "log",
        "exposure": "w",
    }
    assert pickle.loads(pickle.dumps(found)).origin is None


def with_response_overwritten(data):
    model = smf.ols("y ~ x", data)
    data["y"] = np.log1p(data.y)
    return model


@pytest.mark.parametrize(
    "make",
    [
        lambda d: sm.OLS(d.y.values, d[["x"]].values),
        lambda d: smf.ols("y ~ np.log(x)", d),
        lambda d: smf.ols("y ~ m", d.assign(m=d.m.astype(object))),
        lambda d: smf.glm("y ~ x", d, family=POISSON(), freq_weights=d.m),
        lambda d: smf.negativebinomial("y ~ x", d, loglike_method="geometric"),
        lambda d: smf.gls("y ~ x", d, sigma=0.5 + np.eye(len(d))),
        with_response_overwritten,
    ],
)
def test_a_fit_that_ours_would_differ_from_has_none(make):
    assert residuals(make(table("poisson")).fit(disp=0)).origin is None


def test_a_mixed_model_has_a_random_term():
    data = simulated("gaussian", 120).assign(site=np.arange(120) % 15)
    level, slope = np.random.default_rng(0).normal(size=(2, 15))
    data = data.assign(y=data.y + level[data.site] + slope[data.site] * data.z)
    fits = {
        "y ~ x + (1 | site)": smf.mixedlm("y ~ x", gappy(data), groups="site", missing="drop"),
        "y ~ x + (1 + z | site)": smf.mixedlm("y ~ x", data, groups=data.site, re_formula="~ z"),
    }
    for formula, model in fits.items():
        result = model.fit(reml=False)
        origin = residuals(result).origin
        assert origin.arguments["formula"] == formula
        assert fit(data=origin.data, **origin.arguments).llf == pytest.approx(result.llf, abs=1e-3)
