"""Advice names the right change, and runs when it is pasted back."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from bayesgof import diagnose, fit
from tests.cases import predictors


def top(model, **options):
    return diagnose(model, rng=0, **options).findings[0]


def test_no_term_is_repeated():
    data, rng = predictors(800, 0)
    data["y"] = data.x**3 + rng.normal(size=800)
    assert top(fit("y ~ x + I(x ** 2)", data)).fix == {"formula": "y ~ x + I(x ** 2) + I(x**3)"}
    data["y"] = np.exp(0.4 * data.x + 0.3 * data.x**2) * rng.normal(size=800)
    assert top(fit("y ~ x", data, dispersion="~ x")).fix == {"dispersion": "~ x + I(x**2)"}


@pytest.mark.parametrize(
    ("terms", "frequency", "form"),
    [
        ("x + z", 4, "cr(x"),
        ("x + I(x**2)", 4, "cr(x"),
        ("bs(x, df=4)", 4, "cr(x"),
        ("x * g", 2, "I(x**3)"),  # a product takes no spline, and no cubic follows the faster wave
        ("x + x:z", 2, "I(x**3)"),
    ],
)
def test_a_curve_leaves_the_design_of_full_rank(terms, frequency, form):
    data, rng = predictors(500, 1)
    data["y"] = np.sin(frequency * data.x) + 0.3 * rng.normal(size=500)
    formula = top(smf.ols(f"y ~ {terms}", data).fit()).fix["formula"]
    design = smf.ols(formula, data).exog
    assert form in formula
    assert np.linalg.matrix_rank(design) == design.shape[1]


@pytest.mark.parametrize("seed", range(4))
def test_a_large_square_in_counts_is_not_taken_for_a_spline(seed):
    data, rng = predictors(200, seed)
    data["y"] = rng.poisson(np.exp(1 + 0.4 * data.x**2))
    model = fit("y ~ x", data, family="poisson")
    assert top(model).fix == {"formula": "y ~ x + I(x**2)"}


@pytest.mark.parametrize("seed", range(4))
def test_a_wrong_family_is_mended_before_its_symptoms(seed):
    data, rng = predictors(200, seed)
    data["y"] = np.exp(1 + 0.6 * data.x + 0.6 * rng.normal(size=200))
    assert top(fit("y ~ x", data)).fix == {"formula": "np.log(y) ~ x"}


@pytest.mark.parametrize("centre", [0, 3])
def test_a_missing_intercept(centre):
    data, rng = predictors(200, 0)
    data["x"] += centre
    data["y"] = 5 + data.x + 0.3 * rng.normal(size=200)
    finding = top(smf.ols("y ~ x - 1", data).fit())
    assert (finding.label, "intercept" in finding.advice) == ("mean", True)


def test_an_outlier_is_named_by_its_label():
    data, rng = predictors(200, 0)
    data = data.assign(y=data.x + rng.normal(size=200)).rename(index="case {}".format)
    data.loc["case 17", "y"] += 12
    assert top(fit("y ~ x", data)).effect.endswith("1 row far outside the rest (row case 17)")


def test_a_left_out_slope_is_not_called_a_bend():
    data, rng = predictors(200, 0)
    data["y"] = data.x + data.z + rng.normal(size=200)
    assert "the mean changes along z" in top(fit("y ~ x", data), predictors=["x", "z"]).effect


@pytest.mark.parametrize("overdispersed", [False, True])
def test_a_bend_and_overdispersion_are_each_named(overdispersed):
    data, rng = predictors(400, 0)
    mixing = rng.gamma(3, 1 / 3, 400) if overdispersed else 1
    data["y"] = rng.poisson(mixing * np.exp(4 - 0.6 * data.x**2))
    result = diagnose(fit("y ~ x", data, family="poisson"), rng=0)
    mended = {"formula": "y ~ x + I(x**2)"}
    if overdispersed:  # which is then the stronger fault, and comes first
        mended["family"] = "negative-binomial"
    assert [each.label for each in result.findings] == ["shape"] * overdispersed + ["mean(x)"]
    assert result.findings[-1].fix == mended


def test_an_exact_fit_is_reported_as_one():
    data = {"x": np.arange(30.0) ** 1.1, "y": 3 + (np.arange(30.0) ** 1.1 - 20) ** 2}
    finding = top(fit("y ~ x", data))
    assert (finding.fix, finding.advice[:41]) == ({}, "The model y ~ x + I(x**2) fits exactly, a")


def test_advice_for_statsmodels_is_a_statsmodels_call_that_runs():
    data, rng = predictors(300, 0)
    data["y"] = rng.poisson(rng.gamma(1.5, np.exp(1 + 0.4 * data.x)))
    finding = top(smf.poisson("y ~ x", data).fit(disp=0))
    advised = eval(finding.advice.removeprefix("Try: "), {"smf": smf, "data": data})
    assert advised.llf == pytest.approx(fit("y ~ x", data, **finding.fix).llf, abs=1e-4)


@pytest.mark.filterwarnings("ignore:Negative binomial dispersion")
def test_an_alpha_left_at_one_is_to_be_estimated():
    data, rng = predictors(400, 0)
    data["y"] = rng.negative_binomial(8, 8 / (8 + np.exp(2 + 0.4 * data.x)))
    finding = top(smf.glm("y ~ x", data, family=sm.families.NegativeBinomial()).fit())
    assert "alpha is held at 1" in finding.effect
    assert "smf.negativebinomial" in finding.advice
    assert "estimates alpha" in finding.advice
