"""The diagnosis: its false alarms, what it finds, and how much it depends on the seed."""

import numpy as np
import pandas as pd

import bayesgof
from studies import generators
from studies.harness import SEED, Runner, failures, first_finding, wide

DIAGNOSE = {"diagnosis": first_finding}
FAULTS = generators.FIVE_FAULTS | generators.MORE_FAULTS


def detection(runner: Runner) -> pd.DataFrame:
    rows = []
    for name, (make, kind, predictors) in FAULTS.items():
        count = 500 if name in generators.FIVE_FAULTS else 200
        table = runner.run(
            "faults", {name: make}, generators.fit, DIAGNOSE, [250], count
        ).to_frame()
        truth = f"{kind}({', '.join(predictors)})" if predictors else kind
        found = table.finding.dropna()
        rows.append(
            [
                name,
                f"`{truth}`",
                table.value.count(),
                len(found) / table.value.count(),
                (found == truth).mean(),
            ]
        )
    return pd.DataFrame(
        rows, columns=["fault", "right finding", "data sets", "flagged", "right first"]
    )


def stability(runner: Runner) -> pd.DataFrame:
    """At the default tolerance: log10 BF over seeds, and with rows shuffled and units changed."""
    cases = {
        "Poisson": generators.CORRECT["poisson"],
        "logistic": generators.CORRECT["binomial"],
        "Poisson, overdispersed": FAULTS["overdispersion"][0],
        "logistic, missed curve": FAULTS["logistic curve"][0],
    }
    rng = np.random.default_rng(SEED)
    rows = []
    sets, seeds = (1, 2) if runner.quick else (6, 8)
    for name, make in cases.items():
        spreads, moves = [], []
        while len(spreads) < sets:
            table = make(rng, 100)
            values = [bayesgof.diagnose(generators.fit(table), rng=0).log10_bf]
            if abs(values[0]) < 3:
                values += [
                    bayesgof.diagnose(generators.fit(table), rng=k).log10_bf
                    for k in range(1, seeds)
                ]
                changed = table.sample(frac=1, random_state=rng).assign(
                    x1=lambda t: 7 - 1000 * t.x1
                )
                spreads.append(np.std(values, ddof=1))
                moves.append(
                    abs(
                        bayesgof.diagnose(generators.fit(changed), rng=seeds).log10_bf
                        - np.mean(values)
                    )
                )
        rows.append([name, max(spreads), max(moves)])
    return pd.DataFrame(rows, columns=["fit", "largest SD over seeds", "largest move"])


def main(arguments: list[str] | None = None) -> None:
    runner = Runner.from_command_line(__doc__, arguments)
    runner.table("detection", detection(runner), 3)
    study = runner.run(
        "false_alarms", generators.CORRECT, generators.fit, DIAGNOSE, [50, 100, 250, 1000], 200
    )
    runner.table("false alarms", wide(study.error_rates(), "scenario", "n"), 3)
    runner.text("false alarm failures", failures(study))
    runner.table("stability", stability(runner), 4)


if __name__ == "__main__":
    main()
