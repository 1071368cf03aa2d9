"""Stopping early keeps the p-value valid, and an explicit number of resamples is kept."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import bayesgof
from freqgof import Residuals, fit, residuals, stopping
from freqgof.combined import budgeted_battery
from freqgof.resampling import Draws, Sample, monte_carlo_pvalue
from freqgof.run_options import Run
from tests.cases import assert_rate, assert_rate_at_most, simulated
from uresiduals.models.capabilities import ModelInfo
from uresiduals.numerics.tails import Bounds


def stopped_pvalue(value, seed):
    sample = Sample(
        observed=Draws(np.array([[value]])),
        draw=lambda rng, size: Draws(rng.random((size, 1))),
        run=Run(n_jobs=1),
        seed=seed,
    )
    null, _ = sample.resample_in_stages(
        lambda draws: draws.values[:, 0],
        lambda null: monte_carlo_pvalue(value, null),
        stopping.stages(399),
    )
    return monte_carlo_pvalue(value, null), len(null)


def test_the_stopped_pvalue_is_valid_at_every_level():
    values = np.random.default_rng(0).random(2000)
    pvalues, counts = np.transpose([stopped_pvalue(value, k) for k, value in enumerate(values)])
    for level in (0.01, 0.05, 0.5):
        assert_rate(np.sum(pvalues <= level), 2000, level)
    for level in (0.1, 0.15, 0.2, 0.25):
        assert_rate_at_most(np.sum(pvalues <= level), 2000, level)
    assert set(counts[pvalues < 0.1]) == {399}
    assert counts.mean() < 100


def test_a_good_fit_stops_early_and_a_bad_one_does_not():
    data = simulated("poisson", 300)
    good = residuals(fit("y ~ x + z + g", data, family="poisson"), rng=0)
    bad = residuals(fit("y ~ x + z + g", data), rng=0)
    assert budgeted_battery(good, None, rng=0).n_resamples < stopping.USUAL_CAP
    assert budgeted_battery(good, 150, rng=0).n_resamples == 150
    one, two = (budgeted_battery(bad, None, rng=0, n_jobs=jobs) for jobs in (1, 2))
    assert one.to_dict() == two.to_dict()
    assert one.n_resamples == stopping.USUAL_CAP
    assert one.pvalue <= 0.01


@dataclass(frozen=True)
class Slow:
    n: int
    refit_cost: float

    @property
    def info(self):
        return ModelInfo(refit_cost=self.refit_cost)

    def replicate(self, rng, size):
        u = rng.standard_normal((size, self.n))
        return Bounds(u, u)


@pytest.mark.parametrize(("cost", "count"), [(1, 999), (100, 199), (1000, 99)])
def test_a_slow_model_gets_fewer_resamples_and_a_note(cost, count):
    skewed = Residuals.from_scores(np.random.default_rng(0).exponential(size=100))
    result = budgeted_battery(replace(skewed, null_model=Slow(100, cost)), None, rng=0)
    assert result.n_resamples == count
    assert any("slow to refit" in note for note in result.notes) == (cost > 1)


def test_check_keeps_an_explicit_number():
    model = fit("y ~ x + z + g", simulated("gaussian", 60))
    assert bayesgof.check(model, n_resamples=250, rng=0, n_jobs=1).tests.n_resamples == 250
