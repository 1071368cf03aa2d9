"""A repair starts from the model that the user fitted, and claims only what it computed."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special

import bayesgof
from bayesgof import fit, repair
from bayesgof.remedies.consequences import reasons_it_matters
from tests.cases import DATA, predictors


def run(code, data):
    names = {"data": data}
    exec(code, names)
    return names["model"]


def curved(n=160):
    data, rng = predictors(n, 3)
    data["site"] = np.arange(n) // 8
    data["y"] = 8 + data.x + 0.8 * data.x**2 + data.z + 0.5 * rng.normal(size=n)
    return data


def effect_of(name, repaired):
    row = repaired.effects.set_index("predictor").loc[name]
    low, high = map(float, row.contrast.split(" → "))
    return row, high - low


@pytest.mark.parametrize("levels", [("no", "yes"), (False, True)])
def test_the_success_level_stays_the_one_that_statsmodels_chose(levels):
    data, rng = predictors(400, 0)
    happened = rng.random(400) < special.expit(2 * data.z + 1.2 * data.x**2 - 1.5)
    data["y"] = np.array(levels)[happened.astype(int)]
    first = smf.glm("y ~ x + z", data, family=sm.families.Binomial()).fit()
    repaired = repair(first, max_steps=1, rng=0)
    row, _ = effect_of("z", repaired)
    assert max(first.params["z"], row.before, row.after) < 0
    assert_allclose(run(repaired.code, data).predict(data), repaired.model.predict(data), atol=1e-4)
    advised = repaired.before.findings[0].fix["formula"]
    assert smf.glm(advised, data, family=sm.families.Binomial()).fit().params["z"] < 0


ERRORS = {
    "HC1": {"cov_type": "HC1"},
    "HC3": {"cov_type": "HC3"},
    "cluster": {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(160) // 8}},
    "two-way": {
        "cov_type": "cluster",
        "cov_kwds": {"groups": np.column_stack([np.arange(160) // 8, np.arange(160) % 8])},
    },
    "HAC": {"cov_type": "HAC", "cov_kwds": {"maxlags": 3}},
    "panel": {"cov_type": "hac-panel", "cov_kwds": {"groups": np.arange(160) // 8, "maxlags": 2}},
}


@pytest.mark.parametrize("errors", ERRORS)
def test_the_users_errors_give_both_intervals_and_stay_in_the_code(errors):
    data = curved()
    first = smf.ols("y ~ x + z", data).fit(**ERRORS[errors])
    repaired = repair(first, max_steps=1, rng=0)
    row, distance = effect_of("z", repaired)
    expected = distance * first.conf_int().loc["z"]
    assert_allclose([row.before_low, row.before_high], expected, rtol=1e-4)
    again = run(repaired.code, data)
    assert again.cov_type == first.cov_type
    if errors != "panel":  # for which statsmodels adds a small-sample factor
        assert_allclose(repaired.model.bse[again.bse.index], again.bse, rtol=1e-4)


@pytest.mark.parametrize("kind", ["gamma", "fixed alpha", "restricted"])
def test_the_first_interval_is_the_librarys_where_our_estimator_differs(kind):
    data, rng = predictors(200, 0)
    mean = 12 + 2 * data.z + 2 * data.x**2
    identity = sm.families.links.Identity()
    if kind == "gamma":
        data["y"] = rng.gamma(20, mean / 20)
        first = smf.glm("y ~ x + z", data, family=sm.families.Gamma(identity)).fit()
    elif kind == "fixed alpha":
        data["y"] = rng.poisson(mean)
        family = sm.families.NegativeBinomial(identity, alpha=1.0)
        first = smf.glm("y ~ x + z", data, family=family).fit()
    else:
        data["site"] = np.arange(200) // 25
        data["y"] = mean + 2 * rng.normal(size=8)[data.site] + rng.normal(size=200)
        first = smf.mixedlm("y ~ x + z", data, groups="site").fit()
    row, distance = effect_of("z", repair(first, max_steps=1, rng=0))
    expected = distance * first.conf_int().loc["z"]
    assert_allclose([row.before_low, row.before_high], expected, rtol=1e-3)


def test_clusters_survive_rows_with_missing_values():
    data = curved()
    data.loc[[3, 50], "z"] = np.nan
    groups = data.dropna().site
    first = smf.ols("y ~ x + z", data).fit(cov_type="cluster", cov_kwds={"groups": groups})
    assert run(repair(first, max_steps=1, rng=0).code, data).cov_type == "cluster"


def test_the_code_says_which_rows_it_wants_after_a_subset():
    data = curved()
    repaired = repair(smf.ols("y ~ x + z", data, subset=data.z > -0.5).fit(), rng=0)
    assert f"the {(data.z > -0.5).sum()} rows" in repaired.code
    assert "subset=" in repaired.code


def test_a_table_that_was_sorted_after_the_fit():
    data = curved()
    first = smf.ols("y ~ x + z", data).fit()
    expected = repair(first, rng=0)
    data.sort_values("z", inplace=True)
    pd.testing.assert_frame_equal(repair(first, rng=0).effects, expected.effects, rtol=1e-4)


def test_mixedlm_keeps_its_random_term_and_its_groups_are_checked():
    data, rng = predictors(240, 0)
    data["site"] = np.arange(240) // 12
    data["y"] = rng.normal(size=20)[data.site] * data.x + 0.5 * rng.normal(size=240)
    data["y"] += rng.normal(size=20)[data.site]
    repaired = repair(smf.mixedlm("y ~ x", data, groups="site").fit(), rng=0)
    assert repaired.fix == {"formula": "y ~ x + (1 + x | site)"}


def test_no_effects_is_no_claim_that_they_stand():
    data = curved().eval("y = exp(0.5 * x + z)")
    data["y"] *= np.random.default_rng(0).lognormal(0, 0.3, 160)
    repaired = repair(fit("y ~ I(x - x.mean()) + z", data), rng=0)
    assert repaired.steps
    assert repaired.effects.empty
    assert "conclusions stand" not in str(repaired)


def test_an_effect_of_exactly_zero():
    names = ["predictor", "before", "before_low", "before_high", "after", "after_low", "after_high"]
    effects = pd.DataFrame([["x", 2.0, 1.0, 3.0, 0.0, 0.0, 0.0]], columns=names)
    good = bayesgof.residuals(fit("y ~ x + I(x**2) + z", curved()))
    assert reasons_it_matters(effects, good, []) == ["the effect of x is no longer clear"]


def test_the_mean_of_a_log_response_allows_for_a_random_slope():
    data, rng = predictors(400, 0)
    data["site"] = np.arange(400) // 10
    level, slope = rng.normal(0, [[0.4], [0.5]], (2, 40))[:, data.site]
    data["y"] = np.exp(1 + (0.3 + slope) * data.x + level + 0.3 * rng.normal(size=400))
    repaired = repair(fit("y ~ x + (1 + x | site)", data), max_steps=1, rng=0)
    assert repaired.fix == {"formula": "np.log(y) ~ x + (1 + x | site)"}
    a, b, log_scale, level_sd, slope_sd, correlation = repaired.model.params
    x = np.array(repaired.effects.contrast[0].split(" → "), dtype=float)
    variance = level_sd**2 + 2 * correlation * level_sd * slope_sd * x + (slope_sd * x) ** 2
    means = np.exp(a + b * x + (variance + np.exp(2 * log_scale)) / 2)
    assert repaired.effects.after[0] == pytest.approx(means[1] - means[0], rel=1e-3)


@pytest.mark.parametrize("log", ["np.log10", "log2"])
def test_a_needless_log_to_any_base_is_undone(log):
    data, rng = predictors(200, 0)
    data["y"] = 12 + 3.5 * data.x + 0.5 * rng.normal(size=200)
    assert repair(fit(f"{log}(y) ~ x", data), rng=0).fix == {"formula": "y ~ x"}


@pytest.mark.parametrize("formula", ["y ~ x + I(x**2) + z", "np.log(np.exp(y)) ~ x + I(x**2) + z"])
def test_the_response_is_never_a_predictor(formula):
    data = curved()
    report = bayesgof.check(fit(formula, data), predictors=list(data), rng=0)
    assert "y" not in report.residuals.predictors
    assert "which the response is made of" in str(report)


def test_an_array_of_times_is_found_in_the_table_or_asked_for():
    data, rng = predictors(150, 0)
    data["y"] = data.x + np.convolve(rng.normal(size=160), 0.7 ** np.arange(11), "valid")
    days = np.arange(150)
    assert repair(fit("y ~ x", data.assign(day=days)), time=days, rng=0).fix == {"serial": "day"}
    assert "not a column of the model's table" in str(repair(fit("y ~ x", data), time=days, rng=0))


def test_the_ends_of_a_contrast_differ_however_large_they_are():
    data = curved().eval("x = 1.7e9 + 40 * x").eval("z = 1.7e9 + 40 * z")
    _, distance = effect_of("z", repair(fit("y ~ x + z", data), max_steps=1, rng=0))
    assert distance == pytest.approx(np.subtract(*np.quantile(data.z, [0.75, 0.25])), rel=0.02)


def test_rare_events_are_binary_and_not_outliers():
    data = curved().assign(y=lambda table: 1 * (table.index % 50 == 7))
    assert repair(fit("y ~ x + z", data), rng=0).fix["family"] == "binomial"


@pytest.mark.parametrize("family", ["beta", "gaussian"])
def test_a_proportion_is_never_given_an_unbounded_family(family):
    children = pd.read_csv(DATA / "reading_skills.csv")
    repaired = repair(fit("accuracy ~ iq * dyslexia", children, family=family), rng=0)
    fixes = [repaired.fix, *(finding.fix for finding in repaired.before.findings)]
    assert {fix.get("family", "beta") for fix in fixes} == {"beta"}


def test_unused_columns_are_not_copied_for_each_candidate_and_stay_usable():
    data = curved(1000)
    unused = pd.DataFrame(np.random.default_rng(0).normal(size=(1000, 1000))).add_prefix("u")

    def peak(table):
        model = fit("y ~ x + z", table)
        tracemalloc.start()
        try:
            repaired = repair(model, max_steps=1, max_rows=100, rng=0, n_jobs=1)
            return repaired, tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    _, narrow = peak(data)
    repaired, wide = peak(data.join(unused))
    assert wide - narrow < 4 * unused.memory_usage().sum()
    assert "u7" in repaired.model.update(formula="y ~ x + u7").params
