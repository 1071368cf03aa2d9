"""`repair` beside `check`, on models with a missing curve."""

import pandas as pd

import bayesgof
from benchmarks.models import FAMILIES, fitted, table
from benchmarks.timing import cpu_seconds
from studies.harness import Publisher, parser

SIZES = (500, 100_000)
BEND = 0.4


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


def main(arguments: list[str] | None = None) -> None:
    docs = Publisher(parser(__doc__).parse_args(arguments).write)
    rows = [compared(family, n) for n in SIZES for family in FAMILIES]
    columns = ["rows", "family", "steps", "check (s)", "repair (s)", "in checks"]
    docs.table("bench repair", pd.DataFrame(rows, columns=columns))


if __name__ == "__main__":
    main()
