"""Each family and wrapper against SciPy, and against its own CDF, sampler and derivatives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from uresiduals.families import family_named
from uresiduals.families.coarsened import Coarsened
from uresiduals.families.links import LINKS
from uresiduals.families.modified_counts import Hurdle, Truncated, ZeroInflated
from uresiduals.families.ordinal import Ordinal
from uresiduals.families.zeros import ContinuousHurdle, ZeroChance
from uresiduals.numerics.tails import log_mass, randomise

LOGIT = LINKS["logit"]


def plain(name, link=None):
    return family_named(name, link)


def inflated(name):
    return ZeroInflated(LOGIT, plain(name))


def hurdle(name):
    inner = plain(name)
    if inner.discrete:
        return Hurdle(inner.link, inner, ZeroChance(LOGIT))
    return ContinuousHurdle(inner.link, inner)


def coarse(inner, **options):
    inner = plain(inner) if isinstance(inner, str) else inner
    return Coarsened(inner.link, inner, **options)


# A family, its linear predictors, and the weight.
CASES = {
    "lognormal": (plain("lognormal"), [0.5, -0.3], 2),
    "weibull": (plain("weibull"), [0.5, -0.3], 2),
    "tweedie": (plain("tweedie"), [0.5, 0.2, -0.4], 2),
    "tweedie, no zeros": (plain("tweedie"), [3.0, -4.0, 0.8], 1),
    "beta-binomial": (plain("beta-binomial", "probit"), [-0.4, 1.2], 12),
    "generalized-poisson": (plain("generalized-poisson"), [1.0, 0.5], 1),
    "generalized-poisson, narrow": (plain("generalized-poisson"), [2.5, -0.2], 1),
    "ordinal": (Ordinal(LOGIT, (1.0, 1.5, 4.0)), [0.3, -0.5, 0.8], 1),
    "inflated poisson": (inflated("poisson"), [0.7, -0.5], 2),
    "inflated negative-binomial": (inflated("negative-binomial"), [0.7, -0.4, -0.5], 1),
    "inflated beta-binomial": (inflated("beta-binomial"), [-0.4, 1.2, -1.0], 9),
    "hurdle binomial": (hurdle("binomial"), [-1.0, 0.2], 6),
    "hurdle negative-binomial": (hurdle("negative-binomial"), [0.2, 0.4, -0.5], 1),
    "hurdle, log-series": (hurdle("negative-binomial"), [-24.0, 25.0, -0.5], 1),
    "hurdle, Borel": (hurdle("generalized-poisson"), [-25.0, 0.6, -0.5], 1),
    "hurdle, rare successes": (hurdle("beta-binomial"), [-25.0, 1.0, -0.5], 9),
    "hurdle lognormal": (hurdle("lognormal"), [0.2, -0.4, -0.5], 1),
    "truncated poisson": (Truncated(LINKS["log"], plain("poisson")), [-1.0], 1),
    "tobit": (coarse(plain("gaussian", "log"), floor=1, ceiling=3), [0.7, 0.1], 2),
    "rounded": (coarse("gaussian", rounding=0.1, floor=0.3), [0.7, -1.0], 1),
    "rounded gamma": (coarse("gamma", rounding=1), [0.7, -0.3], 1),
    "rounded weibull": (coarse("weibull", rounding=1, timed=True), [1.0, -0.3, 4.0], 1),
    "censored gamma": (coarse("gamma", floor=0.5, ceiling=3), [0.7, -0.3], 1),
    "censored t": (coarse("student-t", floor=0), [0.7, 0.1, 1.5], 1),
    "censored beta": (coarse("beta", ceiling=0.7), [0.3, 1.5], 1),
    "censored hurdle": (coarse(hurdle("weibull"), ceiling=2), [0.5, -0.3, -1.0], 1),
    "censored counts": (coarse(inflated("poisson"), ceiling=4), [1.0, -1.0], 1),
}
each_case = pytest.mark.parametrize("case", CASES)


def drawn(case, size):
    family, eta, w = CASES[case]
    eta, w = [np.full(1, part) for part in eta], np.full(1, float(w))
    return family, family.sample(np.random.default_rng(0), eta, w, (size,)), eta, w


@each_case
def test_residuals_of_its_own_draws_are_standard_normal(case):
    family, y, eta, w = drawn(case, 3000)
    family.check_support(y, w)
    u = randomise(family.bounds(y, eta, w), np.random.default_rng(1).random(len(y)))
    assert stats.kstest(u, "norm").pvalue > 0.001
    if not getattr(family, "timed", False) and not getattr(family, "rounding", 0):
        assert family.mean(eta, w) == pytest.approx(y.mean(), abs=4 * y.std() / np.sqrt(len(y)))


@each_case
def test_the_likelihood_is_the_rise_of_the_cdf(case):
    family, y, eta, w = drawn(case, 60)
    bounds = family.bounds(y, eta, w)
    step = 1e-5 * np.abs(y)
    with np.errstate(all="ignore"):
        density = (family.cdf(y + step, eta, w) - family.cdf(y - step, eta, w)) / (2 * step)
        expected = np.where(bounds.lower < bounds.upper, log_mass(bounds), np.log(density))
        assert_allclose(family.logpdf(y, eta, w), expected, atol=1e-5)


@each_case
def test_derivatives_match_differences(case):
    family, y, eta, w = drawn(case, 60)
    eta = [eta[0] + np.zeros((2, 1, 1)), *eta[1:]]  # leading axes, as quadrature nodes bring
    with np.errstate(all="ignore"):
        found, expected = family.derivatives(y, eta, w), family.differenced(y, eta, w)
    for first, second in zip(found.score, expected.score, strict=True):
        assert_allclose(first - second, 0, atol=2e-4)
    for pair, second in expected.information.items():
        assert_allclose(found.information.get(pair, 0) - second, 0, atol=5e-3, err_msg=str(pair))


def test_densities_match_scipy():
    y, one = np.array([1.0, 2.0, 7.0]), np.ones(1)
    eta = [np.array([0.4]), np.array([-0.3])]
    scale, spread = np.exp(eta)[:, 0]
    a, b = spread * special.expit([0.4, -0.4])
    for name, w, expected in [
        ("lognormal", one, stats.lognorm.logpdf(y, spread, scale=scale)),
        ("weibull", one, stats.weibull_min.logpdf(y, 1 / spread, scale=scale)),
        ("beta-binomial", 9 * one, stats.betabinom.logpmf(y, 9, a, b)),
    ]:
        assert_allclose(plain(name).logpdf(y, eta, w), expected)
    many = plain("beta-binomial").cdf(300 * y, eta, 3000 * one)
    assert_allclose(many, stats.betabinom.cdf(300 * y, 3000, a, b))


def test_the_mean_under_a_floor_and_a_ceiling_matches_an_integral():
    family, eta = coarse("weibull", floor=0.5, ceiling=3), [np.array([0.4]), np.array([0.2])]
    weibull = stats.weibull_min(np.exp(-0.2), scale=np.exp(0.4))
    expected = 0.5 + integrate.quad(weibull.sf, 0.5, 3)[0]
    assert family.mean(eta, np.ones(1)) == pytest.approx(expected, rel=1e-5)
