"""What is named first, with what probability, and that its advice can be followed."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special

from bayesgof import diagnose, fit, repair
from studies import probabilities
from studies.real_cases import case_named, first_model
from tests.cases import predictors


def first(model, **options):
    return diagnose(model, rng=0, **options).findings[0]


def claims(rng, mean, dispersion, power):
    count = rng.poisson(mean ** (2 - power) / (dispersion * (2 - power)))
    size = dispersion * (power - 1) * mean ** (power - 1)
    return rng.gamma(count * (2 - power) / (power - 1), size)


@pytest.mark.parametrize("given", ["formula", "exposure"])
def test_counts_that_are_not_proportional_to_their_exposure(given):
    data, rng = predictors(300, 0)
    data["hours"] = rng.lognormal(1, 0.8, 300)
    data["y"] = rng.poisson(np.exp(1 + 0.4 * data.x) * data.hours**0.6)
    model = fit("y ~ x + offset(np.log(hours))", data, family="poisson")
    if given == "exposure":
        model = fit("y ~ x", data, family="poisson", exposure="hours")
    report = diagnose(model, rng=0)
    (finding,) = report.findings
    assert finding.label == "mean(hours)"
    assert model.update(**finding.fix).params["np.log(hours)"] == pytest.approx(-0.4, abs=0.08)
    assert report.plot().axes[0].get_xlabel().startswith("hours")


def test_weights_that_the_spread_does_not_follow():
    data, rng = predictors(300, 0)
    data["size"] = rng.uniform(1, 30, 300)
    data["y"] = data.x + rng.normal(size=300)
    assert first(fit("y ~ x", data, weights="size")).label == "spread(size)"


def test_a_tweedie_power_is_freed():
    data, rng = predictors(400, 0)
    data["y"] = claims(rng, 50 * np.exp(0.4 * data.x), 20, 1.3)
    finding = first(smf.glm("y ~ x", data, family=sm.families.Tweedie(var_power=1.75)).fit())
    assert finding.effect.startswith("power is held at 1.75")
    assert float(finding.effect.split()[-1]) == pytest.approx(1.3, abs=0.05)
    assert finding.fix == {"family": "tweedie"}


def test_a_dispersion_that_moves_the_zeros_is_a_spread():
    data, rng = predictors(1000, 0)
    data["y"] = claims(rng, 50 * np.exp(0.4 * data.x), 12 * np.exp(0.5 * data.z), 1.5)
    assert first(fit("y ~ x + z", data, family="tweedie")).label == "spread(z)"


def test_successes_that_were_fitted_as_counts():
    data, rng = predictors(250, 0)
    data["seeds"] = rng.integers(8, 30, 250)
    data["y"] = rng.binomial(data.seeds, special.expit(0.5 + data.x))
    model = fit("y ~ x", data, family="poisson", exposure="seeds")
    finding = first(model)
    assert "never exceeds seeds" in finding.effect
    assert model.update(**finding.fix).params["x"] == pytest.approx(1, abs=0.1)


def test_rare_events_in_a_large_exposure_are_overdispersed_and_not_successes():
    data, rng = predictors(250, 0)
    data["people"] = rng.integers(2_000, 9_000, 250)
    data["y"] = rng.poisson(data.people * rng.gamma(2, 1e-3, 250))
    assert "overdispersion" in first(fit("y ~ x", data, family="poisson", exposure="people")).effect


def test_uneven_classes_are_ordinal():
    data, rng = predictors(250, 0)
    midpoints = np.array([0.5, 3, 7.5, 20, 50, 120])
    data["y"] = midpoints[np.digitize(data.x + rng.normal(size=250), [-2, -1, 0, 1, 2])]
    assert first(fit("y ~ x", data, family="gamma")).fix == {"family": "ordinal"}


def test_a_missing_constant_is_one_finding_where_nothing_can_be_refitted():
    x, z, noise = np.random.default_rng(0).normal(size=(3, 200))
    design = np.column_stack([4 + x, 6 + 2 * z])
    (finding,) = diagnose(sm.OLS(9 + design.sum(axis=1) + noise, design).fit(), rng=0).findings
    assert "no intercept" in finding.effect


def test_heavy_censoring_does_not_make_neighbours_alike():
    data, rng = predictors(4000, 0)
    life = 300 * np.exp(0.4 * data.x) * rng.weibull(1.2, 4000)
    data = data.assign(time=np.minimum(life, 6), failed=life < 6)
    model = fit("time ~ x", data, family="weibull", event="failed")
    assert "Neighbouring rows" not in str(diagnose(model, rng=0))


def test_a_small_pile_does_not_lead_a_stronger_fault():
    data, rng = predictors(2000, 0)
    y = data.x + 0.3 * data.z + np.sin(4 * data.z) + rng.normal(size=2000)
    found = diagnose(fit("y ~ x + z", data.assign(y=y.clip(upper=y.quantile(0.98)))), rng=0)
    assert [each.label for each in found.findings[:2]] == ["mean(z)", "response"]


def test_overdispersed_proportions_are_not_outliers():
    assert "overdispersion" in first(first_model(case_named("selenium"))).effect


def test_a_probability_is_the_posterior_share_and_a_close_rival_is_named():
    rng, rivals = np.random.default_rng(0), 0
    for _ in range(60):
        result = diagnose(fit("y ~ a + b + c", probabilities.planted(rng)[0]), rng=0)
        shares = result.to_frame().probability
        if len(result.findings) == 1 and result.findings[0].kind != "influence":
            assert result.findings[0].probability == pytest.approx(shares[0])
            assert (result.findings[0].rival is not None) == (shares[1] > 0.2)
            rivals += "Or else" in str(result)
    assert rivals


@pytest.mark.parametrize("name", ["oats", "strep", "snails", "prestige", "warpbreaks"])
def test_advice_runs_changes_the_model_and_is_the_repairs_first_step(name):
    case = case_named(name)
    model = first_model(case)
    repaired = repair(model, rng=0, **case.get("check", {}))
    findings = diagnose(model, rng=0, **case.get("check", {})).findings
    fixes = [each.fix for each in findings if each.fix]
    assert [step.fix for step in repaired.steps[:1]] == fixes[:1]
    for finding in findings:
        # `fit` has no partial proportional odds, and the multinomial of strep is separated.
        in_words = "partial proportional odds" if name == "strep" else "None of the usual changes"
        assert finding.fix or in_words in finding.advice
        assert not finding.fix or model.update(**finding.fix).llf > model.llf + 1


def test_the_same_model_in_another_spelling_is_never_advised():
    data, rng = predictors(300, 0)
    data["w"] = rng.lognormal(size=300)
    data["y"] = np.log(data.w) + data.x * np.log(data.w) + rng.normal(size=300)
    model = fit("y ~ x + log(w)", data)
    assert all(each.fix for each in diagnose(model, rng=0).findings)
