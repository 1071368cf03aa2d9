"""`check` on a million rows, beside the statsmodels fit that it checks."""

import gc
import time

import pandas as pd

import bayesgof
from benchmarks.models import fitted, table
from benchmarks.timing import cpu_seconds, in_new_process
from studies.harness import Publisher, parser

ROWS = 1_000_000


def measure(family: str) -> tuple[float, float]:
    bayesgof.check(fitted(family, table(family, 500)), rng=0)
    data = table(family, ROWS)
    start = time.process_time()
    model = fitted(family, data)
    fitting = time.process_time() - start
    gc.collect()  # the iterations of statsmodels leave half a gigabyte in reference cycles
    checking = cpu_seconds(lambda seed: bayesgof.check(model, rng=seed, n_jobs=1), 1, warm_up=False)
    return checking, fitting


def main(arguments: list[str] | None = None) -> None:
    docs = Publisher(parser(__doc__).parse_args(arguments).write)
    rows = []
    for family in ("poisson", "binomial"):
        (checking, fitting), peak = in_new_process(measure, family)
        rows.append([family, checking, fitting, checking / fitting, peak])
    columns = ["family", "check (s)", "smf.glm (s)", "in fits", "peak memory (GB)"]
    docs.table("bench check", pd.DataFrame(rows, columns=columns))


if __name__ == "__main__":
    main()
