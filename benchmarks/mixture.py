"""The Bayes factor at the default tolerance, beside the paper's sampler and the PyMC method."""

import os
import tempfile
from functools import partial
from importlib.util import find_spec

import numpy as np
import pandas as pd

from bayesgof import Residuals, bayes_factor
from bayesgof.mixture.model import Mixture
from benchmarks.blocked_gibbs import visits_to_null
from benchmarks.timing import in_new_process, seconds
from studies import generators
from studies.harness import ROOT, Publisher, parser

ITERATIONS = 15_000
TIMED_ITERATIONS = 200
CASES = (
    "mandible_linear",
    "mandible_quadratic",
    "ais_normal",
    "ais_skew_normal",
    "dyslexia_logit_normal",
    "dyslexia_beta",
    "null_n500",
)


def case(name: str) -> Residuals:
    data = pd.read_csv(ROOT / "tests" / "reference" / "bayes" / f"{name}.csv")
    return Residuals.from_scores(data.u, data.drop(columns="u"))


def heavy_tails() -> Residuals:
    """The paper's scale mixture M12, standardised, on the predictors of null_n500."""
    rng = np.random.default_rng(0)
    u = rng.normal(size=500) * rng.choice([2, 1, 1, 0.5], 500)
    return Residuals.from_scores(u / u.std(), case("null_n500").predictors)


def correct_fit(family: str) -> Residuals:
    return generators.fit(generators.CORRECT[family](np.random.default_rng(0), 500))


def timed(
    residuals: Residuals, repeats: int, warm_up: bool = True, method: str = "tempered"
) -> float:
    return seconds(
        lambda seed: bayes_factor(residuals, method=method, rng=seed), repeats, warm_up=warm_up
    )


def many_rows() -> float:
    rng = np.random.default_rng(0)
    return timed(
        Residuals.from_scores(rng.normal(size=20_000), generators.predictors(rng, 20_000)), 1, False
    )


def row(name: str, residuals: Residuals) -> list[object]:
    # The paper's sampler takes one randomised residual for a discrete row.
    points = Residuals.from_scores(residuals.u, residuals.predictors)
    mixture = Mixture.of(points, points.encoded, "local", 50)
    baseline = seconds(
        lambda seed: visits_to_null(mixture, TIMED_ITERATIONS, np.random.default_rng(seed)), 1
    )
    baseline *= ITERATIONS / TIMED_ITERATIONS
    ours = timed(residuals, 9)
    return [name, mixture.n, mixture.p, ours, f"{baseline:.0f}", f"{baseline / ours:.0f}"]


def main(arguments: list[str] | None = None) -> None:
    docs = Publisher(parser(__doc__).parse_args(arguments).write)
    cases = {name: case(name) for name in CASES} | {"heavy tails": heavy_tails()}
    cases |= {"Poisson": correct_fit("poisson"), "binary": correct_fit("binomial")}
    columns = ["case", "n", "p", "ours (s)", "NumPy baseline (s)", "times faster"]
    docs.table(
        "bench mixture", pd.DataFrame([row(*each) for each in cases.items()], columns=columns), 3
    )

    elapsed, peak = in_new_process(many_rows)
    lines = [
        f"- At n = 20,000 and p = 21 a run takes {elapsed:.0f} s, in a process of {peak:.2f} GB."
    ]
    with tempfile.TemporaryDirectory() as empty:
        os.environ["NUMBA_CACHE_DIR"] = empty
        first = in_new_process(partial(timed, case("tiny1"), 1, False))[0]
        del os.environ["NUMBA_CACHE_DIR"]
    lines.append(f"- The first run, which compiles the sampler, takes {first:.0f} s.")
    for name in ("tiny1", "tiny3", "dyslexia_beta") if find_spec("pymc") else ():
        slow = timed(case(name), 1, name == "tiny1", "pymc")
        ours = timed(case(name), 5)
        lines.append(
            f'- On {name}, `method="pymc"` takes {slow:.1f} s, '
            f'{slow / ours:.0f} times as long as `"tempered"`.'
        )
    docs.text("bench mixture notes", "\n".join(lines))


if __name__ == "__main__":
    main()
