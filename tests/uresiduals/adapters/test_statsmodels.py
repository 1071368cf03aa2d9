import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.othermod.betareg import BetaModel

from studies import statsmodels_fits
from tests.cases import REFERENCE, reference, simulated
from tests.independent_cdfs import independent_cdf
from uresiduals import FitError, InputError, UnsupportedModelError, residuals

pytestmark = pytest.mark.filterwarnings("ignore")
links = sm.families.links


@pytest.fixture(params=["patsy", "formulaic"])
def engine(request, monkeypatch):
    import statsmodels.formula

    if hasattr(statsmodels.formula, "options"):
        monkeypatch.setattr(statsmodels.formula.options, "formula_engine", request.param)
    elif request.param != "patsy":
        pytest.skip("statsmodels before 0.15 has only patsy")
    return request.param


@pytest.mark.parametrize("case", reference("residuals"), ids=lambda case: case["name"])
def test_reference_cases(case, engine):
    df = pd.read_csv(REFERENCE / "residuals" / case["csv"])
    result = eval(case["fit"], {"smf": smf, "sm": sm, "np": np, "BetaModel": BetaModel, "df": df})
    found = pickle.loads(pickle.dumps(residuals(result, rng=0)))
    assert_array_equal(found.rows, case["rows"])
    assert_allclose(found.cdf_lower, case["cdf_lower"], atol=1e-4)
    assert_allclose(found.cdf_upper, case["cdf_upper"], atol=1e-4)
    assert np.all(stats.norm.cdf(found.u) >= found.cdf_lower - 1e-12)
    assert np.all(stats.norm.cdf(found.u) <= found.cdf_upper + 1e-12)
    assert set(found.predictors) <= set(df)


@pytest.mark.parametrize("name", statsmodels_fits.NAMES)
def test_cdf_agrees_with_an_independent_calculation(name):
    result = statsmodels_fits.fitted(name, 120, seed=1)
    found = residuals(result, rng=0)
    order = found.null_model.layout.grouping.order if name == "MixedLM" else None
    lower, upper = independent_cdf(name, result, order)
    assert_allclose(found.cdf_lower, lower, atol=1e-6)
    assert_allclose(found.cdf_upper, upper, atol=1e-6)
    assert list(found.predictors) == ["x", "z"]


@pytest.mark.parametrize("name", [name for name in statsmodels_fits.NAMES if name != "MixedLM"])
def test_our_refit_finds_the_estimate_that_statsmodels_found(name):
    null = residuals(statsmodels_fits.fitted(name, 300, seed=2)).null_model
    moved = type(null)(null.family, null.y, null.weights, null.designs, null.theta * 0.9)
    theta, converged = moved.refit(null.y[None])
    assert converged.all()
    assert_allclose(theta[0], null.theta, atol=2e-3)


@pytest.mark.parametrize("name", statsmodels_fits.NAMES)
def test_simulated_and_refitted_residuals_are_standard_normal(name):
    from uresiduals.numerics.tails import randomise

    rng = np.random.default_rng(0)
    bounds = residuals(statsmodels_fits.fitted(name, 300, seed=3)).null_model.replicate(rng, 30)
    assert len(bounds.upper) >= 29
    u = randomise(bounds, rng.random(bounds.upper.shape))
    assert stats.kstest(u.ravel(), "norm").statistic < 0.015


@pytest.mark.parametrize(
    "link",
    [links.Probit(), links.CLogLog(), links.LogLog(), links.Cauchy(), links.CDFLink(stats.t(3))],
)
def test_binomial_links(link):
    result = smf.glm("y ~ x", simulated("binomial"), family=sm.families.Binomial(link)).fit()
    found = residuals(result)
    assert_allclose(found.cdf_upper, np.where(result.model.endog, 1, 1 - result.predict()), 1e-8)
    theta, converged = found.null_model.refit(result.model.endog[None])
    assert_allclose(theta[converged][0], found.null_model.theta, atol=1e-3)


@pytest.mark.parametrize(
    "link", [links.InversePower(), links.Sqrt(), links.Power(0.3), links.Identity()]
)
def test_gamma_links(link):
    result = smf.glm("y ~ z + g", simulated("gamma"), family=sm.families.Gamma(link, False)).fit()
    ratio = result.model.endog / result.predict()
    shape = stats.gamma.fit(ratio, floc=0)[0]
    assert_allclose(residuals(result).cdf_upper, stats.gamma.cdf(ratio * shape, shape), atol=2e-3)


def test_every_binomial_encoding_gives_the_same_residuals():
    df = pd.read_csv(REFERENCE / "residuals" / "binomial.csv").assign(p=lambda d: d.s / d.m)
    x = sm.add_constant(df[["x"]])
    fits = [
        smf.glm("s + f ~ x", df, family=sm.families.Binomial()),
        smf.glm("p ~ x", df, family=sm.families.Binomial(), var_weights=df.m),
        smf.glm("p ~ x", df, family=sm.families.Binomial(), freq_weights=df.m),
        sm.GLM(df[["s", "f"]].values, x.values, family=sm.families.Binomial()),
    ]
    first, *others = (residuals(model.fit()) for model in fits)
    for other in others:
        assert_allclose(other.cdf_upper, first.cdf_upper, atol=1e-7)


def test_poisson_rates_with_weights_equal_counts_with_exposure():
    df = pd.read_csv(REFERENCE / "residuals" / "counts.csv")
    rates = smf.glm("I(y / t) ~ x", df, family=sm.families.Poisson(), var_weights=df.t).fit()
    counts = smf.poisson("y ~ x", df, exposure=df.t).fit(disp=0)
    assert_allclose(residuals(rates).cdf_lower, residuals(counts).cdf_lower, atol=1e-7)


