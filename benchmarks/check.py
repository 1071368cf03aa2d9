"""`check` from 158 rows to a million, beside the statsmodels fit that it checks."""

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import bayesgof
from benchmarks.timing import in_new_process, seconds
from studies import generators
from studies.harness import ROOT, Publisher, parser

SIZES = [
    ("gaussian", 500),
    ("poisson", 500),
    ("gaussian", 100_000),
    ("poisson", 100_000),
    ("gaussian", 1_000_000),
    ("poisson", 1_000_000),
]


def measure(family: str, n: int) -> tuple[float, float]:
    data = pd.read_csv(ROOT / "case_studies" / "data" / "mandible.csv").query("age <= 28")
    formula = "np.log(length) ~ age"
    bayesgof.check(smf.ols(formula, data).fit())
    if family != "mandible":
        data = generators.CORRECT[family](np.random.default_rng(0), n)
        formula = generators.FORMULA

    def fit(_: int) -> object:
        return (
            smf.poisson(formula, data).fit(disp=0)
            if family == "poisson"
            else smf.ols(formula, data).fit()
        )

    model = fit(0)
    repeats = 5 if n < 1000 else 1
    checking = seconds(lambda seed: bayesgof.check(model, rng=seed), repeats, warm_up=False)
    return checking, seconds(fit, repeats, warm_up=False)


def main(arguments: list[str] | None = None) -> None:
    docs = Publisher(parser(__doc__).parse_args(arguments).write)
    rows = []
    for family, n in [("mandible", 158), *SIZES]:
        (checking, fitting), peak = in_new_process(measure, family, n)
        rows.append([family, f"{n:,}", checking, f"{checking / fitting:.0f}", peak])
    columns = ["model", "rows", "check (s)", "in statsmodels fits", "peak memory (GB)"]
    docs.table("bench check", pd.DataFrame(rows, columns=columns))


if __name__ == "__main__":
    main()
