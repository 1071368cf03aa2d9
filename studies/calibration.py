"""Whether the intervals of observed over expected and of the calibration slope cover the truth."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import bayesgof
from bayesgof.diagnosis.calibration import calibration_of
from bayesgof.faults.case import Case
from studies.harness import SEED, Runner
from uresiduals import Residuals

ROWS, DATA_SETS, BATCH, GROUP_SIZE = 500, 1_000, 100, 10
# The true linear predictor is the model's, moved by a level and multiplied by a slope.
TRUTHS = {"calibrated": (0.0, 1.0), "miscalibrated": (0.25, 0.6)}


class Response(NamedTuple):
    options: dict[str, str]  # of `fit`
    intercept: float
    mean: Callable[[np.ndarray], np.ndarray]  # from the linear predictor
    draw: Callable[[np.random.Generator, np.ndarray], np.ndarray]  # from the mean
    groups: str | None = None


def _overdispersed(rng: np.random.Generator, mean: np.ndarray) -> np.ndarray:
    return rng.poisson(mean * rng.gamma(2, 1 / 2, len(mean)))


def _grouped(rng: np.random.Generator, mean: np.ndarray) -> np.ndarray:
    return rng.poisson(mean * rng.gamma(5, 1 / 5, len(mean) // GROUP_SIZE).repeat(GROUP_SIZE))


_CLAIMS = {"family": "poisson", "exposure": "years"}
RESPONSES = {
    "binary": Response({"family": "binomial"}, -1, special.expit, lambda r, m: r.binomial(1, m)),
    "Poisson with exposure": Response(_CLAIMS, -0.5, np.exp, lambda r, m: r.poisson(m)),
    "overdispersed counts": Response(_CLAIMS, 1, np.exp, _overdispersed),
    "counts in 50 groups": Response(_CLAIMS, 1, np.exp, _grouped, groups="group"),
    "gamma": Response({"family": "gamma"}, 1, np.exp, lambda r, m: r.gamma(2, m / 2)),
    "Gaussian": Response({}, 10, np.positive, lambda r, m: r.normal(m)),
}


def _rows(rng: np.random.Generator, n: int) -> pd.DataFrame:
    x, years = rng.normal(size=n), rng.uniform(0.1, 1, n)
    return pd.DataFrame({"x": x, "years": years, "group": np.arange(n) // GROUP_SIZE})


def _mean(response: Response, table: pd.DataFrame, eta: pd.Series) -> np.ndarray:
    exposure = table.years if "exposure" in response.options else 1
    return np.asarray(exposure * response.mean(eta))


def covered(name: str, truth: str, batch: int, size: int) -> list[tuple[bool, bool]]:
    """One model is checked on each of `size` sets of new rows."""
    response, (level, slope) = RESPONSES[name], TRUTHS[truth]
    rng = np.random.default_rng([SEED, list(RESPONSES).index(name), int(10 * slope), batch])
    old = _rows(rng, 2_000)
    old["y"] = response.draw(rng, _mean(response, old, response.intercept + 0.6 * old.x))
    model = bayesgof.fit("y ~ x", old, **response.options)
    intercept, coefficient = model.params.iloc[:2]

    def true_mean(table: pd.DataFrame) -> np.ndarray:
        return _mean(response, table, intercept + level + slope * coefficient * table.x)

    quantiles = special.ndtri((np.arange(100_000) + 0.5) / 100_000)
    population = pd.DataFrame({"x": quantiles, "years": 1.0})
    expected = _mean(response, population, intercept + coefficient * population.x)
    ratio, found = true_mean(population).sum() / expected.sum(), []
    new = _rows(rng, size * ROWS)  # every set at once, since applying a formula is the slow part
    new["y"] = response.draw(rng, true_mean(new))
    residuals = bayesgof.residuals(model, data=new, groups=response.groups, rng=0)
    for rows in np.split(np.arange(len(new)), size):
        got = calibration_of(Case(residuals.take(rows, None)))
        has_ratio = got.observed_to_expected_low <= ratio <= got.observed_to_expected_high
        found.append((has_ratio, got.slope_low <= slope <= got.slope_high))
    return found


def _lifetimes(rng: np.random.Generator, table: pd.DataFrame, eta: pd.Series) -> pd.DataFrame:
    times = rng.exponential(np.exp(-eta))
    return table.assign(time=np.minimum(times, table.years), event=1 * (times <= table.years))


def covered_by_cox(truth: str, batch: int, size: int) -> list[tuple[bool, bool]]:
    """The true ratio for the fitted baseline is taken from a very large set of new rows."""
    level, slope = TRUTHS[truth]
    rng = np.random.default_rng([SEED, len(RESPONSES), int(10 * slope), batch])
    old = _rows(rng, 5_000)
    model = bayesgof.fit("Surv(time, event) ~ x", _lifetimes(rng, old, 0.6 * old.x), family="cox")

    def validated(n: int) -> Residuals:
        new = _rows(rng, n)
        new = _lifetimes(rng, new, level + slope * model.params["x"] * new.x)
        return bayesgof.residuals(model, data=new, rng=0)

    population = validated(200_000).expectations
    ratio, found = population.observed.sum() / population.expected.sum(), []
    residuals = validated(size * ROWS)
    for rows in np.split(np.arange(size * ROWS), size):
        got = calibration_of(Case(residuals.take(rows, None)))
        has_ratio = got.observed_to_expected_low <= ratio <= got.observed_to_expected_high
        found.append((has_ratio, got.slope_low <= slope <= got.slope_high))
    return found


def main(arguments: list[str] | None = None) -> None:
    runner = Runner.from_command_line(__doc__, arguments)
    total = 2 if runner.quick else runner.data_sets(DATA_SETS)
    batches = [(k, min(BATCH, total - start)) for k, start in enumerate(range(0, total, BATCH))]
    rows = []
    for name in RESPONSES:
        for truth in TRUTHS:
            found = runner.each("calibration", covered, [(name, truth, *each) for each in batches])
            rows.append([name, truth, total, *np.concatenate(found).mean(axis=0)])
    for truth in () if runner.quick else TRUTHS:
        found = runner.each("calibration", covered_by_cox, [(truth, *each) for each in batches])
        rows.append(["Cox", truth, total, *np.concatenate(found).mean(axis=0)])
    columns = ["response", "model", "data sets", "observed over expected", "slope"]
    runner.table("calibration", pd.DataFrame(rows, columns=columns), digits=3)


if __name__ == "__main__":
    main()
