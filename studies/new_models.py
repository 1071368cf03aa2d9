"""False alarms, the battery's size and a planted curve, for each kind of model that `fit` makes."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import bayesgof
import freqgof
from studies import dependent_rows as dependent
from studies.harness import Runner, failures, first_finding
from studies.statsmodels_fits import base

Generator = np.random.Generator

ROWS = 250
REPLICATES = 200
BEND = 0.25
# With 99 resamples, p <= 0.05 has probability exactly 0.05 if the resampling is right.
RESAMPLES = 99
TRIALS = 10


class Cell(NamedTuple):
    """`draw` takes a generator and the linear predictor, and gives y or a table of columns."""

    draw: Callable[[Generator, np.ndarray], Any]
    options: dict[str, Any]
    formula: str = "y ~ x + z"


def _poisson(rng: Generator, eta: np.ndarray) -> np.ndarray:
    return rng.poisson(np.exp(eta))


def _negative_binomial(rng: Generator, eta: np.ndarray) -> np.ndarray:
    return rng.poisson(rng.gamma(2.5, np.exp(eta) / 2.5))


def _generalized_poisson(rng: Generator, eta: np.ndarray, alpha: float = 0.4) -> np.ndarray:
    """The total progeny of a Poisson branching process."""
    total = alive = rng.poisson(np.exp(eta) / (1 + alpha))
    while alive.any():
        alive = rng.poisson(alive * alpha / (1 + alpha))
        total = total + alive
    return total


def _gamma(rng: Generator, eta: np.ndarray) -> np.ndarray:
    return rng.gamma(3, np.exp(eta) / 3)


def _lognormal(rng: Generator, eta: np.ndarray) -> np.ndarray:
    return rng.lognormal(eta, 0.7)


def _weibull(rng: Generator, eta: np.ndarray) -> np.ndarray:
    return np.exp(eta) * rng.weibull(1.5, len(eta))


def _beta(rng: Generator, eta: np.ndarray) -> np.ndarray:
    mean = special.expit(eta - 1)
    return rng.beta(12 * mean, 12 * (1 - mean))


def _tweedie(rng: Generator, eta: np.ndarray) -> np.ndarray:
    """With the power 1.5 and the dispersion 1."""
    root = np.exp(eta / 2)
    return rng.gamma(rng.poisson(2 * root), root / 2)


def _beta_binomial(rng: Generator, eta: np.ndarray) -> np.ndarray:
    return rng.binomial(TRIALS, _beta(rng, eta)) / TRIALS


def _ordinal(rng: Generator, eta: np.ndarray) -> np.ndarray:
    return 1 + np.digitize(eta + 0.5 * rng.logistic(size=len(eta)), [0.0, 0.6, 1.2, 1.8])


def _normal(rng: Generator, eta: np.ndarray) -> np.ndarray:
    return eta + 0.7 * rng.normal(size=len(eta))


def _with_zeros(draw: Callable[..., Any], rng: Generator, eta: np.ndarray) -> np.ndarray:
    return np.where(rng.random(len(eta)) < 0.25, 0, draw(rng, eta))


def _positive(draw: Callable[..., Any], rng: Generator, eta: np.ndarray) -> np.ndarray:
    y = draw(rng, eta)
    while (zero := y == 0).any():
        y[zero] = draw(rng, eta[zero])
    return y


def _censored(draw: Callable[..., Any], rng: Generator, eta: np.ndarray) -> dict[str, Any]:
    """Rows enter a study at random, which censors about three in ten."""
    time, followed = draw(rng, eta), rng.uniform(0, 9, len(eta))
    return {"y": np.minimum(time, followed), "event": time < followed}


def _inflated(draw: Callable[..., Any], family: str) -> Cell:
    return Cell(partial(_with_zeros, draw), {"family": family, "zero_inflation": "~ 1"})


def _hurdle(draw: Callable[..., Any], family: str) -> Cell:
    return Cell(partial(_with_zeros, partial(_positive, draw)), {"family": family, "hurdle": "~ 1"})


def _grouped(draw: Callable[..., Any], **options: Any) -> Cell:
    return Cell(partial(dependent.random_intercept, draw), options, "y ~ x + z + (1 | g)")


def _sloped(draw: Callable[..., Any], **options: Any) -> Cell:
    return Cell(partial(dependent.random_slope, draw), options, "y ~ x + z + w + (1 + w | g)")


def _serial(response_at: Callable[..., Any], **options: Any) -> Cell:
    return Cell(partial(dependent.serial, response_at), {"serial": "t", **options})


CELLS = {
    "lognormal": Cell(_lognormal, {"family": "lognormal"}),
    "weibull": Cell(_weibull, {"family": "weibull"}),
    "beta-binomial": Cell(_beta_binomial, {"family": "beta-binomial", "weights": TRIALS}),
    "tweedie": Cell(_tweedie, {"family": "tweedie"}),
    "ordinal": Cell(_ordinal, {"family": "ordinal"}),
    "generalized-poisson": Cell(_generalized_poisson, {"family": "generalized-poisson"}),
    "zero-inflated poisson": _inflated(_poisson, "poisson"),
    "zero-inflated negative-binomial": _inflated(_negative_binomial, "negative-binomial"),
    "zero-inflated generalized-poisson": _inflated(_generalized_poisson, "generalized-poisson"),
    "hurdle poisson": _hurdle(_poisson, "poisson"),
    "hurdle negative-binomial": _hurdle(_negative_binomial, "negative-binomial"),
    "hurdle gamma": _hurdle(_gamma, "gamma"),
    "hurdle beta": _hurdle(_beta, "beta"),
    "truncated negative-binomial": Cell(
        partial(_positive, _negative_binomial), {"family": "negative-binomial", "truncated": True}
    ),
    "floor and ceiling": Cell(
        lambda rng, eta: np.clip(_normal(rng, eta), 0, 2), {"floor": 0, "ceiling": 2}
    ),
    "rounded": Cell(lambda rng, eta: np.rint(_normal(rng, eta)), {"rounding": 1}),
    "censored weibull": Cell(partial(_censored, _weibull), {"family": "weibull", "event": "event"}),
    "censored lognormal": Cell(
        partial(_censored, _lognormal), {"family": "lognormal", "event": "event"}
    ),
    "random intercept, gaussian": _grouped(_normal),
    "random intercept, poisson": _grouped(_poisson, family="poisson"),
    "random intercept, binary": _grouped(dependent.binary, family="binomial"),
    "random intercept, negative-binomial": _grouped(_negative_binomial, family="negative-binomial"),
    "random intercept, gamma": _grouped(_gamma, family="gamma"),
    "random intercept, ordinal": _grouped(_ordinal, family="ordinal"),
    "random intercept, zero-inflated poisson": _grouped(
        partial(_with_zeros, _poisson), family="poisson", zero_inflation="~ 1"
    ),
    "random slope, gaussian": _sloped(_normal),
    "random slope, poisson": _sloped(_poisson, family="poisson"),
    "serial, gaussian": _serial(dependent.normal_at),
    "serial, gamma": _serial(dependent.gamma_at, family="gamma"),
    "serial, poisson": _serial(dependent.poisson_at, family="poisson"),
    "serial in groups, binary": Cell(
        partial(dependent.serial, dependent.binary_at, length=dependent.GROUP_SIZE),
        {"family": "binomial", "serial": "t | g"},
    ),
    "serial with a random intercept, gaussian": Cell(
        partial(dependent.serial, dependent.normal_at, length=dependent.GROUP_SIZE, level=0.5),
        {"serial": "t | g"},
        "y ~ x + z + (1 | g)",
    ),
}
# Other families under a kind of model that is studied in full.
VARIATIONS = [
    "hurdle beta",
    "censored lognormal",
    "random intercept, negative-binomial",
    "random intercept, gamma",
    "random intercept, ordinal",
    "random intercept, zero-inflated poisson",
    "random slope, poisson",
    "serial, gamma",
    "serial, poisson",
    "serial in groups, binary",
    "serial with a random intercept, gaussian",
]


def fitted(cell: Cell, bend: float, rng: Generator, n: int) -> Any:
    data, rng, eta = base(n, rng, bend)
    drawn = cell.draw(rng, eta)
    columns = drawn if isinstance(drawn, dict) else {"y": drawn}
    return bayesgof.fit(cell.formula, data.assign(**columns), **cell.options)


def _as_it_is(model: Any) -> Any:
    return model


def _run(runner: Runner, name: str, bend: float, method: Any) -> list[Any]:
    """Each kind of model has the full number of data sets, and its variations a quarter."""
    kinds = [cell for cell in CELLS if cell not in VARIATIONS]
    plans = [(kinds, REPLICATES), (VARIATIONS, REPLICATES // 4)]
    if runner.quick:
        plans = [(kinds[::5], 1)]
    return [
        runner.run(
            f"new_models_{name}",
            {cell: partial(fitted, CELLS[cell], bend) for cell in cells},
            _as_it_is,
            {name: method},
            [ROWS],
            replicates,
        )
        for cells, replicates in plans
    ]


def _failures(studies: list[Any]) -> str:
    return "\n".join(dict.fromkeys(map(failures, studies)))


def battery_size(runner: Runner) -> None:
    battery = partial(freqgof.battery, n_resamples=19 if runner.quick else RESAMPLES)
    studies = _run(runner, "battery", 0.0, battery)
    rates = pd.concat([study.error_rates() for study in studies])
    pooled = ["all together", rates.replicates.sum(), rates.rejected.sum() / rates.replicates.sum()]
    rows = [*rates[["scenario", "replicates", "rate"]].to_numpy(), pooled]
    runner.table("new models size", pd.DataFrame(rows, columns=["model", "data sets", "size"]), 3)
    runner.text("new models size failures", _failures(studies))


def diagnosis(runner: Runner) -> None:
    true = _run(runner, "true", 0.0, first_finding)
    planted = pd.concat(
        [study.to_frame() for study in _run(runner, "planted", BEND, first_finding)]
    )
    table = pd.concat([study.error_rates() for study in true])[["scenario", "replicates", "rate"]]
    table.columns = ["model", "data sets", "false alarms"]
    named = (planted.finding == "mean(x)").groupby(planted.scenario).mean()
    runner.table("new models", table.assign(**{"curve named first": table.model.map(named)}), 3)
    runner.text("new models failures", _failures(true))


def main(arguments: list[str] | None = None) -> None:
    runner = Runner.from_command_line(__doc__, arguments)
    battery_size(runner)
    diagnosis(runner)


if __name__ == "__main__":
    main()
