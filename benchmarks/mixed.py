"""A Poisson random intercept beside lme4 and DHARMa, and how its cost grows with the groups."""

import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import bayesgof
from benchmarks.in_r import numbers_from_r, options_with_r
from benchmarks.timing import cpu_seconds
from studies.harness import Publisher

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


def _seconds(run: Callable[[pd.DataFrame], Any], data: pd.DataFrame, repeats: int) -> float:
    return cpu_seconds(lambda _: run(data), repeats)


def peak_megabytes(run: Callable[[pd.DataFrame], Any], data: pd.DataFrame) -> float:
    """What the run itself allocates, so that the interpreter's own memory hides no growth."""
    tracemalloc.start()
    try:
        run(data)
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def main() -> None:
    given = options_with_r(__doc__)
    small, large = counts(GROUPS), counts(10 * GROUPS)
    *theirs, coefficient = numbers_from_r(given.rscript, _IN_R, small, FORMULA, given.repeats)
    if abs(fit(small).params["x"] - coefficient) > 0.005:
        raise SystemExit("The two fits disagree, so their times cannot be compared.")
    rows = []
    runs = {"fit": fit, "fit and check": fit_and_check}
    for (name, run), in_lme4 in zip(runs.items(), theirs, strict=True):
        ours, more = (_seconds(run, data, given.repeats) for data in (small, large))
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
