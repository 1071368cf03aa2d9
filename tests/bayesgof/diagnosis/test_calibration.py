"""Observed over expected and the slope, against statsmodels, and what is said of them."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special, stats

import bayesgof
from bayesgof.diagnosis.calibration import calibration_of
from bayesgof.faults.case import Case
from uresiduals.conventions.errors import InputError

GLM = sm.families


def table(seed, n=400, level=0.0, slope=1.0):
    rng = np.random.default_rng(seed)
    x, years = rng.normal(size=n), rng.uniform(0.2, 2, n)
    eta = level + slope * 0.6 * x
    time = rng.weibull(1.5, n) * np.exp(-eta / 1.5)
    return pd.DataFrame(
        {
            "x": x,
            "years": years,
            "g": rng.choice(list("abc"), n),
            "site": np.arange(n) // 10,
            "claims": rng.poisson(years * np.exp(eta)),
            "ill": rng.binomial(1, special.expit(2 * eta - 1)),
            "cost": rng.gamma(3, np.exp(eta) / 3),
            "change": rng.normal(eta),
            "time": np.minimum(time, years),
            "died": (time < years).astype(int),
        }
    )


OLD, NEW = table(0, 2000), table(1, level=0.3, slope=0.6)
CLAIMS = bayesgof.fit("claims ~ x", OLD, family="poisson", exposure="years")


def calibration(model, **keywords):
    return calibration_of(Case(bayesgof.residuals(model, rng=0, **keywords)))


def diagnosed(model, **keywords):
    return bayesgof.diagnose(model, rng=0, max_rows=100, n_jobs=1, **keywords)


@pytest.mark.parametrize(
    ("response", "name", "family"),
    [
        ("claims", "poisson", GLM.Poisson()),
        ("ill", "binomial", GLM.Binomial()),
        ("ill", "binomial", GLM.Binomial(GLM.links.Probit())),
        ("cost", "gamma", GLM.Gamma(GLM.links.Log())),
    ],
)
def test_against_a_glm_on_the_linear_predictor(response, name, family):
    formula, link = f"{response} ~ x + g", type(family.link).__name__.lower()
    old, new = ({"exposure": rows.years} if name == "poisson" else {} for rows in (OLD, NEW))
    theirs = smf.glm(formula, OLD, family=family, **old).fit(tol=1e-12)
    design = sm.add_constant(pd.Series(family.link(theirs.predict(NEW)), name="eta"))
    direct = sm.GLM(NEW[response], design, family=family, **new).fit(cov_type="HC0", tol=1e-12)
    ours = bayesgof.fit(formula, OLD, family=name, link=link, **old)
    for model in (ours, theirs):
        found = calibration(model, data=NEW)
        ratio = NEW[response].sum() / theirs.predict(NEW, **new).sum()
        assert found.observed_to_expected == pytest.approx(ratio, rel=1e-5)
        assert found.slope == pytest.approx(direct.params.eta, rel=1e-5)
        assert found.slope_high - found.slope == pytest.approx(1.96 * direct.bse.eta, rel=0.06)


def test_the_intervals_are_those_of_a_jackknife_over_groups():
    new = NEW.assign(claims=NEW.claims * (1 + NEW.site % 3))
    found = calibration(CLAIMS, data=new, groups="site")
    left_out = [calibration(CLAIMS, data=new[new.site != site]) for site in range(40)]
    values = [(np.log(each.observed_to_expected), each.slope) for each in left_out]
    margins = [
        np.log(found.observed_to_expected_high / found.observed_to_expected),
        found.slope_high - found.slope,
    ]
    jackknife = np.sqrt(39 * np.var(values, axis=0))
    assert margins == pytest.approx(stats.t.ppf(0.975, 39) * jackknife, rel=0.02)


def test_a_mixed_model_brings_its_own_groups():
    old, new = (rows.assign(change=rows.change + rows.site % 5) for rows in (OLD[:400], NEW))
    model = bayesgof.fit("change ~ x + (1 | site)", old)
    assert calibration(model, data=new) == calibration(model, data=new, groups="site")


def test_a_response_of_both_signs_has_a_difference_and_no_ratio():
    model = bayesgof.fit("change ~ x", OLD)
    found, predicted = calibration(model, data=NEW), model.predict(NEW)
    test = stats.ttest_1samp(NEW.change - predicted, 0).confidence_interval()
    assert found.observed_to_expected is None
    assert (found.difference_low, found.difference_high) == pytest.approx(tuple(test))
    assert found.slope == pytest.approx(np.polyfit(predicted, NEW.change, 1)[0])
    assert "negative values" in str(found)


def test_survival_counts_events_against_the_cumulative_hazard():
    lifelines = pytest.importorskip("lifelines")
    theirs = lifelines.WeibullAFTFitter().fit(OLD[:400], "time", "died", formula="x")
    shape = np.exp(theirs.params_["rho_", "Intercept"])
    score = -shape * (
        theirs.params_["lambda_", "Intercept"] + theirs.params_["lambda_", "x"] * NEW.x
    )
    offset = shape * np.log(NEW.time)
    direct = sm.GLM(NEW.died, sm.add_constant(score), GLM.Poisson(), offset=offset).fit()
    for model in (theirs, bayesgof.fit("time ~ x", OLD[:400], family="weibull", event="died")):
        found = calibration(model, data=NEW)
        ratio = NEW.died.sum() / np.exp(score + offset).sum()
        assert found.observed_to_expected == pytest.approx(ratio, rel=1e-3)
        assert found.slope == pytest.approx(direct.params.iloc[1], rel=1e-3)
    assert calibration(theirs, data=OLD[:400]) is None


def test_what_has_no_meaning_is_none_with_a_reason():
    ordinal = bayesgof.fit("np.minimum(claims, 3) ~ x", OLD, family="ordinal")
    assert "no mean" in str(calibration(ordinal, data=NEW))
    flat = calibration(
        bayesgof.fit("claims ~ 1", OLD, family="poisson", exposure="years"), data=NEW
    )
    assert (flat.slope, flat.reasons) == (None, {"slope": "every row has the same prediction"})
    none = calibration(CLAIMS, data=NEW.assign(claims=0))
    assert (none.observed_to_expected, none.slope) == (0, None)
    risk = bayesgof.fit("ill ~ x", OLD, family="binomial")
    assert calibration(risk, data=NEW.assign(ill=(NEW.x > 0).astype(int))).slope is None
    assert calibration(CLAIMS) is None


def test_the_report_leads_with_it_in_the_users_units():
    new = table(2, level=np.log(1.34))
    report = bayesgof.check(CLAIMS, data=new, rng=0, max_rows=100, n_resamples=19, n_jobs=1)
    words = f"run {new.claims.sum() / CLAIMS.predict(new).sum() - 1:.0%} above the model"
    assert words in report.findings[0].effect
    assert str(report).index("Observed over expected") < str(report).index("Most likely")
    assert "Calibration slope" in report._repr_html_()
    assert (
        json.loads(json.dumps(report.to_dict()))["calibration"]["slope"] == report.calibration.slope
    )
    assert pickle.loads(pickle.dumps(report)).calibration == report.calibration


@pytest.mark.parametrize("predictors", [1, 20])
def test_a_slope_below_one_is_overconfidence(predictors):
    rng = np.random.default_rng(0)
    noise = pd.DataFrame(rng.normal(size=(2000, predictors - 1))).add_prefix("z")
    old = OLD.join(noise)[: 2000 if predictors == 1 else 100]
    new = table(3, 1000, slope=0.5 if predictors == 1 else 1).join(
        noise[::-1].set_axis(noise.index)
    )
    model = bayesgof.fit(" + ".join(["ill ~ x", *noise]), old, family="binomial")
    (finding,) = diagnosed(model, data=new).findings
    assert "overconfident" in finding.effect
    assert "the risk is" in finding.effect
    assert "shrinking" in finding.advice
    assert "link" not in finding.advice


def test_class_weights_shift_the_level_and_nothing_else():
    linear = pytest.importorskip("sklearn.linear_model")
    y = np.random.default_rng(0).binomial(1, special.expit(OLD.x - 3))
    found = diagnosed(linear.LogisticRegression(class_weight="balanced"), X=OLD[["x"]], y=y)
    (finding,) = found.findings
    assert f"too high, and the risk is {y.mean():.1%}" in finding.effect
    strongest = found.to_frame().query("kind == 'mean'").log10_bf
    assert strongest.iloc[0] < -100
    assert strongest.iloc[1:].min() > -1


@pytest.mark.parametrize(
    "make",
    [
        lambda: bayesgof.fit("claims ~ x * g", OLD, family="poisson"),
        lambda: bayesgof.fit("change ~ x", OLD, dispersion="~ C(g)"),
        lambda: bayesgof.fit("change ~ g + (1 | site)", OLD[:200]),
        lambda: smf.ols("change ~ x + C(g, Sum)", OLD).fit(),
        lambda: smf.glm("ill ~ g", OLD, family=GLM.Binomial(GLM.links.Cauchy())).fit(),
        lambda: (
            pytest.importorskip("lifelines")
            .WeibullAFTFitter()
            .fit(OLD[:200], "time", "died", formula="g")
        ),
    ],
)
def test_rows_at_an_unseen_level_are_counted_and_left_out(make):
    model, new = make(), NEW.assign(g=NEW.g.mask(NEW.index % 50 == 0, "d"))
    found = bayesgof.residuals(model, data=new, rng=0)
    assert found.rows.tolist() == np.flatnonzero(new.g != "d").tolist()
    alone = bayesgof.residuals(model, data=new[new.g != "d"], rng=0)
    assert found.cdf_upper == pytest.approx(alone.cdf_upper)
    assert any("8 rows of 400" in note and "g has the level 'd'" in note for note in found.notes)
    with pytest.raises(InputError, match="All 400 rows have a level"):
        bayesgof.residuals(model, data=NEW.assign(g="d"))


@pytest.mark.parametrize("term", ["C(site)", "C(site // 20)"])
def test_an_unseen_level_of_an_absorbed_or_a_computed_factor(term):
    model = bayesgof.fit(f"change ~ x + {term}", OLD)
    found = bayesgof.residuals(model, data=NEW.assign(site=NEW.site.replace(0, 999)))
    assert found.rows.tolist() == list(range(10, 400))
