import json
import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from tests.cases import DATA, REFERENCE, TRIALS, reference, simulated
from uresiduals import FitError, InputError, fit, residuals
from uresiduals.families import FAMILIES

FORMULA = "y ~ x + z + g"

# The log density from SciPy, given the linear predictors and a last shape parameter.
SCIPY = {
    "gaussian": lambda y, m, s, k: stats.norm.logpdf(y, m, np.exp(s)),
    "student-t": lambda y, m, s, k: stats.t.logpdf(y, np.exp(k), m, np.exp(s)),
    "gamma": lambda y, m, s, k: stats.gamma.logpdf(y, np.exp(-s), scale=np.exp(m + s)),
    "inverse-gaussian": lambda y, m, s, k: stats.invgauss.logpdf(y, np.exp(m + s), 0, np.exp(-s)),
    "beta": lambda y, m, s, k: stats.beta.logpdf(y, *(special.expit([m, -m]) * np.exp(s))),
    "negative-binomial": lambda y, m, s, k: stats.nbinom.logpmf(
        y, np.exp(-s), special.expit(-m - s)
    ),
}


@pytest.mark.parametrize("family", SCIPY)
def test_the_estimate_maximises_scipys_likelihood(family):
    data = simulated(family)
    model = fit(FORMULA, data, family=family, dispersion="~ z")
    x = np.asarray(patsy.dmatrix("x + z + g", data))

    def loss(p):
        return -SCIPY[family](data.y, x @ p[:5], p[5] + p[6] * data.z.values, p[-1]).sum()

    best = optimize.minimize(loss, model.params + 0.05)
    assert model.llf == pytest.approx(-loss(model.params.values))
    assert model.llf == pytest.approx(-best.fun, abs=1e-6)
    assert_allclose(model.params, best.x, atol=1e-3)


def test_skew_normal_matches_scipy_and_the_reference_residuals():
    sample = simulated("skew-normal")
    parameters = stats.skewnorm.fit(sample.y)
    model = fit("y ~ 1", sample, family="skew-normal")
    assert_allclose(
        residuals(model).cdf_upper, stats.skewnorm.cdf(sample.y, *parameters), atol=1e-3
    )
    ais = fit("np.log(Fe) ~ BMI + LBM", pd.read_csv(DATA / "ais.csv"), family="skew-normal")
    expected = pd.read_csv(REFERENCE / "bayes" / "ais_skew_normal.csv").u
    assert_allclose(residuals(ais).u, expected, atol=2e-3)


OURS = {
    "ols_nan_factor": ("y ~ x + g", {}),
    "wls": ("yw ~ z", {"weights": "w"}),
    "gamma_log": ("y ~ x + np.log(z)", {"family": "gamma"}),
    "gamma_var_weights": ("yw ~ x", {"family": "gamma", "weights": "w"}),
    "inverse_gaussian": ("yi ~ x + z", {"family": "inverse-gaussian"}),
    "poisson_exposure": ("y ~ x + g", {"family": "poisson", "offset": "log_t"}),
    "poisson_offset": ("I(y / t) ~ x", {"family": "poisson", "weights": "t"}),
    "negative_binomial": ("ynb ~ x + g", {"family": "negative-binomial"}),
    "binomial_two_column": ("s + f ~ x", {"family": "binomial"}),
    "binomial_proportion_var_weights": ("I(s / m) ~ x + z", {"family": "binomial", "weights": "m"}),
    "logit": ("b ~ x + z", {"family": "binomial"}),
    "beta_precision": ("r ~ x", {"family": "beta", "dispersion": "~ z"}),
}


@pytest.mark.parametrize("case", reference("residuals"), ids=lambda case: case["name"])
def test_reference_cases(case):
    df = pd.read_csv(REFERENCE / "residuals" / case["csv"])
    if "t" in df:
        df["log_t"] = np.log(df.t)
    formula, options = OURS[case["name"]]
    found = residuals(fit(formula, df, **options))
    assert list(found.rows) == case["rows"]
    assert_allclose(found.cdf_lower, case["cdf_lower"], atol=1e-5)
    assert_allclose(found.cdf_upper, case["cdf_upper"], atol=1e-5)


