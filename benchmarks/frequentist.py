"""The Cramér-von Mises tests, batched refits beside a statsmodels loop, and the battery."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from statsmodels.othermod.betareg import BetaModel

import freqgof
from benchmarks.timing import seconds
from studies import cvmgof, generators
from studies.harness import Publisher, parser

# Seconds that cvmgof 1.0.3 took at n = 200 with 50 resamples, on the hardware that CI uses.
CVMGOF = {freqgof.alcala: 0.9, freqgof.van_keilegom: 92, freqgof.ducharme_ferrigno: 12}
STATSMODELS = {
    "gaussian": sm.OLS,
    "gamma": lambda y, x: sm.GLM(y, x, sm.families.Gamma(sm.families.links.Log())),
    "beta": BetaModel,
    "poisson": lambda y, x: sm.GLM(y, x, sm.families.Poisson()),
    "binomial": lambda y, x: sm.GLM(y, x, sm.families.Binomial()),
}
REFITS = 1000


def fitted(family: str) -> tuple[Any, np.ndarray]:
    table = generators.CORRECT[family](np.random.default_rng(0), 500)
    return freqgof.fit(data=table, **table.attrs), sm.add_constant(table[generators.NAMES].values)


def smoothing_row(test: Any, model: Any) -> list[object]:
    ours = seconds(lambda seed: test(model, on="response", n_resamples=50, rng=seed), 15)
    return [test.__name__, ours, f"{CVMGOF[test]:g}", f"{CVMGOF[test] / ours:.0f}"]


def refit_row(family: str) -> tuple[list[object], float]:
    model, x = fitted(family)
    responses = model.simulate(REFITS, rng=0)
    build = STATSMODELS[family]
    options = {"disp": 0} if family == "beta" else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        loop = seconds(lambda _: [build(y, x).fit(**options) for y in responses], 1, warm_up=False)
    ours = seconds(lambda _: model.refit(responses))
    return [family, ours, loop, f"{loop / ours:.0f}"], loop


def main(arguments: list[str] | None = None) -> None:
    docs = Publisher(parser(__doc__).parse_args(arguments).write)
    null = cvmgof.generate(cvmgof.DESIGNS["homoscedastic"], 5, np.random.default_rng(0), 200)
    rows = map(partial(smoothing_row, model=null), CVMGOF)
    docs.table(
        "bench cvm",
        pd.DataFrame(rows, columns=["test", "ours (s)", "cvmgof (s)", "times faster"]),
        4,
    )

    refits = {family: refit_row(family) for family in STATSMODELS}
    columns = ["family", "ours (s)", "statsmodels loop (s)", "times faster"]
    docs.table(
        "bench refits", pd.DataFrame([row for row, _ in refits.values()], columns=columns), 3
    )

    gamma = fitted("gamma")[0]
    elapsed = seconds(lambda seed: freqgof.battery(gamma, rng=seed))
    docs.text(
        "bench battery",
        f"The whole battery on the gamma model, with 999 refits, takes {elapsed:.2f} s: "
        f"{elapsed / refits['gamma'][1]:.2f} of the time of the statsmodels refits alone.",
    )


if __name__ == "__main__":
    main()
