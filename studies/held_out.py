"""New rows, scikit-learn and lifelines: false alarms, and how often a planted change is found."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import bayesgof
from studies.harness import Runner, failures, first_finding

Generator = np.random.Generator

DATA_SETS = 200
NEW_ROWS = 1_000
ROWS = 250
DRIFT = 0.2
BEND = 0.3


def drawn(family: str, rng: Generator, n: int, drift: float) -> pd.DataFrame:
    """`drift` moves each row's mean, in units of that row's standard deviation."""
    x, z = rng.normal(size=(2, n))
    mean = np.exp(1 + 0.4 * x - 0.2 * z)
    if family == "poisson":
        y = rng.poisson(mean + drift * np.sqrt(mean))
    else:
        y = np.log(mean) + drift + rng.normal(size=n)
    return pd.DataFrame({"x": x, "z": z, "y": y})


def on_new_rows(family: str, training: int, drift: float, rng: Generator, n: int) -> Any:
    model = bayesgof.fit("y ~ x + z", drawn(family, rng, training, 0.0), family=family)
    return bayesgof.residuals(model, data=drawn(family, rng, n, drift), rng=rng)


def learner(family: str, features: int, signal: float, bend: float, rng: Generator, n: int) -> Any:
    """A linear estimator of the right family. Only x and z matter, among all the features."""
    from sklearn import linear_model

    names = ["x", "z", *(f"noise {k}" for k in range(features - 2))]
    table = pd.DataFrame(rng.normal(size=(n, features)).clip(-2.5, 2.5), columns=names)
    eta = signal * (table.x - 0.5 * table.z) + bend * (table.x**2 - 1)
    if family == "binomial":
        estimator, y = linear_model.LogisticRegression(), rng.binomial(1, special.expit(2 * eta))
    elif family == "poisson":
        estimator, y = linear_model.PoissonRegressor(alpha=0), rng.poisson(np.exp(1 + eta / 2))
    else:
        estimator, y = linear_model.LinearRegression(), rng.normal(eta)
    return bayesgof.residuals(estimator, X=table, y=y, family=family, rng=rng)


def survival(fitter: str, bend: float, rng: Generator, n: int) -> Any:
    """About a third of the rows are censored, at times that are unrelated to their own."""
    import lifelines

    x, z = rng.normal(size=(2, n)).clip(-2.5, 2.5)
    errors = {
        "Weibull": -0.6 * rng.gumbel(size=n),
        "LogNormal": rng.normal(0, 0.8, n),
        "LogLogistic": rng.logistic(0, 0.45, n),
    }
    lives = np.exp(0.5 * x - 0.25 * z + bend * (x**2 - 1) + errors[fitter])
    followed = rng.exponential(2.5, n)
    data = pd.DataFrame(
        {"x": x, "z": z, "time": np.minimum(lives, followed), "died": lives < followed}
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = getattr(lifelines, f"{fitter}AFTFitter")().fit(data, "time", "died")
    return bayesgof.residuals(model, data=data, rng=rng)


TRAINING = {
    f"{family}, {size:,}": partial(on_new_rows, family, size)
    for family, size in [
        ("gaussian", 10_000),
        ("poisson", 10_000),
        ("gaussian", 4_000),
        ("gaussian", 1_000),
        ("gaussian", 100),
    ]
}
LEARNERS = {
    "LinearRegression": partial(learner, "gaussian", 4, 1.0),
    "PoissonRegressor": partial(learner, "poisson", 4, 1.0),
    "LogisticRegression": partial(learner, "binomial", 4, 0.5),
    "LinearRegression, weak signal": partial(learner, "gaussian", 4, 0.15),
    "LinearRegression, weak signal, 15 features": partial(learner, "gaussian", 15, 0.15),
}
SURVIVAL = {
    f"{name}AFTFitter": partial(survival, name) for name in ("Weibull", "LogNormal", "LogLogistic")
}


def main(arguments: list[str] | None = None) -> None:
    runner = Runner.from_command_line(__doc__, arguments)
    method = {"diagnosis": first_finding}
    problems = []

    def run(name: str, models: Mapping[str, Callable[..., Any]], change: float, rows: int) -> Any:
        names = list(models)[:: len(models) - 1] if runner.quick else list(models)
        scenarios = {each: partial(models[each], change) for each in names}
        size = 60 if runner.quick else rows
        data_sets = DATA_SETS if rows == NEW_ROWS else DATA_SETS // 4
        study = runner.run(
            f"held_out_{name}", scenarios, lambda fit: fit, method, [size], data_sets
        )
        problems.append(failures(study))
        return study

    def flagged(study: Any) -> pd.Series:
        return study.error_rates().set_index("scenario").rate

    same = run("same", TRAINING, 0.0, NEW_ROWS).error_rates().set_index("scenario")
    large = dict(list(TRAINING.items())[:2])
    table = pd.DataFrame({"data sets": same.replicates, "nothing changed": same.rate})
    table["mean moved"] = flagged(run("drift", large, DRIFT, NEW_ROWS))
    runner.table("held-out rows", table.rename_axis("family, training rows").reset_index(), 3)

    models = (LEARNERS if find_spec("sklearn") else {}) | (
        SURVIVAL if find_spec("lifelines") else {}
    )
    if models:
        true = run("true", models, 0.0, ROWS).error_rates().set_index("scenario")
        table = pd.DataFrame({"data sets": true.replicates, "false alarms": true.rate})
        planted = run("bent", models, BEND, ROWS).to_frame().dropna(subset="value")
        table["curve found"] = (planted.finding == "mean(x)").groupby(planted.scenario).mean()
        runner.table("other libraries", table.rename_axis("model").reset_index(), 3)
    runner.text("held-out failures", "\n".join(dict.fromkeys(problems)))


if __name__ == "__main__":
    main()
