"""The tables and statsmodels fits that the benchmarks of `check` and `repair` share."""

from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special

FAMILIES = ("gaussian", "gamma", "poisson", "binomial")
PREDICTORS = [f"x{k}" for k in range(1, 11)]
FORMULA = "y ~ " + " + ".join(PREDICTORS)


def table(family: str, n: int, *, bend: float = 0.0, seed: int = 0) -> pd.DataFrame:
    """Five normal predictors and five binary ones. `bend` is a square that the formula lacks."""
    rng = np.random.default_rng(seed)
    x = np.hstack([rng.normal(size=(n, 5)), rng.integers(2, size=(n, 5))])
    eta = x @ [0.5, 0.3, 0, -0.3, 0, 0.4, -0.4, 0, 0, 0] - bend * x[:, 0] ** 2
    data = pd.DataFrame(x, columns=PREDICTORS)
    if family == "gaussian":
        return data.assign(y=eta + rng.normal(size=n))
    if family == "gamma":
        return data.assign(y=rng.gamma(3, np.exp(eta) / 3))
    if family == "poisson":
        return data.assign(y=rng.poisson(np.exp(1 + eta)))
    return data.assign(y=rng.binomial(1, special.expit(eta)))


def fitted(family: str, data: pd.DataFrame) -> Any:
    if family == "gaussian":
        return smf.ols(FORMULA, data).fit()
    families = {
        "gamma": sm.families.Gamma(sm.families.links.Log()),
        "poisson": sm.families.Poisson(),
        "binomial": sm.families.Binomial(),
    }
    return smf.glm(FORMULA, data, family=families[family]).fit()
