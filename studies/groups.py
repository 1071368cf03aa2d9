"""Rows in two or three groups: the mixture's Bayes factor beside a bound that needs no sampler."""

import itertools
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

import bayesgof
from studies.groups_bound import upper_bound
from studies.harness import SEED, Runner

SEEDS = 5
SIZES = (60, 90, 120, 160, 200, 320, 500)
DATA_SETS = 6  # of each kind
SHARES = {
    (2, "equal"): [1 / 2, 1 / 2],
    (2, "unequal"): [0.75, 0.25],
    (3, "equal"): [1 / 3, 1 / 3, 1 / 3],
    (3, "unequal"): [0.5, 0.3, 0.2],
}
ALLOWANCE = 0.3


class Kind(NamedTuple):
    groups: int
    shares: str
    lines: str


KINDS = [Kind(*key, lines) for key in SHARES for lines in ("parallel", "crossing")]


class Grouped(NamedTuple):
    residuals: bayesgof.Residuals
    x: np.ndarray
    group: np.ndarray


def grouped(kind: Kind, n: int, predictors: int, gap: float, rng: np.random.Generator) -> Grouped:
    """One fit through groups whose levels, or slopes, are `gap` standard deviations apart."""
    x = rng.normal(size=(n, predictors))
    shares = rng.permutation(SHARES[kind.groups, kind.shares])
    group = rng.choice(kind.groups, n, p=shares)
    direction = rng.normal(size=predictors)
    apart = x @ direction / np.linalg.norm(direction) if kind.lines == "crossing" else 1.0
    table = {f"x{j}": column for j, column in enumerate(x.T)}
    y = x[:, 0] + gap * group * apart + rng.normal(size=n)
    model = bayesgof.fit("y ~ " + " + ".join(table), table | {"y": y})
    return Grouped(residuals=bayesgof.residuals(model, rng=0), x=x, group=group)


def one_data_set(kind: Kind, index: int, seeds: int) -> pd.DataFrame:
    rng = np.random.default_rng([SEED, index])
    n, predictors = SIZES[index % len(SIZES)], 1 + index % 5
    data = grouped(kind, n, predictors, rng.uniform(5, 10), rng)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bayesgof.GofWarning)
        runs = [bayesgof.bayes_factor(data.residuals, rng=s, n_jobs=1) for s in range(seeds)]
    bound = upper_bound(data.residuals.u, data.x, data.group, rng)
    results = {"log10_bf": [r.log10_bf for r in runs], "mcse": [r.mcse for r in runs]}
    return pd.DataFrame(kind._asdict() | {"data_set": index, "bound": bound} | results)


def largest_disagreement(runs: pd.DataFrame) -> float:
    """The largest difference between two seeds, in standard errors of that difference."""
    pairs = itertools.combinations(runs.itertuples(), 2)
    return max(abs(a.log10_bf - b.log10_bf) / np.hypot(a.mcse, b.mcse) for a, b in pairs)


def summary(runs: pd.DataFrame) -> dict[str, object]:
    sets = [each for _, each in runs.groupby("data_set")]
    excess = runs.log10_bf - runs.bound
    spreads = [each.log10_bf.var() / (each.mcse**2).mean() for each in sets]
    return {
        "data sets": len(sets),
        "with a bound below 0": sum(each.bound.iloc[0] < 0 for each in sets),
        "runs above the bound": int((excess > 3 * runs.mcse + ALLOWANCE).sum()),
        "largest excess": excess.max(),
        "median error": runs.mcse.median(),
        "spread over error": np.sqrt(np.mean(spreads)),
        "largest disagreement": max(map(largest_disagreement, sets)),
    }


def main(arguments: list[str] | None = None) -> None:
    runner = Runner.from_command_line(__doc__, arguments)
    count = 2 if runner.quick else len(KINDS) * runner.data_sets(DATA_SETS)
    tasks = [(KINDS[k % len(KINDS)], k, 2 if runner.quick else SEEDS) for k in range(count)]
    runs = pd.concat(runner.each("groups", one_data_set, tasks), ignore_index=True)
    rows = [
        {"groups": f"{groups}, {shares}, {lines}"} | summary(each)
        for (groups, shares, lines), each in runs.groupby(list(Kind._fields))
    ]
    runner.table("groups", pd.DataFrame([*rows, {"groups": "all"} | summary(runs)]))


if __name__ == "__main__":
    main()
