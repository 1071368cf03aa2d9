"""False alarms and a planted curve, for each kind of model beyond the plain regressions."""

from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import stats

import bayesgof
from studies import statsmodels_fits
from studies.harness import Runner, failures, first_finding

BEND = 0.25


def simulations(count: int, n: int, rng: np.random.Generator, bend: float) -> Any:
    data, rng, eta = statsmodels_fits.base(n, rng, bend)
    y = rng.poisson(np.exp(eta))
    draws = bayesgof.fit("y ~ x + z", data.assign(y=y), family="poisson").simulate(count, rng=rng)
    return bayesgof.residuals(y=y, simulations=draws, predictors=data[["x", "z"]], rng=rng)


def pymc_fit(leave_one_out: bool, n: int, rng: np.random.Generator, bend: float) -> Any:
    """A linear model with flat priors, whose posterior can be drawn from exactly."""
    import arviz
    import pymc as pm

    data, rng, eta = statsmodels_fits.base(n, rng, bend)
    x = data[["x", "z"]].to_numpy()
    y = eta + 0.7 * rng.normal(size=n)
    with pm.Model(coords={"name": ["x", "z"], "row": range(n)}) as model:
        mean = pm.Flat("a") + (
            pm.Data("data", x, dims=("row", "name")) * pm.Flat("b", shape=2)
        ).sum(axis=1)
        pm.Normal("y", mean, pm.HalfFlat("sigma"), observed=y)
    design = np.column_stack([np.ones(n), x])
    best, (squares,), _, _ = np.linalg.lstsq(design, y)
    sigma = np.sqrt(squares / rng.chisquare(n - 4, (400, 1)))
    beta = best + sigma * rng.multivariate_normal(
        np.zeros(3), np.linalg.inv(design.T @ design), 400
    )
    groups = {"posterior": {"a": beta[None, :, 0], "b": beta[None, :, 1:], "sigma": sigma.T}}
    if leave_one_out:
        groups["log_likelihood"] = {"y": stats.norm.logpdf(y, beta @ design.T, sigma)[None]}
    old = arviz.__version__.startswith("0.")
    found = bayesgof.residuals(
        (model, arviz.from_dict(**groups) if old else arviz.from_dict(groups))
    )
    return bayesgof.residuals(found, predictors=data[["x", "z"]])


MODELS = {name: partial(statsmodels_fits.fitted, name) for name in statsmodels_fits.NAMES}
MODELS |= {f"{count} simulations": partial(simulations, count) for count in (5, 250)}
PYMC = {"PyMC": partial(pymc_fit, False), "PyMC, leave-one-out": partial(pymc_fit, True)}


def main(arguments: list[str] | None = None) -> None:
    runner = Runner.from_command_line(__doc__, arguments)
    models = MODELS | (PYMC if find_spec("pymc") and not runner.quick else {})

    def run(bend: float, replicates: int) -> Any:
        scenarios = {
            name: lambda rng, n, make=make: make(n, rng, bend) for name, make in models.items()
        }
        method = {"diagnosis": first_finding}
        return runner.run(
            f"model_classes_{bend}", scenarios, lambda fit: fit, method, [200], replicates
        )

    true = run(0.0, 200)
    table = true.error_rates()[["scenario", "replicates", "rate"]]
    table.columns = ["model", "data sets", "false alarms"]
    planted = run(BEND, 25).to_frame().dropna(subset="value")
    found = (planted.finding == "mean(x)").groupby(planted.scenario).mean()
    runner.table("model classes", table.assign(**{"curve found": table.model.map(found)}), 3)
    runner.text("model class failures", failures(true))


if __name__ == "__main__":
    main()
