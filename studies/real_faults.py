"""The faults that real data have: dependence, the response's scale and sort, and a stray row."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal, spatial, special

import bayesgof
from studies.harness import Runner, failures, first_finding

Generator = np.random.Generator
Term = Callable[[pd.DataFrame, Generator], Any]

ROWS, REPLICATES, GROUP_SIZE = 250, 200, 5
FAMILIES = {"gaussian": "Gaussian", "poisson": "Poisson", "binomial": "binary"}
KEYWORDS = {"time": "t", "groups": "g", "space": ("east", "north")}


def table(rng: Generator, n: int) -> pd.DataFrame:
    x, z, east, north = *rng.normal(size=(2, n)), *rng.random((2, n))
    columns = {"x": x, "z": z, "t": np.arange(n), "g": rng.permutation(n) // GROUP_SIZE}
    return pd.DataFrame({**columns, "east": east, "north": north})


def _response(family: str, eta: Any, rng: Generator) -> Any:
    if family == "poisson":
        return rng.poisson(np.exp(1.2 + 0.5 * eta))
    if family == "binomial":
        return rng.binomial(1, special.expit(2 * eta))
    return eta + rng.normal(size=len(eta))


def _line(data: pd.DataFrame) -> Any:
    return 0.6 * data.x - 0.4 * data.z


def _checked(data: pd.DataFrame, y: Any, family: str, *keywords: str) -> Any:
    model = bayesgof.fit("y ~ x + z", data.assign(y=y), family=family)
    return bayesgof.residuals(model, rng=0, **{name: KEYWORDS[name] for name in keywords})


def added(term: Term, keywords: tuple[str, ...], family: str, rng: Generator, n: int) -> Any:
    data = table(rng, n)
    return _checked(data, _response(family, _line(data) + term(data, rng), rng), family, *keywords)


def _drift(rho: float, rng: Generator, n: int) -> Any:
    return signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=n + 50))[50:]


def autocorrelated(family: str, rng: Generator, n: int) -> Any:
    """The others have no error term of their own, so a drift in the linear predictor gives their
    residuals about the same autocorrelation."""
    data = table(rng, n)
    if family == "gaussian":
        return _checked(data, _line(data) + _drift(0.3, rng, n), family, "time")
    return _checked(data, _response(family, _line(data) + _drift(0.7, rng, n), rng), family, "time")


def _season(data: pd.DataFrame, rng: Generator) -> Any:
    return 0.6 * np.sin(2 * np.pi * (data.t / 12 + rng.random()))


def _levels(data: pd.DataFrame, rng: Generator) -> Any:
    return np.sqrt(1 / 3) * rng.normal(size=data.g.max() + 1)[data.g]


def _slopes(data: pd.DataFrame, rng: Generator) -> Any:
    return 0.7 * rng.normal(size=data.g.max() + 1)[data.g] * data.x


def _field(data: pd.DataFrame, rng: Generator) -> Any:
    places = data[["east", "north"]]
    covariance = 2 / 3 * np.exp(-spatial.distance_matrix(places, places) / 0.15)
    return np.linalg.cholesky(covariance) @ rng.normal(size=len(data))


def recorded(change: Callable[[Any], Any], family: str, rng: Generator, n: int) -> Any:
    data = table(rng, n)
    return _checked(data, change(_response(family, _line(data), rng)), family)


def never_zero(family: str, rng: Generator, n: int) -> Any:
    data = table(rng, n)
    mean = np.exp(0.7 + 0.5 * _line(data)).to_numpy()
    y = rng.poisson(mean)
    while (zero := y == 0).any():
        y[zero] = rng.poisson(mean[zero])
    return _checked(data, y, family)


def mistyped(family: str, rng: Generator, n: int) -> Any:
    """The first row's x, which is about 50, has its decimal point one place out, either way."""
    data = table(rng, n)
    y = _response(family, _line(data), rng)
    data["x"] = 50 + 5 * data.x
    data.loc[0, "x"] *= rng.choice([0.1, 10.0])
    return _checked(data, y, family)


def curve_in_time(
    x_of: Callable[[Generator, int], Any], family: str, rng: Generator, n: int
) -> Any:
    data = table(rng, n).assign(x=x_of(rng, n))
    scaled = (data.x - data.x.mean()) / data.x.std()
    bend = scaled**2 - np.polyval(np.polyfit(scaled, scaled**2, 1), scaled)
    y = _response(family, 0.6 * scaled - 0.4 * data.z + 0.45 * bend / bend.std(), rng)
    return _checked(data, y, family, *KEYWORDS)


def _capped(y: Any) -> Any:
    return np.minimum(y, np.quantile(y, 0.85, method="nearest"))


