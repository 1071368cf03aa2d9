"""`repair` with several faults planted at once, on correct models, and on whether they matter."""

import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import bayesgof
from bayesgof.remedies.scoring import scale_of
from studies.harness import SEED, Runner

Generator = np.random.Generator

ROWS, FRESH_ROWS, REPLICATES = 250, 2_000, 200
MANY_ROWS, LARGE_REPLICATES = 100_000, 40
FIRST = "y ~ x + z + w"


class Cell(NamedTuple):
    mean: Callable[[pd.DataFrame], Any]
    draw: Callable[[Generator, pd.DataFrame, Any], Any]  # from the table and the mean
    family: str
    true: dict[str, Any] | None = None  # the changes that give the true model


def _table(rng: Generator, n: int) -> pd.DataFrame:
    x, z = rng.uniform(-1.7, 1.7, (2, n))
    return pd.DataFrame({"x": x, "z": z, "w": rng.integers(2, size=n)})


def _line(t: pd.DataFrame) -> Any:
    return 0.6 * t.x - 0.4 * t.z + 0.5 * t.w


def _bent(t: pd.DataFrame) -> Any:
    return _line(t) + 0.55 * (t.x**2 - 1)


def _bent_and_crossed(t: pd.DataFrame) -> Any:
    return _bent(t) + 0.9 * t.z * t.w


def _normal(rng: Generator, t: pd.DataFrame, mean: Any) -> Any:
    return rng.normal(mean)


def _fanned(rng: Generator, t: pd.DataFrame, mean: Any) -> Any:
    return rng.normal(mean, 0.8 * np.exp(0.45 * t.z))


def _lognormal(rng: Generator, t: pd.DataFrame, mean: Any) -> Any:
    return mean * rng.lognormal(-0.125, 0.5, len(t))


def _poisson(rng: Generator, t: pd.DataFrame, mean: Any) -> Any:
    return rng.poisson(mean)


def _overdispersed(rng: Generator, t: pd.DataFrame, mean: Any) -> Any:
    return rng.poisson(rng.gamma(4, mean / 4))


def _binary(rng: Generator, t: pd.DataFrame, mean: Any) -> Any:
    return rng.binomial(1, mean)


_BENT, _CROSSED = "y ~ x + I(x**2) + z + w", "y ~ x + I(x**2) + z * w"
_WIDER = {"family": "negative-binomial"}
CELLS = {
    "Gaussian: curve, spread": Cell(
        _bent, _fanned, "gaussian", {"formula": _BENT, "dispersion": "~ z"}
    ),
    "Gaussian: log, curve, interaction": Cell(
        lambda t: np.exp(2 + 0.5 * _bent_and_crossed(t)),
        _lognormal,
        "gaussian",
        {"formula": _CROSSED.replace("y", "np.log(y)")},
    ),
    "Poisson: overdispersion, curve": Cell(
        lambda t: np.exp(1.8 + 0.6 * _bent(t)),
        _overdispersed,
        "poisson",
        {"formula": _BENT, **_WIDER},
    ),
    "Poisson: overdispersion, curve, interaction": Cell(
        lambda t: np.exp(1.8 + 0.6 * _bent_and_crossed(t)),
        _overdispersed,
        "poisson",
        {"formula": _CROSSED, **_WIDER},
    ),
    "binary: curve, interaction": Cell(
        lambda t: special.expit(2.2 * _bent_and_crossed(t) - 0.5),
        _binary,
        "binomial",
        {"formula": _CROSSED},
    ),
}
CORRECT = {
    "Gaussian": Cell(_line, _normal, "gaussian"),
    "Poisson": Cell(lambda t: np.exp(1.2 + 0.5 * _line(t)), _poisson, "poisson"),
    "binary": Cell(lambda t: special.expit(1.5 * _line(t)), _binary, "binomial"),
}
MATTERS = {
    "Poisson, five times the variance": Cell(
        lambda t: np.exp(1.8 + 0.5 * _line(t)),
        lambda rng, t, mean: rng.poisson(rng.gamma(mean / 4, 4)),
        "poisson",
    ),
    "a bend of 0.05 standard deviations": Cell(
        lambda t: _line(t) + 0.05 * (t.x**2 - np.mean(t.x**2)) / np.std(t.x**2), _normal, "gaussian"
    ),
}


