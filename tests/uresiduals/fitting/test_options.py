"""The options of `fit` for zeros and for coarse records, and the families that came with them."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from tests.cases import REFERENCE, reference
from uresiduals import FitError, InputError, fit, residuals
from uresiduals.fitting.censoring import censoring_times

DATA = pd.read_csv(REFERENCE / "fits" / "data.csv")
CASES = reference("fits")
INDEPENDENT = [case for case in CASES if "|" not in json.dumps(case["fit"])]


def name_of(case):
    return case["name"]


@pytest.mark.parametrize("case", INDEPENDENT, ids=name_of)
def test_reference_fits(case):
    model = fit(data=DATA, **case["fit"])
    assert model.llf == pytest.approx(case["llf"], abs=1e-4)
    assert model.params["x"] == pytest.approx(case["x"], abs=1e-4)

    assert_allclose(model.refit(residuals(model).response).iloc[0], model.params, atol=2e-3)
    refits = model.refit(model.simulate(100, rng=0))
    assert refits.x.notna().all()
    assert refits.x.std() == pytest.approx(model.bse["x"], rel=0.25)

    again = pickle.loads(pickle.dumps(model))
    assert_allclose(again.predict(DATA[::-7]), model.fittedvalues[::-7])
    origin = residuals(again).origin
    assert fit(data=origin.data, **origin.arguments).llf == pytest.approx(model.llf)
    assert case["fit"].items() - {("weights", "trials")} <= model.to_dict().items()

    wider = model.update(formula=case["fit"]["formula"] + " + I(z**2)")
    widened = model._model.with_columns(DATA.z.to_numpy() ** 2)
    assert widened.row_log_likelihoods().sum() == pytest.approx(wider.llf, abs=1e-5)
    assert model._on(DATA)[0].log_likelihood() == pytest.approx(model.llf)


def test_options_combine_as_scipy_says():
    data = DATA.assign(y=DATA.inflated.clip(0, 6))
    model = fit("y ~ x", data, family="poisson", zero_inflation="~ z", ceiling=6)
    a, b, c, d = model.params
    counts, extra = stats.poisson(np.exp(a + b * data.x)), special.expit(c + d * data.z)
    chance = (1 - extra) * np.where(data.y == 6, counts.sf(5), counts.pmf(data.y))
    assert model.llf == pytest.approx(np.log(chance + extra * (data.y == 0)).sum())
    assert "censored zero-inflated poisson, zero inflation ~ z, ceiling 6" in model.summary()

    data = DATA.assign(y=DATA.time.round())
    model = fit("y ~ x", data, family="gamma", rounding=1, event="event")
    a, b, spread = model.params
    times = stats.gamma(np.exp(-spread), scale=np.exp(a + b * data.x + spread))
    chance = times.sf(data.y - 0.5) - data.event * times.sf(data.y + 0.5)
    assert model.llf == pytest.approx(np.log(chance).sum())


@pytest.mark.parametrize(
    ("formula", "family", "option"),
    [
        ("inflated ~ x", "poisson", {"zero_inflation": "~ z"}),
        ("inflated ~ x", "poisson", {"hurdle": "z"}),
        ("stay ~ x", "poisson", {"truncated": True}),
        ("score ~ x", "gaussian", {"floor": 2, "ceiling": 8}),
        ("coarse ~ x", "gaussian", {"rounding": 2}),
        ("time ~ x", "weibull", {"event": DATA.event == 1}),
    ],
)
def test_an_update_switches_an_option_on_and_off(formula, family, option):
    without = fit(formula, DATA, family=family)
    switched_on = without.update(**option)
    assert switched_on.llf == pytest.approx(fit(formula, DATA, family=family, **option).llf)
    assert abs(switched_on.llf - without.llf) > 1
    assert switched_on.update(**dict.fromkeys(option)).to_dict() == without.to_dict()


def test_simulations_are_censored_as_the_data_were_whatever_their_order():
    model = fit("time ~ x", DATA, family="weibull", event="event")
    times, censored = model.censoring_times, DATA.event == 0
    assert_allclose(times[censored], DATA.time[censored])
    assert (times[~censored] > DATA.time[~censored]).all()
    share = np.mean(model.simulate(200, rng=0) == times.to_numpy())
    assert share == pytest.approx(censored.mean(), abs=0.04)
    backwards = fit("time ~ x", DATA[::-1], family="weibull", event="event")
    assert_allclose(backwards.censoring_times[::-1], times)


def test_drawn_censoring_times_follow_the_true_ones():
    time, followed = np.random.default_rng(0).exponential(size=(2, 4000))
    y = np.minimum(time, followed)
    drawn = censoring_times(y, followed < time, np.ones((len(y), 1)))
    assert stats.kstest(drawn, "expon").statistic < 0.04
    assert abs(stats.spearmanr(drawn, time).statistic) < 0.05


def test_ordinal_levels_are_numbers_or_ordered_categories():
    numbers = fit("rating ~ x", DATA, family="ordinal")
    names = ["poor", "fair", "good", "fine", "best"][: DATA.rating.nunique()]
    codes = pd.factorize(DATA.rating, sort=True)[0]
    data = DATA.assign(word=pd.Categorical.from_codes(codes, names, ordered=True), far=DATA.x + 500)
    words = fit("word ~ x", data, family="ordinal")
    assert_allclose(words.params, numbers.params)
    assert words.params.index[1] == "cut: poor|fair"
    listed = fit(f"C(word, levels={names}) ~ x", data.astype({"word": str}), family="ordinal")
    assert listed.llf == pytest.approx(numbers.llf)

    slope, *cuts = numbers.params
    at_most = special.expit(np.array(cuts) - slope * DATA.x.to_numpy()[:, None])
    assert_allclose(numbers.predict(), DATA.rating.max() - at_most.sum(axis=1))
    assert_allclose(fit("word ~ far", data, family="ordinal").params[1:], np.add(cuts, 500 * slope))
    assert set(numbers.simulate(2, rng=0).ravel()) == set(DATA.rating)


@pytest.mark.parametrize("absent", [0, 1, -1])
def test_an_ordinal_refit_may_lack_a_level(absent):
    levels = np.unique(DATA.rating)
    y = DATA.rating.replace(levels[absent], levels[2])
    refit = fit("rating ~ x", DATA, family="ordinal").refit(y).iloc[0]
    single = fit("y ~ x", DATA.assign(y=y), family="ordinal")
    assert refit["x"] == pytest.approx(single.params["x"], abs=1e-3)
    assert np.all(np.diff(refit[1:]) >= 0)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("score ~ x", {"ceiling": 7}, r"above the ceiling of 7 in \d+ rows"),
        ("score ~ x", {"floor": 3}, "below the floor of 3"),
        ("score ~ x", {"floor": 8, "ceiling": 2}, "floor must be below ceiling"),
        ("score ~ x", {"ceiling": "z"}, "one finite number"),
        ("score ~ x", {"rounding": 1}, "not a whole number of steps"),
        ("coarse ~ x", {"rounding": 0}, "positive number"),
        ("coarse ~ x", {"rounding": 2, "ceiling": 99}, "not one of the values"),
        ("inflated ~ x", {"family": "poisson", "truncated": True}, r"zero in \d+ rows.*hurdle"),
        ("stay ~ x", {"family": "poisson", "hurdle": "~ 1"}, "no zeros.*truncated=True"),
        ("stay ~ x", {"family": "poisson", "rounding": 1}, "rounding does not go with the poisson"),
        ("time ~ x", {"family": "weibull", "event": "stay"}, "event must be 1 where"),
        ("time ~ x", {"family": "weibull", "event": "g"}, "event must be 0 or 1"),
        (
            "time ~ x",
            {"family": "gamma", "truncated": True},
            "truncated does not go with the gamma",
        ),
        ("claims ~ x", {"family": "gamma", "zero_inflation": "~ 1"}, "use hurdle="),
        ("claims ~ x", {"family": "gamma", "floor": 0}, "outside the support.*hurdle"),
        ("claims ~ x", {"family": "gamma", "hurdle": "~ 1", "floor": 1}, "not go with floor"),
        ("claims ~ x", {"family": "gamma", "hurdle": True}, "hurdle must be text"),
        ("claims ~ x", {"family": "gamma", "hurdle": "y ~ x"}, "on its right alone"),
        ("claims ~ x", {"hurdle": "~ 1"}, "hurdle does not go with the gaussian"),
        ("claims ~ x", {"family": "tweedie", "hurdle": "~ 1"}, "zeros of its own"),
        (
            "inflated ~ x",
            {"family": "poisson", "hurdle": "~ 1", "zero_inflation": "~ 1"},
            "zero_inflation does not go with hurdle",
        ),
        ("event ~ x", {"family": "beta-binomial"}, "one trial a row"),
        ("event ~ x", {"family": "binomial", "zero_inflation": "~ 1"}, "response is binary"),
        ("g ~ x", {"family": "ordinal"}, "have no order"),
        ("time ~ x", {"family": "ordinal"}, "at most 50"),
        ("rating ~ x", {"family": "ordinal", "weights": 1.5}, "must be whole numbers"),
        ("rating ~ x", {"family": "ordinal", "ceiling": 4}, "ceiling does not go"),
    ],
)
def test_refusals_name_the_cause(formula, options, message):
    with pytest.raises(InputError, match=message):
        fit(formula, DATA, **options)


@pytest.mark.parametrize(
    ("response", "value", "options"),
    [
        ("inflated", 0, {"family": "poisson"}),
        ("inflated", 0, {"family": "negative-binomial", "zero_inflation": "~ 1"}),
        ("claims", 0, {"family": "tweedie"}),
        ("claims", 0, {"family": "gamma", "hurdle": "~ 1"}),
        ("stay", 1, {"family": "poisson", "truncated": True}),
        ("score", 8, {"ceiling": 8}),
        ("event", 1, {"family": "binomial"}),
        ("rating", 1, {"family": "ordinal"}),
    ],
)
def test_a_level_at_the_end_of_the_range_is_named_as_separation(response, value, options):
    data = DATA.assign(site=np.resize(["a", "b", "c"], len(DATA)))
    data.loc[data.site == "a", response] = value
    with pytest.raises(FitError, match=r"separated.*where site is 'a'"):
        fit(f"{response} ~ x + site", data, **options)


def test_a_few_subjects_with_only_zeros_are_a_note():
    empty = DATA.g.isin(["s3", "s7"])
    data = DATA.assign(y=np.where(empty, 0, DATA.stay))
    model = fit("y ~ x + g", data, family="poisson")
    assert "where g is 's" in model.notes[0]
    others = fit("y ~ x + g", data[~empty], family="poisson")
    assert model.params["x"] == pytest.approx(others.params["x"])
    assert model.bse["x"] == pytest.approx(others.bse["x"], rel=1e-4)


def test_estimates_on_a_boundary_are_notes():
    data = DATA.assign(few=np.resize([1, 2, 1, 3, 2, 0, 2], len(DATA)), high=DATA.z > 0.5)
    assert "need none" in fit("few ~ x", data, family="poisson", zero_inflation="~ 1").notes[0]
    assert "a binomial" in fit("I(few / 9) ~ x", data, family="beta-binomial", weights=9).notes[0]
    data["y"] = np.where(data.high, data.stay, data.inflated)
    assert "infinite: high" in fit("y ~ x", data, family="poisson", hurdle="~ high").notes[0]
