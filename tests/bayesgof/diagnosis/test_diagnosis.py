"""What the diagnosis finds, what it leaves alone, and whether its advice works."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special, stats

import bayesgof
from bayesgof import diagnose, fit
from bayesgof.faults.case import Case
from bayesgof.faults.mean import Mean
from studies import generators, model_classes
from tests.cases import DATA, assert_rate_at_most, mandible, predictors, simulated

CLEAR = "no misfit found"
FAULTS = generators.FIVE_FAULTS | generators.MORE_FAULTS


def rough(model, **options):
    return diagnose(model, rng=0, **options)


def test_mandible_bends_and_the_advice_clears_it():
    data = mandible()
    first = diagnose(smf.ols("np.log(length) ~ age", data).fit(), rng=0)
    (finding,) = first.findings
    assert (first.verdict, finding.kind, finding.predictors) == ("misfit", "mean", ("age",))
    assert finding.size == pytest.approx(1.9, abs=0.1)
    after = diagnose(smf.ols(finding.advice.removeprefix("Try: "), data).fit(), rng=0)
    assert (after.verdict, after.findings) == (CLEAR, ())


def test_dyslexia_has_a_ceiling_and_unequal_spreads_although_the_mixture_passes():
    data, formula = pd.read_csv(DATA / "reading_skills.csv"), "logit(accuracy) ~ iq * dyslexia"
    result = diagnose(fit(formula, data), rng=0)
    assert result.mixture.log10_bf > 0
    assert [each.label for each in result.findings] == ["response", "spread(dyslexia)"]
    assert "accuracy = 0.99" in result.findings[0].effect
    mended = diagnose(fit(formula, data, **result.findings[1].fix), rng=0)
    assert mended.log10_bf > result.log10_bf + 4


@pytest.mark.parametrize("name", FAULTS)
def test_each_fault_is_named(name):
    make, kind, along = FAULTS[name]
    first = [
        rough(generators.fit(make(np.random.default_rng(k), 700))).findings[0] for k in range(4)
    ]
    assert sum((each.kind, each.predictors) == (kind, along) for each in first) >= 3


@pytest.mark.parametrize(
    "name",
    ["curve", "interaction", "spread", "wrong link", "overdispersion", "logistic curve", "wave"],
)
def test_advice_removes_the_fault(name):
    table = FAULTS[name][0](np.random.default_rng(1), 600)
    before = rough(fit(data=table, **table.attrs))
    after = rough(fit(data=table, **table.attrs | before.findings[0].fix))
    assert before.verdict == "misfit"
    assert after.verdict == CLEAR


@pytest.mark.parametrize("family", generators.CORRECT)
def test_false_alarms(family):
    rng = np.random.default_rng(2)
    results = [rough(generators.fit(generators.CORRECT[family](rng, 100))) for _ in range(20)]
    assert_rate_at_most(sum(result.verdict != CLEAR for result in results), 20, 0.05)
    assert all(not result.findings for result in results if result.verdict == CLEAR)


@pytest.mark.parametrize("name", model_classes.MODELS)
def test_further_models_pass_when_true_and_fail_when_bent(name):
    make = model_classes.MODELS[name]
    true = [rough(make(200, seed, 0.0)).log10_bf for seed in range(5)]
    assert np.median(true) > 0
    assert min(true) > -2
    assert rough(make(400, 0, 0.3)).findings[0].label == "mean(x)"


def test_a_strong_curve_in_a_binary_response_is_not_left_to_the_mixture():
    data, rng = predictors(400, 0)
    data["y"] = rng.binomial(1, special.expit(data.x + 2.5 * data.x**2 - 2))
    model = fit("y ~ x", data, family="binomial")
    gain = fit("y ~ x + I(x**2)", data, family="binomial").llf - model.llf
    result = rough(model)
    assert result.findings[0].label == "mean(x)"
    assert gain - 20 < -np.log(10) * result.log10_bf < gain + 2


def test_a_dominant_predictor_is_named_and_not_the_fitted_value():
    for seed in range(6):
        data, rng = predictors(400, seed)
        data["y"] = 2 * data.x + 0.6 * data.x**2 + rng.normal(size=400)
        assert rough(fit("y ~ x + z", data)).findings[0].label == "mean(x)"


def test_a_shift_has_its_closed_form():
    """With the scale integrated out, a g-prior gives the ratio of two Student-t densities."""
    from bayesgof.faults.evidence.alternatives import EFFECT_LOG_WEIGHTS, EFFECT_SIZES

    rng, group = np.random.default_rng(3), np.repeat([-1.0, 1.0], 20)
    data = pd.DataFrame({"y": 0.4 * group + rng.normal(size=40), "g": group})
    residuals = bayesgof.residuals(fit("y ~ 1", data), predictors=["g"])
    (found,) = Mean().alternatives(Case(residuals))
    u, ratios = residuals.u, []
    for size in EFFECT_SIZES:
        covariance = np.eye(40) + size**2 * np.outer(group, group)
        form = u @ np.linalg.solve(covariance, u) / (u @ u)
        ratios.append(-0.5 * np.linalg.slogdet(covariance)[1] - 39 / 2 * np.log(form))
    assert found.log_ratio == pytest.approx(special.logsumexp(EFFECT_LOG_WEIGHTS + ratios))


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_seed_row_order_and_units_barely_matter(family):
    data = simulated(family, 150)
    changed = data.sample(frac=1, random_state=0).assign(x=lambda table: 5 - 1000 * table.x)
    values = [
        diagnose(fit("y ~ x + z + g", table, family=family), rng=seed).log10_bf
        for seed, table in enumerate([data, data, data, changed, changed])
    ]
    assert np.ptp(values) < 0.05


def test_probabilities_and_the_bayes_factor_agree():
    result = rough(fit("y ~ x", simulated("gaussian", 120)), predictors=["x", "z", "g"])
    table = result.to_frame()
    assert table.prior.sum() == pytest.approx(1)
    assert (table.prior * 10**-table.log10_bf).sum() == pytest.approx(10**-result.log10_bf)
    assert table.probability.sum() == pytest.approx(1 / (1 + 10**result.log10_bf))


def test_a_fully_specified_model_with_the_wrong_level_or_scale():
    y = np.random.default_rng(4).normal(size=300)
    low, narrow = (
        rough(bayesgof.residuals(y=y, dist=d)) for d in (stats.norm(-0.5), stats.norm(0, 0.6))
    )
    assert (low.findings[0].kind, narrow.findings[0].kind) == ("mean", "spread")
    assert low.findings[0].size == pytest.approx(y.mean() + 0.5)
    assert narrow.findings[0].size == pytest.approx(y.std() / 0.6, rel=0.02)
