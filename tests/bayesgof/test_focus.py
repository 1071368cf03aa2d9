"""`focus=`: whether the user's own estimate stands."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from click.testing import CliRunner
from numpy.testing import assert_allclose
from scipy import stats

import bayesgof
from bayesgof import GofError, diagnose, fit
from bayesgof.command.cli import main
from studies import focus as study
from studies.real_cases import case_named, first_model, table_of
from tests.cases import predictors, simulated


def answer(model, focus, **options):
    return diagnose(model, focus=focus, rng=0, n_jobs=1, max_rows=100, **options).answer


def run(code, data):
    names = {"data": data}
    exec(code, names)
    return names["model"]


def confounded(n=300):
    data, rng = predictors(n, 0)
    data["dose"] = 0.7 * data.x**2 + rng.normal(size=n)
    return data.assign(y=0.5 * data.dose + data.x**2 + rng.normal(size=n), site=np.arange(n) // 10)


@pytest.mark.parametrize(("name", "stands"), [("nhefs", 1), ("babies", 1), ("fatalities", 0)])
def test_real_answers(name, stands):
    case = case_named(name)
    assert answer(first_model(case), case["focus"], **case.get("check", {})).stands == stands


@pytest.mark.parametrize(
    ("name", "reason"),
    [("mariokart", "it rests on rows"), ("elecdaily", "changes along its range")],
)
def test_rows_or_a_bend_can_undo_an_estimate(name, reason):
    case = case_named(name)
    found = answer(first_model(case), case["focus"], **case.get("check", {}))
    assert reason in " ".join(found.reasons)


@pytest.mark.parametrize("name", study.SITUATIONS)
def test_the_second_estimate_is_near_the_truth(name):
    row = study.answer_to(name, np.random.default_rng(0)).table.iloc[0]
    assert abs(row.robust - study.EFFECT) < 0.85 * (row.robust_high - row.robust_low)


@pytest.mark.parametrize("errors", [{}, {"cov_type": "HC1"}])
def test_the_first_interval_is_the_librarys_and_the_code_gives_the_second(errors):
    data = confounded()
    data.loc[5, "z"] = np.nan
    first = smf.ols("y ~ dose + x + z + g", data).fit(**errors)
    found = answer(first, "dose")
    assert_allclose(found.table.loc["dose", ["low", "high"]], first.conf_int().loc["dose"])
    assert "bayesgof" not in found.code
    again = run(found.code, data).conf_int().loc["dose"]
    assert_allclose(found.table.loc["dose", ["robust_low", "robust_high"]], again, rtol=1e-5)
    assert found.reasons == ("the estimate moves",)


def test_our_own_code_gives_the_second_interval_along_time():
    data = confounded().assign(t=np.arange(300))
    found = answer(fit("y ~ dose + x", data), "dose", time="t")
    assert found.errors.startswith("HAC along t")
    expected = found.table.loc["dose", ["robust_low", "robust_high"]]
    assert_allclose(run(found.code, data).conf_int().loc["dose"], expected)


@pytest.mark.parametrize("formula", ["y ~ dose + x", "y ~ dose + x + C(site)"])
def test_the_jackknife_leaves_out_each_group(formula):
    data = confounded(120).iloc[3:]
    whole = smf.ols(formula, data).fit().params["dose"]
    rest = [smf.ols(formula, data[data.site != k]).fit().params["dose"] for k in range(12)]
    robust = fit(formula, data).with_robust_errors("site", jackknife=True)
    error = np.sqrt(11 / 12 * np.sum((np.array(rest) - whole) ** 2))
    assert robust.bse["dose"] == pytest.approx(error, rel=1e-4)
    assert robust.conf_int().loc["dose", 1] == pytest.approx(whole + stats.t.ppf(0.975, 11) * error)


def test_a_mixed_models_jackknife_is_near_that_of_refits():
    data, rng = predictors(240, 0)
    data["site"] = np.arange(240) // 12
    level, slope = rng.normal(size=(2, 20))[:, data.site]
    data["y"] = level + slope * data.x + rng.normal(size=240)
    model = fit("y ~ x + (1 | site)", data)
    rest = [fit("y ~ x + (1 | site)", data[data.site != k]).params["x"] for k in range(20)]
    error = np.sqrt(19 / 20 * np.sum((np.array(rest) - model.params["x"]) ** 2))
    assert model.with_robust_errors(jackknife=True).bse["x"] == pytest.approx(error, rel=0.02)


@pytest.mark.parametrize("family", ["gamma", "beta", "ordinal", "negative-binomial", "weibull"])
def test_a_correct_model_stands_with_much_the_same_interval(family):
    found = answer(fit("y ~ x + z + g", simulated(family, 400), family=family), "z")
    row = found.table.loc["z"]
    assert found.stands
    assert row.robust_high - row.robust_low == pytest.approx(row.high - row.low, rel=0.2)


def test_a_column_a_term_and_a_list():
    model = fit("y ~ dose * g + x", confounded())
    products = ["dose:g[T.b]", "dose:g[T.c]"]
    assert list(answer(model, "dose").table.index) == ["dose", *products]
    assert list(answer(model, "g : dose").table.index) == products
    assert list(answer(model, ["x", "dose:g"]).table.index) == ["x", *products]


def test_the_text_the_page_and_the_figure_start_with_the_answer():
    data, rng = predictors(300, 0)
    data["y"] = data.x**2 + np.exp(0.6 * data.z) * rng.normal(size=300)
    report = bayesgof.check(fit("y ~ x + z", data), focus="x", n_resamples=9, rng=0)
    first = "Misfit, and your estimate of x does not stand."
    figure = report.plot()
    assert str(report).startswith(first)
    assert f"<h1>{first}</h1>" in report.to_html()
    assert figure.get_suptitle().startswith(first)
    assert figure.axes[0].get_title("left") == "The effect of x"
    assert [each.affects for each in report.findings] == ["estimate", "interval"]
    plain = json.loads(json.dumps(report.to_dict(), allow_nan=False))
    assert plain["answer"]["table"][0]["coefficient"] == "x"
    assert pickle.loads(pickle.dumps(report)).to_dict() == plain


def test_repair_hands_back_the_second_model():
    data = confounded()
    repaired = bayesgof.repair(fit("y ~ dose + x", data), focus="dose", rng=0)
    assert repaired.model is repaired.answer.model
    assert repaired.matters
    assert run(repaired.code, data).bse["dose"] == pytest.approx(repaired.model.bse["dose"])
    assert "<img" in repaired.to_html()
    assert repaired.plot().axes


@pytest.mark.parametrize("command", ["check", "repair"])
def test_the_command(command, tmp_path):
    table_of(case_named("cabbages")).to_csv(tmp_path / "a.csv")
    arguments = [str(tmp_path / "a.csv"), "--formula", "VitC ~ Cult + Date", "--focus", "Cult"]
    printed = CliRunner().invoke(main, [command, *arguments]).stdout
    assert printed.startswith("No misfit found, and your estimate of Cult stands.")


def test_few_clusters_get_a_note():
    data = confounded().eval("site = site % 6")
    assert "only 6 groups" in " ".join(answer(fit("y ~ dose", data), "dose", groups="site").notes)


@pytest.mark.parametrize(
    ("formula", "focus", "message"),
    [
        ("y ~ dose + x", "dosage", "Did you mean 'dose'.*Available: 'dose', 'x'"),
        ("y ~ dose + x", 3, "takes a column"),
        ("y ~ size + C(site)", "size", "account for it wholly"),
        ("y ~ C(site) + size", "size", "account for it wholly"),
    ],
)
def test_a_bad_focus_is_refused(formula, focus, message):
    with pytest.raises(GofError, match=message):
        diagnose(fit(formula, confounded().eval("size = site ** 0.5")), focus=focus)


def test_a_model_that_cannot_be_refitted_is_refused():
    data = confounded()
    with pytest.raises(GofError, match="can be refitted"):
        diagnose(sm.OLS(data.y.to_numpy(), pd.DataFrame(data.x).to_numpy()).fit(), focus="x1")
