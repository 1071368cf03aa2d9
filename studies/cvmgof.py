"""The three power studies of the cvmgof paper, each with a fully specified null."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

import freqgof
from bayesgof.plots.studies import rate_curves
from studies.harness import Runner, wide


class Design(NamedTuple):
    width: float  # x is uniform from 0 to this
    mean: Callable[[Any, float], Any]
    sd: Callable[[Any], Any]
    values: tuple[float, ...]  # of a; the middle one is the null


DESIGNS = {
    "homoscedastic": Design(
        width=1, mean=lambda x, a: a * x**2 + 5 * x, sd=np.ones_like, values=(3, 4, 5, 6, 7)
    ),
    "heteroscedastic": Design(
        width=1, mean=lambda x, a: a * x**2 + 5 * x, sd=lambda x: 1 + 3 * x, values=(1, 3, 5, 7, 9)
    ),
    "variance step": Design(
        width=10,
        mean=lambda x, a: a + np.sin(x),
        sd=lambda x: np.where(x < 5, 0.2, 2),
        values=(-0.8, -0.3, 0, 0.3, 0.8),
    ),
}


def generate(design: Design, a: float, rng: np.random.Generator, n: int) -> Any:
    x = design.width * rng.random(n)
    y = design.mean(x, a) + design.sd(x) * rng.normal(size=n)

    def null(table: pd.DataFrame) -> Any:
        return stats.norm(design.mean(table.x.values, design.values[2]), design.sd(table.x.values))

    return freqgof.residuals(y=y, dist=null, predictors={"x": x})


def main(arguments: list[str] | None = None) -> None:
    runner = Runner.from_command_line(__doc__, arguments)
    options = {"on": "response", "n_resamples": 59}
    methods = {
        "Alcalá": partial(freqgof.alcala, **options),
        "Van Keilegom": partial(freqgof.van_keilegom, **options),
        "Ducharme-Ferrigno": partial(freqgof.ducharme_ferrigno, **options),
        "D-F, estimated variance": partial(
            freqgof.ducharme_ferrigno, variance="estimated", **options
        ),
    }
    figure = Figure((11, 3.6), layout="constrained")
    tables = []
    for ax, (name, design) in zip(figure.subplots(1, 3, sharey=True), DESIGNS.items(), strict=True):
        values = {f"{name}, a = {a}": a for a in design.values}
        scenarios = {label: partial(generate, design, a) for label, a in values.items()}
        rates = runner.run(
            "cvmgof", scenarios, lambda model: model, methods, [100], 300
        ).error_rates()
        rate_curves(rates.assign(a=rates.scenario.map(values)), "a", name, ax)
        tables.append(wide(rates, "scenario", "method"))
    for ax in figure.axes[:-1]:
        ax.get_legend().remove()
    runner.table("cvmgof power", pd.concat(tables))
    runner.figure("cvmgof_power", figure)


if __name__ == "__main__":
    main()