def test_estimates_and_errors_match_statsmodels():
    data = simulated("poisson")
    ours, theirs = fit(FORMULA, data, family="poisson"), smf.poisson(FORMULA, data).fit(disp=0)
    assert_allclose(ours.params, theirs.params, rtol=1e-7)
    assert_allclose(ours.bse, theirs.bse, rtol=1e-5)
    assert (ours.aic, ours.bic) == pytest.approx((theirs.aic, theirs.bic))


@pytest.mark.parametrize(
    ("family", "link"), [(name, link) for name, f in FAMILIES.items() for link in f.links]
)
def test_batched_refits_equal_single_fits(family, link):
    data = simulated(family)
    if family in ("gaussian", "student-t", "skew-normal"):
        data["y"] += 10
    trials = TRIALS if family == "beta-binomial" else None
    model = fit("y ~ z + g", data, family=family, link=link, weights=trials)
    responses = model.simulate(3, rng=1)
    batch = model.refit(responses)
    for k, y in enumerate(responses):
        single = fit(
            "y ~ z + g", data.assign(y=y / (trials or 1)), family=family, link=link, weights=trials
        )
        assert_allclose(batch.iloc[k, :4], single.params[:4], atol=0.02 * single.bse[:4].min())


@pytest.mark.parametrize("family", FAMILIES)
def test_a_thousand_refits_recover_the_parameters(family):
    trials = TRIALS if family == "beta-binomial" else None
    model = fit(FORMULA, simulated(family, 300), family=family, weights=trials)
    refits = model.refit(model.simulate(1000, rng=0))
    assert refits.isna().any(axis=1).sum() <= 2
    assert_allclose(refits.std()[:5], model.bse[:5], rtol=0.15)
    assert_allclose((refits.mean() - model.params)[:5] / model.bse[:5], 0, atol=0.3)


@pytest.mark.parametrize("family", ["gaussian", "student-t", "skew-normal", "gamma"])
def test_units_do_not_matter(family):
    data = simulated(family)
    scaled = data.assign(y=data.y * 1e9, x=data.x * 1e-8, z=data.z + 1e6)
    plain, other = (residuals(fit(FORMULA, d, family=family)).u for d in (data, scaled))
    assert_allclose(other, plain, atol=1e-5)


def test_boundary_fits_reach_their_limit():
    data = simulated("gaussian").assign(y=np.random.default_rng(0).binomial(8, 0.5, 200))
    limit, poisson = (fit("y ~ x", data, family=f) for f in ("negative-binomial", "poisson"))
    assert_allclose(residuals(limit).cdf_upper, residuals(poisson).cdf_upper, atol=1e-6)
    data["y"] = np.random.default_rng(0).random(200)
    limit, normal = (fit("y ~ x", data, family=f) for f in ("student-t", "gaussian"))
    assert_allclose(residuals(limit).u, residuals(normal).u, atol=1e-4)


def test_awkward_columns_and_names():
    data = simulated("binomial", 120)
    data = data.assign(
        **{"my flag": data.y == 1, "a.b": data.z, "größe": data.x},
        twice=2 * data.x,
        day=pd.date_range("2020-01-01", periods=120),
        same=1.0,
        count=pd.array([None, *range(119)], dtype="Int64"),
    )
    model = fit("`my flag` ~ größe + twice + a.b + day + same + count", data, family="binomial")
    kept = data[1:].assign(day=np.arange(119.0) ** 1, count=np.arange(119.0))
    expected = smf.glm("y ~ x + z + day", kept, family=sm.families.Binomial()).fit()
    assert_allclose(model.fittedvalues, expected.predict(), atol=1e-6)
    text = model.summary()
    assert "Dropped 1 row of 120" in text
    assert "not estimated: twice, same, count" in text
    again = pickle.loads(pickle.dumps(model))
    assert json.loads(json.dumps(again.to_dict(), allow_nan=False))["params"]["twice"] is None


