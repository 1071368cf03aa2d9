"""The fit and check of a Cox model, beside lifelines' fit and `check_assumptions`."""

import contextlib
import io
import tracemalloc
import warnings

import numpy as np
import pandas as pd

import bayesgof
from benchmarks.timing import cpu_seconds
from studies.harness import Publisher, parser

SIZES = (10_000, 100_000)
NAMES = [f"x{k}" for k in range(1, 11)]


def table(n: int) -> pd.DataFrame:
    """Times in whole days, of which about a third are censored."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, len(NAMES)))
    times = 500 * rng.exponential(size=n) * np.exp(-x @ np.linspace(-0.3, 0.3, len(NAMES)))
    ends = rng.exponential(1_000, n)
    return pd.DataFrame(x, columns=NAMES).assign(
        time=np.ceil(np.minimum(times, ends)), event=(times <= ends).astype(int)
    )


def ours(data: pd.DataFrame) -> None:
    model = bayesgof.fit(f"Surv(time, event) ~ {' + '.join(NAMES)}", data, family="cox")
    bayesgof.check(model, rng=0, n_jobs=1)


def theirs(data: pd.DataFrame) -> None:
    from lifelines import CoxPHFitter

    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        CoxPHFitter().fit(data, "time", "event").check_assumptions(data)


def peak_megabytes(data: pd.DataFrame) -> float:
    tracemalloc.start()
    ours(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measured(n: int) -> list[float]:
    data = table(n)
    own = cpu_seconds(lambda seed: ours(data), 3, warm_up=False)
    other = cpu_seconds(lambda seed: theirs(data), 1, warm_up=False) if n == SIZES[0] else np.nan
    return [own, peak_megabytes(data), other, other / own]


def main(arguments: list[str] | None = None) -> None:
    docs = Publisher(parser(__doc__).parse_args(arguments).write)
    ours(table(200))
    theirs(table(200))
    small, large = map(measured, SIZES)
    rows = [
        [f"{SIZES[0]:,}", *small],
        [f"{SIZES[1]:,}", *large],
        ["ratio", large[0] / small[0], large[1] / small[1], np.nan, np.nan],
    ]
    columns = ["rows", "fit and check (s)", "memory (MB)", "lifelines (s)", "lifelines / ours"]
    docs.table("bench cox", pd.DataFrame(rows, columns=columns))


if __name__ == "__main__":
    main()
