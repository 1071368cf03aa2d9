"""Data generators for the studies, and the fit that goes with each.

A generator takes a NumPy generator and a number of rows. Its table carries the model to fit in
`attrs`, so that one fitting function serves every scenario.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special

import bayesgof

Generator = np.random.Generator
Make = Callable[..., pd.DataFrame]

NAMES = [f"x{k}" for k in range(1, 11)]
FORMULA = "y ~ " + " + ".join(NAMES)
_CORRELATED = np.linalg.cholesky(linalg.toeplitz(0.7 ** np.arange(4)))


def predictors(rng: Generator, n: int) -> pd.DataFrame:
    """Barrientos and Canale's section 4.1: five normal predictors, the last four correlated, and
    five binary ones."""
    normal = np.column_stack([rng.normal(size=n), rng.normal(size=(n, 4)) @ _CORRELATED.T])
    return pd.DataFrame(np.hstack([normal, rng.integers(2, size=(n, 5))]), columns=NAMES)


def with_model(x: pd.DataFrame, y: Any, formula: str = FORMULA, **options: Any) -> pd.DataFrame:
    table = x.assign(y=y)
    table.attrs = {"formula": formula, **options}
    return table


def fit(table: pd.DataFrame) -> Any:
    """Fit the model that a table carries. The residuals look along every column but y."""
    x = table.drop(columns="y")
    if table.attrs["formula"] == "specified":
        from scipy import stats

        return bayesgof.residuals(y=table.y, dist=stats.norm(), predictors=x, rng=0)
    return bayesgof.residuals(bayesgof.fit(data=table, **table.attrs), predictors=x, rng=0)


def _linear(
    term: Callable[[pd.DataFrame, np.ndarray, Generator], Any], rng: Generator, n: int
) -> pd.DataFrame:
    x = predictors(rng, n)
    return with_model(x, 1 + x.sum(axis=1) + term(x, rng.normal(size=n), rng))


def linear(term: Callable[[pd.DataFrame, np.ndarray, Generator], Any]) -> Make:
    """y = 1 + Σx + term(x, e, rng), for standard normal e, fitted by least squares."""
    return partial(_linear, term)


def _index(x: pd.DataFrame) -> np.ndarray:
    return (0.5 * x.x1 + 0.3 * x.x2 - 0.3 * x.x4 + 0.4 * x.x6 - 0.4 * x.x7).to_numpy()


def inside_unit(y: np.ndarray) -> np.ndarray:
    """Beta draws with a small shape round to exactly 0 or 1."""
    return np.clip(y, 1e-300, 1 - 2.0**-53)


_DRAW: dict[str, Callable[[Generator, np.ndarray], np.ndarray]] = {
    "gaussian": lambda rng, eta: eta + rng.normal(size=len(eta)),
    "gamma": lambda rng, eta: rng.gamma(3, np.exp(eta) / 3),
    "beta": lambda rng, eta: inside_unit(
        rng.beta(10 * special.expit(eta), 10 * special.expit(-eta))
    ),
    "poisson": lambda rng, eta: rng.poisson(np.exp(1 + eta)),
    "binomial": lambda rng, eta: rng.binomial(1, special.expit(eta)),
}


def _generalised(
    family: str, draw: Callable[[pd.DataFrame, np.ndarray, Generator], Any], rng: Generator, n: int
) -> pd.DataFrame:
    x = predictors(rng, n)
    return with_model(x, draw(x, _index(x), rng), family=family)


def generalised(family: str, draw: Callable[[pd.DataFrame, np.ndarray, Generator], Any]) -> Make:
    """y = draw(x, η, rng), fitted with all ten predictors in `family`."""
    return partial(_generalised, family, draw)


CORRECT = {
    family: generalised(family, lambda x, eta, rng, draw=draw: draw(rng, eta))
    for family, draw in _DRAW.items()
}


def _omitted(rng: Generator, n: int) -> pd.DataFrame:
    x = predictors(rng, n).assign(z=rng.normal(size=n))
    return with_model(x, 1 + x[NAMES].sum(axis=1) + 0.35 * x.z + rng.normal(size=n))


def _scale_mixture(x: pd.DataFrame, e: np.ndarray, rng: Generator) -> np.ndarray:
    return e * rng.choice([2, 1, 1, 0.5], len(e))


FITTED = ("fitted value",)

# Each fault: its generator, and the kind and predictors of the right finding.
FIVE_FAULTS: dict[str, tuple[Make, str, tuple[str, ...]]] = {
    "curve": (linear(lambda x, e, rng: 0.25 * x.x1**2 + e), "mean", ("x1",)),
    "interaction": (linear(lambda x, e, rng: 0.35 * x.x1 * x.x2 + e), "interaction", ("x1", "x2")),
    "spread": (linear(lambda x, e, rng: np.exp(0.3 * x.x3) * e), "spread", ("x3",)),
    "skew": (linear(lambda x, e, rng: (rng.gamma(5, size=len(e)) - 5) / np.sqrt(5)), "shape", ()),
    "scale mixture": (linear(_scale_mixture), "shape", ()),
}
MORE_FAULTS: dict[str, tuple[Make, str, tuple[str, ...]]] = {
    "wrong link": (
        generalised(
            "gaussian",
            lambda x, eta, rng: (
                3 * np.exp(0.6 * eta + 0.3 * (x.x8 + x.x9 + x.x3)) + rng.normal(size=len(x))
            ),
        ),
        "mean",
        FITTED,
    ),
    "omitted column": (_omitted, "mean", ("z",)),
    "outliers": (
        linear(lambda x, e, rng: e + 6 * rng.choice([-1, 0, 1], len(e), p=[0.01, 0.98, 0.01])),
        "shape",
        (),
    ),
    "overdispersion": (
        generalised("poisson", lambda x, eta, rng: rng.poisson(rng.gamma(4, np.exp(1 + eta) / 4))),
        "shape",
        (),
    ),
    "excess zeros": (
        generalised(
            "poisson",
            lambda x, eta, rng: rng.poisson(np.exp(1 + eta)) * (rng.random(len(x)) > 0.15),
        ),
        "shape",
        (),
    ),
    "logistic curve": (
        generalised(
            "binomial",
            lambda x, eta, rng: rng.binomial(1, special.expit(eta + 0.9 * (x.x1**2 - 1))),
        ),
        "mean",
        ("x1",),
    ),
    "wave": (linear(lambda x, e, rng: 0.6 * np.sin(3 * x.x2) + e), "mean", ("x2",)),
    "step": (linear(lambda x, e, rng: 1.4 * (x.x1 > 0.3) + e), "mean", ("x1",)),
    "slope by group": (
        linear(lambda x, e, rng: 0.75 * x.x1 * x.x7 + e),
        "interaction",
        ("x1", "x7"),
    ),
    "spread by group": (linear(lambda x, e, rng: (1 + 0.7 * x.x8) * e), "spread", ("x8",)),
    "spread at both ends": (
        linear(lambda x, e, rng: (0.6 + 0.5 * np.abs(x.x1)) * e),
        "spread",
        ("x1",),
    ),
    "two modes": (linear(lambda x, e, rng: e + rng.choice([-1.6, 1.6], len(e))), "shape", ()),
    "uniform errors": (linear(lambda x, e, rng: rng.uniform(-2, 2, len(e))), "shape", ()),
}
