"""`assume="mean"`: the errors may be anything, and only the mean is judged and changed."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from click.testing import CliRunner
from scipy import signal, stats

import bayesgof
import freqgof
from bayesgof.command.cli import main
from bayesgof.faults.case import Case
from bayesgof.faults.evidence.alternatives import EFFECT_LOG_WEIGHTS, EFFECT_SIZES
from uresiduals import InputError, UnsupportedModelError
from uresiduals.models.clustering import Clustering
from uresiduals.models.sandwich import SERIAL, RobustErrors, Scores

ROWS = 500
KEYWORDS = {"fan": {}, "skew": {}, "clusters": {"groups": "g"}, "serial": {"time": "t"}}


def table(errors="fan", seed=0, bend=0.0):
    rng = np.random.default_rng(seed)
    x, z, e = rng.normal(size=(3, ROWS))
    g = np.arange(ROWS) // 10
    if errors == "fan":
        e = rng.standard_t(4, ROWS) * np.exp(0.4 * x) / 1.6
    elif errors == "skew":
        e = (np.exp(e) - np.exp(0.5)) / 2
    elif errors == "clusters":
        z, e = rng.normal(size=50)[g], 0.7 * (e + rng.normal(size=50)[g])
    else:
        z, e = np.linspace(-2, 2, ROWS), signal.lfilter([0.7], [1, -0.7], e)
    y = 0.5 * x + 0.3 * z + bend * x**2 + e
    return pd.DataFrame({"y": y, "x": x, "z": z, "g": g, "t": np.arange(ROWS)})


def diagnosed(data, formula="y ~ x + z", **keywords):
    return bayesgof.diagnose(bayesgof.fit(formula, data), assume="mean", rng=0, **keywords)


@pytest.mark.parametrize("errors", KEYWORDS)
def test_a_right_mean_passes_whatever_the_errors(errors):
    found = [diagnosed(table(errors, seed), **KEYWORDS[errors]) for seed in range(12)]
    assert sum(bool(each.findings) for each in found) <= 2  # 5% gives more once in 50 runs


@pytest.mark.parametrize("errors", KEYWORDS)
def test_a_bend_is_named_and_only_the_mean_is_changed(errors):
    model = bayesgof.fit("y ~ x + z", table(errors, bend=0.5))
    repaired = bayesgof.repair(model, assume="mean", rng=0, n_jobs=1, **KEYWORDS[errors])
    assert repaired.before.findings[0].label == "mean(x)"
    assert repaired.before.tests.pvalue < 0.05
    assert repaired.fix == {"formula": "y ~ x + I(x**2) + z"}
    assert repaired.after.mixture is None


def test_the_evidence_is_a_ratio_of_two_normal_densities_of_the_score():
    data = table("clusters")
    residuals = diagnosed(data, groups="g").residuals
    shifts = Case(residuals).shifts
    design, column = np.column_stack([np.ones(ROWS), data.x, data.z]), data.z.to_numpy() ** 2
    free = column - design @ np.linalg.lstsq(design, column)[0]
    sums = (free * residuals.u * shifts._inflation).reshape(50, 10).sum(axis=1)
    score, variance, information = sums.sum() / shifts._inflation, sums @ sums, free @ free
    spreads = np.sqrt(variance + (information * EFFECT_SIZES) ** 2)
    mixed = np.exp(EFFECT_LOG_WEIGHTS) @ stats.norm.pdf(score, 0, spreads)
    expected = np.log(mixed / stats.norm.pdf(score, 0, np.sqrt(variance)))
    assert shifts.log_bayes_factor(column[:, None]) == pytest.approx(expected)


def test_stretches_of_time_give_newey_and_wests_covariance():
    residuals = diagnosed(table("serial"), time="t").residuals
    clustering, scores = Clustering.of(residuals), np.random.default_rng(0).normal(size=(ROWS, 2))
    errors = RobustErrors(
        kind=SERIAL, rows=residuals.rows, time=residuals.structure.time, lags=clustering.width - 1
    )
    expected = errors.score_covariance(Scores(columns=scores, residuals=np.ones(ROWS), df=0))
    assert clustering.covariance(scores) == pytest.approx(expected)


def test_a_slip_that_decides_the_fit_is_named():
    data = table()
    data.loc[7, ["x", "y"]] = 25.0, -20.0
    finding = diagnosed(data).findings[0]
    assert (finding.kind, finding.rows) == ("influence", (7,))


def test_the_report_says_what_it_left_out_and_that_the_groups_are_few():
    data = table("clusters").assign(g=lambda d: d.g // 5)
    model = bayesgof.fit("y ~ x + z", data).with_robust_errors(groups="g")
    comparison = bayesgof.compare({"line": model}, assume="mean", rng=0, n_jobs=1)
    report = comparison.reports["line"]
    assert "only 10 groups of g" in str(report)
    assert "by 24% or more, so it may miss even a large fault" in str(report)
    assert "spread, shape and correlation" in report.not_checked[0]
    assert {row.test for row in report.tests.results} == {"icm", "alcala", "order_selection"}
    assert "nan" not in str(comparison)
    assert report.to_dict()["mixture"] is None


def test_two_ways_of_clustering_are_taken_from_the_fit():
    model = bayesgof.fit("y ~ x", table().assign(h=lambda d: d.t % 60))
    found = bayesgof.check(model.with_robust_errors(["g", "h"]), assume="mean", max_rows=300, rng=0)
    assert "50 groups of g and the 60 groups of h" in " ".join(found.notes)


@pytest.mark.parametrize("formula", ["y ~ C(g)", "y ~ 1"])
def test_a_saturated_mean_has_nothing_to_get_wrong(formula):
    model = bayesgof.fit(formula, table().assign(g=lambda d: d.g % 3))
    report = bayesgof.check(model, assume="mean", rng=0)
    assert (report.verdict, report.tests.pvalue) == ("no misfit found", 1.0)
    assert json.dumps(report.to_dict(), allow_nan=False)
    assert "<img" in report.to_html()
    assert report.plot().axes


def test_a_linear_probability_model_with_robust_errors_is_checked_for_its_mean():
    data = table(bend=1.0).assign(y=lambda d: (d.y > 1) * 1)
    found = bayesgof.diagnose(smf.ols("y ~ x + z", data).fit(cov_type="HC1"), rng=0)
    assert (found.mixture, found.findings[0].label) == (None, "mean(x)")


def test_robust_errors_are_said_to_allow_for_a_fan():
    found = bayesgof.diagnose(smf.ols("y ~ x + z", table()).fit(cov_type="HC3"), rng=0)
    assert found.findings[0].kind == "spread"
    assert "already allow for this" in found.findings[0].advice


def test_sampling_weights_are_just_weights():
    data = table().assign(w=lambda d: np.exp(d.z))
    found = bayesgof.diagnose(bayesgof.fit("y ~ x + z", data, weights="w"), assume="mean", rng=0)
    assert not found.findings
    assert "sampling" not in " ".join(found.notes)


def test_what_cannot_be_done_is_refused_by_name():
    data = table()
    model = bayesgof.fit("y ~ x", data)
    with pytest.raises(InputError, match="single group"):
        bayesgof.check(model, assume="mean", groups=np.ones(ROWS))
    with pytest.raises(InputError, match="assume"):
        bayesgof.check(model, assume="median")
    with pytest.raises(UnsupportedModelError, match="random term"):
        bayesgof.check(bayesgof.fit("y ~ x + (1 | g)", data), assume="mean")
    with pytest.raises(UnsupportedModelError, match="the mean itself"):
        bayesgof.check(bayesgof.fit("g ~ x", data, family="poisson", hurdle="~ 1"), assume="mean")
    for needs_more in (bayesgof.bayes_factor, freqgof.shapiro_wilk):
        with pytest.raises(InputError, match="only a mean"):
            needs_more(bayesgof.residuals(model, assume="mean"))


def test_the_command_takes_assume(tmp_path):
    table("clusters").to_csv(path := tmp_path / "panel.csv", index=False)
    arguments = ["check", str(path), "--formula", "y ~ x + z", "--assume", "mean", "--groups", "g"]
    result = CliRunner().invoke(main, [*arguments, "--residuals", str(tmp_path / "u.csv")])
    assert result.exit_code == 0
    assert "the mean alone" in result.output
