"""The effects of a repair. Each test names the second model, so that none depends on the search."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import bayesgof
from bayesgof import fit
from bayesgof.remedies.candidates import Candidates
from bayesgof.remedies.consequences import reasons_it_matters, what_stands
from bayesgof.remedies.contrasts import Contrasts
from bayesgof.reports.repair_effects import effects_of
from bayesgof.reports.repair_plots import effect_panels
from studies.real_cases import case_named, first_model


def compared(model, **changes):
    residuals = bayesgof.residuals(model, rng=0)
    candidates = Candidates.of(residuals)
    effects = effects_of(candidates, candidates.fit(candidates.start.arguments | changes), [])
    return effects, reasons_it_matters(effects.table, residuals, [], effects.reading)


def ends(row):
    return [float(end) for end in row.contrast.split(" → ")]


def normal(n=300):
    return pd.DataFrame(np.random.default_rng(0).normal(size=(n, 3)), columns=["x", "z", "e"])


def test_a_u_shape_has_an_effect_on_each_side():
    data = normal().eval("y = x**2 + z + 0.3 * e")
    effects, reasons = compared(fit("y ~ x + z", data), formula="y ~ x + I(x**2) + z")
    for row in effects.table[:2].itertuples():
        start, end = ends(row)
        assert row.after == pytest.approx(end**2 - start**2, abs=0.05)
    assert effects.table.predictor.tolist() == ["x", "x", "z"]
    assert reasons[0].startswith("the effect of x falls and then rises")
    assert not any("no longer clear" in reason for reason in reasons)


def test_a_curve_that_only_flattens_has_one_effect_and_the_others_stand():
    data = normal().eval("y = x - 0.1 * x**2 + z + e").assign(w=np.arange(300) % 7)
    effects, _ = compared(fit("y ~ x + z + w", data), formula="y ~ x + I(x**2) + z + w")
    assert what_stands(effects.table, effects.reading) == [
        "the effects of x and z are much the same",
        "the effect of w is unclear in both models",
    ]


def test_a_square_that_is_a_column_moves_with_its_root():
    data = normal().eval("age = 40 + 8 * x").eval("agesq = age**2").eval("y = agesq / 100 + e")
    effects, _ = compared(fit("y ~ agesq + age", data))
    (row,) = effects.table.itertuples()
    first = smf.ols("y ~ agesq + age", data).fit()
    start, end = ends(row)
    expected = first.t_test([0, end**2 - start**2, end - start]).conf_int()[0]
    assert_allclose([row.before_low, row.before_high], expected, rtol=1e-4)


def test_collinear_columns_are_not_pulled_apart():
    data = normal().eval("z = x + 0.1 * z")[["x", "z"]]
    (contrast,) = Contrasts(data, ()).of("x")
    gaps = np.subtract.outer([contrast.start, contrast.end], data.z[contrast.rows].to_numpy())
    assert np.abs(gaps).max() < 1.2 * np.abs(data.x - data.z).max()


def test_unrelated_columns_keep_their_quartiles_and_every_row():
    data = normal(40).assign(g=list("abcd") * 10, b=np.arange(40) // 20)
    contrasts = Contrasts(data, ())
    found = [each for name in data for each in contrasts.of(name)]
    assert [(each.rows, each.along) for each in found] == [(None, ())] * 7
    assert found[0].start == round(np.sort(data.x)[10], 1)


def test_a_dose_is_varied_only_among_the_treated():
    data = pd.DataFrame(
        {"arm": ["control"] * 30 + ["drug"] * 30, "dose": [0] * 30 + [1, 2, 4] * 10}
    )
    contrasts = Contrasts(data, ())
    (dose,), (arm,) = contrasts.of("dose"), contrasts.of("arm")
    assert (str(dose), set(data.arm[dose.rows])) == ("1 → 4", {"drug"})
    assert [(each.predictor, str(each)) for each in arm.along] == [("dose", "0 → 2")]


def test_a_level_is_given_only_to_rows_that_could_have_it():
    age = np.arange(300) % 60 + 20
    data = pd.DataFrame({"age": age, "retired": (age >= 60) & (np.arange(300) < 180)})
    (contrast,) = Contrasts(data, ()).of("retired")
    assert (contrast.rows == (age >= 60)).all()


def test_nuisance_factors_are_kept_but_not_shown_or_counted():
    repaired = bayesgof.repair(
        first_model(case_named("fatalities")), groups="state", time="year", max_steps=1, rng=0
    )
    assert set(repaired.effects.predictor) == {"beertax", "state", "year"}
    assert [row[0].split()[0] for row in repaired._effect_table()[1:]] == ["beertax"]
    assert len(effect_panels(repaired)[0].y.named) == 1
    assert "year" not in repaired.conclusion
    assert "The levels of state and year are adjusted for" in str(repaired)


def test_a_large_factor_that_is_the_whole_model_is_no_nuisance():
    data = normal().assign(g=np.arange(300) % 20).eval("y = g + e")
    assert compared(fit("y ~ C(g)", data))[0].reading.nuisance == ()


def test_survival_effects_are_time_ratios():
    model = first_model(case_named("veteran"))
    effects, reasons = compared(model)
    row = effects.table.set_index("predictor").loc["trt"]
    expected = np.exp(model.conf_int().loc["C(trt)[T.2]"])
    assert_allclose([row.before_low, row.before_high], expected, rtol=1e-4)
    assert (effects.response, reasons) == ("median time", [])
    assert "the effect of trt is unclear in both models" in what_stands(
        effects.table, effects.reading
    )


@pytest.mark.parametrize(
    ("response", "family", "back"),
    [("np.log(y)", "student-t", np.exp), ("I(1 / y)", "gaussian", np.reciprocal)],
)
def test_a_model_without_a_mean_is_compared_by_medians(response, family, back):
    data = normal().assign(e=np.random.default_rng(1).standard_t(5, 300))
    data["y"] = back(2 + 0.2 * data.x + 0.1 * data.e)
    changes = {"formula": f"{response} ~ x", "family": family}
    effects, _ = compared(fit("y ~ x", data), **changes)
    (row,) = effects.table.itertuples()
    medians = back(fit(data=data, **changes).predict({"x": ends(row)}))
    assert effects.response == "median y"
    assert row.after == pytest.approx(medians[1] - medians[0], rel=1e-4)


def test_a_random_slope_enters_the_mean_of_a_log_response():
    data = normal().assign(site=np.arange(300) // 10)
    level, slope = np.random.default_rng(1).normal(0, 0.4, (2, 30))[:, data.site]
    data["y"] = np.exp(1 + (0.3 + slope) * data.x + level + 0.3 * data.e)
    formula = "np.log(y) ~ x + (1 + x | site)"
    (row,) = compared(fit("y ~ x + (1|site)", data), formula=formula)[0].table.itertuples()
    a, b, log_scale, level_sd, slope_sd, correlation = fit(formula, data).params
    x = np.array(ends(row))
    variance = level_sd**2 + 2 * correlation * level_sd * slope_sd * x + (slope_sd * x) ** 2
    means = np.exp(a + b * x + (variance + np.exp(2 * log_scale)) / 2)
    assert row.after == pytest.approx(means[1] - means[0], rel=1e-3)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_absorbed_levels_give_the_intervals_of_dummies(family):
    data = normal(600).assign(firm=np.arange(600) // 6)
    data["y"] = np.random.default_rng(1).poisson(np.exp(1 + data.x))
    model = fit("y ~ x + C(firm)", data, family=family)
    assert bayesgof.residuals(model, rng=0).specification.absorbed == ("firm",)
    (row,) = compared(model)[0].table.itertuples()
    dummies = (smf.ols if family == "gaussian" else smf.poisson)("y ~ x + C(firm)", data)
    found = dummies.fit() if family == "gaussian" else dummies.fit(disp=0, maxiter=100)
    slopes = []
    for x in ends(row):
        design = dummies.exog.copy()
        design[:, -1] = x
        rise = np.exp(design @ found.params.to_numpy()) if family == "poisson" else np.ones(600)
        slopes.append(rise @ design / 600)
    test = found.t_test(slopes[1] - slopes[0])
    assert row.before_high - row.before_low == pytest.approx(np.ptp(test.conf_int()), rel=1e-3)
