"""Size, power, ties, limits, and agreement with direct formulas."""

import inspect
import json
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import freqgof
from freqgof import Residuals, battery, fit
from freqgof.combined import BUILDERS
from freqgof.resampling import open_sample
from freqgof.run_options import Run
from studies import cvmgof, generators
from studies.size import DEFAULT, HETEROSCEDASTIC, WILD
from tests.cases import assert_rate, assert_rate_at_most, predictors, simulated
from uresiduals import GofWarning, InputError

pytestmark = pytest.mark.filterwarnings("ignore::uresiduals.GofWarning")


def bent(n=150):
    data, rng = predictors(n, 0)
    return data.assign(y=data.x + 0.8 * data.x**2 + rng.normal(size=n))


@pytest.mark.parametrize("name", DEFAULT)
def test_one_interface(name):
    test, model = (
        getattr(freqgof, name),
        fit("y ~ x + z + g", simulated("poisson", 60), family="poisson"),
    )
    result = test(model, n_resamples=299, n_jobs=1)
    plain = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert test(model, n_resamples=299, n_jobs=2, rng=result.seed).to_dict() == plain
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
    assert result.pvalue * 300 == pytest.approx(round(result.pvalue * 300))


@pytest.mark.parametrize("family", ["gaussian", "gamma", "poisson", "binomial"])
@pytest.mark.parametrize("test", [freqgof.kolmogorov_smirnov, battery])
def test_size_with_fitted_parameters(test, family):
    data = simulated(family, 60)
    responses = fit("y ~ x", data, family=family).simulate(100, rng=0)
    pvalues = [
        test(fit("y ~ x", data.assign(y=y), family=family), n_resamples=19, rng=k, n_jobs=1).pvalue
        for k, y in enumerate(responses)
    ]
    assert_rate(np.sum(np.array(pvalues) <= 0.25), 100, 0.25)


@pytest.mark.parametrize("name", WILD)
def test_the_wild_bootstrap_allows_unequal_variances_and_finds_a_curve(name):
    test, rng = partial(getattr(freqgof, name), on="response", n_jobs=1), np.random.default_rng(0)
    models = [generators.fit(HETEROSCEDASTIC["line"](rng, 80)) for _ in range(50)]
    assert_rate_at_most(
        sum(test(m, n_resamples=19, rng=k).pvalue <= 0.1 for k, m in enumerate(models)), 50, 0.1
    )
    assert test(fit("y ~ x", bent()), n_resamples=99, rng=0).pvalue <= 0.03


def test_textbook_values_match_scipy():
    u = np.random.default_rng(0).standard_t(5, 80)
    pairs = {
        freqgof.kolmogorov_smirnov: stats.kstest(u, "norm"),
        freqgof.shapiro_wilk: stats.shapiro(u),
        freqgof.cramer_von_mises: stats.cramervonmises(u, "norm"),
        freqgof.anderson_darling: stats.goodness_of_fit(
            stats.norm, u, known_params={"loc": 0, "scale": 1}, rng=0
        ),
    }
    for test, expected in pairs.items():
        result = test(Residuals.from_scores(u), method="textbook")
        assert result.statistic == pytest.approx(expected.statistic, rel=1e-6)
        assert result.pvalue == pytest.approx(
            expected.pvalue, abs=0.01 if test is freqgof.anderson_darling else 1e-6
        )


@pytest.mark.parametrize("exponent", [2, 1])
def test_icm_is_its_double_sum(exponent):
    data = bent(40)
    model, x = fit("y ~ x + z", data), data[["x", "z"]].to_numpy()
    errors, distance = (
        (data.y - model.fittedvalues).to_numpy(),
        np.linalg.norm(x[:, None] - x, axis=2),
    )
    expected = errors @ np.exp(-((distance / np.sqrt(2)) ** exponent)) @ errors / 40
    assert freqgof.icm(
        model, on="response", exponent=exponent, n_resamples=1
    ).statistic == pytest.approx(expected)


def test_icm_warns_in_many_dimensions():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 18))).add_prefix("x")
    with pytest.warns(GofWarning, match="aicm"):
        freqgof.icm(fit("x0 ~ " + " + ".join(data.columns[1:]), data), n_resamples=9)


def test_a_nonlinear_mean():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 3))
    y = np.exp(x @ [0.5, 0.3, 0]) + 0.3 * rng.normal(size=200)

    def mean(x, theta):
        return np.exp(x @ theta)

    model = freqgof.least_squares(mean, x, y, np.zeros(3), indices=lambda theta: theta[:, None])
    assert_allclose(
        model.params, optimize.least_squares(lambda t: mean(x, t) - y, np.zeros(3)).x, atol=1e-5
    )
    wrong = freqgof.least_squares(mean, x, y + x[:, 2] ** 2, np.zeros(3))
    test = partial(freqgof.aicm, on="response", n_resamples=99, rng=0)
    assert test(wrong).pvalue <= 0.02 < test(model).pvalue


@pytest.mark.parametrize("kernel", ["epanechnikov", "gaussian", "quartic"])
def test_smoothers_match_weighted_least_squares(kernel):
    data = bent(60)
    t = (data.x - 0.2) / 0.9
    weight = (
        np.exp(-(t**2) / 2)
        if kernel == "gaussian"
        else np.maximum(1 - t**2, 0) ** (1 + (kernel == "quartic"))
    )
    options = {"bandwidth": 0.9, "kernel": kernel}

    def line(y):
        return np.polyfit(t, y, 1, w=np.sqrt(weight))[1]

    assert_allclose(
        freqgof.nadaraya_watson(data.x, data.y, at=[0.2], **options),
        np.average(data.y, weights=weight),
    )
    assert_allclose(freqgof.local_linear(data.x, data.y, at=[0.2], **options), line(data.y))
    assert_allclose(
        freqgof.conditional_cdf(data.x, data.y, [0.2], [1.0], **options), line(1.0 * (data.y <= 1))
    )


