"""lifelines' regressions, against their own survival curves and log likelihoods."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgof
from uresiduals import InputError, UnsupportedModelError, residuals

lifelines = pytest.importorskip("lifelines")


def patients(seed, n=200, curve=0.0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"dose": rng.normal(size=n), "arm": rng.choice(["a", "b", "c"], n)})
    lives = np.exp(1 + 0.5 * data.dose + curve * data.dose**2) * rng.weibull(2, n)
    followed = rng.exponential(8, n)
    return data.assign(time=np.minimum(lives, followed), died=lives < followed)


DATA = patients(0)


def own_cdf(fitter, data, times):
    curves = fitter.predict_cumulative_hazard(data, times=np.asarray(times))
    return -np.expm1(-np.diag(curves))


@pytest.fixture(scope="module")
def weibull():
    return lifelines.WeibullAFTFitter().fit(DATA, "time", "died", formula="dose + arm")


@pytest.mark.parametrize("name", ["WeibullAFTFitter", "LogNormalAFTFitter", "LogLogisticAFTFitter"])
def test_a_censored_row_runs_from_its_cdf_to_one(name):
    data = DATA.drop(columns="arm")
    fitter = getattr(lifelines, name)().fit(data, "time", "died", ancillary=True)
    found = residuals(fitter, data=data, rng=0)
    cdf = own_cdf(fitter, data, data.time)
    assert_allclose(found.cdf_lower, cdf)
    assert_allclose(found.cdf_upper, np.where(data.died, cdf, 1))
    assert list(found.predictors) == ["dose"]
    assert not found.specification.held_out


def test_late_entry_conditions_on_being_alive():
    data = DATA.drop(columns="arm").assign(joined=DATA.time / 3)
    fitter = lifelines.WeibullAFTFitter().fit(data, "time", "died", entry_col="joined")
    at_entry, at_end = (own_cdf(fitter, data, data[name]) for name in ("joined", "time"))
    assert_allclose(residuals(fitter, data=data).cdf_lower, (at_end - at_entry) / (1 - at_entry))


def test_intervals_have_the_fitters_likelihood():
    ends = np.where(DATA.died, np.floor(DATA.time) + 1, np.inf)
    data = DATA[["dose"]].assign(start=np.floor(DATA.time) + 1e-9, end=ends)
    fitter = lifelines.LogNormalAFTFitter().fit_interval_censoring(data, "start", "end")
    found = residuals(fitter, data=data)
    assert np.log(found.cdf_upper - found.cdf_lower).sum() == pytest.approx(fitter.log_likelihood_)


def test_left_censoring():
    data = DATA[["dose"]].assign(time=np.maximum(DATA.time, 1), seen=DATA.time > 1)
    fitter = lifelines.WeibullAFTFitter().fit_left_censoring(data, "time", "seen")
    cdf = own_cdf(fitter, data, data.time)
    found = residuals(fitter, data=data)
    assert_allclose(found.cdf_upper, cdf)
    assert_allclose(found.cdf_lower, np.where(data.seen, cdf, 0))


def test_a_right_model_passes_and_a_curve_is_named(weibull):
    assert bayesgof.check(weibull, data=DATA, rng=0, n_jobs=1).verdict == "no misfit found"
    bent = patients(1, curve=0.3)
    fitter = lifelines.WeibullAFTFitter().fit(bent, "time", "died", formula="dose + arm")
    assert bayesgof.diagnose(fitter, data=bent, rng=0, n_jobs=1).findings[0].label == "mean(dose)"


def test_new_rows_that_lack_a_level_and_a_value(weibull):
    new = patients(2)
    new.loc[3, "dose"] = np.nan
    cdf = pd.Series(own_cdf(weibull, new.dropna(), new.dropna().time), new.dropna().index)
    found = residuals(weibull, data=new[new.arm != "a"])
    assert found.specification.held_out
    assert_allclose(found.cdf_lower, cdf[found.labels])


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (None, "does not keep its data"),
        (DATA.drop(columns="dose"), "lacks the column 'dose'"),
        (DATA.assign(died=2), "0 or 1"),
        (DATA.assign(time=0.0), "above 0"),
        (DATA.assign(arm="z"), "level 'z'"),
    ],
)
def test_bad_rows(weibull, data, words):
    with pytest.raises(InputError, match=words):
        residuals(weibull, data=data)


def test_other_fitters():
    with pytest.raises(InputError, match="not been fitted"):
        residuals(lifelines.WeibullAFTFitter(), data=DATA)
    with pytest.raises(UnsupportedModelError, match="not a parametric regression"):
        residuals(lifelines.AalenAdditiveFitter(), data=DATA)


def test_the_end_of_follow_up_is_no_ceiling():
    from lifelines.datasets import load_rossi

    prisoners = load_rossi()[["week", "arrest", "prio"]]
    fitter = lifelines.WeibullAFTFitter().fit(prisoners, "week", "arrest")
    assert bayesgof.diagnose(fitter, data=prisoners, rng=0, n_jobs=1).verdict == "no misfit found"


def test_whole_weights_are_frequencies_unless_the_fit_is_robust():
    data = DATA.drop(columns="arm").assign(w=np.arange(len(DATA)) % 3 + 1)
    for robust, rows in ((True, len(data)), (False, data.w.sum())):
        fitter = lifelines.LogNormalAFTFitter()
        fitter.fit(data, "time", "died", weights_col="w", robust=robust)
        found = residuals(fitter, data=data, rng=0)
        assert len(found) == rows
        assert_allclose(found.cdf_lower, own_cdf(fitter, data, data.time)[found.rows])
        assert "sampling weights" in " ".join(found.notes)


def test_columns_may_be_named_by_numbers():
    named = DATA.drop(columns="arm").assign(w=np.arange(len(DATA)) % 2 + 1, start=DATA.time / 9)
    found = []
    for data in (named, named.set_axis(range(5), axis=1)):
        _, time, died, weights, start = data.columns
        fitter = lifelines.WeibullAFTFitter()
        fitter.fit(data, time, died, weights_col=weights, entry_col=start)
        found.append(residuals(fitter, data=data, rng=0))
    assert_allclose(found[1].cdf_lower, found[0].cdf_lower, atol=1e-5)
    assert_allclose(found[1].fitted, found[0].fitted, rtol=1e-4)


def test_a_term_of_the_whole_table_is_right_on_the_fitted_rows_and_refused_on_others(weibull):
    data = DATA.assign(w=np.where(DATA.dose > 0, 3, 1))
    fitter = lifelines.WeibullAFTFitter()
    fitter.fit(data, "time", "died", weights_col="w", formula="I(dose - np.mean(dose))")
    found = residuals(fitter, data=data, rng=0)
    assert_allclose(found.cdf_lower, own_cdf(fitter, data, data.time)[found.rows])
    with pytest.raises(InputError, match="depends on the other rows"):
        residuals(fitter, data=patients(1))
    with pytest.raises(InputError, match="dose held numbers"):
        residuals(weibull, data=patients(1).astype({"dose": str}))
