"""Unordered classes: false alarms, and whether a curve is named with its class."""

from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from sklearn.linear_model import LogisticRegression

import bayesgof
from bayesgof.mixture.evidence_scale import NO_MISFIT
from studies.harness import SEED, Runner, first_finding

CLASSES = ("bus", "car", "walk")  # the first is the reference
WAYS = ("fit", "MNLogit", "LogisticRegression")
BEND = 0.5  # the coefficient of x² in one class's log odds


def trips(rng: np.random.Generator, n: int, bent: str | None = None) -> pd.DataFrame:
    x, z = rng.normal(size=(2, n))
    utility = np.column_stack([np.zeros(n), 0.3 + 0.8 * x - 0.3 * z, -0.2 - 0.5 * x + 0.6 * z])
    if bent is not None:
        utility[:, CLASSES.index(bent)] += BEND * (x**2 - 1)
    chosen = (utility + rng.gumbel(size=utility.shape)).argmax(axis=1)
    return pd.DataFrame({"x": x, "z": z, "choice": np.take(CLASSES, chosen)})


def _model(way: str, table: pd.DataFrame, seed: int) -> Any:
    features = table[["x", "z"]]
    if way == "fit":
        return bayesgof.fit("choice ~ x + z", table, family="multinomial")
    if way == "MNLogit":
        return sm.MNLogit(table.choice, sm.add_constant(features)).fit(disp=0)
    return bayesgof.residuals(LogisticRegression(), X=features, y=table.choice, rng=seed)


def outcome(way: str, n: int, bent: str | None, replicate: int) -> dict[str, bool]:
    rng = np.random.default_rng([SEED, WAYS.index(way), n, (None, *CLASSES).index(bent), replicate])
    found = first_finding(_model(way, trips(rng, n, bent), replicate), replicate)
    first = [(each.label, each.of_class) for each in found.findings]
    return {
        "flagged": found.verdict != NO_MISFIT,
        "curve named first": any(label == "mean(x)" for label, _ in first),
        "with its class": first == [("mean(x)", bent)],
    }


def _rates(runner: Runner, cells: list[tuple[str, int, str | None]]) -> pd.DataFrame:
    count = 1 if runner.quick else runner.data_sets(100)
    tasks = [(*cell, replicate) for cell in cells for replicate in range(count)]
    found = pd.DataFrame(runner.each("classes", outcome, tasks))
    table = pd.DataFrame(cells, columns=["model", "rows", "curve in"])
    return table.assign(**{"data sets": count}).join(found.groupby(found.index // count).mean())


def main(arguments: list[str] | None = None) -> None:
    runner = Runner.from_command_line(__doc__, arguments)
    sizes = [100] if runner.quick else [200, 900]
    correct = _rates(runner, [(way, n, None) for way in WAYS for n in sizes])
    runner.table("class false alarms", correct[["model", "rows", "data sets", "flagged"]])
    ways = ["fit"] if runner.quick else ["fit", "LogisticRegression"]
    curved = _rates(runner, [(way, sizes[-1], bent) for way in ways for bent in CLASSES])
    runner.table("class curves", curved)


if __name__ == "__main__":
    main()
