"""What the studies share: their options, their files, and their tables in the docs."""

import argparse
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import pandas as pd

from bayesgof.diagnosis.diagnosing import Examination, Run, quiet_numerics
from bayesgof.diagnosis.findings import findings_of
from bayesgof.diagnosis.result import Diagnosis
from bayesgof.faults.case import Case
from bayesgof.faults.naming import first_named
from bayesgof.remedies.candidates import Candidates
from bayesgof.remedies.search import Stage, plain_model
from bayesgof.simulation import Study, simulate
from uresiduals.adapters.dispatch import prepare

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
SEED = 2027


@quiet_numerics()
def first_finding(model: Any, rng: int, n_jobs: int = 1) -> Diagnosis:
    """`diagnose` as far as its verdict and its first finding. Leaving out the refitted advice and
    the later findings changes neither, and saves most of the time."""
    residuals, seed = prepare(model, rng)
    examination = Examination(residuals, Run(seed=seed, n_jobs=n_jobs))
    if not examination.is_flagged:
        return examination.diagnosis(())
    case, hypotheses = examination.case, examination.hypotheses
    first = first_named(hypotheses, partial(_plain_model, case))
    stage = Stage(case=case, hypothesis=first, hypotheses=hypotheses, changes=[], tried=None)
    return examination.diagnosis(findings_of([stage], None, None))


def _plain_model(case: Case) -> Case | None:
    candidates = Candidates.of(case.residuals)
    return None if candidates is None else plain_model(case, candidates.start, candidates)


def markdown(table: pd.DataFrame, digits: int = 2) -> str:
    def cell(value: Any) -> str:
        if isinstance(value, float):
            return "–" if pd.isna(value) else f"{value:.{digits}f}"
        return str(value).replace("|", r"\|")

    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "\n".join("| " + " | ".join(map(cell, row)) + " |" for row in rows)


@dataclass(frozen=True)
class Publisher:
    """Prints results and, if `writes`, puts them in the docs."""

    writes: bool

    def text(self, name: str, text: str) -> None:
        """Replace the block that the docs mark with <!-- name --> and <!-- end -->."""
        print(f"\n{name}\n{text}", flush=True)
        block = re.compile(rf"(<!-- {re.escape(name)} -->\n).*?(<!-- end -->)", re.DOTALL)
        for page in DOCS.rglob("*.md") if self.writes else ():
            before = page.read_text(encoding="utf-8")
            after = block.sub(lambda found: f"{found[1]}{text}\n{found[2]}", before)
            if after != before:
                page.write_text(after, encoding="utf-8")

    def table(self, name: str, table: pd.DataFrame, digits: int = 2) -> None:
        self.text(name, markdown(table, digits))

    def figure(self, name: str, figure: Any) -> None:
        figure.draw_without_rendering()
        if self.writes:
            (DOCS / "figures").mkdir(exist_ok=True)
            figure.savefig(DOCS / "figures" / f"{name}.png", dpi=110)


def parser(description: str | None) -> argparse.ArgumentParser:
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--write", action="store_true", help="put the results in docs/")
    return options


@dataclass(frozen=True)
class Runner(Publisher):
    quick: bool
    scheduler: str | None
    n_jobs: int | None
    most: int | None = None  # data sets in a cell

    @classmethod
    def from_command_line(cls, description: str | None, arguments: list[str] | None) -> "Runner":
        options = parser(description)
        options.add_argument("--quick", action="store_true", help="two small replicates, unsaved")
        options.add_argument("--scheduler", help="the address of a Dask scheduler")
        options.add_argument("--jobs", type=int, help="local processes; by default every core")
        options.add_argument("--most", type=int, help="at most this many data sets in a cell")
        given = options.parse_args(arguments)
        return cls(
            writes=given.write and not given.quick,
            quick=given.quick,
            scheduler=given.scheduler,
            n_jobs=given.jobs,
            most=given.most,
        )

    def data_sets(self, planned: int) -> int:
        return min(planned, self.most or planned)

    def run(
        self,
        name: str,
        generators: Mapping[str, Callable[..., Any]],
        fit: Callable[[Any], Any],
        methods: Mapping[str, Callable[..., Any]],
        sizes: list[int],
        replicates: int,
    ) -> Study:
        """A full run resumes from studies/runs/. Delete its file there after changing the code."""
        return simulate(
            generators,
            fit,
            methods,
            sizes=sizes[:1] if self.quick else sizes,
            replicates=2 if self.quick else self.data_sets(replicates),
            path=None if self.quick else ROOT / "studies" / "runs" / f"{name}.jsonl",
            scheduler=self.scheduler,
            rng=SEED,
            n_jobs=1 if self.quick else self.n_jobs,
        )

    def each(
        self, name: str, function: Callable[..., Any], tasks: list[tuple[Any, ...]]
    ) -> list[Any]:
        """`function` for each task's arguments. A full run keeps the results, and resumes."""
        if self.quick:
            return [function(*task) for task in tasks]
        kept = joblib.Memory(ROOT / "studies" / "runs" / name, verbose=0).cache(function)
        return joblib.Parallel(self.n_jobs or -1)(joblib.delayed(kept)(*task) for task in tasks)


def wide(
    table: pd.DataFrame, index: str | list[str], columns: str, values: str = "rate"
) -> pd.DataFrame:
    """Pivot, keeping rows and columns in the order in which they first appear."""
    return table.pivot_table(values, index, columns, sort=False).reset_index()


def failures(study: Study) -> str:
    table = study.to_frame()
    sets = table.groupby(["scenario", "n", "replicate"], sort=False).error.count() > 0
    counts = sets.groupby(["scenario", "n"], sort=False).sum()
    listed = [
        f"{count} for {scenario} at n = {n}" for (scenario, n), count in counts.items() if count
    ]
    return f"Data sets with a refused fit or a failed method: {'; '.join(listed) or 'none'}."
