"""A fit that absorbs a factor must be the fit that its dummies give."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special

import bayesgof
from uresiduals.conventions.errors import InputError

FORMULA = "y ~ x + C(year) + C(firm) + z"
RESPONSES = {
    "gaussian": lambda rng, eta: rng.normal(eta, 0.5),
    "poisson": lambda rng, eta: rng.poisson(np.exp(eta + 1.5)),
    "negative-binomial": lambda rng, eta: rng.poisson(rng.gamma(2, np.exp(eta + 2))),
    "gamma": lambda rng, eta: rng.gamma(5, np.exp(eta)),
    "student-t": lambda rng, eta: eta + rng.standard_t(8, len(eta)),
    "binomial": lambda rng, eta: rng.binomial(20, special.expit(eta)) / 20,
}


def panel(family="gaussian", firms=100, years=6, bend=0.0):
    rng, n = np.random.default_rng(0), firms * years
    firm, year = np.divmod(np.arange(n), years)
    level = 0.5 * rng.normal(size=firms)[firm]
    data = pd.DataFrame({"firm": firm, "year": year, "z": rng.normal(size=n), "trials": 20})
    data["x"], data["w"] = level + rng.uniform(-2, 2, n), rng.uniform(1, 2, n)
    data["y"] = RESPONSES[family](rng, level + 0.3 * data.x + 0.02 * year + bend * data.x**2)
    return data


def with_dummies(monkeypatch, *arguments, **keywords):
    with monkeypatch.context() as patch:
        patch.setattr("uresiduals.fitting.problem.large_factors", lambda *_: [])
        return bayesgof.fit(*arguments, **keywords)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (FORMULA, {"weights": "w"}),
        (FORMULA, {"dispersion": "~ z"}),
        ("y ~ 0 + x + C(firm) + C(year)", {}),
        ("y ~ C(firm)", {}),
        ("y ~ x + name + C(other)", {"family": "poisson", "exposure": "w"}),
        (FORMULA, {"family": "negative-binomial"}),
        (FORMULA, {"family": "gamma"}),
        (FORMULA, {"family": "student-t"}),
        (FORMULA, {"family": "binomial", "weights": "trials"}),
    ],
)
def test_the_fit_is_that_of_dummies(formula, options, monkeypatch):
    data = panel(options.get("family", "gaussian"), years=15)
    data["name"], data["other"] = "f" + data.firm.astype(str), np.arange(len(data)) % 101
    absorbed = pickle.loads(pickle.dumps(bayesgof.fit(formula, data, **options)))
    dummies = with_dummies(monkeypatch, formula, data, **options)
    assert bayesgof.residuals(absorbed).specification.absorbed
    assert not bayesgof.residuals(dummies).specification.absorbed
    assert list(absorbed.params.index) == list(dummies.params.index)
    assert_allclose(absorbed.params, dummies.params, atol=1e-5)
    assert_allclose([absorbed.llf, absorbed.aic], [dummies.llf, dummies.aic])
    assert_allclose(absorbed.bse, dummies.bse, rtol=1e-4)
    for groups in (None, "year"):
        errors = [each.with_robust_errors(groups).bse for each in (absorbed, dummies)]
        assert_allclose(*errors, rtol=1e-3, atol=1e-6)
    new = data.iloc[::-7].assign(x=1.0)
    assert_allclose(absorbed.predict(new), dummies.predict(new), rtol=1e-5, atol=1e-6)
    y = dummies.simulate(1, rng=0)
    assert_allclose(absorbed.refit(y).iloc[:, -2:], dummies.refit(y).iloc[:, -2:], atol=1e-3)


def test_thousands_of_levels_are_checked_and_repaired():
    data = panel(firms=2100, years=3, bend=0.1)
    model = bayesgof.fit(FORMULA, data)
    assert "2,100 levels of C(firm) are absorbed" in model.notes[0]
    assert "Intercept" not in model.params
    repaired = bayesgof.repair(model, max_steps=1, rng=0, n_jobs=1)
    assert repaired.model.params["I(x ** 2)"] == pytest.approx(0.1, abs=0.02)
    assert repaired.model.llf > model.llf + 50
    assert set(repaired.effects.predictor) == {"x", "z", "year"}


def test_levels_that_say_nothing_get_notes():
    data = panel("poisson").iloc[5:].assign(size=lambda table: table.firm % 7)
    data.loc[data.firm == 3, "y"] = 0
    data.loc[data.firm == 0, "y"] = 4
    model = bayesgof.fit("y ~ x + size + C(firm)", data, family="poisson")
    notes = " ".join(model.notes)
    assert np.isnan(model.params["size"])
    assert "not estimated: size" in notes
    assert "exact in 1 row" in notes
    assert "firm is 3" in notes
    rest = bayesgof.fit("y ~ x + C(firm)", data[~data.firm.isin([0, 3])], family="poisson")
    assert_allclose([model.params["x"], model.bse["x"]], [rest.params["x"], rest.bse["x"]], 1e-6)
    with pytest.raises(InputError, match=r"value 777 is not among the model's levels of C\(firm\)"):
        model.predict(data.assign(firm=777))


@pytest.mark.parametrize("kind", ["ols", "poisson"])
def test_the_dummies_of_statsmodels_are_absorbed(kind):
    family = "gaussian" if kind == "ols" else kind
    data = panel(family)
    theirs = bayesgof.residuals(getattr(smf, kind)(FORMULA, data).fit(disp=0), rng=0)
    ours = bayesgof.residuals(bayesgof.fit(FORMULA, data, family=family), rng=0)
    assert theirs.specification.absorbed == ("firm",)
    assert theirs.subjects.name == "firm"
    assert_allclose(theirs.cdf_upper, ours.cdf_upper, atol=1e-6)


def test_rare_counts_in_small_levels_raise_no_alarm():
    data, rng = panel(firms=1500, years=4), np.random.default_rng(1)
    data["y"] = rng.poisson(np.exp(0.5 * rng.normal(size=1500)[data.firm] + 0.3 * data.x - 1))
    report = bayesgof.check(bayesgof.fit(FORMULA, data, family="poisson"), rng=0, n_resamples=9)
    assert not report.findings


def test_overdispersion_within_levels_is_named():
    model = bayesgof.fit(FORMULA, panel("negative-binomial"), family="poisson")
    assert "overdispersion" in str(bayesgof.check(model, rng=0, n_resamples=9).findings[0])
