"""The short cuts that are taken with many rows give the evidence that the long way does."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesgof
from bayesgof.faults import spread
from bayesgof.faults.case import Case
from bayesgof.faults.evidence import count_likelihoods
from bayesgof.faults.evidence.frequencies import frequencies
from bayesgof.faults.evidence.merging import merged


def counts(precision):
    rng = np.random.default_rng(0)
    x = rng.normal(size=20_000)
    shape = precision * np.exp(-0.5 * x)
    y = rng.poisson(np.exp(1 + 0.4 * x) * rng.gamma(shape, 1 / shape))
    model = bayesgof.fit("y ~ x", pd.DataFrame({"x": x, "y": y}), family="poisson")
    return bayesgof.residuals(model, rng=0)


@pytest.mark.parametrize("precision", [5, 80, 10_000])
def test_merged_counts(monkeypatch, precision):
    model = counts(precision).null_model
    assert len(merged(model, count_likelihoods._CELL_WIDTH, by_response=True).y) < 15_000
    quick = [each.log_ratio for each in count_likelihoods.count_alternatives(model)]
    monkeypatch.setattr(count_likelihoods, "_MANY_ROWS", np.inf)
    exact = [each.log_ratio for each in count_likelihoods.count_alternatives(model)]
    assert quick == pytest.approx(exact, abs=0.02, rel=1e-4)


@pytest.mark.parametrize("precision", [5, 80, 200])
def test_slight_changes_of_spread(monkeypatch, precision):
    case = Case(counts(precision))
    quick = [each.log_ratio for each in spread.Spread().alternatives(case)]
    monkeypatch.setattr(spread, "_MANY_ROWS", np.inf)
    exact = [each.log_ratio for each in spread.Spread().alternatives(case)]
    assert quick == pytest.approx(exact, abs=0.1, rel=0.02)


def test_expected_frequencies_reach_into_the_tail():
    """The largest counts come from a few rows with the largest means."""
    model = counts(10_000).null_model
    found = frequencies(model)
    exact = stats.poisson.pmf(found.values[:, None], model.mean).sum(axis=1)
    assert found.expected[:25] == pytest.approx(exact[:25], rel=0.01)
