"""Hazards and odds that are not proportional: false alarms, detection beside the usual tests, and
whether they are told from a curve."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import bayesgof
from studies.harness import SEED, Runner, first_finding

DATA_SETS = 100
SIZES, CENSORED = (100, 400), (0.2, 0.8)
TIMES_RECORDED = 40  # distinct values, so that many events are tied
NULL_SETS = 10  # for each of ours: a test is cheap, and its critical value lies far in the tail
CORRECT, CURVE = "correct", "curve"
CUTS = np.array([-1.5, -0.5, 0.5, 1.5])
_GRID = np.linspace(0, 1, 201)[1:]

# The log hazard ratio of x at each point of follow-up, which is measured from 0 to 1 by the share
# of the events that a correct model would have had by then.
HAZARDS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    CORRECT: lambda share: 0.5 + 0 * share,
    "crossing": lambda share: np.where(share < 0.5, 0.5, -0.5),
    "fading": lambda share: 1.2 * np.exp(-3 * share),
    CURVE: lambda share: 0.5 + 0 * share,
}
# The log odds ratio of `treated` at each cut point.
ODDS = {
    CORRECT: np.full(4, 0.6),
    "trend": np.array([0.0, 0.4, 0.8, 1.2]),
    "one cut point": np.array([0.4, 1.1, 0.4, 0.4]),
    CURVE: np.full(4, 0.6),
}


def predictors(rng: np.random.Generator, n: int) -> pd.DataFrame:
    return pd.DataFrame(
        {"x": rng.normal(size=n), "z": rng.normal(size=n), "treated": rng.integers(0, 2, n)}
    )


def lifetimes(rng: np.random.Generator, n: int, truth: str, censored: float) -> pd.DataFrame:
    """Follow-up is uniform, and as long as gives that share of censored rows."""
    data = predictors(rng, n)
    others = 0.3 * data.z - 0.5 * data.treated + (0.4 * (data.x**2 - 1) if truth == CURVE else 0)
    x, others = data.x.to_numpy()[:, None], others.to_numpy()[:, None]
    draws, stays = rng.exponential(size=(n, 1)), rng.random(n)

    def times_at(length: float) -> np.ndarray:
        """As shares of the longest follow-up."""
        events = np.cumsum(np.exp(-length * _GRID) * (1 - _GRID))
        hazards = np.exp(others + x * HAZARDS[truth](events / events[-1])) * length / len(_GRID)
        return (1 + (np.cumsum(hazards, axis=1) < draws).sum(axis=1)) / len(_GRID)

    length = optimize.bisect(lambda t: np.mean(times_at(t) > stays) - censored, 0.01, 50, xtol=0.02)
    times = times_at(length)
    recorded = np.ceil(np.minimum(times, stays) * TIMES_RECORDED)
    return data.assign(time=recorded, event=(times <= stays).astype(int))


def ratings(rng: np.random.Generator, n: int, truth: str) -> pd.DataFrame:
    data = predictors(rng, n)
    eta = 0.7 * data.x + 0.3 * data.z + (0.4 * (data.x**2 - 1) if truth == CURVE else 0)
    cuts = CUTS - np.outer(data.treated, ODDS[truth])
    return data.assign(y=((eta.to_numpy() + rng.logistic(size=n))[:, None] > cuts).sum(axis=1))


def schoenfeld_test(time: np.ndarray, event: np.ndarray, x: np.ndarray, beta: np.ndarray) -> float:
    """The global χ² of R's cox.zph: the score test of x·g(t), for g the Kaplan-Meier estimate just
    before t, with Efron's ties (Grambsch and Therneau, 1994)."""
    risk, width = np.exp((x - x.mean(axis=0)) @ beta), x.shape[1]
    score, information, surviving = np.zeros(2 * width), np.zeros((2 * width, 2 * width)), 1.0
    for t in np.unique(time[event]):
        at_risk, dead = time >= t, event & (time == t)
        g = np.array([1.0, 1 - surviving])
        weights = risk * (at_risk - np.arange(dead.sum())[:, None] / dead.sum() * dead)
        weights /= weights.sum(axis=1, keepdims=True)
        means = weights @ x
        score += np.kron(g, x[dead].sum(axis=0) - means.sum(axis=0))
        information += np.kron(np.outer(g, g), (x.T * weights.sum(axis=0)) @ x - means.T @ means)
        surviving *= 1 - dead.sum() / at_risk.sum()
    return float(score @ np.linalg.lstsq(information, score)[0])