def _drawn(cell: Cell, rng: Generator, n: int) -> pd.DataFrame:
    table = _table(rng, n)
    return table.assign(y=cell.draw(rng, table, cell.mean(table)))


def _held_out(model: Any, fresh: pd.DataFrame) -> float:
    """The mean log likelihood of fresh rows, on the scale of y itself."""
    jacobian = scale_of(bayesgof.residuals(model, rng=0)).log_slope(fresh.y.to_numpy(float))
    return float(np.mean(model._on(fresh)[0].row_log_likelihoods() + jacobian))


def _covered(cell: Cell, data: pd.DataFrame, effects: pd.DataFrame) -> float:
    covered = []
    for row in effects.itertuples():
        ends = map(float, str(row.contrast).split(" → "))
        start, end = (np.mean(cell.mean(data.assign(**{str(row.predictor): x}))) for x in ends)
        covered.append(row.after_low <= end - start <= row.after_high)
    return float(np.mean(covered))


def outcome(name: str, n: int, replicate: int) -> dict[str, Any]:
    cell = (CELLS | CORRECT | MATTERS)[name]
    rng = np.random.default_rng([SEED, zlib.crc32(name.encode()), replicate])
    data = _drawn(cell, rng, n)
    first = bayesgof.fit(FIRST, data, family=cell.family)
    repaired = bayesgof.repair(first, rng=replicate, n_jobs=1)
    found = {"cell": name, "rows": n, "changed": bool(repaired.steps), "matters": repaired.matters}
    if cell.true is None:
        return found
    fresh = _drawn(cell, rng, FRESH_ROWS)
    models = {"first": first, "repaired": repaired.model, "true": first.update(**cell.true)}
    scores = {label: _held_out(model, fresh) for label, model in models.items()}
    kept = data.drop(index=list(repaired.set_aside))
    return {**found, **scores, "covered": _covered(cell, kept, repaired.effects)}


def main(arguments: list[str] | None = None) -> None:
    runner = Runner.from_command_line(__doc__, arguments)

    def run(names: list[str], n: int, replicates: int) -> Any:
        if runner.quick:
            names, n, replicates = names[:1], ROWS, 1
        tasks = [(name, n, k) for k in range(runner.data_sets(replicates)) for name in names]
        return pd.DataFrame(runner.each("repair", outcome, tasks)).groupby("cell", sort=False)

    cells = run(list(CELLS), ROWS, REPLICATES)
    means = cells.mean()
    planted = {
        "data sets": cells.size(),
        "gap closed": (means.repaired - means["first"]) / (means.true - means["first"]),
        "intervals cover": means.covered,
    }
    runner.table("repair planted", pd.DataFrame(planted).rename_axis("faults").reset_index(), 3)
    cells = run(list(CORRECT), ROWS, REPLICATES)
    correct = pd.DataFrame({"data sets": cells.size(), "changed": cells.changed.mean()})
    runner.table("repair correct", correct.rename_axis("a correct model").reset_index(), 3)
    rows = []
    for name, n, count in zip(
        MATTERS, (ROWS, MANY_ROWS), (REPLICATES, LARGE_REPLICATES), strict=True
    ):
        cells = run([name], n, count)
        rows.append([name, f"{n:,}", cells.size().item(), cells.matters.mean().item()])
    runner.table(
        "repair matters", pd.DataFrame(rows, columns=["fault", "rows", "data sets", "matters"]), 3
    )


if __name__ == "__main__":
    main()
