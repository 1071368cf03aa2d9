"""Whether a first finding is right as often as it claims, on faint faults and correct models."""

import numpy as np
import pandas as pd

import bayesgof
from studies.harness import SEED, Runner, first_finding

ROWS, BATCHES, BATCH = 150, 20, 100
CLAIMS = [0.0, 0.4, 0.7, 0.95, 1.0]


def planted(rng: np.random.Generator) -> tuple[pd.DataFrame, str | None]:
    """A table, and the label of its fault; None for half of them."""
    data = pd.DataFrame(rng.normal(size=(ROWS, 3)), columns=["a", "b", "c"])
    size, errors = rng.uniform(0.4, 1.2), rng.normal(size=ROWS)
    shape = 6 / size**2
    faults = [
        ("mean(a)", errors + 0.25 * size * data.a**2),
        ("interaction(a, b)", errors + 0.35 * size * data.a * data.b),
        ("spread(c)", errors * np.exp(0.25 * size * data.c)),
        ("shape", (rng.gamma(shape, size=ROWS) - shape) / np.sqrt(shape)),
        ("shape", rng.standard_t(2 + 3 / size, ROWS)),
    ]
    truth, errors = faults[rng.integers(len(faults))] if rng.random() < 0.5 else (None, errors)
    return data.assign(y=data.sum(axis=1) + errors), truth


def claims(batch: int, size: int) -> list[tuple[float, bool]]:
    """Each first finding's probability, and whether it is right."""
    rng, found = np.random.default_rng([SEED, batch]), []
    for _ in range(size):
        data, truth = planted(rng)
        findings = first_finding(bayesgof.fit("y ~ a + b + c", data), 0).findings
        found += [(each.probability, each.label == truth) for each in findings]
    return found


def main(arguments: list[str] | None = None) -> None:
    runner = Runner.from_command_line(__doc__, arguments)
    tasks = [(0, 12)] if runner.quick else [(k, BATCH) for k in range(BATCHES)]
    batches = runner.each("probabilities", claims, tasks)
    table = pd.DataFrame([row for batch in batches for row in batch], columns=["claim", "right"])
    rows = [
        [f"{band.left:.0%} to {band.right:.0%}", len(some), some.claim.mean(), some.right.mean()]
        for band, some in table.groupby(pd.cut(table.claim, CLAIMS), observed=True)
    ]
    columns = ["claimed", "findings", "mean claim", "share right"]
    runner.table("probabilities", pd.DataFrame(rows, columns=columns))


if __name__ == "__main__":
    main()