def test_the_series_smooth_recovers_a_cosine():
    x = (np.arange(50) + 0.5) / 50
    assert_allclose(
        freqgof.series_smooth(x, 1 + np.cos(2 * np.pi * x), order=3),
        1 + np.cos(2 * np.pi * x),
        atol=1e-12,
    )


@pytest.mark.parametrize("on", ["universal", "response"])
@pytest.mark.parametrize("name", [*WILD, "ducharme_ferrigno"])
def test_gaps_ties_and_row_order(name, on):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"x": rng.choice([0, 1, 2, 50, 51, 52.0], 60), "y": rng.integers(4, size=60)}
    )
    options = {"bandwidth": 0.5} if name in ("alcala", "van_keilegom", "ducharme_ferrigno") else {}
    first, second = (
        getattr(freqgof, name)(fit("y ~ x", table), on=on, n_resamples=9, rng=0, **options)
        for table in (data, data.sample(frac=1, random_state=0))
    )
    assert first.statistic == pytest.approx(second.statistic)
    assert np.isfinite([first.statistic, *first.null_distribution]).all()


@pytest.mark.parametrize("test", [freqgof.icm, freqgof.aicm, freqgof.van_keilegom])
def test_pairwise_tests_refuse_many_rows(test):
    with pytest.raises(InputError, match="limited to 10,000 rows"):
        test(fit("y ~ x", bent(10_001)))


@pytest.mark.parametrize("family", ["normal", "exponential", "gumbel_min"])
def test_smooth_sample_holds_its_size(family):
    dist = {
        "normal": stats.norm(3, 2),
        "exponential": stats.expon(0, 2),
        "gumbel_min": stats.gumbel_l(3, 2),
    }[family]
    samples = dist.rvs((150, 40), random_state=0)
    assert_rate(
        sum(
            freqgof.smooth_sample(x, family, n_resamples=19, rng=k).pvalue <= 0.2
            for k, x in enumerate(samples)
        ),
        150,
        0.2,
    )


def test_the_battery_points_at_the_predictor():
    structure = {"time": np.arange(150), "groups": np.arange(150) // 5, "space": ("x", "z")}
    result = battery(
        fit("y ~ x + z + g", bent()), tests=list(BUILDERS), n_resamples=199, rng=0, **structure
    )
    table = result.to_frame()
    assert set(table.test) == set(BUILDERS)
    assert result.pvalue == table.adjusted_pvalue.min() < 0.05
    assert (table.adjusted_pvalue >= table.pvalue).all()
    trends = table[table.test == "mean_trend"].set_index("along").adjusted_pvalue
    assert trends["x"] < 0.05 < trends["z"]


def test_ranks_of_skewed_errors_with_a_changing_scale_hold_their_size():
    rng, rejections = np.random.default_rng(0), 0
    for seed in range(150):
        x = rng.random(100)
        model = freqgof.fit("y ~ x", {"x": x, "y": (1 + 3 * x) * (rng.exponential(size=100) - 1)})
        test = freqgof.order_selection(model, on="response", n_resamples=39, rng=seed)
        rejections += test.pvalue <= 0.05
    assert_rate_at_most(rejections, 150, 0.05)


@pytest.mark.parametrize("name", [*DEFAULT, "smooth_sample"])
def test_the_shared_keywords_show_in_the_signature_and_the_help(name):
    test = getattr(freqgof, name)
    last = list(inspect.signature(test).parameters.values())[-4:]
    defaults = {each.name: each.default for each in last if each.kind == each.KEYWORD_ONLY}
    assert defaults == {"n_resamples": 999, "rng": None, "n_jobs": None, "progress": None}
    assert "n_resamples : " in test.__doc__
    with pytest.raises(TypeError, match=rf"{name}\(\) got an unexpected keyword argument 'seed'"):
        test(None, seed=1)


def test_an_estimated_variance_may_jump():
    rng = np.random.default_rng(0)
    test = partial(freqgof.ducharme_ferrigno, on="response", variance="estimated", grid=20)
    results = [
        test(cvmgof.generate(cvmgof.DESIGNS["variance step"], 0, rng, 100), n_resamples=9, rng=k)
        for k in range(120)
    ]
    assert_rate(sum(result.pvalue <= 0.1 for result in results), 120, 0.1)
    found = [np.isclose(result.details["variance_jumps"], 5, atol=0.5).any() for result in results]
    assert np.mean(found) > 0.9


def test_the_wild_bootstrap_of_a_nonlinear_mean_keeps_the_variance():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(40, 12))
    y = np.exp(0.3 * x[:, 0]) + 0.01 * rng.normal(size=40)
    model = freqgof.least_squares(lambda x, theta: np.exp(x @ theta), x, y, np.zeros(12))
    _, sample = open_sample(model, Run(), "response", "rademacher")
    ratio = np.mean(sample.draw(rng, 200).values ** 2) / model.scale**2
    assert ratio == pytest.approx(1, abs=0.07)  # 12 parameters in 40 rows would shrink it to 0.7
