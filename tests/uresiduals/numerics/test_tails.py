"""Far tails against arbitrary-precision arithmetic."""

import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats

from uresiduals import residuals
from uresiduals.families import family_named
from uresiduals.families.links import LINKS
from uresiduals.families.modified_counts import ZeroInflated
from uresiduals.numerics.tails import Bounds, log_mass, randomise

mp.mp.dps = 40
log = np.log


def _skew_tail(z, slant):
    scale = 1 / abs(z * (1 + slant**2))
    return mp.quad(
        lambda t: 2 * mp.npdf(t) * mp.ncdf(slant * t), [z - k * scale for k in (200, 20, 3, 0)]
    )


def _beta(a, b, x):
    return mp.betainc(a, b, 0, x, regularized=True)


def _inverse_gaussian_sf(y, lam):
    root = mp.sqrt(mp.mpf(lam) / y)
    return mp.ncdf(-root * (y - 1)) - mp.exp(2 * lam) * mp.ncdf(-root * (y + 1))


# Family, y, linear predictors, weight, which tail, and that tail's exact probability.
CASES = [
    ("gamma", 30.0, [0, -log(2)], 1, 1, lambda: mp.gammainc(2, 60, regularized=True)),
    ("gamma", 2000.0, [0, -log(2)], 1, 1, lambda: mp.gammainc(2, 4000, regularized=True)),
    ("gamma", 1e-9, [0, -log(50)], 1, -1, lambda: mp.gammainc(50, 0, 5e-8, regularized=True)),
    ("inverse-gaussian", 900.0, [0, -log(4)], 1, 1, lambda: _inverse_gaussian_sf(900, 4)),
    ("beta", 1e-6, [0, log(400)], 1, -1, lambda: _beta(200, 200, 1e-6)),
    ("beta", 0.9999, [0, log(400)], 1, 1, lambda: _beta(200, 200, 1 - mp.mpf(0.9999))),
    ("student-t", 1e7, [0, 0, log(4)], 1, 1, lambda: _beta(2, 0.5, 4 / (4 + mp.mpf(1e14))) / 2),
    ("student-t", 90.0, [0, 0, log(900)], 1, 1, lambda: _beta(450, 0.5, mp.mpf(0.1)) / 2),
    ("poisson", 900.0, [log(2)], 1, 1, lambda: mp.gammainc(901, 0, 2, regularized=True)),
    ("poisson", 3.0, [log(5000)], 1, -1, lambda: mp.gammainc(4, 5000, regularized=True)),
    ("binomial", 4900.0, [0], 5000, 1, lambda: _beta(4901, 100, 0.5)),
    ("binomial", 0.0, [50], 1, -1, lambda: 1 / (1 + mp.exp(50))),
    ("negative-binomial", 9000.0, [log(5), -log(2)], 1, 1, lambda: _beta(9001, 2, mp.mpf(5) / 7)),
    ("negative-binomial", 2.0, [log(60), -45], 1, -1, lambda: mp.gammainc(3, 60, regularized=True)),
]


@pytest.mark.parametrize(("name", "y", "eta", "w", "side", "exact"), CASES)
def test_family_tails(name, y, eta, w, side, exact):
    arrays = [np.array([float(value)]) for value in eta]
    u = family_named(name, None).scores(np.array([y]), arrays, np.array([float(w)]))[0]
    assert special.log_ndtr(-side * u) == pytest.approx(float(mp.log(exact())), rel=1e-6)


@pytest.mark.parametrize("y", [-3.0, -6.0, -30.0])
def test_thin_tail_of_the_skew_normal(y):
    family, eta = family_named("skew-normal", None), [np.zeros(1), np.zeros(1), np.ones(1)]
    slant, centre, sd = (float(part[0]) for part in family._shape(eta))
    u = family.scores(np.array([y]), eta, np.ones(1))[0]
    exact = float(mp.log(_skew_tail(mp.mpf(centre + sd * y), slant)))
    assert special.log_ndtr(u) == pytest.approx(exact, rel=1e-5)


def test_upper_tail_of_a_zero_inflated_count():
    family = ZeroInflated(LINKS["logit"], family_named("poisson", None))
    u = family.scores(np.array([400.0]), [np.zeros(1), np.zeros(1)], np.ones(1))[0]
    exact = mp.gammainc(401, 0, 1, regularized=True) / 2
    assert special.log_ndtr(-u) == pytest.approx(float(mp.log(exact)), rel=1e-8)


def test_scipy_distributions_stay_finite_where_scipy_does_not():
    y = np.array([1.0, 2, 3, 1, 4000])
    found = residuals(y=y, dist=stats.gamma(2))
    exact = mp.gammainc(2, 4000, regularized=True)
    assert special.log_ndtr(-found.u[-1]) == pytest.approx(float(mp.log(exact)), rel=1e-8)
    counts = residuals(y=y, dist=stats.poisson(2), rng=0)
    assert counts.bounds.lower[-1] <= counts.u[-1] <= counts.bounds.upper[-1] < 300


@pytest.mark.parametrize(("a", "b"), [(-np.inf, -40), (-1, 2), (9, 9.5), (50, np.inf)])
def test_randomising_draws_from_the_truncated_normal(a, b):
    levels = np.linspace(0.01, 0.99, 9)
    bounds = Bounds(np.full(9, float(a)), np.full(9, float(b)))
    np.testing.assert_allclose(randomise(bounds, levels), stats.truncnorm.ppf(levels, a, b), 1e-9)
    exact = mp.ncdf(-a) - mp.ncdf(-b) if a > 0 else mp.ncdf(b) - mp.ncdf(a)
    assert log_mass(bounds)[0] == pytest.approx(float(mp.log(exact)))
