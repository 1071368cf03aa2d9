"""The simulation tool: summaries, resuming, its stored format, and a real Dask cluster."""

import os
import signal
import time
from functools import partial

import numpy as np
import pytest
from matplotlib.figure import Figure
from pandas.testing import assert_frame_equal
from scipy import stats

import freqgof
from bayesgof import GofError
from bayesgof.simulation import load_study, simulate
from tests.cases import ROOT, assert_rate

GENERATORS = {
    "null": lambda rng, n: rng.normal(size=n),
    "shift": lambda rng, n: rng.normal(0.5, size=n),
}
METHODS = {
    "t": lambda y: stats.ttest_1samp(y, 0),
    "coin": lambda y, rng: np.random.default_rng(rng).random(),
}


def study(fit=np.asarray, methods=METHODS, **options):
    return simulate(
        GENERATORS,
        fit,
        methods,
        **{"sizes": [20], "replicates": 12, "rng": 1, "n_jobs": 1} | options,
    )


def test_rates_intervals_and_auc():
    result = study(replicates=400)
    rates = result.error_rates().set_index(["scenario", "method"])
    assert_rate(rates.rejected["null", "t"], 400, 0.05)
    assert_rate(
        rates.rejected["shift", "t"], 400, stats.nct.sf(stats.t.isf(0.025, 19), 19, 0.5 * 20**0.5)
    )
    row = rates.loc["shift", "t"]
    assert (row.low, row.high) == pytest.approx(
        stats.binomtest(int(row.rejected), 400).proportion_ci(method="wilson")
    )
    values = result.to_frame().query("method == 't'").groupby("scenario").value
    expected = (
        stats.mannwhitneyu(values.get_group("null"), values.get_group("shift")).statistic / 400**2
    )
    assert result.auc({"shift": "null"}).auc[0] == pytest.approx(expected)
    left, right = Figure().subplots(1, 2)
    assert result.plot_roc("null", "shift", ax=left).has_data()
    assert result.plot_rates("shift", ax=right).has_data()


def test_processes_give_the_same_results():
    assert_frame_equal(study(n_jobs=2).to_frame(), study().to_frame())


def test_an_interrupted_run_resumes_with_nothing_lost(tmp_path):
    path, calls = tmp_path / "study.jsonl", []

    def interrupted(y):
        calls.append(1)
        if len(calls) == 10:
            raise KeyboardInterrupt
        return y

    with pytest.raises(KeyboardInterrupt):
        study(interrupted, path=path)
    with path.open("ab") as file:
        file.write(b'{"scenario": "nu')
    assert_frame_equal(study(interrupted, path=path, rng=None).to_frame(), study().to_frame())
    assert len(calls) == 24 + 1


def test_a_failure_is_recorded_and_the_run_goes_on():
    table = study(methods={"t": METHODS["t"], "fragile": lambda y: 1 / int(y[0] > 0)}).to_frame()
    assert table.query("method == 't'").value.notna().all()
    assert table.error.dropna().str.startswith("ZeroDivisionError").sum() in range(3, 20)


def test_the_stored_format_of_version_1_still_opens():
    table = load_study(ROOT / "tests" / "stored" / "study_version_1.jsonl").to_frame()
    assert table.value.dropna().tolist() == [0.25, -1.5]
    assert table.finding.dropna().tolist() == ["mean(x)"]
    assert table.error.dropna().tolist() == ["FitError: separated"]


def test_other_files_are_left_alone(tmp_path):
    path = tmp_path / "file"
    for content, message in {
        "x,y\n": "not a study",
        '{"format": "bayesgof-study", "version": 2}\n': "Upgrade",
        '{"format": "bayesgof-study", "version": 1, "seed": 5}\n': "rng=5",
    }.items():
        path.write_text(content)
        with pytest.raises(GofError, match=message):
            study(path=path)
        assert path.read_text() == content


def test_a_dask_cluster_survives_a_killed_worker(tmp_path):
    distributed = pytest.importorskip("distributed")

    def deadly(marker, y):
        """Kills its own worker, once, after some replicates have finished."""
        time.sleep(0.05)
        if len(load_study(marker.with_name("study.jsonl")).to_frame()) >= 8:
            try:
                marker.touch(exist_ok=False)
            except FileExistsError:
                return y
            os.kill(os.getpid(), signal.SIGKILL)
        return y

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options, local_directory=str(tmp_path)) as cluster:
        result = study(
            partial(deadly, tmp_path / "killed"),
            scheduler=cluster.scheduler_address,
            path=tmp_path / "study.jsonl",
        )
    assert (tmp_path / "killed").exists()
    assert_frame_equal(result.to_frame(), study().to_frame())


def test_a_method_that_does_not_pass_on_its_seed_still_repeats():
    methods = {"smooth": lambda y: freqgof.smooth_sample(y, "normal", n_resamples=99)}
    first, second = (study(methods=methods).to_frame().value for _ in range(2))
    assert first.nunique() > 1
    assert first.equals(second)
