"""A repair is plain, sound, and stops when most of the good is done."""

import numpy as np
import pandas as pd
import pytest

import bayesgof
from bayesgof.faults.seasons import periods_of
from bayesgof.remedies.candidates import Candidates
from studies.real_cases import case_named, first_model
from uresiduals.data.structure import as_coordinate


def repaired(model, **keywords):
    return bayesgof.repair(model, max_rows=200, rng=0, n_jobs=1, **keywords)


def passes(model, time=None, **fix):
    candidates = Candidates.of(bayesgof.residuals(model, time=time, rng=0))
    return candidates.gate.passes(candidates.fit(candidates.start.arguments | fix))


@pytest.fixture
def normals():
    return np.random.default_rng(0).normal(size=(3, 600))


def test_it_stops_early_and_lists_the_fuller_model(normals):
    x, z, noise = normals
    model = bayesgof.fit("y ~ x + z", {"x": x, "z": z, "y": 2 * x**2 + noise * np.exp(0.18 * z)})
    found = repaired(model)
    assert found.fix == {"formula": "y ~ x + I(x**2) + z"}
    assert "Most of the misfit is gone" in found.headline
    assert "What remains: the spread" in str(found)
    fuller = found.alternatives.iloc[0]
    assert fuller.fix == found.fix | {"dispersion": "~ z"}
    assert (fuller.parameters, fuller.verdict) == (6, "no misfit found")
    assert model.update(**fuller.fix).bic < found.model.bic
    assert "Other models" in found.to_html()
    assert "If your question" not in str(found)


def test_named_groups_get_their_term_however_small_its_share(normals):
    x, levels, noise = normals
    groups = np.arange(600) // 10
    table = {"x": x, "g": groups, "y": 4 * x**2 + 0.6 * levels[groups] + noise}
    found = repaired(bayesgof.fit("y ~ x", table), groups="g")
    assert found.fix == {"formula": "y ~ x + I(x**2) + (1 | g)"}
    assert found.steps[1].gain < 0.2 * found.steps[0].gain


def test_a_spline_is_natural_and_stays_out_of_products_and_the_spread(normals):
    x, z, noise = normals
    y = 2 * np.sin(2.5 * x) + x * z + noise * np.exp(0.6 * np.sin(2 * z))
    found = repaired(bayesgof.fit("y ~ x + z", {"x": x, "z": z, "y": y}))
    assert any("ns(x" in fix.get("formula", "") for fix in (step.fix for step in found.steps))
    for fix in [found.fix, *found.alternatives.fix]:
        products = [term for term in fix["formula"].split(" + ") if ":" in term or " * " in term]
        assert "s(" not in " ".join([*products, fix.get("dispersion", "")])


def test_a_step_in_a_measurement_becomes_a_curve(normals):
    x, _, noise = normals
    for values, has_step in ((x, False), (np.rint(8 * x), True)):
        model = bayesgof.fit("y ~ x", {"x": values, "y": 2 * (values > 0) + noise})
        fix = bayesgof.diagnose(model, max_rows=200, rng=0, n_jobs=1).findings[0].fix
        assert (">" in fix["formula"]) == has_step


def test_a_short_series_has_a_season_only_if_its_calendar_is_known():
    def steps(name, length):
        time = as_coordinate(pd.Series(np.arange(length), name=name), "time")
        return [round(period.steps) for period in periods_of(time)]

    assert steps("Time", 12) == []
    assert steps("quarter", 12) == [4]
    assert steps("month", 48) == [12]
    assert 12 in steps("t", 72)


def test_the_gate_wants_a_finite_mean_and_variance(normals):
    x = normals[0]
    rng = np.random.default_rng(1)
    for freedom, is_sound in ((1.2, False), (5, True)):
        model = bayesgof.fit("y ~ x", {"x": x, "y": x + rng.standard_t(freedom, 600)})
        assert passes(model, family="student-t") == is_sound
    skewed = bayesgof.fit("y ~ x", {"x": x, "y": np.exp(x / 2 + rng.standard_t(8, 600) / 3)})
    assert passes(skewed, formula="np.log(y) ~ x")
    assert not passes(skewed, formula="np.log(y) ~ x", family="student-t")


def test_the_gate_wants_the_range_and_the_average_of_the_response(normals):
    x, z, noise = normals
    signed = bayesgof.fit("y ~ x", {"x": x, "y": np.exp(x / 2) + noise})
    assert not passes(signed, link="log")
    skewed = bayesgof.fit("y ~ x", {"x": x, "y": x + np.exp(0.55 * z)})
    assert skewed.update(family="student-t").params.iloc[-1] > np.log(2)
    assert not passes(skewed, family="student-t")


def test_the_gate_refuses_a_trend_that_fails_on_later_times(normals):
    t = np.arange(600) / 100
    model = bayesgof.fit("y ~ t", {"t": t, "y": t + np.sin(3 * t) / 2 + normals[0] / 5})
    assert passes(model, formula="y ~ poly(t, 6)")
    assert not passes(model, time="t", formula="y ~ poly(t, 6)")


@pytest.mark.parametrize(
    ("name", "fix"),
    [
        ("selenium", {"family": "beta-binomial"}),
        ("oats", {"formula": "Y ~ B + V * N + (1 | wplot)"}),
    ],
)
def test_real_fits_keep_their_rows_and_take_their_own_advice(name, fix):
    case = case_named(name)
    found = repaired(first_model(case), **case.get("check", {}))
    assert (found.fix, found.set_aside) == (fix, ())


def test_a_random_slope_can_follow_the_intercept():
    case = case_named("oxboys")
    assert "(1 + age | Subject)" in repaired(first_model(case), **case["check"]).fix["formula"]
