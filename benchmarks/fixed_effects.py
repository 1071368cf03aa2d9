"""`check` on a large `feols` fit, beside the time of that fit."""

import gc
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

import bayesgof
from benchmarks.timing import in_new_process
from studies.harness import Publisher, parser

ROWS = 1_000_000
ROWS_A_FIRM = 20


def panel(rows: int, bend: float) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    firm, year = np.divmod(np.arange(rows), ROWS_A_FIRM)
    level = rng.normal(size=firm[-1] + 1)[firm]
    data = pd.DataFrame({f"x{k}": rng.normal(size=rows) + 0.5 * level for k in (1, 2, 3)})
    y = data.sum(axis=1) + bend * data.x1**2 + level + 0.1 * year + rng.normal(size=rows)
    return data.assign(y=y, firm=firm, year=year)


def fit(data: pd.DataFrame) -> Any:
    import pyfixest

    return pyfixest.feols("y ~ x1 + x2 + x3 | firm + year", data, vcov={"CRV1": "firm"})


def measure(rows: int, bend: float) -> tuple[str, float, float]:
    """The verdict, and the processor seconds of the fit and of the check."""
    warnings.simplefilter("ignore")
    bayesgof.check(fit(panel(2000, bend)), rng=0, n_jobs=1)
    data = panel(rows, bend)
    times = []
    for _ in range(3):
        model = None
        gc.collect()  # a pyfixest result refers to itself, and would count towards the peak
        start = time.process_time()
        model = fit(data)
        times.append(time.process_time() - start)
    fitting, start = float(np.median(times)), time.process_time()
    report = bayesgof.check(model, rng=0, n_jobs=1)
    return report.verdict, fitting, time.process_time() - start


def main(arguments: list[str] | None = None) -> None:
    docs = Publisher(parser(__doc__).parse_args(arguments).write)
    rows = []
    for truth, size, bend in (("the model", ROWS, 0.0), ("a bend", ROWS // 10, 0.05)):
        (verdict, fitting, checking), peak = in_new_process(measure, size, bend)
        rows.append([truth, f"{size:,}", verdict, fitting, checking, checking / fitting, peak])
    columns = ["truth", "rows", "verdict", "feols (s)", "check (s)", "fits", "peak (GB)"]
    docs.table("bench fixed effects", pd.DataFrame(rows, columns=columns))


if __name__ == "__main__":
    main()
