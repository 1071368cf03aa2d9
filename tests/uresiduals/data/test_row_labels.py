"""A second table whose rows are in another order is matched by label, or refused."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_array_equal
from scipy import stats

from freqgof import least_squares
from tests.cases import simulated
from uresiduals import GofWarning, InputError, Residuals, fit, residuals


@pytest.fixture
def data():
    table = simulated("gaussian", 40)
    table.loc[3, "x"] = np.nan
    return table


@pytest.mark.parametrize("fitter", [fit, lambda *given: smf.ols(*given).fit()])
@pytest.mark.parametrize(
    "form", [lambda t: t[["z"]], lambda t: t.z, lambda t: {"z": t.z}, lambda t: t.dropna().z]
)
def test_predictors_follow_their_labels(data, fitter, form):
    with pytest.warns(GofWarning, match="matched to the model's data by its row labels"):
        found = residuals(fitter("y ~ x", data), predictors=form(data.sort_values("z")))
    assert_array_equal(found.predictors.z, data.dropna().z)


@pytest.mark.filterwarnings("ignore::uresiduals.GofWarning")
def test_every_other_input_follows_its_labels(data):
    other = data.sort_values("z")
    assert fit("y ~ x", data, offset=other.z).llf == fit("y ~ x", data, offset="z").llf
    assert fit("y ~ z", {"y": data.y, "z": other.z}).llf == fit("y ~ z", data).llf
    lines = [least_squares(lambda z, b: b * z, data.z, y, 1).params for y in (data.y, other.y)]
    assert lines[0] == lines[1]
    assert_array_equal(Residuals.from_scores(data.y, other.z).predictors.z, data.z)
    found = residuals(y=data.y, dist=lambda table: stats.norm(table.z), predictors=other[["z"]])
    assert found.u == pytest.approx(data.y - data.z)
    assert_array_equal(found.predictors.z, data.z)


def test_labels_that_could_mean_either_are_refused(data):
    with pytest.raises(InputError, match="by label or by position"):
        fit("y ~ z", data.sort_values("z"), offset=data.z)
    twice = pd.concat([data, data])
    with pytest.raises(InputError, match="by label or by position"):
        residuals(fit("y ~ z", twice), predictors=twice.sort_values("z")[["z"]])


def test_a_longer_table_is_refused_for_its_length(data):
    with pytest.raises(InputError, match="Lengths differ"):
        residuals(fit("y ~ z", data[data.z > 0]), predictors=data[["z"]])


def test_unrelated_labels_are_matched_by_position(data):
    for table in (data.iloc[::2], pd.concat([data, data]), data.set_index(["g", "z"], drop=False)):
        other = (2 * table.y).to_frame("twice").reset_index(drop=True)
        found = residuals(fit("y ~ z", table), predictors=other)
        assert_array_equal(found.predictors.twice, 2 * table.y)
