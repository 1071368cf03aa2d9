"""Does a repair hold on rows that it has not seen, and come back when a few rows are left out?"""

from contextlib import closing
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import bayesgof
from bayesgof.diagnosis.diagnosing import Examination, Run, quiet_numerics
from bayesgof.remedies.candidates import Candidates
from bayesgof.remedies.paths import Path, plainest
from bayesgof.reports.repairing import _searched
from studies.harness import SEED, Runner
from studies.held_out_losses import Losses, excess_losses
from studies.real_cases import CASES, Case, case_named, first_model, table_of
from uresiduals.adapters.dispatch import prepare_request
from uresiduals.adapters.request import Request
from uresiduals.conventions.errors import GofError
from uresiduals.conventions.parallel import Progress
from uresiduals.conventions.seeds import stream

LEAST_ROWS = 100
MAX_STEPS = 6  # the default of `repair`
SUBSAMPLES, SHARE_KEPT = 5, 0.9
STRETCHES = 10  # of a series, whose neighbouring errors are not independent
NOISE = 2.0  # in paired standard errors


class Repaired(NamedTuple):
    first: Any
    model: Any
    kinds: frozenset[str]


@quiet_numerics()
def repaired_on(case: Case, table: pd.DataFrame) -> Repaired:
    """`repair` as far as its model, without the battery, the effects or the second check."""
    first = bayesgof.fit(data=table, **case["fit"])
    residuals, seed = prepare_request(Request(model=first, **case.get("check", {})), 0)
    examination = Examination(residuals, Run(seed=seed, n_jobs=1))
    if not examination.is_flagged:
        return Repaired(first, first, frozenset())
    candidates = Candidates(residuals, residuals.origin)
    with closing(Progress("Repairing", False)) as bar:
        stages = _searched(examination.stages(candidates.start, candidates), MAX_STEPS, bar)
    path = plainest(Path.along(stages, candidates.start, MAX_STEPS), candidates, MAX_STEPS)
    kinds = frozenset(stage.hypothesis.fault.kind for stage in path.stages)
    return Repaired(first, candidates.model_of(path.end) if kinds else first, kinds)


class Rows(NamedTuple):
    """Those that the first model uses."""

    table: pd.DataFrame
    groups: np.ndarray | None
    times: np.ndarray | None
    has_dummies: bool  # for the groups, so that a new group cannot be predicted

    @classmethod
    def of(cls, case: Case) -> "Rows":
        residuals = bayesgof.residuals(first_model(case), rng=0, **case.get("check", {}))
        table = table_of(case).iloc[residuals.rows]
        groups, time = residuals.structure.groups, residuals.structure.time
        if time is not None and time.name in residuals.specification.factors:
            time = None  # with a dummy for each time, no later one can be predicted
        formula = residuals.specification.parsed(table.columns).without_random()
        return cls(
            table=table,
            groups=None if groups is None else pd.factorize(groups.values)[0],
            times=None if time is None else time.values,
            has_dummies=groups is not None and formula.reads(groups.name),
        )

    @property
    def units(self) -> np.ndarray:
        """The independent unit that each row is in."""
        return np.arange(len(self.table)) if self.groups is None else self.groups


