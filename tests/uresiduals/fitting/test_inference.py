"""P-values, intervals for predictions, and tests between models."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special, stats

from uresiduals import fit
from uresiduals.conventions.errors import InputError
from uresiduals.fitting.problem import Problem

pytestmark = pytest.mark.filterwarnings("ignore")
NEW = pd.DataFrame({"x": [-1, 0.5, 3], "z": [0, 1, -2], "w": [1, 2, 4], "g": [0, 3, 7], "t": 1})


def table(n=120):
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, n))
    g, t = np.divmod(np.arange(n), 6)
    eta = 0.5 * x + 0.5 * rng.normal(size=n // 6)[g]
    return pd.DataFrame({"x": x, "z": z, "g": g, "t": t, "w": rng.integers(1, 5, n)}).assign(
        y=eta + rng.normal(size=n),
        visits=rng.poisson(rng.gamma(4, np.exp(1.5 + eta) / 4)),
        sold=rng.binomial(1, special.expit(eta)),
        won=(won := rng.binomial(10, special.expit(eta))),
        lost=10 - won,
    )


DATA = table()


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("errors", ["nonrobust", "HC3", "cluster"])
def test_least_squares_is_statsmodels(weights, errors):
    ours = fit("y ~ x + z", DATA, weights=weights)
    groups = {"groups": DATA.g} if errors == "cluster" else {}
    theirs = smf.wls("y ~ x + z", DATA, weights=DATA.w if weights else 1.0)
    theirs = theirs.fit(cov_type=errors, cov_kwds=groups, use_t=True)
    if errors != "nonrobust":
        ours = ours.with_robust_errors(**groups)
    expected = np.column_stack(
        [theirs.params, theirs.bse, theirs.tvalues, theirs.pvalues, theirs.conf_int(0.1)]
    )
    assert_allclose(ours.to_frame(0.1)[:3], expected, rtol=1e-5)
    new = DATA[:5]
    frame = theirs.get_prediction(new, weights=new.w.to_numpy() if weights else 1.0)
    if errors == "cluster":  # its predictions count the rows, though its conf_int counts clusters
        frame.dist_args = (theirs.df_resid_inference,)
    for of, is_new in (("mean", False), ("response", True)):
        found = ours.predict_interval(new, of, 0.9)[["low", "high"]]
        assert_allclose(found, frame.conf_int(obs=is_new, alpha=0.1), atol=1e-6)


@pytest.mark.parametrize(
    ("response", "family", "model"),
    [
        ("sold", "binomial", smf.logit),
        ("visits", "poisson", smf.poisson),
        ("visits", "negative-binomial", smf.negativebinomial),
    ],
)
def test_discrete_models_are_statsmodels(response, family, model):
    ours = fit(f"{response} ~ x + z", DATA, family=family)
    theirs = model(f"{response} ~ x + z", DATA).fit(disp=0, method="bfgs", gtol=1e-9, maxiter=200)
    assert_allclose(ours.pvalues[:3], theirs.pvalues[:3], rtol=2e-3, atol=1e-12)
    assert_allclose(ours.conf_int()[:3], theirs.conf_int()[:3], atol=1e-5)
    linear = np.column_stack([np.ones(3), NEW.x, NEW.z])
    error = np.sqrt(np.diag(linear @ theirs.cov_params().to_numpy()[:3, :3] @ linear.T))
    ends = (linear @ theirs.params[:3])[:, None] + np.outer(error, stats.norm.ppf([0.025, 0.975]))
    back = special.expit if family == "binomial" else np.exp
    assert_allclose(ours.predict_interval(NEW, "mean")[["low", "high"]], back(ends), rtol=1e-4)
    test = ours.lr_test(ours.update(formula=f"{response} ~ 1"))
    assert_allclose([test.statistic, test.pvalue], [theirs.llr, theirs.llr_pvalue], rtol=1e-3)


def test_a_glm_with_an_exposure_is_statsmodels():
    theirs = smf.glm("visits ~ x", DATA, family=sm.families.Poisson(), exposure=DATA.w).fit()
    expected = theirs.get_prediction(NEW, exposure=NEW.w.to_numpy()).summary_frame()
    found = fit("visits ~ x", DATA, family="poisson", exposure="w").predict_interval(NEW, "mean")
    assert_allclose(found, expected.drop(columns="mean_se"), rtol=1e-5)


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("family", ["gaussian", "negative-binomial", "quasi-poisson"])
def test_absorbed_levels_count_as_dummies_do(family, robust, monkeypatch):
    def results():
        model = fit("I(visits + 1) ~ x + C(g) + C(t)", table(630), family=family)
        model = model.with_robust_errors() if robust else model
        of_the_mean = model.tvalues.filter(regex="^(?!log )")
        return model._levels, model.predict_interval(NEW, "mean"), of_the_mean

    levels, *absorbed = results()
    monkeypatch.setattr(Problem, "absorbed", [])
    none, *dummies = results()
    assert levels is not None and none is None
    for found, expected in zip(absorbed, dummies, strict=True):
        assert_allclose(found, expected, rtol=2e-3, atol=1e-6)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + (1 + x | g)", {"serial": "t | g"}),
        ("y ~ x", {"family": "student-t", "ceiling": 9, "serial": "t | g"}),
        ("np.exp(y) ~ x", {"family": "gamma", "link": "inverse"}),
        ("np.exp(y) ~ x + (1 | g)", {"family": "inverse-gaussian"}),
        ("visits ~ x", {"family": "generalized-poisson", "weights": None, "exposure": "w"}),
        ("visits ~ x", {"family": "poisson", "hurdle": "~ z", "event": "sold"}),
        ("visits ~ x", {"family": "negative-binomial", "zero_inflation": "~ 1"}),
        ("won ~ x + (1 | g)", {"family": "ordinal"}),
        ("sold ~ x + (1 | g)", {"family": "binomial"}),
        ("won + lost ~ x", {"family": "beta-binomial"}),
    ],
)
def test_everything_agrees(formula, options):
    model = fit(formula, DATA, **options)
    frame = model.to_frame(0.3).dropna()
    assert ((frame.pvalue < 0.3) == (frame.low * frame.high > 0)).all()
    ends = model.conf_int(1e-6)
    assert not (ends.filter(like="sd: ", axis=0) < 0).any(axis=None)
    assert not (ends.filter(regex="rho|correlation", axis=0).abs() > 1).any(axis=None)
    rows = DATA[:5].assign(x=[np.nan, -1, 0, 0.5, 1]).set_axis(list("abcde"))
    mean, response = model.predict_interval(rows, "mean"), model.predict_interval(rows)
    pd.testing.assert_series_equal(response.estimate, model.predict(rows), check_names=False)
    assert response.loc["a"].isna().all()
    assert (mean.low < mean.estimate)[1:].all() and (mean.estimate < mean.high)[1:].all()
    assert (response.low <= response.estimate)[1:].all()
    assert (response.estimate <= response.high)[1:].all()


def test_a_new_group_has_the_quantiles_of_the_mixture():
    model = fit("visits ~ x + (1 | g)", table(1200), family="poisson")
    level, slope, sd = model.params
    rng = np.random.default_rng(0)
    draws = rng.poisson(np.exp(level + slope * 0.5 + rng.normal(0, sd, 200_000)))
    found = model.predict_interval(NEW).loc[1, ["low", "high"]]
    assert_allclose(found, np.quantile(draws, [0.025, 0.975]), atol=1)


def test_a_lognormal_response_is_close_to_least_squares_on_the_log():
    found = fit("np.exp(y) ~ x + z", DATA, family="lognormal").predict_interval(NEW)
    exact = fit("y ~ x + z", DATA).predict_interval(NEW)
    assert_allclose(np.log(found[["low", "high"]]), exact[["low", "high"]], atol=0.01)


def test_intervals_that_cannot_be_given():
    trials = fit("won + lost ~ x", DATA, family="binomial")
    with pytest.raises(InputError, match="trials"):
        trials.predict_interval(NEW)
    assert trials.predict_interval(NEW, weights=1).high.tolist() == [1, 1, 1]
    with pytest.raises(InputError, match="no distribution"):
        fit("visits ~ x", DATA, family="quasi-poisson").predict_interval(NEW)
    with pytest.raises(InputError, match="level"):
        trials.predict_interval(NEW, level=95)


def test_the_likelihood_ratio_is_statsmodels():
    larger, smaller = "y ~ bs(x, df=4) + z", "y ~ x"
    expected = smf.ols(larger, DATA).fit().compare_lr_test(smf.ols(smaller, DATA).fit())
    test = fit(larger, DATA).lr_test(fit(smaller, DATA))
    assert_allclose([test.statistic, test.pvalue, test.df], expected)


@pytest.mark.parametrize(
    ("formula", "family", "changes", "dfs"),
    [
        ("visits ~ x", "poisson", {"family": "negative-binomial"}, [1]),
        ("y ~ x", "gaussian", {"formula": "y ~ x + (1 | g)"}, [1]),
        ("y ~ x + (1 | g)", "gaussian", {"formula": "y ~ x + (x | g)"}, [1, 2]),
    ],
)
def test_a_boundary_has_a_mixture(formula, family, changes, dfs):
    smaller = fit(formula, DATA, family=family)
    test = smaller.update(**changes).lr_test(smaller)
    assert_allclose(test.pvalue, stats.chi2.sf(test.statistic, dfs).sum() / 2)
    assert "boundary" in test.notes[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"formula": "visits ~ x + z + t"}, "wrong order"),
        ({"formula": "visits ~ t"}, "not nested"),
        ({"formula": "visits ~ x", "exposure": "w"}, "offset"),
        ({"formula": "visits ~ x", "link": "sqrt"}, "links differ"),
        ({"formula": "visits ~ x", "family": "gaussian"}, "no special case"),
        ({"formula": "visits ~ 1", "hurdle": "~ 1"}, "zeros"),
        ({"formula": "won ~ x"}, "different responses"),
        ({"formula": "visits ~ z + x"}, "same model"),
        ({"family": "quasi-poisson"}, "F test"),
    ],
)
def test_models_that_cannot_be_tested(changes, message):
    model = fit("visits ~ x + z", DATA, family="poisson")
    with pytest.raises(InputError, match=message):
        model.lr_test(model.update(**changes))
    with pytest.raises(InputError, match="different rows"):
        model.lr_test(fit("visits ~ x", DATA[1:], family="poisson"))


def test_the_summary_is_a_string_that_shows_plainly():
    model = fit("y ~ Q('<b>')", DATA.rename(columns={"z": "<b>"}))
    text = model.summary()
    assert isinstance(text, str) and repr(text) == text == pickle.loads(pickle.dumps(text))
    assert "<b>" not in text._repr_html_()
    assert text.splitlines()[5].endswith(f" {model.pvalues.iloc[1]:.2g}")
