"""The Bayes factor's time, beside the paper's sampler, the PyMC method and an earlier version."""

import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from bayesgof import Residuals, bayes_factor
from bayesgof.mixture.model import Mixture
from benchmarks.blocked_gibbs import visits_to_null
from benchmarks.timing import in_new_process, seconds
from studies import generators
from studies.harness import ROOT, Publisher, parser

ITERATIONS = 15_000
TIMED_ITERATIONS = 200
CASES = (
    "mandible_linear",
    "mandible_quadratic",
    "ais_normal",
    "ais_skew_normal",
    "dyslexia_logit_normal",
    "dyslexia_beta",
    "null_n500",
)
WELL_FITTING = ("one group", "mandible_quadratic", "dyslexia_beta", "ais_skew_normal", "null_n500")
SEEDS = 11
# Run in either version's folder. For each line "file seed", it prints one run's processor time.
TIMER = """
import sys, time, pandas, bayesgof
for line in sys.stdin:
    file, seed = line.rsplit(maxsplit=1)
    data = pandas.read_csv(file)
    residuals = bayesgof.Residuals.from_scores(data.u, data.drop(columns="u"))
    start = time.process_time()
    bayesgof.bayes_factor(residuals, rng=int(seed), n_jobs=1)
    print(time.process_time() - start, flush=True)
"""


def case(name: str) -> Residuals:
    data = pd.read_csv(ROOT / "tests" / "reference" / "bayes" / f"{name}.csv")
    return Residuals.from_scores(data.u, data.drop(columns="u"))


def heavy_tails() -> Residuals:
    """The paper's scale mixture M12, standardised, on the predictors of null_n500."""
    rng = np.random.default_rng(0)
    u = rng.normal(size=500) * rng.choice([2, 1, 1, 0.5], 500)
    return Residuals.from_scores(u / u.std(), case("null_n500").predictors)


def correct_fit(family: str) -> Residuals:
    return generators.fit(generators.CORRECT[family](np.random.default_rng(0), 500))


def timed(
    residuals: Residuals, repeats: int, warm_up: bool = True, method: str = "tempered"
) -> float:
    return seconds(
        lambda seed: bayes_factor(residuals, method=method, rng=seed), repeats, warm_up=warm_up
    )


def many_rows() -> float:
    rng = np.random.default_rng(0)
    return timed(
        Residuals.from_scores(rng.normal(size=20_000), generators.predictors(rng, 20_000)), 1, False
    )


def row(name: str, residuals: Residuals) -> list[object]:
    # The paper's sampler takes one randomised residual for a discrete row.
    points = Residuals.from_scores(residuals.u, residuals.predictors)
    mixture = Mixture.of(points, points.encoded, "local", 50)
    baseline = seconds(
        lambda seed: visits_to_null(mixture, TIMED_ITERATIONS, np.random.default_rng(seed)), 1
    )
    baseline *= ITERATIONS / TIMED_ITERATIONS
    ours = timed(residuals, 9)
    return [name, mixture.n, mixture.p, ours, f"{baseline:.0f}", f"{baseline / ours:.0f}"]


def two_groups(gap: float) -> pd.DataFrame:
    """Standardised residuals of 200 rows, in groups `gap` standard deviations apart."""
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, 200))
    u = noise + gap * rng.integers(2, size=200)
    return pd.DataFrame({"u": (u - u.mean()) / u.std(), "x": x})


@contextmanager
def source_of(version: str) -> Iterator[Path]:
    """A folder as it is, or else a git revision unpacked in a temporary one."""
    if Path(version).is_dir():
        yield Path(version).resolve()
        return
    command = ["git", "archive", version, "bayesgof", "freqgof", "uresiduals"]
    archive = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        yield Path(folder)


def timer_in(folder: Path, script: str = TIMER) -> "subprocess.Popen[str]":
    return subprocess.Popen(
        [sys.executable, "-c", script],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def median_times(timers: list["subprocess.Popen[str]"], file: Path, seeds: int) -> list[float]:
    """The versions take turns, so both meet the same load. The first run of each is a warm-up."""

    def once(timer: "subprocess.Popen[str]", seed: int) -> float:
        assert timer.stdin and timer.stdout
        print(file, seed, file=timer.stdin, flush=True)
        return float(timer.stdout.readline())

    times = [[once(timer, seed) for timer in timers] for seed in range(seeds + 1)]
    return [statistics.median(each) for each in zip(*times[1:], strict=True)]


def compare(docs: Publisher, version: str) -> None:
    with (
        source_of(version) as earlier,
        tempfile.TemporaryDirectory() as folder,
        timer_in(ROOT) as now,
        timer_in(earlier) as before,
    ):
        files = {name: ROOT / "tests/reference/bayes" / f"{name}.csv" for name in WELL_FITTING}
        for name, gap in (("one group", 0), ("two groups", 6)):
            files[name] = Path(folder) / f"gap_{gap}.csv"
            two_groups(gap).to_csv(files[name], index=False)
        times = {
            name: median_times([now, before], file, SEEDS if name in WELL_FITTING else 3)
            for name, file in files.items()
        }
    rows = [[name, ours, theirs, f"{theirs / ours:.2f}"] for name, (ours, theirs) in times.items()]
    columns = ["case", "now (s)", "earlier (s)", "times faster"]
    docs.table("bench mixture versions", pd.DataFrame(rows, columns=columns), 3)
    ratio = times["two groups"][0] / times["one group"][0]
    docs.text("bench mixture groups", f"Two groups take {ratio:.1f} times as long as one.")


def main(arguments: list[str] | None = None) -> None:
    options = parser(__doc__)
    options.add_argument("--against", help="only compare with this folder or git revision")
    given = options.parse_args(arguments)
    docs = Publisher(given.write)
    if given.against:
        compare(docs, given.against)
        return
    cases = {name: case(name) for name in CASES} | {"heavy tails": heavy_tails()}
    cases |= {"Poisson": correct_fit("poisson"), "binary": correct_fit("binomial")}
    columns = ["case", "n", "p", "ours (s)", "NumPy baseline (s)", "times faster"]
    docs.table(
        "bench mixture", pd.DataFrame([row(*each) for each in cases.items()], columns=columns), 3
    )

    elapsed, peak = in_new_process(many_rows)
    lines = [
        f"- At n = 20,000 and p = 21 a run takes {elapsed:.0f} s, in a process of {peak:.2f} GB."
    ]
    with tempfile.TemporaryDirectory() as empty:
        os.environ["NUMBA_CACHE_DIR"] = empty
        first = in_new_process(partial(timed, case("tiny1"), 1, False))[0]
        del os.environ["NUMBA_CACHE_DIR"]
    lines.append(f"- The first run, which compiles the sampler, takes {first:.0f} s.")
    for name in ("tiny1", "tiny3", "dyslexia_beta") if find_spec("pymc") else ():
        slow = timed(case(name), 1, name == "tiny1", "pymc")
        ours = timed(case(name), 5)
        lines.append(
            f'- On {name}, `method="pymc"` takes {slow:.1f} s, '
            f'{slow / ours:.0f} times as long as `"tempered"`.'
        )
    docs.text("bench mixture notes", "\n".join(lines))


if __name__ == "__main__":
    main()
