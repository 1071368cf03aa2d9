"""What a report says must agree with its own numbers, its verdict and the data."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesgof
from bayesgof import fit
from bayesgof.diagnosis.indirect_fixes import about_fix
from bayesgof.faults.case import Case
from bayesgof.faults.changes import Change
from bayesgof.faults.claims import steps_of
from bayesgof.faults.proposals import other_scales
from bayesgof.faults.ratio_wording import course_of, in_words
from bayesgof.faults.shape import Shape
from bayesgof.focus.constancy import not_constant
from bayesgof.remedies.candidates import Candidates
from bayesgof.remedies.consequences import Reading, reasons_it_matters, what_stands
from bayesgof.remedies.search import stage_of
from bayesgof.reports.repair_effects import effects_of
from uresiduals.formulas.formula import Form

SQUARE = Change(words="a square", forms=(Form("x", "x", ("I(x**2)",)),))


def normal(n=400):
    return pd.DataFrame(np.random.default_rng(0).normal(size=(n, 3)), columns=["x", "z", "e"])


def changed(model, change):
    residuals = bayesgof.residuals(model, rng=0)
    candidates = Candidates.of(residuals)
    (remedy,) = candidates.tried(candidates.start, [change])
    effects = effects_of(candidates, remedy.after, [remedy])
    return effects.table, "; ".join(
        reasons_it_matters(effects.table, residuals, [], effects.reading)
    )


def course_in_words(model):
    residuals = bayesgof.residuals(model, rng=0)
    return in_words(residuals, course_of(residuals, steps_of(residuals), residuals.encoded[0]))


def survival(early, late, n=3000):
    """The log hazard ratio of x changes at time 0.2."""
    rng = np.random.default_rng(0)
    x, hazard = rng.integers(2, size=n), rng.exponential(size=n)
    first = 0.2 * np.exp(early * x)
    time = np.where(hazard < first, 0.2 * hazard / first, 0.2 + (hazard - first) / np.exp(late * x))
    return pd.DataFrame({"x": x, "time": time, "event": 1})


def test_a_model_that_is_split_in_time_is_described_within_its_own_periods():
    model = fit("Surv(time, event) ~ x + after(x, 0.6)", survival(1.0, 0.0), family="cox")
    words = course_in_words(model)
    assert " to 0.6, where the model has" in words
    early, late, in_model = (
        float(words.split(lead)[1].split()[0]) for lead in (" is ", " and ", " has ")
    )
    assert early == pytest.approx(np.e, rel=0.2)
    assert late < 0.8 * in_model < in_model < 0.8 * early


@pytest.mark.parametrize(("late", "misleads"), [(0.0, True), (1.0, False)])
def test_one_hazard_ratio_misleads_only_if_it_changes_much(late, misleads):
    model = fit("Surv(time, event) ~ x", survival(1.0, late), family="cox")
    (found,) = not_constant(bayesgof.residuals(model, rng=0), ["x"], named=["x"])
    assert (found.misleads, "misleads" in found.words) == (misleads, misleads)
    split = Change(words="a split", terms=("after(x, 0.2)",))
    assert ("changes with time" in changed(model, split)[1]) == misleads


def test_an_unknown_odds_ratio_has_its_reason():
    data = normal().assign(g=["a", "b"] * 200)
    data["y"] = np.maximum(np.digitize(data.e, [-0.5, 0.5]), data.g == "b")
    words = course_in_words(fit("y ~ g", data, family="ordinal"))
    assert "unknown above 0 (since every row with g b is above 0)" in words


@pytest.mark.parametrize(("left_slope", "turns"), [(0.0, False), (1.0, True)])
def test_a_square_is_said_to_turn_only_if_the_data_do(left_slope, turns):
    data = normal()
    data["y"] = np.where(data.x < 0, left_slope, -2) * data.x + 0.5 * data.e
    _, reasons = changed(fit("y ~ x", data), SQUARE)
    assert ("rises and then falls" in reasons) == turns
    assert "wrong sign" not in reasons


def test_a_step_is_not_a_turn():
    data = normal().eval("y = x - 4 * (x > 0) + 0.3 * e")
    step = Change(words="a step", forms=(Form("x", "x", ("I(x > 0)",)),))
    table, reasons = changed(fit("y ~ x", data), step)
    assert len(table) == 2
    assert "turn" not in reasons


def test_a_slight_bend_in_many_rows_does_not_matter():
    x, e = np.random.default_rng(0).normal(size=(2, 50_000))
    model = fit("y ~ x", {"x": x, "y": x + 0.04 * x**2 + e})
    table, reasons = changed(model, Change(words="a square", terms=("I(x**2)",)))
    assert len(table) == 1 and not reasons


def test_an_effect_in_a_new_product_is_called_an_average():
    data = normal().eval("y = 0.1 * x + 3 * x * z + 0.1 * e")
    _, reasons = changed(fit("y ~ x + z", data), Change(words="a product", terms=("x:z",)))
    assert "the average effect" in reasons


def test_an_effect_that_is_unclear_in_both_models_has_not_changed():
    ends = {"before": 0.1, "before_low": -1, "before_high": 1.2}
    ends |= {"after": 0.1, "after_low": -3, "after_high": 3.2}
    table = pd.DataFrame([{"predictor": "x", "contrast": "0 → 1", **ends}])
    assert reasons_it_matters(table, bayesgof.residuals(fit("e ~ x", normal())), []) == []
    assert what_stands(table, Reading()) == ["the effect of x is unclear in both models"]


def test_a_doubtful_misfit_is_not_called_real():
    repaired = bayesgof.repair(fit("y ~ x", normal(80).eval("y = x**2 + 0.3 * e")), rng=0)
    assert repaired.conclusion.startswith("It matters")
    doubtful = replace(repaired, before=replace(repaired.before, verdict="doubtful"))
    for each in (doubtful, replace(doubtful, matters=False)):
        assert each.conclusion.startswith("The misfit may be chance")


def first_stage(model, kind, predictors):
    candidates = Candidates.of(bayesgof.residuals(model, rng=0))
    start = candidates.start
    named = [each for each in start.hypotheses if each.identity[:2] == (kind, predictors)]
    return stage_of(start.case, named, start, candidates)


def test_an_indirect_fix_is_compared_with_the_direct_one():
    data = normal().eval("y = exp(0.5 * x + 0.5 * z + 0.1 * e)")
    stage = first_stage(fit("y ~ x + z", data), "interaction", ("x", "z"))
    assert about_fix(stage) == "That fits better than the product x:z in the mean."
    passed_over = replace(stage, tried=stage.tried[::-1])
    assert about_fix(passed_over).endswith("but that model predicts badly.")


def test_a_fix_says_which_of_the_named_predictors_it_leaves_linear():
    data = normal().eval("y = x**2 + z**2 + e")
    stage = first_stage(fit("y ~ x + z", data), "mean", ("x", "z"))
    assert about_fix(stage) is None
    partly = next(each for each in stage.tried if each.change.forms == SQUARE.forms)
    assert about_fix(replace(stage, remedy=partly)) == "That leaves z linear."


def test_a_response_that_has_its_log_is_not_said_to_get_one():
    case = Case(bayesgof.residuals(fit("np.log(e) ~ x", np.exp(normal())), rng=0))
    assert [each.words for each in other_scales(case) if each.forms] == ["a log of x"]


def test_counts_that_lack_their_zeros_are_pointed_to_truncation():
    data = normal().assign(y=1 + np.random.default_rng(0).poisson(1.0, 400))
    case = Case(bayesgof.residuals(fit("y ~ x", data, family="poisson"), rng=0))
    found = next(each for each in Shape().alternatives(case) if each.pattern == "frequencies")
    assert "zero-truncated" in Shape().changes(case, found)[0].words
