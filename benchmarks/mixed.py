"""A Poisson random intercept beside lme4 and DHARMa, and how its cost grows with the groups."""

import shutil
import statistics
import subprocess
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesgof
from studies.harness import Publisher, parser

FORMULA = "y ~ x + z + (1 | g)"
GROUPS = 500
GROUP_SIZE = 10

_IN_R = """
suppressMessages({library(lme4); library(DHARMa)})
given <- commandArgs(TRUE)
data <- read.csv(given[1])
fit <- function() glmer(as.formula(given[2]), data, family = poisson)
check <- function() testResiduals(simulateResiduals(fit()), plot = FALSE)
cpu <- function(run) {
  quietly <- function() capture.output(suppressMessages(run()))
  quietly()
  median(replicate(as.integer(given[3]), sum(system.time(quietly())[1:2])))
}
pdf(NULL)
cat(cpu(fit), cpu(check), fixef(fit())["x"])
"""


def counts(groups: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    g = np.repeat(np.arange(groups), GROUP_SIZE)
    x, z = rng.normal(size=(2, len(g)))
    mean = np.exp(0.5 + 0.5 * x - 0.3 * z + rng.normal(0, 0.6, groups)[g])
    return pd.DataFrame({"y": rng.poisson(mean), "x": x, "z": z, "g": g})


def fit(data: pd.DataFrame) -> Any:
    """With its standard errors, which are otherwise left until they are asked for."""
    model = bayesgof.fit(FORMULA, data, family="poisson")
    model.summary()
    return model


def fit_and_check(data: pd.DataFrame) -> Any:
    return bayesgof.check(fit(data), rng=0, n_jobs=1)


def cpu_seconds(run: Callable[[pd.DataFrame], Any], data: pd.DataFrame, repeats: int) -> float:
    run(data)
    times = []
    for _ in range(repeats):
        start = time.process_time()
        run(data)
        times.append(time.process_time() - start)
    return statistics.median(times)


def peak_megabytes(run: Callable[[pd.DataFrame], Any], data: pd.DataFrame) -> float:
    """What the run itself allocates, so that the interpreter's own memory hides no growth."""
    tracemalloc.start()
    try:
        run(data)
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def in_r(rscript: str, data: pd.DataFrame, repeats: int) -> list[float]:
    """The seconds of glmer, those of glmer with DHARMa, and glmer's coefficient of x."""
    with tempfile.TemporaryDirectory() as folder:
        script, table = Path(folder, "mixed.R"), Path(folder, "counts.csv")
        script.write_text(_IN_R)
        data.to_csv(table, index=False)
        command = [rscript, str(script), str(table), FORMULA, str(repeats)]
        done = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True)
    return [float(word) for word in done.stdout.split()]


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--rscript", default=shutil.which("Rscript"), help="by default, on PATH")
    options.add_argument("--repeats", type=int, default=5)
    given = options.parse_args()
    if given.rscript is None:
        options.error("Rscript is not on PATH. Give one that has lme4 and DHARMa as --rscript.")
    small, large = counts(GROUPS), counts(10 * GROUPS)
    *theirs, coefficient = in_r(given.rscript, small, given.repeats)
    if abs(fit(small).params["x"] - coefficient) > 0.005:
        raise SystemExit("The two fits disagree, so their times cannot be compared.")
    rows = []
    runs = {"fit": fit, "fit and check": fit_and_check}
    for (name, run), in_lme4 in zip(runs.items(), theirs, strict=True):
        ours, more = (cpu_seconds(run, data, given.repeats) for data in (small, large))
        memory, more_memory = (peak_megabytes(run, data) for data in (small, large))
        rows.append(
            {
                "task": name,
                "ours (s)": ours,
                "R (s)": in_lme4,
                "times faster": in_lme4 / ours,
                "memory (MB)": memory,
                "10 × groups: time ratio": more / ours,
                "10 × groups: memory ratio": more_memory / memory,
            }
        )
    Publisher(writes=given.write).table("bench mixed", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
