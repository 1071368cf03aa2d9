"""What the run-time guard of statsmodels fits adds to `check`, at 500 rows."""

import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from pkgutil import resolve_name
from statistics import median
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

import bayesgof
from studies import generators, statsmodels_fits
from studies.harness import Publisher, parser

ROWS = 500
REPEATS = 5
# Both log likelihoods, the climb to the maximum, and the test of the table for edits.
PARTS = [
    "guard.verify",
    "counts.reconciled",
    "glm.reconciled",
    "glm._glm_likelihoods",
    "linear.reconciled",
    "mixed._likelihoods",
    "source._builds_the_design",
]


def _plain(name: str, model: Callable[..., Any], **options: Any) -> Callable[[int], Any]:
    def fitted(seed: int) -> Any:
        data = generators.CORRECT[name](np.random.default_rng(seed), ROWS)
        return model(generators.FORMULA, data, **options).fit(disp=0)

    return fitted


FITS = {
    "OLS": _plain("gaussian", smf.ols),
    "gamma GLM": _plain("gamma", smf.glm, family=sm.families.Gamma(sm.families.links.Log())),
    "Poisson": _plain("poisson", smf.poisson),
    "Logit": _plain("binomial", smf.logit),
    **{
        name: lambda seed, name=name: statsmodels_fits.fitted(name, ROWS, seed)
        for name in ("ZeroInflatedPoisson", "MixedLM")
    },
}


def measure(result: Any) -> tuple[float, float]:
    """CPU seconds in the guard, and in the whole of one check."""
    spent = []

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        def run(*arguments: Any) -> Any:
            start = time.process_time()
            value = function(*arguments)
            spent.append(time.process_time() - start)
            return value

        return run

    with ExitStack() as stack:
        for part in PARTS:
            target = f"uresiduals.adapters.statsmodels.{part}"
            stack.enter_context(patch(target, timed(resolve_name(target))))
        start = time.process_time()
        bayesgof.check(result, rng=0, n_jobs=1)
        return sum(spent), time.process_time() - start


def main(arguments: list[str] | None = None) -> None:
    docs = Publisher(parser(__doc__).parse_args(arguments).write)
    rows = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        measure(FITS["OLS"](REPEATS))
        for name, fitted in FITS.items():
            times = [measure(fitted(seed)) for seed in range(REPEATS)]
            guard, whole = map(median, zip(*times, strict=True))
            rows.append([name, 1000 * guard, 1000 * whole, 100 * guard / (whole - guard)])
    columns = ["model", "guard (ms)", "check (ms)", "added (%)"]
    docs.table("bench guard", pd.DataFrame(rows, columns=columns), 1)


if __name__ == "__main__":
    main()
