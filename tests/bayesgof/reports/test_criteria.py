"""AIC, BIC and ELPD in `compare`."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from bayesgof import fit, residuals
from bayesgof.reports.criteria import criteria_of

pytestmark = pytest.mark.filterwarnings("ignore")
RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.normal(size=60), "g": np.arange(60) // 6})
DATA["y"] = 1 + RNG.poisson(np.exp(2 + 0.3 * DATA.x))


def criteria(**models):
    found, notes = criteria_of(models, {k: residuals(m, rng=0) for k, m in models.items()}, None)
    return found, " ".join(notes)


def test_a_transformed_response_is_put_on_its_own_scale():
    lognormal = fit("y ~ x", DATA, family="lognormal")
    found, notes = criteria(
        lognormal=lognormal,
        ours=fit("np.log10(y) ~ x", DATA),
        theirs=smf.ols("np.log(y) ~ x", DATA).fit(),
    )
    expected = pytest.approx({"aic": lognormal.aic, "bic": lognormal.bic})
    assert list(found.values()) == [expected] * 3
    assert "Jacobian" in notes


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        (lambda: fit("y ~ x", DATA), "a density"),
        (lambda: fit("y ~ x", DATA[1:], family="poisson"), "other rows"),
        (lambda: fit("I(2 * y) ~ x", DATA, family="poisson"), "its response"),
        (lambda: fit("y ~ x", DATA, family="quasi-poisson"), "quasi"),
        (lambda: smf.mixedlm("y ~ x", DATA, groups="g").fit(), "REML"),
    ],
)
def test_a_blank_says_why(other, reason):
    poisson, rounded = smf.poisson("y ~ x", DATA).fit(disp=0), fit("y ~ x", DATA, rounding=1)
    found, notes = criteria(other=other(), poisson=poisson, rounded=rounded)
    assert list(found) == ["poisson", "rounded"]
    assert found["poisson"] == pytest.approx({"aic": poisson.aic, "bic": poisson.bic})
    assert notes.startswith("other: No AIC or BIC") and reason in notes


@pytest.mark.pymc
def test_elpd_is_the_exact_leave_one_out_density():
    pm = pytest.importorskip("pymc")
    y = DATA.x.to_numpy()
    with pm.Model() as model:
        pm.Normal("y", pm.Flat("centre"), 1, observed=y)
        idata = pm.sample(
            1000, tune=200, chains=2, cores=1, random_seed=0, progressbar=False, step=pm.Slice()
        )
    exact = stats.norm.logpdf(y, (y.sum() - y) / 59, np.sqrt(1 + 1 / 59))
    found, _ = criteria(bayesian=(model, idata))
    expected = {"elpd": exact.sum(), "elpd_se": np.sqrt(60 * exact.var())}
    assert found["bayesian"] == pytest.approx(expected, abs=0.15)
    assert not hasattr(idata, "log_likelihood")
