"""Correct models whose plain residuals look wrong: false alarms, and a planted curve."""

import re
import warnings
from collections.abc import Callable
from functools import cache, partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import bayesgof
from studies.harness import DOCS, Runner, failures, first_finding

Generator = np.random.Generator

ROWS = 300
DATA_SETS = 200
BEND = 0.25


@cache
def printed_recipe() -> Callable[..., Any]:
    """The function that the manual gives to simulators with group effects, run from its text."""
    page = (DOCS / "models.md").read_text(encoding="utf-8")
    blocks = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    names: dict[str, Any] = {}
    exec(next(code for code in blocks if "def draw_effects" in code), names)
    return names["draw_effects"]


def grouped(family: str, size: int, rng: Generator, n: int, bend: float) -> pd.DataFrame:
    """A response with a level for each group of `size` rows."""
    g = np.arange(n) // size
    x = rng.normal(size=n).clip(-2.5, 2.5)
    level = rng.normal(size=g[-1] + 1)[g]
    curve = bend * (x**2 - 1)
    mean = np.exp(2 + 0.3 * x + 0.5 * level + curve)
    draws = {
        "gaussian": lambda: x + level + curve + 0.7 * rng.normal(size=n),
        "poisson": lambda: rng.poisson(mean),
        "gamma": lambda: rng.gamma(4, mean / 4),
        "negative-binomial": lambda: rng.negative_binomial(8, 8 / (8 + mean)),
    }
    return pd.DataFrame({"g": g, "x": x, "y": draws[family]()})


def mixed(data: pd.DataFrame, rng: Generator) -> Any:
    return smf.mixedlm("y ~ x", data, groups="g").fit(method=["bfgs", "powell"])


def poisson_dummies(data: pd.DataFrame, rng: Generator) -> Any:
    return smf.glm("y ~ x + C(g)", data, family=sm.families.Poisson()).fit()


def dummies(family: str, data: pd.DataFrame, rng: Generator) -> Any:
    return bayesgof.fit("y ~ x + C(g)", data, family=family)


def simulated_normal(data: pd.DataFrame, rng: Generator) -> Any:
    result = mixed(data, rng)
    y, fixed, sd = data.y.to_numpy(), result.predict(), np.sqrt(result.scale)
    effects = printed_recipe()(
        lambda effect: stats.norm.logpdf(y, fixed + effect, sd),
        data.g.to_numpy(),
        np.sqrt(result.cov_re.iloc[0, 0]),
        rng,
    )
    draws = rng.normal(fixed + effects, sd, (250, len(y)))
    return bayesgof.residuals(y=y, simulations=draws, predictors=data[["x"]], rng=rng)


def simulated_counts(data: pd.DataFrame, rng: Generator) -> Any:
    """A Poisson mixed model, estimated from its means and its products within groups."""
    y, g = data.y.to_numpy(), data.g.to_numpy()
    mean = bayesgof.fit("y ~ x", data, family="poisson").fittedvalues.to_numpy()
    seen, expected = ((np.bincount(g, v) ** 2).sum() - (v**2).sum() for v in (y, mean))
    variance = max(np.log(seen / expected), 1e-4)
    fixed = np.log(mean) - variance / 2
    effects = printed_recipe()(
        lambda effect: stats.poisson.logpmf(y, np.exp(fixed + effect)), g, np.sqrt(variance), rng
    )
    draws = rng.poisson(np.exp(fixed + effects), (250, len(y)))
    return bayesgof.residuals(y=y, simulations=draws, predictors=data[["x"]], rng=rng)


def bambi_mixed(data: pd.DataFrame, rng: Generator) -> Any:
    from studies.bambi_fits import mixed_fit

    return mixed_fit(data, "poisson", int(rng.integers(2**32)))


def rainfall(rng: Generator, n: int, bend: float) -> pd.DataFrame:
    x = rng.normal(size=n).clip(-2.5, 2.5)
    amount = rng.gamma(6, np.exp(0.3 * x + bend * (x**2 - 1)) / 6)
    return pd.DataFrame({"x": x, "y": amount * (rng.random(n) > 0.25)})


