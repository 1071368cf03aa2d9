"""GEE, quasi-likelihood, pyfixest, linearmodels and regressors, as models of the mean alone."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.sandbox.regression.gmm import IV2SLS

from uresiduals import fit, residuals
from uresiduals.adapters.spelling import Refit
from uresiduals.adapters.table import adapter_of
from uresiduals.conventions.errors import FitError, InputError, UnsupportedModelError

pytestmark = pytest.mark.filterwarnings("ignore")
FAMILIES, STRUCTURES = sm.families, sm.cov_struct
CLUSTERS = {"CRV1": "firm"}
BY_ENTITY = {"cov_type": "clustered", "cluster_entity": True}


def panel(*, gaps=False):
    rng = np.random.default_rng(0)
    firm, year = np.divmod(np.arange(240), 6)
    x, z = rng.normal(size=(2, 240))
    eta = 0.4 * x - 0.2 * z + 0.5 * rng.normal(size=40)[firm]
    data = pd.DataFrame({"firm": firm, "year": year, "state": firm // 4, "x": x, "z": z}).assign(
        y=eta + rng.normal(size=240),
        sales=rng.gamma(2, np.exp(eta)),
        visits=rng.poisson(np.exp(1 + eta)),
        share=rng.beta(*(5 * special.expit([eta, -eta]))),
        sold=rng.binomial(1, special.expit(eta)),
        w=rng.uniform(0.5, 3, 240),
        kind=rng.choice(list("abc"), 240),
    )
    if gaps:
        data.loc[[3, 50, 51], "x"] = np.nan
    return data.set_axis(data.index + 1000)


def gee(structure, formula="y ~ x + z", **keywords):
    return lambda d: smf.gee(formula, "firm", d, cov_struct=structure(), **keywords).fit()


def glm(formula, family, weights=None, **options):
    def make(d):
        keywords = {weights: d.w} if weights else {}
        return smf.glm(formula, d, family=family(), **keywords).fit(**options)

    return make


def fixest(function, formula, **keywords):
    keywords = {"vcov": CLUSTERS} | keywords
    return lambda d: getattr(pytest.importorskip("pyfixest"), function)(formula, d, **keywords)


def indexed(data):
    return data.set_index(["firm", "year"])


def panel_ols(formula, options=BY_ENTITY, keywords=lambda d: {}):
    def make(d):
        model = pytest.importorskip("linearmodels").PanelOLS
        return model.from_formula(formula, indexed(d), **keywords(indexed(d))).fit(**options)

    return make


def panel_from_columns(d):
    model, d = pytest.importorskip("linearmodels").PanelOLS, indexed(d)
    return model(d.y, sm.add_constant(d[["x", "z"]]), entity_effects=True).fit(**BY_ENTITY)


LAGS = {"time_id": "year", "panel_id": "firm", "lag": 2}
# Those that `fit` gives again exactly
INDEPENDENT = {
    "GEE": gee(STRUCTURES.Independence),
    "GEE, Poisson": gee(STRUCTURES.Independence, "visits ~ x + z", family=FAMILIES.Poisson()),
    "GEE, exposure and weights": lambda d: gee(
        STRUCTURES.Independence,
        "visits ~ x",
        family=FAMILIES.Poisson(),
        exposure=d.dropna().w,
        weights=d.dropna().sales.to_numpy(),
    )(d.dropna()),
    "free scale": glm("visits ~ x + z", FAMILIES.Poisson, scale="X2"),
    "pseudo-likelihood": glm("sales ~ x + z", FAMILIES.Poisson, cov_type="HC1"),
    "fractional logit": glm("share ~ x + z", FAMILIES.Binomial, cov_type="HC1"),
    "Poisson class": lambda d: smf.poisson("sales ~ x + z", d).fit(disp=0, cov_type="HC1"),
    "Logit class": lambda d: smf.logit("share ~ x + z", d).fit(disp=0, cov_type="HC1"),
    "feols": fixest("feols", "y ~ x + z | firm + year"),
    "feols, no effects": fixest("feols", "y ~ x + C(kind)", vcov="HC3"),
    "feols, weights": fixest("feols", "log(sales) ~ x * z | firm", weights="w", vcov="iid"),
    "feols, crossed": fixest("feols", "y ~ x | firm + state^year", vcov={"CRV1": "firm+year"}),
    "feols, i()": fixest("feols", "y ~ x + i(year, ref=2) + i(kind, z) | firm"),
    "feols, panel HAC": fixest("feols", "y ~ x | firm", vcov="NW", vcov_kwargs=LAGS),
    "feols, DK": fixest("feols", "y ~ x | firm", vcov="DK", vcov_kwargs=LAGS),
    "fepois": fixest("fepois", "sales ~ x + z | firm + year"),
    "fepois, weights and offset": fixest("fepois", "visits ~ x | firm", weights="w", offset="z"),
    "fepois, separated": fixest("fepois", "I(visits * (firm > 1)) ~ x | firm"),
    "PanelOLS": panel_ols("y ~ 1 + x + z + EntityEffects + TimeEffects"),
    "PanelOLS, terms": panel_ols(
        "np.log(sales) ~ 1 + x * kind + I(x**2) + np.log(w) + np.sin(z) + EntityEffects",
        {"cov_type": "kernel"},
    ),
    "PanelOLS, other effects": panel_ols(
        "y ~ x + TimeEffects",
        {"cov_type": "robust", "debiased": False},
        lambda d: {"other_effects": d[["state"]]},
    ),
    "PanelOLS, weights": panel_ols("y ~ x + EntityEffects", {}, lambda d: {"weights": d.w}),
    "PanelOLS, columns": panel_from_columns,
}
CORRELATED = {
    "exchangeable": gee(STRUCTURES.Exchangeable),
    "binary": gee(STRUCTURES.Exchangeable, "sold ~ x + z", family=FAMILIES.Binomial()),
    "autoregressive": gee(lambda: STRUCTURES.Autoregressive(grid=True)),
    "stationary": gee(lambda: STRUCTURES.Stationary(max_lag=2, grid=True)),
    "unstructured": lambda d: gee(STRUCTURES.Unstructured, time=d.dropna().year.values)(d.dropna()),
    "nested": lambda d: smf.gee(
        "y ~ x", "state", d.dropna(), cov_struct=STRUCTURES.Nested(), dep_data="0 + firm"
    ).fit(),
    "negative binomial": gee(
        STRUCTURES.Exchangeable, "visits ~ x", family=FAMILIES.NegativeBinomial(alpha=0.5)
    ),
}


def intervals(model):
    return np.asarray(model.confint() if hasattr(model, "confint") else model.conf_int())


@pytest.mark.parametrize("name", [*INDEPENDENT, *CORRELATED])
def test_the_mean_alone_is_the_default_and_the_intervals_are_the_librarys(name):
    model = (INDEPENDENT | CORRELATED)[name](panel(gaps=True))
    found = residuals(model, rng=0)
    assert found.specification.assume == "mean"
    reported = found.origin.reported
    half = stats.t.ppf(0.975, reported.freedom) * np.sqrt(np.diag(reported.covariance))
    assert_allclose(reported.values[:, None] + np.outer(half, [-1, 1]), intervals(model))
    if len(found.origin.data) == 240:
        assert not {3, 50, 51} & set(found.rows)
        assert_allclose(found.predictors.x, panel().x.iloc[found.rows])


@pytest.mark.parametrize("name", INDEPENDENT)
def test_fit_gives_the_model_again_and_its_code_is_the_librarys(name):
    data = panel(gaps=True)
    found = residuals(INDEPENDENT[name](data), rng=0)
    origin = found.origin
    assert_allclose(fit(data=origin.data, **origin.arguments).fittedvalues, found.fitted, atol=1e-4)

    formula = origin.arguments["formula"] + ' + cr(np.sin(x), df=3, constraints="center")'
    arguments = origin.arguments | {"formula": formula}
    refit = fit(data=origin.data, **arguments)._with_errors(origin.errors)
    code = adapter_of(origin.library).code(Refit(refit, arguments, (), ()), origin)
    assert "bayesgof" not in code
    if "PanelOLS" in name:
        data = indexed(data.assign(weights=data.w))
    names = {"data": data if len(origin.data) == 240 else data.dropna()}
    exec(code, names)
    assert_allclose(residuals(names["model"]).fitted, refit.fittedvalues, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "errors"),
    [
        ("exchangeable", "clustered by firm, 40 groups"),
        ("feols, crossed", "clustered by firm and year, 40 and 6 groups"),
        ("feols, panel HAC", "HAC along year within firm, 2 lags"),
        ("fepois", "clustered by firm, 40 groups"),
        ("PanelOLS", "clustered by firm, 40 groups"),
        ("PanelOLS, terms", "HAC along year, 2 lags"),
    ],
)
def test_clusters_come_from_the_fit(name, errors):
    found = residuals((INDEPENDENT | CORRELATED)[name](panel()))
    assert str(found.null_model.errors) == errors
    assert found.structure.columns


def test_a_panels_columns_are_found_again_from_its_design():
    found = residuals(INDEPENDENT["PanelOLS, terms"](panel()))
    assert set(found.predictors) == {"x", "kind", "w", "np.sin(z)"}
    assert_allclose(found.predictors.w, panel().w)


@pytest.mark.parametrize("weights", ["var_weights", "freq_weights"])
def test_sampling_weights_are_just_weights(weights):
    data = panel()
    model = glm("sold ~ x + z", FAMILIES.Binomial, weights)(data)
    with pytest.raises(InputError, match='assume="mean"'):
        residuals(model)
    pearson = (data.sold - model.mu) * np.sqrt(data.w / (model.mu * (1 - model.mu)))
    assert_allclose(residuals(model, assume="mean").u, pearson / np.sqrt(np.mean(pearson**2)))


def test_a_working_correlation_may_be_used_again():
    shared = STRUCTURES.Exchangeable()
    first = smf.gee("y ~ x", "firm", panel(), cov_struct=shared).fit()
    smf.gee("z ~ x", "state", panel(), cov_struct=shared).fit()
    assert_allclose(residuals(first).fitted, first.fittedvalues)


def test_a_fit_that_is_not_what_it_says_is_refused():
    data = panel()
    stopped = smf.gee("visits ~ x", "firm", data, family=FAMILIES.Poisson())
    with pytest.raises(FitError, match="estimating equations"):
        residuals(stopped.fit(start_params=[3.0, 1.0], maxiter=1))
    edited = INDEPENDENT["feols"](data)
    edited._data["x"] *= 2
    with pytest.raises(UnsupportedModelError, match="do not follow"):
        residuals(edited)
    with pytest.raises(InputError, match="single group"):
        residuals(smf.gee("y ~ x", np.zeros(240), data).fit())


def linearmodels_iv(d):
    return pytest.importorskip("linearmodels").IV2SLS.from_formula("y ~ 1 + [x ~ z]", d).fit()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (fixest("feols", "y ~ 1 | firm | x ~ z"), "instrumental variables"),
        (linearmodels_iv, "instrumental variables"),
        (lambda d: IV2SLS(d.y, d[["x"]], d[["z"]]).fit(), "instrumental variables"),
        (fixest("quantreg", "y ~ x", vcov="iid"), "quantile regression"),
        (lambda d: smf.quantreg("y ~ x", d).fit(), "quantile regression"),
        (fixest("feols", "y + z ~ x"), "several models"),
        (fixest("feols", "y ~ x", lean=True), "lean=True"),
    ],
)
def test_refusals_name_the_estimator(make, message):
    with pytest.raises(UnsupportedModelError, match=message):
        residuals(make(panel()), assume="mean")


def test_a_regressor_needs_no_family():
    linear, data = pytest.importorskip("sklearn.linear_model"), panel()
    given = {"X": data[["x", "z"]], "y": data.sales, "assume": "mean"}
    found = residuals(linear.PoissonRegressor(alpha=0), rng=0, **given)
    errors = data.sales - found.fitted
    assert_allclose(found.u, errors / np.sqrt(np.mean(errors**2)))
    assert found.specification.family is None
    assert not any("family=" in note for note in found.notes)
    with pytest.raises(UnsupportedModelError, match="quantile regression"):
        residuals(linear.QuantileRegressor(), **given)


SAME_ERRORS = [
    ({}, {"cov_type": "HC3"}, {"vcov": "HC3"}),
    ({"groups": "firm"}, {"cov_type": "cluster"}, {"vcov": CLUSTERS}),
    (
        {"groups": ["firm", "year"]},
        {"cov_type": "cluster"},
        {"vcov": {"CRV1": "firm+year"}, "ssc": {"G_df": "conventional"}},
    ),
    (
        {"time": "t"},
        {"cov_type": "HAC", "cov_kwds": {"maxlags": 4}},
        {
            "vcov": "NW",
            "vcov_kwargs": {"time_id": "t", "lag": 4},
            "ssc": {"k_adj": False, "G_adj": False},
        },
    ),
]


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize(("ours", "in_statsmodels", "in_pyfixest"), SAME_ERRORS)
def test_robust_errors_agree_with_both_libraries(family, ours, in_statsmodels, in_pyfixest):
    data, formula = panel().assign(t=np.arange(240)), "visits ~ x + z"
    errors = fit(formula, data, family=family).with_robust_errors(**ours).bse[:3]
    if "groups" in ours:
        in_statsmodels = in_statsmodels | {"cov_kwds": {"groups": data[ours["groups"]].to_numpy()}}
    if family == "gaussian":
        assert_allclose(errors, smf.ols(formula, data).fit(**in_statsmodels).bse, rtol=1e-6)
    elif ours:  # statsmodels' HC3 for a GLM is HC0
        theirs = smf.glm(formula, data, family=FAMILIES.Poisson()).fit(**in_statsmodels)
        assert_allclose(errors, theirs.bse, rtol=1e-6)
    pf = pytest.importorskip("pyfixest")
    ssc = {"k_adj": bool(ours)} | in_pyfixest.get("ssc", {})
    keywords = in_pyfixest | {"ssc": pf.ssc(**ssc)}
    theirs = (pf.feols if family == "gaussian" else pf.fepois)(formula, data, **keywords)
    assert_allclose(errors, theirs.se(), rtol=1e-3)


def test_clustered_errors_with_effects_agree_with_pyfixest():
    pf, data = pytest.importorskip("pyfixest"), panel()
    ours = fit("y ~ x + z + C(firm)", data).with_robust_errors(groups="firm").bse[["x", "z"]]
    theirs = pf.feols("y ~ x + z | firm", data, vcov=CLUSTERS, ssc=pf.ssc(k_fixef="full"))
    assert_allclose(ours, theirs.se(), rtol=1e-6)
