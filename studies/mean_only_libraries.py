"""The mean alone, through each library: false alarms under wrong variances, and a planted bend."""

import warnings
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import signal, special

import bayesgof
from studies.harness import Runner, failures, first_finding

Generator = np.random.Generator

ROWS = 500
PERIODS = 10
DATA_SETS = 100
BEND = 0.25
AUTOCORRELATION = 0.7


def autocorrelated(rng: Generator, n: int) -> np.ndarray:
    """A stationary series of variance 1 for each firm."""
    shocks = rng.normal(size=(n // PERIODS, PERIODS))
    shocks[:, 1:] *= np.sqrt(1 - AUTOCORRELATION**2)
    return signal.lfilter([1], [1, -AUTOCORRELATION], shocks).ravel()


def clustered(rng: Generator, n: int) -> np.ndarray:
    """Half of the variance of 1 is the firm's."""
    return (np.repeat(rng.normal(size=n // PERIODS), PERIODS) + rng.normal(size=n)) / np.sqrt(2)


def panel(situation: str, bend: float, rng: Generator, n: int) -> pd.DataFrame:
    """Errors have mean 0 and variance 1. Where they are correlated, so is x."""
    dependent = {"clusters": clustered, "autocorrelation": autocorrelated}.get(situation)
    x, z = dependent(rng, n) if dependent else rng.normal(size=n), rng.normal(size=n)
    errors = {
        "fan": lambda: rng.normal(size=n) * np.exp(0.5 * x - 0.25),
        "skew": lambda: rng.exponential(size=n) - 1,
        "heavy tails": lambda: rng.standard_t(3, n) / np.sqrt(3),
        "clusters": lambda: clustered(rng, n),
        "autocorrelation": lambda: autocorrelated(rng, n),
    }[situation]()
    firm, year = np.divmod(np.arange(n), PERIODS)
    eta = 0.5 * x + 0.3 * z + bend * (x**2 - 1)
    # Factors of mean 1 that keep the response in its range, with the same kind of errors
    positive = {
        "fan": lambda: rng.gamma(2 * np.exp(-0.5 * x), np.exp(0.5 * x) / 2),
        "skew": lambda: errors + 1,
        "heavy tails": lambda: 3 * rng.pareto(4, n),
    }.get(situation, lambda: np.exp(0.6 * errors - 0.18))()
    uniform = special.ndtr(errors) if dependent else rng.random(n)
    precision = {"fan": 6 * np.exp(-0.5 * x), "heavy tails": rng.gamma(1, 6, n) + 0.5}
    shapes = precision.get(situation, 4) * special.expit([eta - 1, 1 - eta])
    return pd.DataFrame({"firm": firm, "year": year, "x": x, "z": z}).assign(
        y=eta + errors, amount=np.exp(eta) * positive, share=special.betaincinv(*shapes, uniform)
    )


def gee(data: pd.DataFrame) -> Any:
    return smf.gee("y ~ x + z", "firm", data, cov_struct=sm.cov_struct.Exchangeable()).fit()


def glm(response: str, family: Callable[[], Any], data: pd.DataFrame) -> Any:
    model = smf.glm(f"{response} ~ x + z", data, family=family())
    return model.fit(cov_type="cluster", cov_kwds={"groups": data.firm})


def fixest(function: str, response: str, data: pd.DataFrame) -> Any:
    import pyfixest

    formula = f"{response} ~ x + z | firm + year"
    return getattr(pyfixest, function)(formula, data, vcov={"CRV1": "firm"})


def panel_ols(data: pd.DataFrame) -> Any:
    from linearmodels import PanelOLS

    model = PanelOLS.from_formula("y ~ x + z + EntityEffects", data.set_index(["firm", "year"]))
    return model.fit(cov_type="clustered", cluster_entity=True)


def regressor(data: pd.DataFrame) -> Any:
    from sklearn.linear_model import LinearRegression

    given = {"X": data[["x", "z"]], "y": data.y, "groups": data.firm}
    return bayesgof.residuals(LinearRegression(), assume="mean", rng=0, **given)


# Each with the package that it needs
MODELS: dict[str, tuple[str, Callable[[pd.DataFrame], Any]]] = {
    "GEE, exchangeable": ("statsmodels", gee),
    "Poisson GLM of amounts": ("statsmodels", partial(glm, "amount", sm.families.Poisson)),
    "binomial GLM of shares": ("statsmodels", partial(glm, "share", sm.families.Binomial)),
    "feols": ("pyfixest", partial(fixest, "feols", "y")),
    "fepois": ("pyfixest", partial(fixest, "fepois", "amount")),
    "PanelOLS": ("linearmodels", panel_ols),
    "LinearRegression": ("sklearn", regressor),
}
SITUATIONS = ("fan", "skew", "heavy tails", "clusters", "autocorrelation")


def fitted(name: str, situation: str, bend: float, rng: Generator, n: int) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return MODELS[name][1](panel(situation, bend, rng, n))


def main(arguments: list[str] | None = None) -> None:
    runner = Runner.from_command_line(__doc__, arguments)
    names = [name for name, (package, _) in MODELS.items() if find_spec(package)]
    situations = SITUATIONS[3:4] if runner.quick else SITUATIONS

    def run(bend: float, situations: tuple[str, ...]) -> Any:
        scenarios = {
            f"{name}: {situation}": partial(fitted, name, situation, bend)
            for name in names
            for situation in situations
        }
        method = {"diagnosis": first_finding}
        study = f"mean_only_libraries_{bend}"
        return runner.run(study, scenarios, lambda fit: fit, method, [ROWS], DATA_SETS)

    true, bent = run(0.0, situations), run(BEND, ("clusters",))
    rates = true.error_rates().set_index("scenario")
    planted = bent.to_frame()
    named = (planted.finding == "mean(x)").groupby(planted.scenario).mean()
    table = pd.DataFrame({"model": names, "data sets": rates.replicates.max()})
    for situation in situations:
        table[situation] = [rates.rate[f"{name}: {situation}"] for name in names]
    table["bend named first"] = [named[f"{name}: clusters"] for name in names]
    runner.table("mean only libraries", table)
    problems = dict.fromkeys(map(failures, (true, bent)))
    runner.text("mean only library failures", "\n".join(problems))


if __name__ == "__main__":
    main()
