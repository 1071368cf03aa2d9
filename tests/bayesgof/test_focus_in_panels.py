"""A focus in a model with absorbed factors, or in one that claims only a mean."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import bayesgof
from uresiduals import InputError


@pytest.fixture(scope="module")
def panel():
    """The effect of x is 0.5, and a curve in z confounds it."""
    rng = np.random.default_rng(0)
    firm, year = np.repeat(np.arange(120), 5), np.tile(np.arange(5), 120)
    z, level = rng.normal(size=600), rng.normal(size=120)[firm]
    x = 0.6 * z**2 + level + rng.normal(size=600)
    y = 0.5 * x + 0.7 * z**2 + level + rng.normal(size=600)
    count = rng.poisson(np.exp(1 + 0.1 * x + 0.2 * level) * rng.gamma(4, 0.25, 600))
    columns = {"firm": firm, "year": year, "x": x, "z": z, "y": y, "count": count, "size": level}
    return pd.DataFrame(columns)


def answer(model, **keywords):
    return bayesgof.diagnose(model, focus="x", tolerance=1, rng=0, n_jobs=1, **keywords).answer


def assert_first_is(found, estimate, interval):
    row = found.table.loc["x"]
    assert [row.estimate, row.low, row.high] == pytest.approx([estimate, *interval], rel=1e-6)


def assert_finds_the_truth(found):
    assert not found.stands
    assert found.table.loc["x", "robust_low"] < 0.5 < found.table.loc["x", "robust_high"]


def test_absorbed_levels_give_the_answer_of_their_dummies(panel):
    theirs = smf.ols("y ~ x + z + C(firm)", panel).fit()
    found = answer(bayesgof.fit("y ~ x + z + C(firm)", panel), groups="firm")
    assert_first_is(found, theirs.params["x"], theirs.conf_int().loc["x"])
    assert_finds_the_truth(found)


def test_the_jackknife_leaves_out_each_firm(panel):
    model = bayesgof.fit("y ~ x + z + C(firm)", panel)
    within = panel[["y", "x", "z"]] - panel.groupby("firm")[["y", "x", "z"]].transform("mean")
    rests = (within[panel.firm != firm] for firm in range(120))
    slopes = np.array([np.linalg.lstsq(rest[["x", "z"]], rest.y)[0][0] for rest in rests])
    expected = np.sqrt(119 / 120 * np.sum((slopes - model.params["x"]) ** 2))
    assert model.with_robust_errors("firm", jackknife=True).bse["x"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("focus", "words"), [("size", "account for it wholly"), ("firm", "absorbed")]
)
def test_a_focus_that_the_levels_swallow_is_refused(panel, focus, words):
    with pytest.raises(InputError, match=words):
        bayesgof.check(bayesgof.fit("y ~ x + size + C(firm)", panel), focus=focus)


def test_pyfixest_keeps_its_own_interval_and_gets_its_own_code(panel):
    pf = pytest.importorskip("pyfixest")
    model = pf.feols("y ~ x + z | firm + year", panel, vcov={"CRV1": "firm"})
    found = answer(model)
    assert_first_is(found, model.coef()["x"], model.confint().loc["x"])
    assert_finds_the_truth(found)
    exec(found.code, names := {"data": panel})
    assert names["model"].coef()["x"] == pytest.approx(found.table.loc["x", "robust"])


def test_linearmodels_keeps_its_own_interval(panel):
    panels = pytest.importorskip("linearmodels.panel")
    table = panel.set_index(["firm", "year"])
    model = panels.PanelOLS.from_formula("y ~ x + z + EntityEffects", table).fit(
        cov_type="clustered", cluster_entity=True
    )
    found = answer(model)
    assert_first_is(found, model.params["x"], model.conf_int().loc["x"])
    assert_finds_the_truth(found)


def test_a_sound_gee_stands(panel):
    model = smf.gee("count ~ x + size", "firm", panel, family=sm.families.Poisson()).fit()
    found = answer(model)
    assert_first_is(found, model.params["x"], model.conf_int().loc["x"])
    assert found.stands


def test_a_sound_quasi_poisson_fit_stands(panel):
    theirs = smf.glm("count ~ x + size", panel, family=sm.families.Poisson())
    theirs = theirs.fit(scale="X2", use_t=True)
    found = answer(bayesgof.fit("count ~ x + size", panel, family="quasi-poisson"))
    assert_first_is(found, theirs.params["x"], theirs.conf_int().loc["x"])
    assert found.stands