@pytest.mark.parametrize("method", ["nb1", "nb2", "geometric"])
def test_negative_binomial_forms(method):
    data = simulated("negative-binomial")
    result = smf.negativebinomial("y ~ x", data, loglike_method=method).fit(disp=0)
    found = residuals(result)
    assert np.log(found.cdf_upper - found.cdf_lower).sum() == pytest.approx(result.llf)


def test_predictors_are_raw_columns_on_the_rows_kept(engine):
    data = simulated("gaussian", 60).rename(columns={"z": "a b"}).assign(k=np.arange(60) % 4, w=1.5)
    data.loc[[3, 17], "x"] = np.nan
    if engine == "patsy":
        data.index = np.arange(60) // 2
    result = smf.ols("y ~ np.exp(x) + Q('a b') + C(k)", data).fit()
    found, kept = residuals(result), np.delete(np.arange(60), [3, 17])
    assert set(found.predictors) == {"x", "a b", "k"}
    assert_array_equal(found.rows, kept)
    assert_array_equal(found.predictors["a b"], data["a b"].values[kept])
    assert "dropped 2 rows of 60" in found.notes[0]
    assert [p.name for p in found.encoded if p.levels] == ["k"]
    assert_array_equal(residuals(result, predictors=["x", "g"]).predictors.g, data.g.values[kept])
    assert len(residuals(result, predictors=data[["g"]]).predictors) == 58
    with pytest.raises(InputError, match="Did you mean 'a b'"):
        residuals(result, predictors=["a_b"])
    with pytest.raises(InputError, match="Lengths differ"):
        residuals(result, predictors=np.ones(7))


def test_array_fits_name_their_columns():
    data = simulated("gaussian")
    x = sm.add_constant(data[["x", "z"]])
    assert list(residuals(sm.OLS(data.y, x).fit()).predictors) == ["x", "z"]
    assert list(residuals(sm.OLS(data.y.values, x.values).fit()).predictors) == ["x1", "x2"]


def test_a_table_edited_after_the_fit_is_not_trusted():
    data = simulated("gaussian")
    result, original = smf.ols("y ~ x", data).fit(), data.x.to_numpy(copy=True)
    data.sort_values("z", inplace=True)
    found = residuals(result)
    assert_array_equal(found.predictors.x, original)
    assert "changed after the fit" in found.notes[0]


def test_names_from_outside_the_table_are_no_sign_of_an_edit(engine):
    data = simulated("gaussian").rename(index=lambda k: f"row {k}")
    data.iloc[3, data.columns.get_loc("x")] = np.nan
    outside, squash = data.z * 2, np.tanh  # noqa: F841  (the formula reads them)
    found = residuals(smf.ols("y ~ squash(x) + outside + g", data).fit())
    assert set(found.predictors) == {"x", "g"}
    assert not any("changed" in note for note in found.notes)


def test_precision_predictors_are_found():
    result = BetaModel.from_formula("y ~ x", simulated("beta"), exog_precision_formula="~ z + g")
    assert set(residuals(result.fit(disp=0)).predictors) == {"x", "z", "g"}


def _without_data(data):
    result = smf.ols("y ~ x", data).fit()
    result.remove_data()
    return result


POISSON, BINOMIAL = sm.families.Poisson, sm.families.Binomial
REFUSED = [
    (lambda d: smf.rlm("y ~ x", d).fit(), UnsupportedModelError, "no likelihood"),
    (lambda d: smf.quantreg("y ~ x", d).fit(), UnsupportedModelError, "no likelihood"),
    (lambda d: smf.ols("y ~ x", d), UnsupportedModelError, "not a fitted result"),
    (lambda d: smf.ols("y ~ x", d).fit_regularized(alpha=0.1), UnsupportedModelError, "regular"),
    (lambda d: smf.poisson("y ~ x", d).fit_regularized(disp=0), UnsupportedModelError, "regular"),
    (lambda d: smf.glm("y ~ x", d).fit_constrained("x = 1"), UnsupportedModelError, "constrained"),
    (_without_data, UnsupportedModelError, "remove_data"),
    (lambda d: smf.glm("y ~ x", d, family=POISSON()).fit(maxiter=1), FitError, "not converge"),
    (lambda d: smf.glm("I(1 * (x > 0)) ~ x", d, family=BINOMIAL()).fit(), FitError, "separated"),
    (lambda d: smf.logit("I(1 * (y > 2) * (g != 'a')) ~ g", d).fit(disp=0), FitError, "separated"),
    (lambda d: smf.ols("I(2 * x + 1) ~ x", d).fit(), FitError, "perfect"),
    (lambda d: smf.ols("y ~ x", d[:3]).fit(), InputError, "Too few rows"),
    (
        lambda d: smf.negativebinomial("I(y + 0.5) ~ x", d).fit(disp=0),
        InputError,
        "outside the support",
    ),
    (lambda d: smf.wls("y ~ x", d, weights=1.0 * (d.z > 0)).fit(), InputError, "zero or negative"),
    (lambda d: "y ~ x", UnsupportedModelError, "not a supported model"),
]


@pytest.mark.parametrize(("make", "error", "message"), REFUSED)
def test_refusals_name_the_cause(make, error, message):
    model = make(simulated("poisson"))
    with pytest.raises(error, match=message):
        residuals(model)