def odds_test(y: np.ndarray, x: np.ndarray, beta: np.ndarray, cuts: np.ndarray) -> float:
    """The likelihood-ratio χ² against a slope for each predictor at each cut point."""
    columns, codes = np.column_stack([np.ones(len(x)), x]), np.unique(y, return_inverse=True)[1]
    is_under, is_over = (codes[:, None] == np.arange(len(cuts)) + k for k in (0, 1))

    def deviance(theta: np.ndarray) -> tuple[float, np.ndarray]:
        at_most = special.expit(columns @ theta.reshape(-1, len(cuts)))
        chances = np.diff(at_most, prepend=0, append=1)[np.arange(len(y)), codes].clip(1e-12)
        slopes = (1.0 * is_under - is_over) * at_most * (1 - at_most) / chances[:, None]
        return -2 * np.log(chances).sum(), -2 * (columns.T @ slopes).ravel()

    start = np.vstack([cuts, -np.outer(beta, np.ones(len(cuts)))]).ravel()
    return deviance(start)[0] - optimize.minimize(deviance, start, jac=True).fun


def fitted(rng: np.random.Generator, n: int, truth: str, censored: float | None) -> tuple:
    """A model, and the usual test's p-value for it. A model of odds has no censoring."""
    names = ["x", "z", "treated"]
    if censored is None:
        data = ratings(rng, n, truth)
        model = bayesgof.fit("y ~ x + z + treated", data, family="ordinal")
        beta, cuts = np.split(model.params.to_numpy(), [len(names)])
        statistic = odds_test(data.y.to_numpy(), data[names].to_numpy(), beta, cuts)
        return model, stats.chi2.sf(statistic, len(names) * (len(cuts) - 1))
    data = lifetimes(rng, n, truth, censored)
    model = bayesgof.fit("Surv(time, event) ~ x + z + treated", data, family="cox")
    statistic = schoenfeld_test(
        data.time.to_numpy(),
        data.event.to_numpy(bool),
        data[names].to_numpy(),
        model.params[names].to_numpy(),
    )
    return model, stats.chi2.sf(statistic, len(names))


def one(truth: str, n: int, censored: float | None, replicate: int, null_sets: int) -> dict:
    cell = [SEED, n, round(100 * (censored or 0)), [*HAZARDS, *ODDS].index(truth), replicate]
    rng = np.random.default_rng(cell)
    model, pvalue = fitted(rng, n, truth, censored)
    findings = first_finding(model, replicate).findings
    more = [fitted(rng, n, truth, censored)[1] for _ in range(null_sets - 1) if truth == CORRECT]
    return {
        "truth": truth,
        "rows": n,
        "censored": "–" if censored is None else f"{censored:.0%}",
        "kind": findings[0].kind if findings else None,
        "pvalue": pvalue,
        "null_pvalues": [pvalue, *more],
    }


def summary(results: pd.DataFrame, test: str) -> tuple[pd.DataFrame, str]:
    """At each size, the test rejects the share of correct models that the verdict flags in all."""
    correct = results[results.truth == CORRECT]
    alarms = correct.kind.notna().mean()
    rows = []
    for (truth, n, censored), cell in results.groupby(["truth", "rows", "censored"], sort=False):
        alike = correct[(correct.rows == n) & (correct.censored == censored)]
        critical = np.quantile(np.concatenate(alike.null_pvalues.tolist()), alarms)
        flagged, right = cell.kind.dropna(), "mean" if truth == CURVE else "proportionality"
        named = np.nan if truth == CORRECT else (flagged == right).mean()
        rates = (cell.pvalue <= critical).mean(), (cell.pvalue < 0.05).mean()
        rows.append([truth, n, censored, len(flagged) / len(cell), *rates, named])
    columns = ["truth", "rows", "censored", "flagged", f"{test}, matched", f"{test} at 5%"]
    table = pd.DataFrame(rows, columns=[*columns, "named rightly"])
    faulty = results[(results.truth != CORRECT) & results.kind.notna()]
    is_curve = faulty.truth == CURVE
    words = (
        f"With {len(cell)} data sets in a cell, the verdict flagged {alarms:.1%} of the correct "
        "models. Of the flagged models, "
        f"{(faulty.kind[~is_curve] == 'proportionality').mean():.0%} of those that were not "
        f"proportional were named so, and {(faulty.kind[is_curve] == 'mean').mean():.0%} of the "
        "curves were named `mean`."
    )
    return table.loc[:, (table != "–").any()], words


def main(arguments: list[str] | None = None) -> None:
    runner = Runner.from_command_line(__doc__, arguments)
    count, null_sets = (1, 2) if runner.quick else (runner.data_sets(DATA_SETS), NULL_SETS)
    sizes = SIZES[:1] if runner.quick else SIZES
    shares = CENSORED[:1] if runner.quick else CENSORED
    for name, truths, censoring, test in (
        ("hazards", HAZARDS, shares, "cox.zph"),
        ("odds", ODDS, [None], "LR test"),
    ):
        tasks = [
            (truth, n, censored, replicate, null_sets)
            for truth in truths
            for n in sizes
            for censored in censoring
            for replicate in range(count)
        ]
        table, words = summary(pd.DataFrame(runner.each("survival", one, tasks)), test)
        runner.table(f"proportional {name}", table)
        runner.text(f"proportional {name} in all", words)


if __name__ == "__main__":
    main()
