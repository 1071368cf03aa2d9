"""What could be wrong and cannot be looked at is listed, and nothing else is."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesgof
from bayesgof.faults.case import Case
from bayesgof.faults.protocol import not_checked
from uresiduals import Residuals, residuals

TIME, GROUPS, SPACE = CORRELATIONS = (
    "correlation in time (time=)",
    "correlation within groups (groups=)",
    "correlation in space (space=)",
)
RESPONSE = "the scale and type of the response (needs its values)"
TRANSFORMATION = "a transformation of the response (needs a likelihood that can be refitted)"
ROWS = "rows that decide the fit (needs the model's design matrix)"


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x, g = rng.normal(size=120), np.arange(120) // 10
    y = x + rng.normal(size=12)[g] + rng.normal(size=120)
    return pd.DataFrame({"x": x, "g": g, "y": y, "k": rng.poisson(3, 120), "b": 1 * (y > 0)})


def unchecked(model=None, **keywords):
    return set(not_checked(Case(residuals(model, rng=0, **keywords))))


@pytest.mark.parametrize(
    ("formula", "family", "expected"),
    [
        ("y ~ x", "gaussian", CORRELATIONS),
        ("b ~ x", "binomial", CORRELATIONS),
        ("k ~ x", "poisson", CORRELATIONS),
        ("y ~ x + (1 | g)", "gaussian", (TIME, SPACE)),
    ],
)
def test_a_fit_lacks_only_the_keywords_that_were_not_given(data, formula, family, expected):
    model = bayesgof.fit(formula, data, family=family)
    assert unchecked(model) == set(expected)
    assert unchecked(model, time="x", groups="g") == {SPACE}


def test_bare_scores_have_no_response_and_no_design(data):
    diagnosis = bayesgof.diagnose(Residuals.from_scores(stats.zscore(data.x)), rng=0, n_jobs=1)
    assert set(diagnosis.not_checked) == {*CORRELATIONS, RESPONSE, ROWS}
    assert RESPONSE in " ".join(str(diagnosis).split())


def test_only_a_measured_response_misses_a_transformation(data):
    assert unchecked(y=data.y, dist=stats.norm(data.x, 1.4)) == {*CORRELATIONS, TRANSFORMATION}
    assert unchecked(y=data.k, dist=stats.poisson(3)) == set(CORRELATIONS)
    assert unchecked(y=data.b, dist=stats.bernoulli(0.5)) == set(CORRELATIONS)


def test_simulations_may_come_from_a_fit_that_a_few_rows_decide(data):
    simulations = np.random.default_rng(1).poisson(3, (200, len(data)))
    assert unchecked(y=data.k, simulations=simulations) == {*CORRELATIONS, ROWS}
