"""The size of every frequentist test at a nominal 5%, for fitted models and n = 100."""

from functools import partial

import numpy as np
import pandas as pd

import freqgof
from studies import generators
from studies.harness import Runner, failures, wide

# With 99 resamples, p <= 0.05 has probability exactly 0.05 if the resampling is right.
RESAMPLES = 99
WILD = ("alcala", "van_keilegom", "icm", "aicm", "order_selection", "neyman_series", "bayes_sum")
DEFAULT = (
    *WILD,
    "ducharme_ferrigno",
    "smooth",
    "kolmogorov_smirnov",
    "shapiro_wilk",
    "cramer_von_mises",
    "anderson_darling",
    "pena_slate",
    "battery",
)
BAND = (0.03, 0.07)


def heteroscedastic(formula: str, skewed: bool, rng: np.random.Generator, n: int) -> pd.DataFrame:
    x = pd.DataFrame({"x": rng.random(n), "z": rng.normal(size=n)})
    errors = rng.exponential(size=n) - 1 if skewed else rng.normal(size=n)
    y = 5 * x.x + (1 + 3 * x.x) * errors
    return generators.with_model(x if "z" in formula else x[["x"]], y, formula)


HETEROSCEDASTIC = {
    "line": partial(heteroscedastic, "y ~ x", False),
    "line, skewed errors": partial(heteroscedastic, "y ~ x", True),
    "two predictors": partial(heteroscedastic, "y ~ x + z", False),
}


def main(arguments: list[str] | None = None) -> None:
    runner = Runner.from_command_line(__doc__, arguments)
    tests = {name: partial(getattr(freqgof, name), n_resamples=RESAMPLES) for name in DEFAULT}
    study = runner.run("size", generators.CORRECT, generators.fit, tests, [100], 1000)
    rates = study.error_rates()
    runner.table("size", wide(rates, "method", "scenario"), 3)

    # Among 75 cells chance alone puts one outside the band now and then, so those get more data.
    lines = [failures(study)]
    for cell in rates[~rates.rate.between(*BAND)][: 1 if runner.quick else None].itertuples():
        only = {cell.scenario: generators.CORRECT[cell.scenario]}
        larger = runner.run(
            "size", only, generators.fit, {cell.method: tests[cell.method]}, [100], 5000
        )
        rate = larger.error_rates().rate[0]
        lines.append(f"With 5,000 data sets, {cell.method} for {cell.scenario} rejects {rate:.3f}.")
    runner.text("size notes", "\n".join(lines))

    wild = {name: partial(tests[name], on="response") for name in WILD}
    study = runner.run("size_wild", HETEROSCEDASTIC, generators.fit, wild, [100], 1000)
    runner.table("wild size", wide(study.error_rates(), "method", "scenario"), 3)


if __name__ == "__main__":
    main()
