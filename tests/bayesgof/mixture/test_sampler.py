"""The compiled sweep against exact sums, and against the joint distribution (Geweke, 2004)."""

import os
import shutil
import signal
import subprocess
import sys
from itertools import permutations, product
from pathlib import Path

import numba
import numpy as np
import pytest
from scipy import special, stats

import bayesgof
from bayesgof import Residuals, bayes_factor
from bayesgof.mixture import compiled
from bayesgof.mixture.compiled import NEWEST_TESTED_NUMBA
from bayesgof.mixture.islands import Plan, from_mode
from bayesgof.mixture.model import Anchors, Components, Mixture, Particles
from bayesgof.mixture.modes import Mode
from bayesgof.mixture.partitions import GivenPartition
from bayesgof.mixture.sampler import advance
from tests.bayesgof.mixture.exact import evidence_near, exact_log10_bf, g_priors, is_near


@pytest.mark.parametrize("method", ["tempered", "indicator"])
@pytest.mark.parametrize(("prior", "labels"), [("local", 3), ("zellner-siow", 3), ("local", 1)])
def test_exact_enumeration(prior, labels, method):
    u, x = np.array([-2.2, 0.3, 0.1, 2.6, -0.4, 1.9]), np.array([0.0, 1, 2.5, 3, 4.2, 7])
    exact = exact_log10_bf(u, np.vander(x, 4), prior, labels)
    result = bayes_factor(
        Residuals.from_scores(u, x),
        prior=prior,
        method=method,
        truncation=labels,
        tolerance=0.02,
        rng=0,
    )
    assert result.log10_bf == pytest.approx(exact, abs=3 * result.mcse + 0.003)


@pytest.mark.parametrize("partition", [[0, 0, 0, 0, 0, 0], [0, 1, 1, 2, 0, 2], [0, 0, 1, 1, 1, 0]])
@pytest.mark.parametrize(("prior", "labels"), [("local", 3), ("zellner-siow", 4)])
def test_islands_from_a_partition_measure_its_stratum(prior, labels, partition):
    u, x = np.array([-2.2, -0.4, 0.1, 0.3, 1.9, 2.6]), np.array([0.0, 4.2, 2.5, 1, 7, 3])
    residuals = Residuals.from_scores(u, x)
    mixture = Mixture.of(residuals, residuals.encoded, prior, labels)
    membership = np.eye(max(partition) + 1)[partition].T
    groups = len(membership)
    renamings = [np.take(names, partition) for names in permutations(range(labels), groups)]
    alone = GivenPartition(mixture, u, membership).log_evidence / -np.log(10)
    design = np.vander(x, 4)
    assert alone == pytest.approx(exact_log10_bf(u, design, prior, labels, renamings), abs=0.01)

    mode = Mode(u=u, membership=membership, log_evidence=0.0, prior_tail=1.0)
    plan, stop = Plan(islands=1, particles=300, growth=20), np.zeros(1, dtype=np.int64)
    rng = np.random.default_rng(0)
    islands = [from_mode(mixture, mode, plan, stop, rng) for _ in range(60)]
    found, error = evidence_near(mode, islands)
    every = np.array(list(product(range(labels), repeat=6)))
    exact = 10 ** -exact_log10_bf(u, design, prior, labels, list(every[is_near(mode, every)]))
    assert error < 0.1 * found
    assert found == pytest.approx(exact, abs=3 * error)


@pytest.mark.parametrize("seed", range(3))
def test_two_groups_far_apart_are_found(seed):
    """The labellings that made the data are part of the sum, so they bound the Bayes factor."""
    rng = np.random.default_rng(seed)
    x, side = rng.uniform(-1, 1, 120), rng.integers(2, size=120)
    u = 0.98 * (2 * side - 1) + 0.2 * rng.normal(size=120)
    bound = exact_log10_bf(u, np.vander(x, 4), "local", 2, [side, 1 - side])
    result = bayes_factor(Residuals.from_scores(u, x), truncation=2, tolerance=2, rng=0)
    assert bound < -10
    assert result.log10_bf < bound + 3 * result.mcse


def test_a_large_component_is_rebuilt_as_its_posterior():
    rng = np.random.default_rng(0)
    y = rng.integers(2, size=40)
    residuals = bayesgof.residuals(y=y, dist=stats.binom(1, 0.4), predictors=rng.random((40, 2)))
    mixture = Mixture.of(residuals, residuals.encoded, "local", 1)
    problem, _ = mixture.problem(rng)
    state, parts = Particles.empty(np.ones(1), mixture), Components.allocate(problem)
    for have in (0, 40):
        advance(
            problem,
            state,
            parts,
            Anchors.none(have),
            have,
            40,
            2,
            False,
            np.zeros(1),
            np.zeros(1, np.int64),
            rng,
        )
    x, u = problem.x[:, :7], state.latent[0]
    covariance = np.linalg.inv(x.T @ x + np.eye(7) / state.g[0, 0])
    assert np.all((problem.lower <= u) & (u <= problem.upper))
    assert parts.covariance[0, :, :7] == pytest.approx(covariance)
    assert parts.coefficients[0, :7] == pytest.approx(covariance @ x.T @ u)
    assert parts.sum_of_squares[0] == pytest.approx(u @ u - u @ x @ covariance @ x.T @ u)


