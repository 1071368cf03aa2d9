"""The quasi families, against statsmodels' GLM with Pearson's scale."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from uresiduals import InputError, fit, residuals


def table():
    rng = np.random.default_rng(0)
    x = rng.normal(size=200)
    amount = rng.gamma(0.8, np.exp(0.4 * x)) * (rng.random(200) < 0.8)
    columns = {"amount": amount, "share": np.minimum(amount / 3, 1), "w": rng.uniform(1, 3, 200)}
    return pd.DataFrame({"x": x, "g": np.arange(200) // 5, **columns})


@pytest.mark.parametrize(
    ("response", "family", "theirs"),
    [
        ("amount", "quasipoisson", sm.families.Poisson()),
        ("share", "quasi-binomial", sm.families.Binomial()),
        ("share", "quasibinomial(probit)", sm.families.Binomial(sm.families.links.Probit())),
    ],
)
def test_estimates_and_errors_agree(response, family, theirs):
    data = table()
    ours = fit(f"{response} ~ x", data, family=family, weights="w")
    model = sm.GLM.from_formula(f"{response} ~ x", data, family=theirs, var_weights=data.w)
    expected = model.fit(scale="X2", tol=1e-13)
    assert ours.params.to_numpy() == pytest.approx(expected.params.to_numpy(), rel=1e-5)
    assert ours.bse.to_numpy() == pytest.approx(expected.bse.to_numpy(), rel=1e-5)
    assert np.isnan(ours.llf)


def test_clustered_errors_are_free_of_the_dispersion():
    data = table()
    ours = fit("amount ~ x", data, family="quasi-poisson").with_robust_errors(groups="g")
    model = sm.GLM.from_formula("amount ~ x", data, family=sm.families.Poisson())
    expected = model.fit(cov_type="cluster", cov_kwds={"groups": data.g})
    assert ours.bse.to_numpy() == pytest.approx(expected.bse.to_numpy(), rel=1e-5)


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_the_units_of_the_response_change_only_the_intercept(unit):
    data = table()
    plain = fit("amount ~ x", data, family="quasi-poisson")
    scaled = fit("amount ~ x", data.assign(amount=data.amount * unit), family="quasi-poisson")
    assert (scaled.params.x, scaled.bse.x) == pytest.approx((plain.params.x, plain.bse.x))
    assert residuals(scaled).u == pytest.approx(residuals(plain).u, abs=1e-6)


def test_what_needs_a_distribution_is_refused():
    data = table()
    model = fit("amount ~ x", data, family="quasi-poisson")
    for attempt in (
        lambda: residuals(model, assume="distribution"),
        lambda: model.simulate(1),
        lambda: model.update(hurdle="~ 1"),
        lambda: model.update(formula="amount ~ x + (1 | g)"),
    ):
        with pytest.raises(InputError, match=r"distribution|likelihood"):
            attempt()
    with pytest.raises(InputError, match="0 or more"):
        model.update(formula="x ~ amount")
