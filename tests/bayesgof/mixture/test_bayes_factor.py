"""The Bayes factor against the reference values, and the honesty of its error."""

import json
import pickle
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesgof
from bayesgof import GofWarning, Residuals, bayes_factor
from tests.cases import REFERENCE, reference, simulated
from uresiduals import InputError

CASES = reference("bayes")
MODERATE = [case for case in CASES if case["prior"] == "local" and abs(case["log10_bf"]) < 2]


def scores(name):
    data = pd.read_csv(REFERENCE / "bayes" / name)
    return Residuals.from_scores(data.u, data.drop(columns="u"))


def over(cases):
    return pytest.mark.parametrize("case", cases, ids=lambda c: f"{c['csv'][:-4]}-{c['prior']}")


def assert_agrees(result, case):
    assert (result.n, result.p) == (case["n"], case["p"])
    assert abs(result.log10_bf - case["log10_bf"]) <= 3 * np.hypot(result.mcse, case["se"])


@over(CASES)
def test_tempered(case):
    result = bayes_factor(scores(case["csv"]), prior=case["prior"], rng=0)
    assert_agrees(result, case)
    assert result.mcse <= max(0.1, 0.05 * abs(result.log10_bf))


@over([*MODERATE, CASES[1], CASES[3]])
def test_indicator(case):
    assert_agrees(
        bayes_factor(scores(case["csv"]), prior=case["prior"], method="indicator", rng=0), case
    )


@pytest.mark.pymc
@over(CASES[:6])
def test_pymc(case):
    pytest.importorskip("pymc")
    result = bayes_factor(scores(case["csv"]), prior=case["prior"], method="pymc", rng=0)
    assert result.log10_bf == pytest.approx(case["log10_bf"], abs=0.2)
    assert 0 < result.mcse < 0.2


@pytest.mark.pymc
@pytest.mark.parametrize("lowest", [0, 1])
def test_pymc_on_counts(lowest):
    """A zero's interval is unbounded, and a one's is not."""
    pytest.importorskip("pymc")
    counts = bayesgof.residuals(y=[lowest, lowest, lowest, 1, 7, 2, 9, 3], dist=stats.poisson(2.5))
    ours, theirs = (
        bayes_factor(counts, method=m, truncation=5, rng=0) for m in ("tempered", "pymc")
    )
    assert ours.log10_bf == pytest.approx(theirs.log10_bf, abs=0.08)
    assert theirs.to_arviz(draws=10).posterior["alpha"].shape == (4, 10)


@pytest.mark.pymc
def test_pymc_on_its_own_as_a_public_model():
    pm = pytest.importorskip("pymc")
    model = bayesgof.pymc_mixture(scores("tiny1.csv"), truncation=5)
    assert isinstance(model, pm.Model)
    assert pm.draw(model["weights"], random_seed=0, mode="FAST_COMPILE").sum() == pytest.approx(1)
    with pytest.raises(InputError, match="limited to 100 rows"):
        bayes_factor(scores("null_n500.csv"), method="pymc")


def test_without_the_extra_the_error_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymc", None)
    with pytest.raises(ImportError, match=r"pip install .*\[pymc\]"):
        bayes_factor(scores("tiny1.csv"), method="pymc")


def test_a_chain_that_cannot_cross_says_so():
    u = np.random.default_rng(0).standard_cauchy(400)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GofWarning)
        result = bayes_factor(Residuals.from_scores(u), method="indicator", rng=0)
    if result.converged:
        exact = bayes_factor(Residuals.from_scores(u), rng=0)
        assert result.log10_bf == pytest.approx(
            exact.log10_bf, abs=4 * np.hypot(result.mcse, exact.mcse)
        )
    else:
        assert "did not cross" in str(caught[0].message)


@pytest.mark.parametrize("name", ["mandible_quadratic.csv", "mandible_linear.csv"])
def test_the_error_matches_the_spread_over_seeds(name):
    residuals = scores(name)
    runs = [bayes_factor(residuals, rng=seed) for seed in range(40)]
    spread = np.std([run.log10_bf for run in runs], ddof=1)
    assert 1 / 1.5 < spread / np.mean([run.mcse for run in runs]) < 1.5


def test_the_work_limit_warns(monkeypatch):
    monkeypatch.setattr("bayesgof.mixture.tempered.MAX_PARTICLES", 1)
    with pytest.warns(GofWarning, match="work limit"):
        result = bayes_factor(scores("tiny1.csv"), tolerance=1e-9, truncation=2, rng=0)
    assert not result.converged


def test_the_seed_repeats_a_run_on_any_number_of_threads():
    model = bayesgof.fit("y ~ x", simulated("poisson", 60), family="poisson")
    first = bayes_factor(model, n_jobs=1)
    assert bayes_factor(model, rng=first.seed, n_jobs=3).to_dict() == first.to_dict()


def test_extreme_residuals_give_a_finite_record():
    result = bayes_factor(Residuals.from_scores([0.1, -0.3, 1, 2e4, 0.5, -1]), rng=0)
    assert -np.inf < result.log10_bf < -1e7
    assert result.bf == result.posterior_null == 0
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["n"] == 6
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


def test_arviz_accepts_the_draws():
    import arviz
    import matplotlib

    matplotlib.use("Agg")
    result = bayes_factor(scores("dyslexia_beta.csv"), rng=0)
    assert result.posterior_null == pytest.approx(special.expit(np.log(result.bf)))
    trace = result.to_arviz(draws=300)
    summary = arviz.summary(trace)
    assert set(summary.index) == {"alpha", "components", "largest_share"}
    assert summary.r_hat.astype(float).max() < 1.2
    assert arviz.plot_trace(trace) is not None


@pytest.mark.parametrize(
    "options",
    [
        {"prior": "zellner"},
        {"method": 1},
        {"truncation": 0},
        {"tolerance": -1},
        {"n_jobs": 0},
        {"rng": "a"},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        bayes_factor(scores("tiny1.csv"), **options)
