"""Discrete and censored rows, against exact interval likelihoods averaged over the prior."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesgof
from bayesgof import Residuals, bayes_factor
from bayesgof.mixture.islands import Plan, from_mode, from_prior
from bayesgof.mixture.model import Mixture
from bayesgof.mixture.modes import Mode
from bayesgof.mixture.posterior import Posterior
from tests.bayesgof.mixture.exact import evidence_near
from uresiduals.numerics.tails import Bounds, randomise

LABELS = 5
DRAWS = 2**17
GROUP = np.repeat([0, 1], 6)
CHANCES = np.tile([0.1, 0.25, 0.5], 4)


def censored():
    upper = np.array([-0.3, 0.2, 1.9, -1.4, np.inf, np.inf, np.inf, -2.0])
    lower = np.array([-0.3, 0.2, 1.9, -1.4, 1.5, 2.2, 0.4, -np.inf])
    return Residuals(Bounds(lower, upper), pd.DataFrame(index=range(8)), np.arange(8))


CASES = {
    "poisson": lambda: bayesgof.residuals(y=[0, 0, 0, 1, 7, 2, 9, 3], dist=stats.poisson(2.5)),
    "binomial": lambda: bayesgof.residuals(y=[0, 4, 4, 0, 0, 4, 1, 4], dist=stats.binom(4, 0.5)),
    "binary": lambda: bayesgof.residuals(
        y=[1, 1, 0, 1, 1, 1, 0, 0, 0, 1, 0, 0],
        dist=stats.binom(1, CHANCES),
        predictors={"group": np.array(["a", "b"])[GROUP]},
    ),
    "large counts": lambda: bayesgof.residuals(y=[31, 52, 40, 66, 38, 22], dist=stats.poisson(40)),
    "censored": censored,
}


@cache
def exact(name):
    """log10 BF and its standard error. Nothing is integrated out, and no residual is drawn."""
    lower, upper = CASES[name]().bounds
    n = len(lower)
    design = np.eye(2)[GROUP] / np.sqrt(6) if name == "binary" else np.ones((n, 1)) / np.sqrt(n)
    p, size, rng = design.shape[1], (DRAWS, LABELS), np.random.default_rng(0)
    alpha = rng.gamma(0.25, 4, (DRAWS, 1)).clip(1e-200)
    left = np.cumprod(rng.random((DRAWS, LABELS - 1)) ** (1 / alpha), axis=1)
    weights = -np.diff(left, prepend=1, append=0)
    expected = -np.diff((10 / 11) ** np.arange(LABELS), append=0)
    g = (n * expected + 1) / 2 / rng.gamma((p + 1) / 2, size=size)
    sigma = np.sqrt(0.5 / rng.gamma(1.5, size=size))
    beta = rng.normal(size=(*size, p)) * (sigma * np.sqrt(g))[..., None]
    ratio = np.ones(DRAWS)
    for x, low, high in zip(design, lower, upper, strict=True):
        mean = beta @ x
        if low == high:
            each = stats.norm.pdf(high, mean, sigma) / stats.norm.pdf(high)
        else:
            each = special.ndtr((high - mean) / sigma) - special.ndtr((low - mean) / sigma)
            each /= special.ndtr(high) - special.ndtr(low)
        ratio *= (weights * each).sum(axis=1)
    return -np.log10(ratio.mean()), stats.sem(ratio) / ratio.mean() / np.log(10)


@pytest.mark.parametrize(("name", "value"), [("poisson", -1.296), ("binomial", -2.684)])
def test_the_exact_computation_gives_the_known_values(name, value):
    found, error = exact(name)
    assert error < 0.02
    assert found == pytest.approx(value, abs=3 * error)


@pytest.mark.parametrize("method", ["tempered", "indicator"])
@pytest.mark.parametrize("name", CASES)
def test_the_error_covers_the_exact_value(name, method):
    value, error = exact(name)
    result = bayes_factor(CASES[name](), method=method, truncation=LABELS, rng=0, n_jobs=1)
    assert result.mcse < 0.03
    assert result.log10_bf == pytest.approx(value, abs=3 * np.hypot(result.mcse, error))


@pytest.mark.parametrize("name", CASES)
def test_islands_from_a_mode_release_the_latent_residuals(name):
    residuals, rng = CASES[name](), np.random.default_rng(0)
    mixture = Mixture.of(residuals, residuals.encoded, "local", LABELS)
    u = np.where(
        mixture.intervals, randomise(mixture.bounds, rng.random(mixture.n)), mixture.bounds.upper
    )
    mode = Mode(u=u, membership=1.0 * np.array([u < 0, u >= 0]), log_evidence=0.0, prior_tail=1.0)
    plan, stop = Plan(islands=1, particles=200, growth=6), np.zeros(1, dtype=np.int64)
    found, error = evidence_near(
        mode, [from_mode(mixture, mode, plan, stop, rng) for _ in range(150)]
    )
    plain = [from_prior(mixture, plan._replace(growth=0.4), stop, rng) for _ in range(200)]
    expected, other_error = evidence_near(mode, plain)
    assert error < 0.2 * found
    assert found == pytest.approx(expected, abs=3 * np.hypot(error, other_error))


def test_a_count_far_in_the_tail_is_weighed_as_a_point_there_would_be():
    """Its interval is narrow on the mixture's scale, though the model's density collapses in it."""
    counts = bayesgof.residuals(y=[400, 380, 410, 395, 20_000], dist=stats.poisson(400))
    lower, upper = counts.bounds
    middle = (lower + upper) / 2
    log_masses = stats.poisson(400).logpmf(counts.response)
    difference = (log_masses - np.log(upper - lower) - stats.norm.logpdf(middle)).sum()
    ours, points = (bayes_factor(each, rng=0) for each in (counts, Residuals.from_scores(middle)))
    assert ours.log10_bf == pytest.approx(
        points.log10_bf + difference / np.log(10), abs=3 * np.hypot(ours.mcse, points.mcse)
    )


def test_binary_rows_stay_finite_under_a_heavy_tailed_prior_on_g():
    rng = np.random.default_rng(0)
    rows = bayesgof.residuals(
        y=rng.integers(2, size=1500), dist=stats.binom(1, 0.5), predictors=rng.random((1500, 6))
    )
    mixture = Mixture.of(rows, rows.encoded, "zellner-siow", 50)
    plan = Plan(islands=1, particles=4)
    for _ in range(8):
        log_evidence, draws = from_prior(mixture, plan, np.zeros(1, dtype=np.int64), rng)
        assert np.isfinite(log_evidence)
        assert np.abs(draws.latent).max() < 1e6


def test_a_posterior_that_was_stored_with_strata_is_put_in_its_intervals():
    result = bayes_factor(CASES["poisson"](), truncation=LABELS, rng=0)
    mixture, draws = result._posterior.mixture, result._posterior.draws
    strata = np.random.default_rng(0).integers(32, size=draws.member.shape, dtype=np.int8)
    old = Posterior(mixture=mixture, draws=draws._replace(latent=strata), seed=0)
    loaded = pickle.loads(pickle.dumps(old))
    low, high = special.ndtr(mixture.bounds)
    share = (special.ndtr(loaded.draws.latent) - low) / (high - low)
    assert np.array_equal((32 * share).astype(int), strata)
    grid = np.linspace(-60, 60, 6001)
    assert loaded.density(grid, np.arange(8)).sum() * 0.02 == pytest.approx(1, abs=0.01)
    assert np.isfinite(loaded.trace(5)["alpha"]).all()