@pytest.mark.parametrize(
    ("prior", "cuts"),
    [("local", None), ("zellner-siow", None), ("local", [0.4]), ("local", [-1.2, -0.2, 0.1, 1.5])],
)
def test_geweke(prior, cuts):
    """Alternating a sweep with fresh data from the state must keep the joint distribution.

    With `cuts`, the data are the intervals between them in which the residuals fall.
    """
    n, labels, count, rng = 8, 4, 1200, np.random.default_rng(0)
    groups = {"group": list("aabbbccc")}
    if cuts is None:
        residuals = Residuals.from_scores(np.zeros(n), groups)
    else:
        residuals = bayesgof.residuals(y=np.zeros(n), dist=stats.poisson(1), predictors=groups)
    mixture = Mixture.of(residuals, residuals.encoded, prior, labels)
    problem, _ = mixture.problem(rng)
    x, parts, stop = problem.x[:, :3], Components.allocate(problem), np.zeros(1, dtype=np.int64)
    priors = g_priors(prior, n, 3, labels)

    def fresh_residuals(member, g):
        sigma = np.sqrt(0.5 / rng.gamma(1.5, size=labels))
        beta = rng.normal(size=(labels, 3)) * (sigma * np.sqrt(g))[:, None]
        return (x * beta[member]).sum(axis=1) + sigma[member] * rng.normal(size=n)

    def observe(state, u):
        if cuts is None:
            problem.lower[:] = problem.upper[:] = u
            return
        ends, place = np.array([-np.inf, *cuts, np.inf]), np.searchsorted(cuts, u)
        problem.lower[:], problem.upper[:] = ends[place], ends[place + 1]
        problem.log_null[:] = np.log(np.diff(special.ndtr(ends)))[place]
        state.latent[0] = u

    def from_prior():
        state = Particles.empty(rng.gamma(0.25, 4, count).clip(1e-200), mixture)
        sticks = np.column_stack(
            [rng.beta(1, state.alpha[:, None], (count, labels - 1)), np.ones(count)]
        )
        state.member[:] = (rng.random((count, n, labels)) < sticks[:, None]).argmax(axis=2)
        state.g[:] = np.column_stack([each.rvs(count, random_state=rng) for each in priors]).clip(
            max=1e10
        )
        if cuts is not None:
            state.latent[:] = [
                fresh_residuals(*each) for each in zip(state.member, state.g, strict=True)
            ]
        return state

    def summaries(state):
        label = np.take_along_axis(np.argsort(state.order), state.member.astype(int), axis=1)
        first_g = state.g[np.arange(count), state.member[:, 0]]
        occupied = [len(set(row)) for row in label]
        together = label[:, 0] == label[:, 1]
        return np.column_stack(
            [
                state.alpha**0.25,
                label[:, 0],
                occupied,
                together,
                np.log(first_g),
                np.log(first_g) * (label[:, 0] > 0),
                np.log(np.abs(state.latent[:, :2])),
                np.log(np.abs(np.diff(state.latent[:, :3]))),
            ]
        )

    start, state = summaries(from_prior()), from_prior()
    before = state.member.copy()
    for k in range(count):
        one = state.take(np.array([k]))
        for _ in range(12):
            observe(one, fresh_residuals(one.member[0], one.g[0]))
            advance(problem, one, parts, Anchors.none(n), n, n, 1, False, np.zeros(1), stop, rng)
        for whole, part in zip(state, one, strict=True):
            whole[k] = part[0]
    assert (state.member != before).any(axis=1).mean() > 0.3
    assert np.abs(stats.ttest_ind(start, summaries(state)).statistic).max() < 3.5


RUN = "import bayesgof as b; print(b.bayes_factor(b.Residuals.from_scores([0, 1, 2, -1, 0.5])).n)"


def test_an_install_that_cannot_be_written_compiles_once_and_says_so(tmp_path):
    """A file where the cache folder would go stops even root from writing there."""
    source = Path(bayesgof.__file__).parent
    shutil.copytree(source, tmp_path / "bayesgof", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "bayesgof" / "mixture" / "__pycache__").touch()
    (tmp_path / "home").touch()
    places = {"HOME": tmp_path / "home", "XDG_CACHE_HOME": tmp_path / "home", "TMPDIR": tmp_path}
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    first, second = (
        subprocess.run(
            [sys.executable, "-c", RUN],
            cwd=tmp_path,
            env=environment | places,
            text=True,
            capture_output=True,
            check=True,
        )
        for _ in range(2)
    )
    assert first.stdout == second.stdout == "5\n"
    assert "compiling" in first.stderr
    assert second.stderr == ""


@pytest.mark.skipif(numba.version_info.short > NEWEST_TESTED_NUMBA, reason="a newer numba")
def test_the_cached_sampler_loads_without_the_compiler():
    bayes_factor(Residuals.from_scores([0, 1, 2, -1, 0.5]), tolerance=1)
    script = f"{RUN}; import sys; print('numba.np.linalg' in sys.modules)"
    run = subprocess.run([sys.executable, "-c", script], text=True, capture_output=True, check=True)
    assert run.stdout == "5\nFalse\n"


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
def test_ctrl_c_stops_a_long_run():
    script = f"""{RUN}
import numpy as np, signal, threading
signal.signal(signal.SIGINT, signal.default_int_handler)
rng = np.random.default_rng(0)
big = b.Residuals.from_scores(rng.standard_t(2, 200_000), rng.normal(size=(200_000, 8)))
threading.Timer(3, lambda: print("running", flush=True)).start()
b.bayes_factor(big, progress=True)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as child:
        try:
            assert [child.stdout.readline() for _ in range(2)] == ["5\n", "running\n"]
            child.send_signal(signal.SIGINT)
            errors = child.communicate(timeout=120)[1]
        finally:
            child.kill()
    assert "KeyboardInterrupt" in errors


def test_other_code_that_has_no_module_still_compiles(monkeypatch):
    monkeypatch.setattr(compiled._Announcer, "announced", False)
    names = {}
    exec("def twice(x): return 2 * x", names)
    names["twice"].__module__ = None
    with compiled.announcing_compilation():
        assert numba.njit(names["twice"])(2) == 4
    assert not compiled._Announcer.announced
