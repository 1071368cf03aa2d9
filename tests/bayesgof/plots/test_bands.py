"""Each band holds a correct model's plot as often as it says, and lets a fault out."""

import zlib

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import bayesgof
from bayesgof.faults.protocol import View
from bayesgof.plots import correlation
from bayesgof.plots.along import LEVELS, against_panel
from bayesgof.plots.bands import envelope, shown_ranks, simultaneous_band
from bayesgof.plots.curves import quantile_curves
from bayesgof.plots.frequencies import histogram_panel, rootogram_panel
from bayesgof.plots.influence import leverage_panel
from bayesgof.plots.mixture_density import density_panel
from bayesgof.plots.own_scale import prediction_panel
from bayesgof.plots.panel import Band, Line
from bayesgof.plots.probabilities import calibration_panel
from bayesgof.plots.subjects import Subject
from tests.cases import assert_rate, assert_rate_at_most
from uresiduals.numerics.projections import DenseProjection

N = 120
X, Z = np.random.default_rng(1).normal(size=(2, N))
TIME, GROUP = np.arange(N), np.arange(N) % 12


def known(y, dist, **structure):
    """Nothing is fitted, so the bands should be exact."""
    seed = zlib.crc32(y.tobytes())  # so that each data set has its own simulated band
    table = {"x": X, "k": np.array(list("abc"))[GROUP % 3]}
    return Subject(bayesgof.residuals(y=y, dist=dist, predictors=table, rng=seed, **structure))


def normal(rng, shift=0.0, **structure):
    return known(X + shift + rng.normal(size=N), stats.norm(X), **structure)


def counts(rng, kept=1.0):
    mean = np.exp(1 + X / 2)
    return known(rng.poisson(mean) * (rng.random(N) < kept), stats.poisson(mean))


def binary(rng, shift=0.0):
    p = stats.logistic.cdf(X)
    return known(rng.binomial(1, stats.logistic.cdf(X + shift)), stats.bernoulli(p))


# Each makes a panel from a generator and the size of a fault, which is 0 or 1.
PANELS = {
    "curves": lambda rng, s: against_panel(normal(rng, s * X**2), View("against", "x")),
    "levels": lambda rng, s: against_panel(normal(rng, s * (GROUP % 3)), View("against", "k")),
    "rootogram": lambda rng, s: rootogram_panel(counts(rng, 1 - 0.4 * s)),
    "histogram": lambda rng, s: histogram_panel(
        known(np.minimum(X + rng.normal(size=N), 1 if s else np.inf), stats.norm(X))
    ),
    "calibration": lambda rng, s: calibration_panel(binary(rng, 2 * s), View("calibration")),
    "autocorrelation": lambda rng, s: correlation.autocorrelation_panel(
        normal(rng, 2 * s * np.sin(TIME / 5), time=TIME)
    ),
    "groups": lambda rng, s: correlation.groups_panel(
        normal(rng, s * rng.normal(size=12)[GROUP], groups=GROUP)
    ),
    "slopes": lambda rng, s: correlation.slopes_panel(
        normal(rng, s * X * (4 * (GROUP % 2) - 2), groups=GROUP)
    ),
    "leverage": lambda rng, s: leverage_panel(normal(rng, 7 * s * (TIME == 3))),
}


@pytest.mark.parametrize("name", PANELS)
def test_a_correct_model_stays_in_the_band_and_a_fault_leaves_it(name):
    rng = np.random.default_rng(0)
    assert_rate_at_most(sum(PANELS[name](rng, 0).departs for _ in range(100)), 100, 0.05)
    assert PANELS[name](rng, 1).departs


def test_the_band_holds_whole_samples_95_percent_of_the_time():
    for n in (44, 2000):
        lower, upper = simultaneous_band(n)
        u = np.sort(np.random.default_rng(0).normal(size=(500, n)))[:, shown_ranks(n) - 1]
        assert_rate(((u < lower) | (u > upper)).any(axis=1).sum(), 500, 0.05)


def test_an_envelope_of_few_simulations_has_its_coverage():
    misses = 0
    for draws in np.random.default_rng(0).normal(size=(1000, 40, 12)):
        low, high = envelope(draws[1:])
        misses += int(((draws[0] < low) | (draws[0] > high)).any())
    assert_rate(misses, 1000, 0.05)


@pytest.mark.parametrize("n", [40, 2000])
def test_the_curves_of_a_fitted_line_stay_in_their_band(n):
    """The band allows for the fit, and for many rows is scaled down from that of fewer."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=n)
    design, misses = np.column_stack([np.ones(n), x]), 0
    for y in rng.normal(size=(60, n)):
        errors = y - design @ np.linalg.lstsq(design, y)[0]
        curves = quantile_curves(x, errors / errors.std(), LEVELS, DenseProjection(design))
        misses += int(curves.departs)
    assert_rate_at_most(misses, 60, 0.05)


def band_and_mean(model, along):
    panel = prediction_panel(Subject(bayesgof.residuals(model)), View("prediction", along))
    return (next(mark for mark in panel.marks if isinstance(mark, kind)) for kind in (Band, Line))


def test_a_logged_response_has_the_lognormal_mean_and_band():
    y = np.exp(X / 2 + Z / 2)
    model = bayesgof.fit("np.log(y) ~ x", {"x": X, "y": y})
    band, mean = band_and_mean(model, "x")
    intercept, slope, log_scale = model.params
    exact = stats.lognorm(np.exp(log_scale), scale=np.exp(intercept + slope * band.x))
    assert np.allclose([band.low, band.high], exact.interval(0.95))
    assert np.allclose(mean.y, exact.mean(), rtol=1e-3)


@pytest.mark.parametrize(
    "fitter",
    [
        lambda data: bayesgof.fit("y ~ x + z", data),
        lambda data: bayesgof.fit("y ~ x + (1 | g)", data),
        lambda data: smf.mixedlm("y ~ x", data, groups="g").fit(),
    ],
)
def test_the_band_along_one_of_several_causes_holds_95_percent_of_the_rows(fitter):
    rng, g = np.random.default_rng(0), np.arange(1200) % 200
    x, z = rng.normal(size=1200), rng.normal(size=200)[g]
    data = pd.DataFrame({"x": x, "z": z, "g": g, "y": 3 * x + z + rng.normal(size=1200)})
    band, _ = band_and_mean(fitter(data), "x")
    low, high = (np.interp(x, band.x, end) for end in (band.low, band.high))
    assert_rate(((data.y < low) | (data.y > high)).sum(), 1200, 0.05)


def test_the_mixtures_density_stays_in_its_band_unless_there_are_two_humps():
    def departs(seed, gap):
        y = X + gap * (GROUP % 2) + np.random.default_rng(seed).normal(size=N)
        diagnosis = bayesgof.diagnose(bayesgof.fit("y ~ x", {"x": X, "y": y}), rng=0)
        return density_panel(diagnosis, "x").departs

    seeds = range(2, 14)  # seed 1 made X itself
    assert_rate_at_most(sum(departs(seed, 0.0) for seed in seeds), 12, 0.05)
    assert departs(12, 5.0)
    assert all(departs(seed, 6.0) for seed in seeds[:3])
