"""`check` with a focus beside `check` without one, on models that fit."""

import pandas as pd

import bayesgof
from benchmarks.models import FAMILIES, fitted, table
from benchmarks.timing import cpu_seconds
from studies.harness import Publisher, parser

SIZES = (500, 100_000)


def compared(family: str, n: int) -> list[object]:
    model = fitted(family, table(family, n))
    repeats = 5 if n < 1_000 else 1

    def plain(seed: int) -> None:
        bayesgof.check(model, rng=seed, n_jobs=1)

    def focused(seed: int) -> None:
        bayesgof.check(model, focus="x1", rng=seed, n_jobs=1)

    without, with_focus = (cpu_seconds(run, repeats, warm_up=n < 1_000) for run in (plain, focused))
    return [f"{n:,}", family, without, with_focus, with_focus / without]


def main(arguments: list[str] | None = None) -> None:
    docs = Publisher(parser(__doc__).parse_args(arguments).write)
    rows = [compared(family, n) for n in SIZES for family in FAMILIES]
    columns = ["rows", "family", "check (s)", "with a focus (s)", "ratio"]
    docs.table("bench focus", pd.DataFrame(rows, columns=columns))


if __name__ == "__main__":
    main()
