"""Within a diagnosis the mixture works only as hard as the verdict needs."""

import numpy as np
import pytest

import bayesgof
from bayesgof import Residuals, bayes_factor
from bayesgof.mixture import evidence_scale, islands, tempered
from bayesgof.mixture.screening import within_diagnosis
from bayesgof.mixture.stopping_rule import StoppingRule
from bayesgof.mixture.strata import add_up
from tests.cases import simulated
from uresiduals import InputError

PRIOR = 0.03


def screen(residuals, rival_log_ratio=-2.0, **options):
    usual = {"max_rows": 2000, "tolerance": None, "seed": 0, "n_jobs": 1, "progress": False}
    return within_diagnosis(
        residuals, rival_log_ratio=rival_log_ratio, prior=PRIOR, **usual | options
    )


@pytest.fixture
def work(monkeypatch):
    """For each island that has run, its particles times the rows that they have swept."""
    counts, run = [], islands._run

    def counting(problem, rows, state, steps, *others):
        counts.append(len(state.alpha) * sum(step.want for step in steps))
        return run(problem, rows, state, steps, *others)

    monkeypatch.setattr(islands, "_run", counting)
    return counts


@pytest.fixture(scope="module")
def correct():
    return bayesgof.residuals(bayesgof.fit("y ~ x", simulated("poisson", 150), family="poisson"))


@pytest.fixture(scope="module")
def crossing():
    """Two lines that cross, which islands from the prior do not find reliably."""
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 150)
    u = x * rng.choice([-1, 1], 150) + 0.3 * rng.normal(size=150)
    return Residuals.from_scores(u / u.std(), x)


def test_a_good_fit_takes_a_fraction_of_the_usual_work(correct, work):
    quick = screen(correct)
    spent = sum(work)
    usual = screen(correct, tolerance=0.1).factor
    assert sum(work) - spent >= 2 * spent
    assert quick.factor.converged and quick.notes == []
    error = np.hypot(quick.factor.mcse, usual.mcse)
    assert quick.factor.log10_bf == pytest.approx(usual.log10_bf, abs=3 * error)


def test_an_explicit_tolerance_gives_the_bayes_factor_whatever_the_rivals(correct):
    alone = bayes_factor(correct, rng=0).to_dict()
    for rival in (-np.inf, 500.0):
        assert screen(correct, rival, tolerance=0.1).factor.to_dict() == alone
    with pytest.raises(InputError, match="tolerance"):
        screen(correct, tolerance=0)


def test_work_is_added_only_where_the_mixture_decides(work):
    """Skewed residuals need many components, so that the first round is imprecise."""
    y, x = np.random.default_rng(0).exponential(size=(2, 150))
    skewed = Residuals.from_scores((y - y.mean()) / y.std(), x)
    rough = screen(skewed, 200.0).factor
    outweighed = sum(work)
    level = np.log(PRIOR) - np.log(10) * rough.log10_bf
    deciding = screen(skewed, level).factor
    assert sum(work) - outweighed > outweighed
    assert deciding.mcse <= max(0.1, 0.05 * abs(deciding.log10_bf))


def test_the_first_round_has_an_honest_error(correct, crossing):
    for residuals in (correct, crossing):
        truth = bayes_factor(residuals, rng=0).log10_bf
        runs = [screen(residuals, 200.0, seed=seed).factor for seed in range(20)]
        missed = [run for run in runs if abs(run.log10_bf - truth) > 2 * run.mcse]
        assert len(missed) <= 5  # exceeded with probability 0.004 if 8% miss, as for t with 7 df


def test_the_result_depends_on_neither_threads_nor_row_order(crossing):
    shuffled = crossing.take(np.random.default_rng(0).permutation(len(crossing)), None)
    first = screen(crossing, 200.0, max_rows=100)
    assert (
        screen(crossing, 200.0, max_rows=100, n_jobs=3).factor.to_dict() == first.factor.to_dict()
    )
    assert screen(shuffled, 200.0, max_rows=100).factor.log10_bf == pytest.approx(
        first.factor.log10_bf
    )
    assert "100 of the 150 rows" in first.notes[0]


def test_at_the_limit_only_an_open_verdict_gets_a_note_and_it_says_what_to_do(
    monkeypatch, crossing
):
    monkeypatch.setattr(tempered, "MAX_PARTICLES", 1)
    imprecise = {"log10_bf": -2.5, "errors": np.array([0.4])}
    monkeypatch.setattr(tempered, "add_up", lambda rounds: add_up(rounds)._replace(**imprecise))
    open_verdict, open_order = screen(crossing, -np.inf), screen(crossing, np.log(15))
    assert "tolerance=0.05" in open_verdict.notes[0] and not open_verdict.factor.converged
    assert open_order.notes == [] and open_order.factor.converged


def test_predictors_beyond_the_widest_design_are_named():
    rng = np.random.default_rng(0)
    table = {f"x{k}": rng.normal(size=80) for k in range(15)}
    found = screen(Residuals.from_scores(rng.normal(size=80), table))
    assert found.factor.p == 40
    assert "left out x13, x14" in found.notes[0]


@pytest.mark.parametrize("rival", [-np.inf, -3.0, 0.5, 1.09, 1.1, 2.0, 2.31, 8.0, 1e6])
def test_three_tolerable_errors_change_neither_the_verdict_nor_the_leader(rival):
    stopping_rule = StoppingRule(rival_log_ratio=rival, prior=PRIOR)

    def outcome(log10_bf):
        own = np.log(PRIOR) - np.log(10) * log10_bf
        verdict = evidence_scale.verdict(-np.logaddexp(own, rival) / np.log(10))
        return verdict, verdict != evidence_scale.NO_MISFIT and own > rival

    for value in np.linspace(-12, 6, 181):
        reach = 3 * stopping_rule.tolerable_error(value)
        assert outcome(value - reach) == outcome(value + reach)
    assert stopping_rule.tolerable_error(6.0) > 1
