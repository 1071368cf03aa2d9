"""The tests of dependence, against independent values and by their rejection rates."""

from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from statsmodels.tsa.stattools import acf

import bayesgof
from freqgof import Residuals, battery, fit, intraclass, moran, serial
from tests.cases import assert_rate
from uresiduals import InputError

TESTS = [
    (serial, {"time": "t", "groups": "g"}),
    (intraclass, {"groups": "g"}),
    (moran, {"space": ("east", "north")}),
]


def panel(seed, n=120):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=["x", "y", "east", "north"])
    return data.assign(t=np.arange(n) % 6, g=np.arange(n) // 6)


def test_serial_is_the_autocorrelation_in_order_of_time():
    rng = np.random.default_rng(0)
    u = rng.normal(size=50)
    days = rng.permutation(50)
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")
    result = serial(Residuals.from_scores(u), time=dates, n_resamples=9)
    assert result.statistic == pytest.approx(acf(u[np.argsort(days)], nlags=1)[1])
    assert result.details["correlation"] == result.statistic


def test_tied_times_are_averaged_over_their_orders():
    u = np.random.default_rng(0).normal(size=8)
    orders = product(*map(permutations, [(0, 1, 2), (3,), (4, 5), (6, 7)]))
    expected = np.mean([acf(u[np.concatenate(order)], nlags=1)[1] for order in orders])
    result = serial(Residuals.from_scores(u), time=[1, 1, 1, 2, 5, 5, 6, 6], n_resamples=9)
    assert result.statistic == pytest.approx(expected)
    assert "7 rows share" in result.notes[-1]


def test_serial_pairs_rows_only_within_a_group():
    data = panel(0)
    centred = data.y - data.y.mean()
    expected = (centred * centred.groupby(data.g).shift()).sum() / 101 / np.mean(centred**2)
    assert serial(fit("y ~ 1", data), time="t", groups="g").statistic == pytest.approx(expected)


def test_intraclass_is_the_f_test_of_unequal_groups():
    data = panel(1).iloc[4:]
    anova = stats.f_oneway(*(rows.y for _, rows in data.groupby("g")))
    size = (116 - (19 * 36 + 4) / 116) / 19
    result = intraclass(fit("y ~ 1", data), groups="g", n_resamples=9999, rng=0)
    assert result.statistic == pytest.approx((anova.statistic - 1) / (anova.statistic + size - 1))
    assert result.pvalue == pytest.approx(anova.pvalue, abs=0.02)


def test_moran_is_its_double_sum_with_the_known_null_mean():
    data = panel(0)
    points = data[["east", "north"]]
    weights = np.isin(stats.rankdata(cdist(points, points), axis=1), [2, 3, 4, 5]) / 4
    errors = (data.y - data.y.mean()).to_numpy()
    result = moran(fit("y ~ 1", data), space=list(points), neighbours=4, n_resamples=9999, rng=0)
    assert result.statistic == pytest.approx(errors @ weights @ errors / (errors @ errors))
    assert result.details["null_correlation"] == pytest.approx(-1 / 119, abs=0.002)


@pytest.mark.parametrize(("test", "columns"), TESTS)
def test_row_order_plays_no_part(test, columns):
    data = panel(0).round({"east": 0, "north": 0}).eval("t = t // 2")
    first, second = (
        test(fit("y ~ x", table), n_resamples=9, **columns).statistic
        for table in (data, data.sample(frac=1, random_state=0))
    )
    assert first == pytest.approx(second)


def test_serial_allows_for_a_level_fitted_to_each_group():
    data = panel(0, 60)
    results = [
        serial(fit("y ~ C(g)", data.assign(y=y)), time="t", groups="g", n_resamples=19, rng=k)
        for k, y in enumerate(np.random.default_rng(0).normal(size=(80, 60)))
    ]
    assert np.mean([result.statistic for result in results]) == pytest.approx(-0.2, abs=0.04)
    assert_rate(sum(result.pvalue <= 0.25 for result in results), 80, 0.25)


def test_a_negative_autocorrelation_is_found_unless_one_side_is_asked_for():
    data = panel(0).assign(y=lambda d: d.y - 0.8 * d.y.shift(fill_value=0))
    options = {"time": np.arange(120), "n_resamples": 99, "rng": 0}
    model = fit("y ~ x", data)
    assert (
        serial(model, **options).pvalue
        == serial(model, alternative="less", **options).pvalue
        == 0.01
    )
    assert serial(model, alternative="greater", **options).pvalue == 1
    first = battery(model, **options).results[0]
    assert first.test == "serial"
    assert first.statistic < -0.3


def test_the_battery_adds_the_tests_whose_columns_are_given():
    model = fit("y ~ x", panel(0).assign(y=lambda d: d.y + 2 * np.sin(d.east + d.north)))
    added = {"serial", "intraclass", "moran"}
    assert not added & set(battery(model, n_resamples=9).to_frame().test)
    report = bayesgof.check(model, time="t", groups="g", space=("east", "north"), rng=0, n_jobs=1)
    rows = report.tests.to_frame().set_index("test")
    assert added <= set(rows.index)
    assert rows.along["moran"] == "east, north"
    assert rows.adjusted_pvalue["moran"] < 0.02 < rows.adjusted_pvalue["intraclass"]


def test_groups_that_the_model_has_fitted_leave_nothing_to_test():
    model = fit("y ~ x + C(g)", panel(0))
    with pytest.raises(InputError, match="already fits a level"):
        intraclass(model, groups="g")
    notes = battery(model, groups="g", n_resamples=9).notes
    assert any("left out intraclass" in note for note in notes)


@pytest.mark.parametrize(
    ("test", "options", "message"),
    [
        (serial, {}, "Give time="),
        (serial, {"time": "g", "groups": "g"}, "no two different values"),
        (serial, {"time": "t", "alternative": "both"}, "alternative"),
        (intraclass, {}, "needs groups="),
        (intraclass, {"groups": "x"}, "alone in its group"),
        (moran, {}, "Give space="),
        (moran, {"space": ("east", "north"), "neighbours": 0}, "neighbours"),
        (moran, {"space": ("east", "north"), "neighbours": 119}, "fewer neighbours"),
        (battery, {"tests": ["moran"]}, "Give space="),
    ],
)
def test_errors_name_the_cause(test, options, message):
    with pytest.raises(InputError, match=message):
        test(fit("y ~ x", panel(0)), **options)
