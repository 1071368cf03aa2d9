"""`check` beside R's DHARMa, on the same tables in the same run."""

import pandas as pd

import bayesgof
from benchmarks.in_r import numbers_from_r, options_with_r
from benchmarks.models import FAMILIES, fitted, table
from benchmarks.timing import cpu_seconds
from studies.harness import Publisher

SIZES = (500, 5_000, 100_000)
PARTS = ("simulation", "uniformity", "dispersion", "outliers", "quantiles")

_IN_R = """
suppressMessages(library(DHARMa))
given <- commandArgs(TRUE)
data <- read.csv(given[1])
families <- list(gamma = Gamma("log"), poisson = poisson(), binomial = binomial())
cpu <- function(work) sum(system.time(suppressMessages(suppressWarnings(work)))[1:2])
fit <- function(rows) {
  if (given[2] == "gaussian") lm(y ~ ., rows) else glm(y ~ ., families[[given[2]]], rows)
}
parts <- function(model) c(
  cpu(simulated <- simulateResiduals(model)),
  cpu(testUniformity(simulated, plot = FALSE)),
  cpu(testDispersion(simulated, plot = FALSE)),
  cpu(testOutliers(simulated, plot = FALSE)),
  cpu(testQuantiles(simulated, plot = FALSE))
)
pdf(NULL)
loaded <- parts(fit(head(data, 200)))
model <- fit(data)
cat(apply(replicate(as.integer(given[3]), parts(model)), 1, median))
"""


def compared(rscript: str, family: str, n: int, repeats: int) -> dict[str, object]:
    data = table(family, n)
    model = fitted(family, data)
    ours = cpu_seconds(lambda seed: bayesgof.check(model, rng=seed, n_jobs=1), repeats)
    theirs = numbers_from_r(rscript, _IN_R, data, family, repeats if n < 1_000 else 1)
    row = {"rows": f"{n:,}", "family": family, "check (s)": ours, "DHARMa (s)": sum(theirs)}
    shares = {name: f"{t / sum(theirs):.0%}" for name, t in zip(PARTS, theirs, strict=True)}
    return {**row, "times faster": sum(theirs) / ours, **shares}


def main() -> None:
    given = options_with_r(__doc__)
    found = pd.DataFrame(
        compared(given.rscript, family, n, given.repeats if n < 10_000 else 1)
        for n in SIZES
        for family in FAMILIES
    )
    docs = Publisher(writes=given.write)
    docs.table("bench dharma", found)
    times = found.pivot_table("check (s)", "rows", "family", sort=False)
    ratios = [f"{ratio:.2f} at {n} rows" for n, ratio in (times.binomial / times.poisson).items()]
    docs.text("bench binary", f"A binary check's time over a Poisson one's: {'; '.join(ratios)}.")


if __name__ == "__main__":
    main()
