"""Rows in distinct groups, which a sampler that starts from the prior does not find."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesgof
from bayesgof import GofWarning, Residuals, bayes_factor
from bayesgof.mixture.islands import Plan
from bayesgof.mixture.model import Mixture, Particles
from bayesgof.mixture.modes import Mode
from bayesgof.mixture.strata import Round, add_up
from studies.groups import Kind, grouped
from studies.groups_bound import upper_bound
from tests.bayesgof.mixture.exact import exact_log10_bf
from uresiduals.numerics.tails import Bounds

TWO_LEVELS = Kind(groups=2, shares="equal", lines="parallel")


def with_bound(kind, n, predictors, gap):
    rng = np.random.default_rng(0)
    data = grouped(kind, n, predictors, gap, rng)
    return data.residuals, upper_bound(data.residuals.u, data.x, data.group, rng, draws=40)


def test_the_bound_is_the_sum_over_its_labellings():
    x, group = np.linspace(-1, 1, 12), np.arange(12) % 2
    u = 6.0 * group - 3 + 0.1 * np.random.default_rng(0).normal(size=12)
    bound = upper_bound(u, x[:, None], group, np.random.default_rng(0), draws=5)
    exact = exact_log10_bf(u, np.vander(x, 4), "local", 3, [group, 1 - group])
    assert bound == pytest.approx(exact, abs=0.01)


@pytest.mark.parametrize(
    ("kind", "n", "predictors", "gap"),
    [
        (TWO_LEVELS, 120, 1, 6),
        (Kind(groups=2, shares="unequal", lines="crossing"), 150, 3, 8),
        (Kind(groups=3, shares="equal", lines="parallel"), 200, 1, 9),
        (Kind(groups=3, shares="unequal", lines="crossing"), 200, 2, 8),
    ],
)
def test_no_run_is_above_the_bound_and_the_seeds_agree(kind, n, predictors, gap):
    residuals, bound = with_bound(kind, n, predictors, gap)
    first, second = (bayes_factor(residuals, rng=seed) for seed in range(2))
    assert bound < -1
    assert all(run.log10_bf < bound + 3 * run.mcse + 0.3 for run in (first, second))
    assert abs(first.log10_bf - second.log10_bf) < 3 * np.hypot(first.mcse, second.mcse)


def test_a_diagnosis_finds_the_groups_in_its_short_run():
    residuals, bound = with_bound(TWO_LEVELS, 120, 1, 6)
    mixture = bayesgof.diagnose(residuals, rng=0).mixture
    assert mixture.log10_bf < bound + 3 * mixture.mcse + 0.3


def test_the_posterior_has_both_groups():
    result = bayes_factor(with_bound(TWO_LEVELS, 120, 1, 7)[0], rng=0)
    left, middle, right = result._posterior.density(np.array([-1.0, 0, 1]), np.arange(120))
    assert middle < 0.2 * min(left, right)
    assert result._posterior.trace(20)["largest_share"].max() < 0.7


def test_counts_in_narrow_intervals_give_what_their_midpoints_give():
    rng = np.random.default_rng(0)
    x, side = rng.normal(size=150), rng.choice([-1, 1], 150)
    y = np.round(2500 + 48 * side + 12 * rng.normal(size=150))
    counts = bayesgof.residuals(y=y, dist=stats.poisson(2500), predictors=x)
    midpoints = Residuals.from_scores(np.mean(counts.bounds, axis=0), x)
    ours, points = (bayes_factor(each, rng=0) for each in (counts, midpoints))
    assert points.log10_bf < -5
    assert abs(ours.log10_bf - points.log10_bf) < 3 * np.hypot(ours.mcse, points.mcse) + 0.05


@pytest.mark.parametrize("limit", [1.1, 0.3])
def test_the_seeds_agree_when_part_or_all_of_a_group_is_censored(limit):
    rng = np.random.default_rng(1)
    u = rng.choice([-0.97, 0.97], 200) + 0.25 * rng.normal(size=200)
    bounds = Bounds(np.minimum(u, limit), np.where(u > limit, np.inf, u))
    residuals = Residuals(bounds, pd.DataFrame({"x": rng.normal(size=200)}), np.arange(200))
    low, _, high = sorted((bayes_factor(residuals, rng=s) for s in range(3)), key=lambda r: r.bf)
    assert high.log10_bf < -5
    assert high.log10_bf - low.log10_bf < 3 * np.hypot(low.mcse, high.mcse)


def test_groups_that_can_trade_places_within_levels_are_all_counted():
    """The groups are so far apart that the labellings of the trades hold all the evidence."""
    level, side = np.arange(72) // 12, np.arange(72) % 2
    u = 8.0 * side - 4 + 0.2 * np.random.default_rng(0).normal(size=72)
    trades = [side ^ np.take(flips, level) for flips in product([0, 1], repeat=6)]
    exact = exact_log10_bf(u, np.eye(6)[level], "local", 2, trades)
    residuals = Residuals.from_scores(u, {"f": np.array(list("abcdef"))[level]})
    result = bayes_factor(residuals, truncation=2, rng=0)
    assert result.log10_bf == pytest.approx(exact, abs=0.2)


def test_the_indicator_chain_says_when_it_has_missed_the_groups():
    residuals, bound = with_bound(TWO_LEVELS, 160, 2, 8)
    with pytest.warns(GofWarning, match="missed an account"):
        result = bayes_factor(residuals, method="indicator", rng=0)
    assert not result.converged
    assert result.log10_bf < bound + 3 * result.mcse


@pytest.mark.parametrize(
    ("from_prior", "from_mode", "total", "split_share"),
    [
        ((3.0, 0), (1.0, 4), 4.0, 0.25),  # each stays where it started
        ((4.0, 1), (4.0, 1), 4.0, 0.25),  # both see everything
        ((4.0, 1), (1.0, 4), 4.0, 0.25),  # the first sees everything
    ],
)
def test_no_evidence_is_counted_twice(from_prior, from_mode, total, split_share):
    """Each round is given as its islands' evidence, and how many of their four draws are split."""
    split = np.arange(10) % 2
    residuals = Residuals.from_scores(np.arange(10.0))
    mixture = Mixture.of(residuals, residuals.encoded, "local", 3)
    mode = Mode(u=residuals.u, membership=np.eye(2)[split].T, log_evidence=0.0, prior_tail=0.0)

    def round_of(start, evidence, split_draws):
        draws = Particles.empty(np.ones(8), mixture)
        draws.member[np.arange(8) % 4 < split_draws] = 1 - split
        return Round(start, Plan(islands=2, particles=4), np.log([evidence] * 2), draws)

    rounds = [round_of(None, *from_prior), round_of(mode, *from_mode)]
    found = add_up(rounds)
    is_split = np.concatenate([each.draws.member.any(axis=1) for each in rounds])
    assert 10**-found.log10_bf == pytest.approx(total)
    assert np.exp(found.log_weights[is_split]).sum() == pytest.approx(total * split_share)