def test_formulas_see_the_callers_functions():
    def cube(values):
        return values**3

    data = simulated("gaussian")
    assert fit("y ~ cube(x)", data).llf == pytest.approx(fit("y ~ I(x**3)", data).llf)


@pytest.mark.parametrize(
    ("formula", "options", "error", "message"),
    [
        ("y ~ xx", {}, InputError, "Did you mean 'x'"),
        ("y ~ `no such`", {}, InputError, "Unknown column 'no such'"),
        ("y ~ x +", {}, InputError, "cannot be read"),
        ("~ x", {}, InputError, "needs a response"),
        ("g ~ x", {}, InputError, "not numbers"),
        ("y ~ np.log(x)", {}, InputError, "not a finite number"),
        ("y ~ x", {"family": "gama"}, InputError, "Did you mean 'gamma'"),
        ("y ~ x", {"link": "logit"}, InputError, "does not suit"),
        ("y ~ x", {"family": "poisson", "dispersion": "~ x"}, InputError, "no dispersion"),
        ("y ~ x", {"family": "gamma"}, InputError, "outside the support"),
        ("y ~ x", {"weights": [1, 2]}, InputError, "Lengths differ"),
        ("y ~ x", {"weights": "z"}, InputError, "zero or negative"),
        ("I(z.clip(0, 0.9) / 0.9) ~ x", {"family": "beta"}, InputError, r"in \d+ rows.*squeeze"),
        ("I(x > 0) ~ x", {"family": "binomial"}, FitError, "separated"),
        ("I(x > 0) ~ x", {"family": "binomial", "link": "probit"}, FitError, "separated"),
        ("I(3 * x) ~ x", {}, FitError, "perfect"),
        ("np.exp(x) ~ x", {"family": "gamma"}, FitError, "perfect"),
        ("I(0 * x) ~ x", {}, FitError, "constant"),
        ("y ~ C(x)", {}, InputError, "Too few rows"),
        ("y ~ C(x):C(z)", {}, InputError, "limits are"),
    ],
)
def test_refusals_name_the_cause(formula, options, error, message):
    with pytest.raises(error, match=message):
        fit(formula, simulated("gaussian"), **options)


def test_an_update_keeps_the_other_arguments():
    data = simulated("poisson").assign(hours=lambda table: 1 + table.z**2)
    model = fit("y ~ z", data, family="poisson", exposure="hours").update(formula="y ~ x")
    expected = smf.poisson("y ~ x", data, exposure=data.hours).fit(disp=0)
    assert model.llf == pytest.approx(expected.llf)
    with pytest.raises(InputError, match="Did you mean 'family'"):
        model.update(famly="gamma")
    with pytest.raises(InputError, match="needs the log link"):
        model.update(link="sqrt")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x^2", {}, r"I\(x\*\*2\)"),
        ("y ~ z + x**2", {}, r"I\(x\*\*2\)"),
        ("y ~ body mass", {}, "backticks"),
        ("y ~ x", {"offset": "np.log(z)"}, "exposure="),
        ("y ~ I((x > 0) | (z > 0)) + zz", {}, "Did you mean 'z'"),
        ("y ~ x", {"family": "binomial", "weights": 50}, "must be a proportion"),
    ],
)
def test_habits_from_r_get_the_spelling_used_here(formula, options, message):
    with pytest.raises(InputError, match=message):
        fit(formula, simulated("poisson"), **options)


def test_an_offset_term_is_the_offset_option():
    data = simulated("poisson")
    term = fit("y ~ x + offset(z)", data, family="poisson")
    assert term.llf == pytest.approx(fit("y ~ x", data, family="poisson", offset="z").llf)


@pytest.mark.parametrize("data", [None, "table.csv"])
def test_data_that_is_no_table_is_refused_as_that(data):
    with pytest.raises(InputError, match="must be a table, such as a DataFrame"):
        fit("y ~ x", data)