def _drawn(units: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    """Whether each row is in a random share of the units."""
    count = units.max() + 1
    return rng.permutation(count)[units] < round(share * count)


def _first_half(rows: Rows, rng: np.random.Generator) -> np.ndarray:
    if rows.groups is not None and not rows.has_dummies:
        return _drawn(rows.groups, 0.5, rng)
    if rows.times is not None:
        return rows.times <= np.median(rows.times)
    return _drawn(np.arange(len(rows.table)), 0.5, rng)


def _held_out_units(rows: Rows, is_held_out: np.ndarray) -> np.ndarray:
    if rows.groups is not None or rows.times is None:
        return rows.units[is_held_out]
    ranks = rows.times[is_held_out].argsort(kind="stable").argsort()
    return ranks * STRETCHES // len(ranks)


def _is_no_worse(excess: np.ndarray | None) -> bool | None:
    """`excess` is the repaired model's loss less the first's, in each unit."""
    if excess is None:
        return None
    if not np.isfinite(excess).all():
        return bool(excess.sum() < 0)
    return bool(excess.mean() <= NOISE * excess.std(ddof=1) / np.sqrt(len(excess)))


def on_half(name: str) -> dict[str, Any]:
    case = case_named(name)
    rows = Rows.of(case)
    is_fitted = _first_half(rows, stream(SEED, name))
    fitted, held_out = rows.table[is_fitted], rows.table[~is_fitted]
    units = _held_out_units(rows, ~is_fitted)
    try:
        first, model, kinds = repaired_on(case, fitted)
        excess = excess_losses(first, model, fitted, held_out, units)
    except GofError as error:
        return {"data": name, "refused": str(error)}
    verdicts = dict(zip(Losses._fields, map(_is_no_worse, excess), strict=True))
    return {"data": name, "is_repaired": bool(kinds), **verdicts}


def kinds_in(name: str, subsample: int | None) -> frozenset[str] | None:
    """The kinds of step on a subsample, or on all rows. None if the first fit is refused."""
    case = case_named(name)
    rows = Rows.of(case)
    table = rows.table
    if subsample is not None:
        table = table[_drawn(rows.units, SHARE_KEPT, stream(SEED, f"{name} {subsample}"))]
    try:
        return repaired_on(case, table).kinds
    except GofError:
        return None


def _names(most: int | None) -> list[str]:
    """In one random order, so that a larger sample holds a smaller one."""
    shuffled = (CASES[k] for k in stream(SEED, "fits").permutation(len(CASES)))
    large = (case["name"] for case in shuffled if first_model(case).nobs >= LEAST_ROWS)
    return list(islice(large, most))


def _row(question: str, results: pd.DataFrame, column: str) -> dict[str, str]:
    def share(answers: pd.Series) -> str:
        count = f"{answers.sum()} of {len(answers)}"
        return f"{count} ({answers.mean():.0%})" if len(answers) else "–"

    asked = results.dropna(subset=column)
    answers = asked[column].astype(bool)
    misses = asked.data[~answers].value_counts().sort_index()
    return {
        "": question,
        "All fits": share(answers),
        "Those that were repaired": share(answers[asked.is_repaired.astype(bool)]),
        "Misses": ", ".join(name if n == 1 else f"{name} ({n})" for name, n in misses.items()),
    }


def _subsamples(runner: Runner, names: list[str]) -> pd.DataFrame:
    draws = range(1 if runner.quick else SUBSAMPLES)
    tasks = [(name, subsample) for name in names for subsample in (None, *draws)]
    kinds = dict(zip(tasks, runner.each("repair_stability", kinds_in, tasks), strict=True))
    return pd.DataFrame(
        {
            "data": name,
            "is_repaired": bool(kinds[name, None]),
            "is_same": kinds[name, draw] is not None and kinds[name, draw] == kinds[name, None],
        }
        for name in names
        for draw in draws
    )


def main(arguments: list[str] | None = None) -> None:
    runner = Runner.from_command_line(__doc__, arguments)
    names = ["prestige"] if runner.quick else _names(runner.most)
    halves = pd.DataFrame(
        runner.each("repair_stability", on_half, [(name,) for name in names]),
        columns=["data", "is_repaired", *Losses._fields, "refused"],
    )
    rows = [
        _row("The other half's log likelihood is no worse", halves, "log_loss"),
        _row("The other half's squared error is no worse", halves, "squared_error"),
        _row("A subsample gets the same kinds of step", _subsamples(runner, names), "is_same"),
    ]
    runner.table("repair stability", pd.DataFrame(rows))
    refused = ", ".join(halves.dropna(subset="refused").data) or "none"
    runner.text(
        "repair stability refusals",
        f"Fits whose first model could not be carried from one half to the other: {refused}.",
    )


if __name__ == "__main__":
    main()