class Rain:
    """A user's own class: dry days, and a gamma regression for the others."""

    def __init__(self, data: pd.DataFrame, rng: Generator) -> None:
        self.y = data.y.to_numpy()
        self.predictors = data[["x"]].reset_index(drop=True)
        intercept, slope, log_dispersion = bayesgof.fit(
            "y ~ x", data[data.y > 0], family="gamma"
        ).params
        mean = np.exp(intercept + slope * data.x.to_numpy())
        self._amount = stats.gamma(np.exp(-log_dispersion), scale=mean * np.exp(log_dispersion))
        self._dry = np.mean(self.y == 0)

    def cdf(self, y: np.ndarray) -> np.ndarray:
        return self._dry + (1 - self._dry) * self._amount.cdf(y)

    def cdf_below(self, y: np.ndarray) -> np.ndarray:
        return np.where(y == 0, 0.0, self.cdf(y))


# For each model, what draws its table and what fits it.
MODELS: dict[str, tuple[Callable[..., pd.DataFrame], Callable[..., Any]]] = {
    "MixedLM": (partial(grouped, "gaussian", 5), mixed),
    "Poisson GLM with dummies": (partial(grouped, "poisson", 3), poisson_dummies),
    **{
        f"{family} with dummies": (partial(grouped, family, 3), partial(dummies, family))
        for family in ("gaussian", "gamma", "negative-binomial")
    },
    "simulated normal mixed model": (partial(grouped, "gaussian", 3), simulated_normal),
    "simulated Poisson mixed model": (partial(grouped, "poisson", 3), simulated_counts),
    "own class with a point mass": (rainfall, Rain),
}
BAMBI = {"Bambi Poisson mixed model": (partial(grouped, "poisson", 3), bambi_mixed)}
VARIATIONS = [f"{name} with dummies" for name in ("gaussian", "gamma", "negative-binomial")]
ORDERS = ("sorted", "shuffled")


def fitted(name: str, order: str, bend: float, rng: Generator, n: int) -> Any:
    draw, fit = (MODELS | BAMBI)[name]
    data = draw(rng, n, bend)
    data = data.sort_values("y") if order == "sorted" else data.iloc[rng.permutation(n)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return fit(data, rng)


def main(arguments: list[str] | None = None) -> None:
    runner = Runner.from_command_line(__doc__, arguments)
    names = [*MODELS, *(BAMBI if find_spec("bambi") and not runner.quick else ())]
    orders = ORDERS[:1] if runner.quick else ORDERS
    size = ROWS // 5 if runner.quick else ROWS

    def run(bend: float, names: list[str], data_sets: int) -> Any:
        scenarios = {
            f"{name}, {order}": partial(fitted, name, order, bend)
            for name in names
            for order in orders
        }
        method = {"diagnosis": first_finding}
        return runner.run(
            f"correct_models_{bend}", scenarios, lambda fit: fit, method, [size], data_sets
        )

    main_models = [name for name in names if name not in VARIATIONS]
    tables, problems = [], []
    for some, data_sets in ((main_models, DATA_SETS), (VARIATIONS, DATA_SETS // 4)):
        true = run(0.0, some, data_sets)
        table = true.error_rates()[["scenario", "replicates", "rate"]]
        table.columns = ["model and table", "data sets", "false alarms"]
        planted = run(BEND, some, data_sets).to_frame().dropna(subset="value")
        found = (planted.finding == "mean(x)").groupby(planted.scenario)
        table["data sets with a curve"] = table["model and table"].map(found.size())
        table["curve found"] = table["model and table"].map(found.mean())
        tables.append(table)
        problems.append(failures(true))
    runner.table("correct models", pd.concat(tables), 3)
    runner.text("correct model failures", "\n".join(dict.fromkeys(problems)))


if __name__ == "__main__":
    main()
