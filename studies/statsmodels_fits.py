"""A generator and its fit for each further statsmodels class. `bend` plants a curve in x."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import linalg
from statsmodels.discrete import count_model, truncated_model
from statsmodels.miscmodels.ordinal_model import OrderedModel

Generator = np.random.Generator

FORMULA = "y ~ x + z"
OPTIONS = {"disp": 0, "maxiter": 1000, "method": "bfgs"}


def predictors(n: int, seed: Any) -> tuple[pd.DataFrame, Generator]:
    rng = np.random.default_rng(seed)
    table = {"x": rng.normal(size=n), "z": rng.uniform(-1, 1, n), "g": rng.choice(list("abc"), n)}
    return pd.DataFrame(table), rng


def base(n: int, seed: Any, bend: float) -> tuple[pd.DataFrame, Generator, np.ndarray]:
    data, rng = predictors(n, seed)
    data["x"] = data.x.clip(-2.5, 2.5)
    return data, rng, (0.9 + 0.4 * data.x - 0.3 * data.z + bend * (data.x**2 - 1)).to_numpy()


def _negative_binomial(rng: Generator, mean: np.ndarray, alpha: float = 0.4, power: int = 2) -> Any:
    size = mean ** (2 - power) / alpha
    return rng.poisson(rng.gamma(size, mean / size))


def _generalized_poisson(rng: Generator, mean: np.ndarray, alpha: float = 0.4) -> Any:
    """The total progeny of a Poisson branching process."""
    total = alive = rng.poisson(mean / (1 + alpha))
    while alive.any():
        alive = rng.poisson(alive * alpha / (1 + alpha))
        total = total + alive
    return total


def _poisson(rng: Generator, mean: np.ndarray) -> Any:
    return rng.poisson(mean)


def _counts(model: Any, draw: Callable[..., Any], change: str = "", **keywords: Any) -> Any:
    def fitted(n: int, seed: Any, bend: float) -> Any:
        data, rng, eta = base(n, seed, bend)
        y = draw(rng, np.exp(eta))
        if change == "inflate":
            y = y * (rng.random(n) > 0.25)
        if change == "hurdle":
            while (y == 0).any():
                y = np.where(y == 0, draw(rng, np.exp(eta)), y)
            y = y * (rng.poisson(np.exp(0.2 + 0.3 * data.z)) > 0)
        return model.from_formula(FORMULA, data.assign(y=y), **keywords).fit(**OPTIONS)

    return fitted


def _ordered(n: int, seed: Any, bend: float) -> Any:
    data, rng, eta = base(n, seed, bend)
    y = np.digitize(2.5 * eta + rng.logistic(size=n), [1, 2.2, 3.5])
    return OrderedModel.from_formula(FORMULA, data.assign(y=y), distr="logit").fit(**OPTIONS)


def _tweedie(n: int, seed: Any, bend: float) -> Any:
    data, rng, eta = base(n, seed, bend)
    rate = np.exp(eta / 2) / 0.6
    y = rng.gamma(rng.poisson(rate), np.exp(eta) / rate)
    return smf.glm(FORMULA, data.assign(y=y), family=sm.families.Tweedie(var_power=1.5)).fit()


def _frequencies(n: int, seed: Any, bend: float) -> Any:
    data, rng = predictors(n, seed)
    data = data.assign(x=data.x.round().clip(-2, 2), z=data.z.round())
    data["y"] = rng.poisson(np.exp(0.9 + 0.4 * data.x - 0.3 * data.z + bend * (data.x**2 - 1)))
    table = data.groupby(["x", "z", "y"]).size().reset_index(name="times")
    return smf.glm(FORMULA, table, family=sm.families.Poisson(), freq_weights=table.times).fit()


def _gls(n: int, seed: Any, bend: float) -> Any:
    data, rng, eta = base(n, seed, bend)
    sigma = linalg.toeplitz(0.7 ** np.arange(n))
    y = eta + 0.8 * np.linalg.cholesky(sigma) @ rng.normal(size=n)
    return smf.gls(FORMULA, data.assign(y=y), sigma=sigma).fit()


def _mixed(n: int, seed: Any, bend: float) -> Any:
    data, rng, eta = base(n, seed, bend)
    group = rng.integers(n // 8, size=n)
    level, slope = rng.normal(size=(2, n // 8))
    y = eta + level[group] + 0.8 * slope[group] * data.z + 0.6 * rng.normal(size=n)
    model = smf.mixedlm(FORMULA, data.assign(y=y, group=group), groups="group", re_formula="~ z")
    return model.fit(method=["bfgs", "powell"])


_FITS = {
    "NegativeBinomialP": _counts(
        sm.NegativeBinomialP, lambda rng, mean: _negative_binomial(rng, mean, 1.0, 1), p=1
    ),
    "GeneralizedPoisson": _counts(sm.GeneralizedPoisson, _generalized_poisson),
    "ZeroInflatedPoisson": _counts(count_model.ZeroInflatedPoisson, _poisson, "inflate"),
    "ZeroInflatedNegativeBinomialP": _counts(
        count_model.ZeroInflatedNegativeBinomialP, _negative_binomial, "inflate"
    ),
    "ZeroInflatedGeneralizedPoisson": _counts(
        count_model.ZeroInflatedGeneralizedPoisson, _generalized_poisson, "inflate", p=1
    ),
    "TruncatedLFPoisson": _counts(truncated_model.TruncatedLFPoisson, _poisson),
    "TruncatedLFNegativeBinomialP": _counts(
        truncated_model.TruncatedLFNegativeBinomialP, _negative_binomial
    ),
    "HurdlePoisson": _counts(truncated_model.HurdleCountModel, _poisson, "hurdle"),
    "HurdleNegativeBinomial": _counts(
        truncated_model.HurdleCountModel, _negative_binomial, "hurdle", dist="negbin"
    ),
    "OrderedModel": _ordered,
    "Tweedie": _tweedie,
    "FrequencyWeights": _frequencies,
    "GLS": _gls,
    "MixedLM": _mixed,
}
NAMES = list(_FITS)


def fitted(name: str, n: int, seed: Any, bend: float = 0.0) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return _FITS[name](n, seed, bend)
