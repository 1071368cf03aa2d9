"""`repair` beside `check`, on models with a missing curve and on real fits, and its memory."""

import time

import numpy as np
import pandas as pd

import bayesgof
from benchmarks.models import FAMILIES, fitted, table
from benchmarks.timing import cpu_seconds, in_new_process
from studies.harness import Publisher, parser
from studies.real_cases import CASES, Case, first_model

SIZES = (500, 100_000)
BEND = 0.4
WIDE_ROWS = 5_000
WIDE_TABLES = ((3, 0), (3, 2_000), (300, 0))  # predictors, and unused columns
PARTS = ("families", "real", "memory")


def compared(family: str, n: int) -> list[object]:
    model = fitted(family, table(family, n, bend=BEND))
    repeats = 3 if n < 1_000 else 1
    steps = []

    def repair(seed: int) -> None:
        steps.append(len(bayesgof.repair(model, rng=seed, n_jobs=1).steps))

    def check(seed: int) -> None:
        bayesgof.check(model, rng=seed, n_jobs=1)

    checking, repairing = (cpu_seconds(run, repeats, warm_up=n < 1_000) for run in (check, repair))
    return [f"{n:,}", family, steps[-1], checking, repairing, repairing / checking]


def in_checks(case: Case) -> float:
    model, options = first_model(case), {"n_jobs": 1, **case.get("check", {})}
    checking = cpu_seconds(
        lambda seed: bayesgof.check(model, rng=seed, **options), 1, warm_up=False
    )
    repairing = cpu_seconds(
        lambda seed: bayesgof.repair(model, rng=seed, **options), 1, warm_up=False
    )
    return repairing / checking


def on_real_fits(most: int | None) -> pd.DataFrame:
    cases = CASES[:: max(len(CASES) // (most or len(CASES)), 1)][:most]
    in_checks(cases[0])  # pays for the imports and the compiled code
    ratios = pd.Series({case["name"]: in_checks(case) for case in cases})
    row = [len(ratios), ratios.median(), ratios.max(), ratios.idxmax()]
    return pd.DataFrame([row], columns=["real fits", "median, in checks", "worst", "worst fit"])


def repair_wide_table(predictors: int, unused: int) -> float:
    """The processor seconds that it takes."""
    rng = np.random.default_rng(0)
    names = [f"x{k}" for k in range(predictors)]
    columns = [*names, *(f"unused{k}" for k in range(unused))]
    data = pd.DataFrame(rng.normal(size=(len(columns), WIDE_ROWS)).T, columns=columns)
    data["y"] = data.x0 + data.x1 + BEND * data.x0**2 + rng.normal(size=WIDE_ROWS)
    model = bayesgof.fit(f"y ~ {' + '.join(names)}", data)
    start = time.process_time()
    bayesgof.repair(model, rng=0, n_jobs=1)
    return time.process_time() - start


def memory() -> pd.DataFrame:
    rows = [[*shape, *in_new_process(repair_wide_table, *shape)] for shape in WIDE_TABLES]
    return pd.DataFrame(rows, columns=["predictors", "unused columns", "repair (s)", "peak (GB)"])


def main(arguments: list[str] | None = None) -> None:
    options = parser(__doc__)
    options.add_argument("--only", choices=PARTS, help="run one part")
    options.add_argument("--most", type=int, help="at most this many real fits, evenly spread")
    given = options.parse_args(arguments)
    docs, parts = Publisher(given.write), [given.only] if given.only else PARTS
    if "families" in parts:
        rows = [compared(family, n) for n in SIZES for family in FAMILIES]
        columns = ["rows", "family", "steps", "check (s)", "repair (s)", "in checks"]
        docs.table("bench repair", pd.DataFrame(rows, columns=columns))
    if "real" in parts:
        docs.table("bench repair real", on_real_fits(given.most))
    if "memory" in parts:
        docs.table("bench repair memory", memory())


if __name__ == "__main__":
    main()
