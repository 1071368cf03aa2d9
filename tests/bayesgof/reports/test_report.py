"""`check` and `compare`."""

import json
import os
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesgof
from bayesgof import GofError, check, compare, fit
from tests.cases import DATA, mandible, simulated
from uresiduals.families import FAMILIES


@pytest.fixture(scope="module")
def report():
    return check(fit("np.log(length) ~ age", mandible()), rng=0)


def test_the_conclusion_comes_first(report):
    lines = str(report).splitlines()
    assert lines[0].startswith("Misfit.")
    assert "the mean bends along age" in lines[3]
    assert report.tests.pvalue < 0.01
    assert report.disagreement is None


def test_a_report_is_a_frozen_record(report):
    plain = json.loads(json.dumps(report.to_dict(), allow_nan=False))
    assert plain.keys() >= {"n", "verdict", "log10_bf", "findings", "mixture", "tests"}
    assert plain["findings"][0]["predictors"] == ["age"]
    assert pickle.loads(pickle.dumps(report)).to_dict() == plain
    with pytest.raises(AttributeError):
        report.verdict = "fine"
    assert check(report.residuals, rng=report.seed, n_jobs=1).to_dict() == plain


def test_only_a_disagreement_that_calls_for_action_gets_a_sentence(report):
    data = pd.read_csv(DATA / "reading_skills.csv")
    flagged = check(fit("logit(accuracy) ~ iq * dyslexia", data), rng=0)
    assert (flagged.verdict, flagged.mixture.log10_bf > 0) == ("misfit", True)
    assert flagged.disagreement is None
    silent = replace(report.tests, pvalue=0.4)
    assert "as a lead" in replace(report, verdict="doubtful", tests=silent).disagreement
    on_a_subsample = replace(silent, n=50)
    assert replace(report, verdict="doubtful", tests=on_a_subsample).disagreement is None
    assert "the battery rejects" in replace(report, verdict="no misfit found").disagreement


def test_compare():
    formulas = {"linear": "np.log(length) ~ age", "quadratic": "np.log(length) ~ age + I(age**2)"}
    result = compare({name: fit(f, mandible()) for name, f in formulas.items()}, rng=0)
    assert result.to_frame().verdict.to_dict() == {
        "linear": "misfit",
        "quadratic": "no misfit found",
    }
    expected = [fit(formula, mandible()).bic for formula in formulas.values()]
    assert result.to_frame().bic.tolist() == pytest.approx(expected)
    with pytest.raises(GofError, match="Model 'bad'"):
        compare({"bad": object()})


def test_subsamples_are_stated_and_can_be_overridden():
    model = fit("y ~ x + z", simulated("gaussian", 400))
    some, every = (check(model, max_rows=rows, n_resamples=19, rng=0) for rows in (100, None))
    assert (some.n, some.mixture.n, some.tests.n) == (400, 100, 100)
    assert "random 100 of the 400 rows" in str(some)
    assert every.mixture.n == every.tests.n == 400


def test_two_hundred_predictors():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(600, 200))).add_prefix("x")
    formula = "y ~ " + " + ".join(data)
    data["y"] = data.sum(axis=1) + 0.6 * data.x150**2 + rng.normal(size=600)
    result = check(fit(formula, data), tolerance=0.5, n_resamples=19, rng=0)
    assert result.findings[0].label == "mean(x150)"
    assert "left out" in str(result)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    family=st.sampled_from(list(FAMILIES)),
    n=st.integers(3, 30),
    pool=st.lists(
        st.sampled_from([0, 1, 2, 7, 0.5, 0.25, 0.999, 1e-9, 1e6, -3, np.nan]),
        min_size=1,
        max_size=4,
    ),
    scale=st.sampled_from([0, 1e-30, 1, 1e30]),
    seed=st.integers(0, 99),
)
@pytest.mark.filterwarnings("ignore::uresiduals.GofWarning")
def test_check_gives_a_finite_answer_or_one_of_our_errors(family, n, pool, scale, seed):
    rng = np.random.default_rng(seed)
    data = {
        "y": rng.choice(pool, n),
        "x": scale * rng.standard_cauchy(n),
        "g": rng.choice(["a", "b"], n),
    }
    try:
        result = check(fit("y ~ x + g", data, family=family), n_resamples=9, tolerance=1, rng=0)
    except GofError as error:
        assert len(str(error)) > 20
    else:
        assert np.isfinite([result.log10_bf, result.mixture.mcse, result.tests.pvalue]).all()
        assert "nan" not in " ".join(finding.effect for finding in result.findings)


def test_a_failed_write_leaves_the_old_file(report, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "report.html"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(bayesgof.GofError, match="No space"):
        report.to_html(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_battery_with_too_few_resamples_says_so():
    data = simulated("gaussian").assign(y=lambda table: table.y + table.x**2)
    assert "too few resamples" in check(fit("y ~ x + z", data), n_resamples=9, rng=0).disagreement
