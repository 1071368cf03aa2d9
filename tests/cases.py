"""Data and fits that several test modules share."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from studies.statsmodels_fits import predictors

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"
DATA = ROOT / "case_studies" / "data"
TRIALS = 8  # of the simulated beta-binomial proportions


def reference(folder):
    return json.loads((REFERENCE / folder / "cases.json").read_text())


def restricted(name):
    """A data file that may not be copied into the project."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"{name} is not distributed with the project")
    return path


def mandible():
    return pd.read_csv(DATA / "mandible.csv").query("age <= 28")


def simulated(family, n=200, seed=0):
    """Data from the model y ~ x + z + g of a family that `fit` offers."""
    data, rng = predictors(n, seed)
    eta = (0.5 + 0.5 * data.x - 0.4 * data.z + 0.3 * (data.g == "b")).to_numpy()
    mean, share = np.exp(eta), 1 / (1 + np.exp(-eta))
    draw = {
        "gaussian": lambda: eta + 0.7 * rng.normal(size=n),
        "student-t": lambda: eta + 0.7 * rng.standard_t(4, n),
        "skew-normal": lambda: eta + stats.skewnorm.rvs(3, size=n, random_state=rng),
        "gamma": lambda: rng.gamma(3, mean / 3),
        "inverse-gaussian": lambda: rng.wald(mean, 6),
        "beta": lambda: rng.beta(12 * share, 12 * (1 - share)),
        "poisson": lambda: rng.poisson(2 * mean),
        "negative-binomial": lambda: rng.poisson(rng.gamma(2, mean)),
        "binomial": lambda: rng.binomial(1, share),
        "lognormal": lambda: rng.lognormal(eta, 0.6),
        "weibull": lambda: mean * rng.weibull(1.7, n),
        "tweedie": lambda: rng.gamma(2.0 * rng.poisson(1.5 * mean ** (2 / 3)), mean ** (1 / 3) / 3),
        "generalized-poisson": lambda: rng.poisson(rng.gamma(3 * mean, 1.0)),
        "beta-binomial": lambda: (
            rng.binomial(TRIALS, rng.beta(6 * share, 6 * (1 - share))) / TRIALS
        ),
        "ordinal": lambda: 1 + np.digitize(eta + rng.logistic(size=n), [-1, 0.3, 1.8]),
    }
    return data.assign(y=draw[family]())


def assert_rate_at_most(count, trials, rate):
    """Fail if `count` is too many for the rate, at the 0.1% level of the binomial."""
    assert count <= stats.binom.ppf(0.999, trials, rate), f"{count} of {trials}"


def assert_rate(count, trials, rate):
    low, high = stats.binom.interval(0.999, trials, rate)
    assert low <= count <= high, f"{count} of {trials}"
