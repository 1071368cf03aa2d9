"""Tan and Zhu's Study 1, and two-index nulls from their Study 2, with x ~ N(0, I)."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import freqgof
from studies import generators
from studies.harness import Runner, failures, wide

# Their Table 1 for H11: the size and power of AICM, then of ICM.
PUBLISHED = {
    (100, 2): (0.053, 0.366, 0.061, 0.322),
    (100, 8): (0.058, 0.367, 0.002, 0.020),
    (200, 12): (0.054, 0.626, 0.0, 0.0),
    (400, 17): (0.041, 0.871, 0.0, 0.0),
}
# Each departure as a function of β₀ᵀx, β₁ᵀx and β₂ᵀx.
DEPARTURES = {
    "H11": lambda whole, first, second: np.exp(-(whole**2)),
    "H12": lambda whole, first, second: np.cos(0.6 * np.pi * whole),
    "H13": lambda whole, first, second: second**2,
    "H14": lambda whole, first, second: np.exp(second),
    "H21": lambda whole, first, second: second**2,
    "H22": lambda whole, first, second: np.cos(0.6 * np.pi * second),
    "H23": lambda whole, first, second: first * second,
}


def generate(model: str, p: int, a: float, rng: np.random.Generator, n: int) -> pd.DataFrame:
    x = rng.normal(size=(n, p))
    half = p // 2
    whole, first, second = (
        part.sum(axis=1) / np.sqrt(part.shape[1]) for part in (x, x[:, :half], x[:, -half:])
    )
    if model in ("H11", "H12"):
        null = whole
    elif model.startswith("H2"):
        null = first + np.exp(second)
    else:
        null = first
    y = null + a * DEPARTURES[model](whole, first, second) + rng.normal(size=n)
    table = pd.DataFrame(x).add_prefix("x")
    # As in the paper, the null has no intercept.
    return generators.with_model(table, y, "y ~ 0 + " + " + ".join(table))


def two_index_mean(x: np.ndarray, theta: np.ndarray) -> np.ndarray:
    first, second = theta.reshape(2, -1) @ x.T
    return first + np.exp(second)


def fit_two_indices(table: pd.DataFrame) -> Any:
    x = table.drop(columns="y")
    start = np.repeat([1.0, 0, 0, 1], x.shape[1] // 2) / np.sqrt(x.shape[1])
    return freqgof.least_squares(
        two_index_mean, x, table.y, start, indices=lambda theta: theta.reshape(2, -1).T
    )


def study_1(runner: Runner) -> None:
    methods = {
        "AICM": partial(freqgof.aicm, on="response", n_resamples=499),
        "ICM": partial(freqgof.icm, on="response", n_resamples=499),
        "AICM on u": partial(freqgof.aicm, n_resamples=499),
    }
    rows = []
    for (n, p), published in PUBLISHED.items():
        scenarios = {f"H11 p={p} a={a}": partial(generate, "H11", p, a) for a in (0.0, 0.25)}
        rates = runner.run("tan_zhu", scenarios, generators.fit, methods, [n], 1000).error_rates()
        for k, (a, cell) in enumerate(
            zip(("0", "0.25"), wide(rates, "scenario", "method").values, strict=True)
        ):
            rows.append([n, p, a, cell[1], published[k], cell[2], published[2 + k], cell[3]])
    columns = ["n", "p", "a", "AICM", "paper", "ICM", "paper", "AICM on u"]
    runner.table("tan zhu H11", pd.DataFrame(rows, columns=columns), 3)

    others = {
        f"{name}, a = 0.25": partial(generate, name, 12, 0.25) for name in ("H12", "H13", "H14")
    }
    study = runner.run("tan_zhu", others, generators.fit, methods, [200], 200)
    runner.table("tan zhu study 1", wide(study.error_rates(), "scenario", "method"), 3)


def study_2(runner: Runner) -> None:
    scenarios = {
        f"{name}, a = 0.5": partial(generate, name, 12, 0.5) for name in ("H21", "H22", "H23")
    }
    aicm = {"AICM": partial(freqgof.aicm, on="response", n_resamples=99)}
    null = {"two-index null": partial(generate, "H21", 12, 0.0)}
    studies = [
        runner.run("tan_zhu_two_index_null", null, fit_two_indices, aicm, [200], 1000),
        runner.run("tan_zhu_two_index", scenarios, fit_two_indices, aicm, [200], 200),
    ]
    rates = pd.concat([study.error_rates() for study in studies])
    runner.table("tan zhu study 2", rates[["scenario", "rate", "low", "high"]], 3)
    runner.text("tan zhu failures", "\n".join(dict.fromkeys(map(failures, studies))))


def main(arguments: list[str] | None = None) -> None:
    runner = Runner.from_command_line(__doc__, arguments)
    study_1(runner)
    study_2(runner)


if __name__ == "__main__":
    main()
