"""The size of every frequentist test at a nominal 5%, for fitted models and n = 100."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import freqgof
from freqgof.combined import budgeted_battery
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


def in_a_panel(test: Any, keywords: tuple[str, ...], model: Any, rng: Any = None) -> Any:
    """The test, with the rows taken as groups of five in time, and as points on a grid."""
    rows = np.arange(len(model))
    columns = {"time": rows % 5, "groups": rows // 5, "space": (rows % 10, rows // 10)}
    given = {keyword: columns[keyword] for keyword in keywords}
    return test(model, n_resamples=RESAMPLES, rng=rng, n_jobs=1, **given)


DEPENDENCE = {
    "serial": partial(in_a_panel, freqgof.serial, ("time", "groups")),
    "serial, tied times": partial(in_a_panel, freqgof.serial, ("time",)),
    "intraclass": partial(in_a_panel, freqgof.intraclass, ("groups",)),
    "moran": partial(in_a_panel, freqgof.moran, ("space",)),
    "battery with all three": partial(in_a_panel, freqgof.battery, ("time", "groups", "space")),
}


def _rates(
    runner: Runner, name: str, methods: dict[str, Any], n: int, replicates: int
) -> pd.DataFrame:
    study = runner.run(name, generators.CORRECT, generators.fit, methods, [n], replicates)
    table = wide(study.error_rates(), "method", "scenario")
    return table.assign(**{"data sets a cell": f"{replicates:,}"})


def dependence(runner: Runner, replicates: int = 1000) -> None:
    runner.table(
        "dependence size", _rates(runner, "size_dependence", DEPENDENCE, 100, replicates), 3
    )


def stopping_early(runner: Runner, replicates: int = 1000) -> None:
    methods = {"battery": partial(budgeted_battery, n_resamples=None)}
    runner.table("stopping size", _rates(runner, "size_stopping", methods, 250, replicates), 3)


def single_tests(runner: Runner) -> None:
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


def main(arguments: list[str] | None = None) -> None:
    runner = Runner.from_command_line(__doc__, arguments)
    single_tests(runner)
    dependence(runner)
    stopping_early(runner)


if __name__ == "__main__":
    main()
