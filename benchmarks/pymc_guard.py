"""What comparing a PyMC distribution's CDF with its density adds to `check`, at 500 rows."""

import time
from statistics import median
from typing import Any
from unittest.mock import patch

import arviz
import numpy as np
import pandas as pd
import pymc as pm

import bayesgof
from studies.harness import Publisher, parser
from uresiduals.adapters.pymc import guard

ROWS = 500
DRAWS = 1_000
REPEATS = 3


def fitted(family: str, seed: int) -> tuple[Any, Any]:
    """A model with one slope, and draws of about the spread of its posterior."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=ROWS)
    with pm.Model() as model:
        eta = pm.Normal("b") * pm.Data("x", x)
        if family == "Normal":
            pm.Normal("y", eta, observed=rng.normal(0.5 * x))
        else:
            pm.Poisson("y", pm.math.exp(eta), observed=rng.poisson(np.exp(0.5 * x)))
    draws = {"b": rng.normal(0.5, ROWS**-0.5, (1, DRAWS))}
    if arviz.__version__.startswith("0."):
        return model, arviz.from_dict(posterior=draws)
    return model, arviz.from_dict({"posterior": draws})


def measure(fit: tuple[Any, Any]) -> tuple[float, float]:
    """CPU seconds in the guard, and in the whole of one check."""
    disagreement = guard.disagreement
    spent = []

    def timed(response: Any) -> str | None:
        start = time.process_time()
        found = disagreement(response)
        spent.append(time.process_time() - start)
        return found

    with patch.object(guard, "disagreement", timed):
        start = time.process_time()
        bayesgof.check(fit, rng=0, n_jobs=1)
        return sum(spent), time.process_time() - start


def main(arguments: list[str] | None = None) -> None:
    docs = Publisher(parser(__doc__).parse_args(arguments).write)
    measure(fitted("Normal", REPEATS))
    rows = []
    for family in ("Normal", "Poisson"):
        times = [measure(fitted(family, seed)) for seed in range(REPEATS)]
        guarding, whole = map(median, zip(*times, strict=True))
        rows.append([family, 1000 * guarding, 1000 * whole, 100 * guarding / (whole - guarding)])
    columns = ["likelihood", "guard (ms)", "check (ms)", "added (%)"]
    docs.table("bench pymc guard", pd.DataFrame(rows, columns=columns), 1)


if __name__ == "__main__":
    main()
