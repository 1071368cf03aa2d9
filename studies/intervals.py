"""Coverage of `conf_int` and `predict_interval`, and the size of `lr_test`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from bayesgof import GofError, fit
from studies.harness import SEED, Runner
from uresiduals.conventions.validation import Array

ROWS, GROUP_SIZE, DATA_SETS = 300, 6, 200
_POINTS = np.array([-1.0, 0.0, 1.0])  # of x, at which the intervals are taken
_DRAWS = 100_000  # at each point, for the true mean and the chance within an interval
_SLOPE, _RANDOM_SD, _RHO = 0.5, 0.6, 0.5

Draw = Callable[[np.random.Generator, Array], Array]  # y, from 0.5 x and any random effect


class Setting(NamedTuple):
    draw: Draw
    options: dict[str, Any]
    term: str = ""


def _normal(rng: np.random.Generator, eta: Array) -> Array:
    return eta + rng.normal(size=len(eta))


def _poisson(rng: np.random.Generator, eta: Array) -> Array:
    return rng.poisson(np.exp(2 + eta))


def _negative_binomial(rng: np.random.Generator, eta: Array) -> Array:
    return rng.poisson(rng.gamma(3, np.exp(2 + eta) / 3))


def _gamma(rng: np.random.Generator, eta: Array) -> Array:
    return rng.gamma(3, np.exp(eta) / 3)


def _weibull(rng: np.random.Generator, eta: Array) -> Array:
    return np.exp(eta) * rng.weibull(1.5, len(eta))


def _truncated(rng: np.random.Generator, eta: Array) -> Array:
    counts = stats.poisson(np.exp(1 + eta))
    return counts.ppf(rng.uniform(counts.pmf(0), 1))


def _with_zeros(draw: Draw) -> Draw:
    return lambda rng, eta: draw(rng, eta) * (rng.random(len(eta)) > 0.3)


def _beta(rng: np.random.Generator, eta: Array) -> Array:
    return rng.beta(8 * special.expit(eta), 8 * special.expit(-eta))


def _successes(rng: np.random.Generator, chance: Array) -> Array:
    return rng.binomial(20, chance) / 20


_POISSON, _SERIAL = {"family": "poisson"}, {"serial": "t | g"}
SETTINGS = {
    "dispersion": Setting(
        lambda rng, eta: rng.normal(eta, np.exp(0.6 * eta)), {"dispersion": "~ x"}
    ),
    "student-t": Setting(
        lambda rng, eta: eta + rng.standard_t(5, len(eta)), {"family": "student-t"}
    ),
    "skew-normal": Setting(
        lambda rng, eta: eta + stats.skewnorm.rvs(3, size=len(eta), random_state=rng),
        {"family": "skew-normal"},
    ),
    "gamma": Setting(_gamma, {"family": "gamma"}),
    "lognormal": Setting(lambda rng, eta: rng.lognormal(eta, 0.7), {"family": "lognormal"}),
    "weibull, event": Setting(_weibull, {"family": "weibull", "event": "seen"}),
    "beta": Setting(_beta, {"family": "beta"}),
    "tweedie": Setting(
        lambda rng, eta: rng.gamma(2 * rng.poisson(2 * np.exp(eta / 3)), np.exp(2 * eta / 3)),
        {"family": "tweedie"},
    ),
    "beta-binomial": Setting(
        lambda rng, eta: _successes(rng, _beta(rng, eta)),
        {"family": "beta-binomial", "weights": 20},
    ),
    "ordinal": Setting(
        lambda rng, eta: np.digitize(rng.logistic(eta), np.linspace(-3, 3, 7)),
        {"family": "ordinal"},
    ),
    "zero-inflated negative binomial": Setting(
        _with_zeros(_negative_binomial), {"family": "negative-binomial", "zero_inflation": "~ 1"}
    ),
    "hurdle gamma": Setting(_with_zeros(_gamma), {"family": "gamma", "hurdle": "~ 1"}),
    "truncated Poisson": Setting(_truncated, _POISSON | {"truncated": True}),
    "floor and ceiling": Setting(
        lambda rng, eta: np.clip(_normal(rng, eta), -1, 3), {"floor": -1, "ceiling": 3}
    ),
    "rounding": Setting(lambda rng, eta: np.round(4 * _normal(rng, eta)) / 4, {"rounding": 0.25}),
    "quasi-Poisson": Setting(lambda rng, eta: 3 * _poisson(rng, eta), {"family": "quasi-poisson"}),
    "random level": Setting(_normal, {}, " + (1 | g)"),
    "random level, Poisson": Setting(_poisson, _POISSON, " + (1 | g)"),
    "serial": Setting(_normal, _SERIAL),
}
# A true model, and the changes that make a larger one with the true one on its boundary.
BOUNDARIES: dict[str, tuple[Draw, dict[str, Any], dict[str, Any]]] = {
    "a random level": (_normal, {}, {"formula": "y ~ x + (1 | g)"}),
    "negative binomial against Poisson": (_poisson, _POISSON, {"family": "negative-binomial"}),
    "beta-binomial against binomial": (
        lambda rng, eta: _successes(rng, special.expit(eta)),
        {"family": "binomial", "weights": 20},
        {"family": "beta-binomial"},
    ),
    "zero inflation": (
        lambda rng, eta: _poisson(rng, eta - 1.5),
        _POISSON,
        {"zero_inflation": "~ 1"},
    ),
}


def _table(rng: np.random.Generator) -> pd.DataFrame:
    groups, times = np.divmod(np.arange(ROWS), GROUP_SIZE)
    x, z = rng.normal(size=(2, ROWS))
    return pd.DataFrame({"x": x, "z": z, "g": groups, "t": times})


def _data(setting: Setting, rng: np.random.Generator) -> pd.DataFrame:
    table = _table(rng)
    eta = _SLOPE * table.x.to_numpy()
    if setting.term:
        eta = eta + rng.normal(0, _RANDOM_SD, ROWS // GROUP_SIZE)[table.g]
    table["y"] = setting.draw(rng, eta)
    if "serial" in setting.options:
        lags = np.abs(np.subtract.outer(*[np.arange(GROUP_SIZE)] * 2))
        errors = rng.multivariate_normal(np.zeros(GROUP_SIZE), _RHO**lags, ROWS // GROUP_SIZE)
        table["y"] = eta + errors.ravel()
    if "event" in setting.options:
        followed = rng.exponential(3, ROWS)
        table = table.assign(seen=table.y < followed, y=np.minimum(table.y, followed))
    return table


def _covers(ends: Any, truth: Any) -> float:
    low, high = ends
    return float(np.mean((low <= truth) & (truth <= high)))


def coverage(name: str, data_sets: int) -> dict[str, Any]:
    setting, rng = SETTINGS[name], np.random.default_rng([SEED, *name.encode()])
    effects = rng.normal(0, _RANDOM_SD, _DRAWS) if setting.term else np.zeros(_DRAWS)
    future = np.array([setting.draw(rng, _SLOPE * x + effects) for x in _POINTS], dtype=float)
    ideal = np.quantile(future, [0.025, 0.975], axis=1, method="inverted_cdf")[..., None]
    new, found, refused = pd.DataFrame({"x": _POINTS, "z": 0.0}), [], 0
    for _ in range(data_sets):
        data = _data(setting, rng)
        try:
            model = fit(f"y ~ x + z{setting.term}", data, **setting.options)
            ends, mean = model.conf_int(), model.predict_interval(new, of="mean")
            row = {
                "coefficients": _covers(ends.loc[["x", "z"]].to_numpy().T, [_SLOPE, 0]),
                "mean": _covers((mean.low, mean.high), future.mean(axis=1)),
            }
            if setting.term or "serial" in setting.options:
                row["sd or rho"] = _covers(ends.iloc[-1], _RANDOM_SD if setting.term else _RHO)
            if np.isfinite(model.llf):
                low, high = model.predict_interval(new)[["low", "high"]].to_numpy().T[..., None]
                smaller = model.update(formula=f"y ~ x{setting.term}")
                row["response"] = _covers((low, high), future)
                row["true quantiles"] = _covers(ideal, future)
                row["lr_test keeps"] = float(model.lr_test(smaller).pvalue > 0.05)
            found.append(row)
        except GofError:
            refused += 1
    return {"model": name, **pd.DataFrame(found).mean(), "refused": refused}


def boundary_size(name: str, data_sets: int) -> dict[str, Any]:
    draw, options, changes = BOUNDARIES[name]
    rng, pvalues = np.random.default_rng([SEED, *name.encode()]), []
    for _ in range(data_sets):
        table = _table(rng)
        smaller = fit("y ~ x", table.assign(y=draw(rng, _SLOPE * table.x.to_numpy())), **options)
        pvalues.append(smaller.update(**changes).lr_test(smaller).pvalue)
    return {"test of": name, "lr_test keeps": float(np.mean(np.array(pvalues) > 0.05))}


def main(arguments: list[str] | None = None) -> None:
    runner = Runner.from_command_line(__doc__, arguments)
    count = 1 if runner.quick else runner.data_sets(DATA_SETS)
    table = pd.DataFrame(runner.each("intervals", coverage, [(name, count) for name in SETTINGS]))
    columns = ["coefficients", "sd or rho", "mean", "response", "true quantiles", "lr_test keeps"]
    table.loc[len(table)] = {
        "model": "all",
        **table[columns].mean(),
        "refused": table.refused.sum(),
    }
    runner.table("intervals-coverage", table[["model", *columns, "refused"]], digits=3)
    sizes = runner.each("intervals", boundary_size, [(name, count) for name in BOUNDARIES])
    runner.table("intervals-boundaries", pd.DataFrame(sizes), digits=3)


if __name__ == "__main__":
    main()