EVERY, GAUSSIAN = tuple(FAMILIES), ("gaussian",)
# Each fault: its generator, the right first finding, and the families in which it can occur.
FAULTS: dict[str, tuple[Callable[..., Any], str, tuple[str, ...]]] = {
    "autocorrelation of 0.3": (autocorrelated, "dependence(t)", EVERY),
    "season": (partial(added, _season, ("time",)), "dependence(t)", EVERY),
    "intraclass correlation of 0.25": (
        partial(added, _levels, ("groups",)),
        "dependence(g)",
        EVERY,
    ),
    "random slope": (partial(added, _slopes, ("groups",)), "dependence(g)", EVERY),
    "spatial field": (partial(added, _field, ("space",)), "dependence(east, north)", EVERY),
    "step": (partial(added, lambda data, rng: 1.6 * (data.x > 0.3), ()), "mean(x)", EVERY),
    "needs a log": (partial(recorded, lambda y: np.exp(2 + 0.4 * y)), "response", GAUSSIAN),
    "ceiling": (partial(recorded, _capped), "response", ("gaussian", "poisson")),
    "five-point rating": (
        partial(recorded, lambda y: 1 + np.digitize(y, [-1.5, -0.5, 0.4, 1.4])),
        "response",
        GAUSSIAN,
    ),
    "coarse rounding": (partial(recorded, lambda y: 15 * np.rint(y / 1.5)), "response", GAUSSIAN),
    "count that cannot be zero": (never_zero, "response", ("poisson",)),
    "mistyped predictor": (mistyped, "influence", EVERY),
}
CURVES = {
    "x normal": partial(curve_in_time, lambda rng, n: rng.normal(size=n), "gaussian"),
    "x skewed": partial(curve_in_time, lambda rng, n: rng.gamma(2, size=n), "gaussian"),
    "x is the time": partial(curve_in_time, lambda rng, n: np.arange(n), "gaussian"),
}
CORRECT = {
    **{
        f"{name}, all three keywords": partial(
            added, lambda data, rng: 0.0, tuple(KEYWORDS), family
        )
        for family, name in FAMILIES.items()
    },
    "whole numbers, sd 3": partial(recorded, lambda y: np.rint(50 + 3 * y), "gaussian"),
    "two decimals, sd 1": partial(recorded, lambda y: np.round(5 + y, 2), "gaussian"),
}


def _with_its_row(model: Any, rng: int) -> Any:
    """Counts an influence finding only if it names the row that was mistyped."""
    result = first_finding(model, rng)
    is_wrong = any(each.kind == "influence" and 0 not in each.rows for each in result.findings)
    return {"diagnosis": result, "names another row": float(is_wrong)}


def _run(runner: Runner, name: str, scenarios: dict[str, Any]) -> Any:
    method = {"diagnosis": _with_its_row}
    return runner.run(name, scenarios, lambda model: model, method, [ROWS], REPLICATES)


def _first_findings(study: Any) -> pd.DataFrame:
    table = study.to_frame()
    found = table[(table.method == "diagnosis") & table.value.notna()]
    wrong = table[table.method == "names another row"].set_index(["scenario", "replicate"]).value
    found = found.join(wrong.rename("wrong_row"), on=["scenario", "replicate"])
    return found.assign(finding=found.finding.fillna("none").astype(str))


def detection(runner: Runner) -> None:
    scenarios = {
        f"{name}, {family}": partial(make, family)
        for name, (make, _, families) in FAULTS.items()
        for family in families
    }
    study = _run(runner, "real_faults", scenarios)
    found, rows = _first_findings(study), []
    for name, (_, truth, _) in FAULTS.items():
        cells = [found[found.scenario == f"{name}, {family}"] for family in FAMILIES]
        rates = [((cell.finding == truth) & (cell.wrong_row == 0)).mean() for cell in cells]
        rows.append([name, f"`{truth}`", *rates])
    runner.table(
        "real faults", pd.DataFrame(rows, columns=["fault", "finding", *FAMILIES.values()]), 3
    )
    runner.text("real fault failures", failures(study))


def mistakes(runner: Runner) -> None:
    found = _first_findings(_run(runner, "real_faults_curves", CURVES))
    kinds = found.finding.str.partition("(")[0]
    shares = {
        kind: (kinds == kind).groupby(found.scenario, sort=False).mean()
        for kind in ("mean", "influence", "dependence")
    }
    runner.table("true curves", pd.DataFrame(shares).rename_axis("a true curve").reset_index(), 3)
    rates = _run(runner, "real_faults_correct", CORRECT).error_rates()
    rates = rates[rates.method == "diagnosis"][["scenario", "replicates", "rate"]]
    columns = ["a correct model", "data sets", "false alarms"]
    runner.table("real false alarms", rates.set_axis(columns, axis=1), 3)


def main(arguments: list[str] | None = None) -> None:
    runner = Runner.from_command_line(__doc__, arguments)
    detection(runner)
    mistakes(runner)


if __name__ == "__main__":
    main()
