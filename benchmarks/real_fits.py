"""`check` on the real fits that it flags, in this version and in an earlier one."""

import json
import pickle
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from bayesgof.mixture.evidence_scale import NO_MISFIT
from benchmarks.mixture import source_of, timer_in
from studies.harness import ROOT, Publisher, parser
from studies.real_cases import CASES, Case, case_named, table_of

SHOWN = 5  # of the slowest fits of each version
WARM_UP = "trees"  # a small fit that is flagged, and so pays for every import and compiled kernel
# Run in either version's folder. For each line, which names a pickled case, it prints the verdict
# and the processor time, or nulls if that version refuses the case.
TIMER = """
import json, pathlib, pickle, sys, time, warnings, bayesgof
warnings.simplefilter("ignore")
for line in sys.stdin:
    case, table = pickle.loads(pathlib.Path(line.strip()).read_bytes())
    try:
        model = bayesgof.fit(data=table, **case["fit"])
        start = time.process_time()
        report = bayesgof.check(model, rng=0, n_jobs=1, **case.get("check", {}))
        found = [report.verdict, time.process_time() - start]
    except (bayesgof.GofError, TypeError):  # the latter is for an argument that came later
        found = [None, None]
    print(json.dumps(found), flush=True)
"""


def checked(timer: "subprocess.Popen[str]", case: Case) -> tuple[str | None, float | None]:
    assert timer.stdin and timer.stdout
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "case.pickle"
        file.write_bytes(pickle.dumps((case, table_of(case))))
        print(file, file=timer.stdin, flush=True)
        verdict, seconds = json.loads(timer.stdout.readline())
    return verdict, seconds


def timed(cases: list[Case], version: str) -> Iterator[dict[str, Any]]:
    """The versions take turns, so both meet the same load."""
    with (
        source_of(version) as earlier,
        timer_in(ROOT, TIMER) as now,
        timer_in(earlier, TIMER) as before,
    ):
        for timer in (now, before):
            checked(timer, case_named(WARM_UP))
        for case in cases:
            verdict, ours = checked(now, case)
            if verdict is None:
                raise RuntimeError(f"This version refuses {case['name']}.")
            is_flagged = verdict != NO_MISFIT
            theirs = checked(before, case)[1] if is_flagged else None
            yield {"fit": case["name"], "flagged": is_flagged, "now": ours, "earlier": theirs}


def resumed(cases: list[Case], version: str, journal: Path) -> pd.DataFrame:
    """Times only the cases that the journal lacks, and adds them to it."""
    with journal.open("a+", encoding="utf-8") as file:
        file.seek(0)
        rows = {row["fit"]: row for row in map(json.loads, file)}
        missing = [case for case in cases if case["name"] not in rows]
        for row in timed(missing, version) if missing else ():
            rows[row["fit"]] = row
            print(json.dumps(row), file=file, flush=True)
    return pd.DataFrame([rows[case["name"]] for case in cases]).astype({"earlier": float})


def publish(docs: Publisher, times: pd.DataFrame) -> None:
    flagged = times[times.flagged]
    both = flagged.dropna().assign(ratio=lambda rows: rows.earlier / rows.now)
    if both.empty:
        raise SystemExit("No fit is both flagged now and checked by the earlier version.")
    slowest = pd.concat([both.nlargest(SHOWN, "earlier"), both.nlargest(SHOWN, "now")])
    table = slowest.drop_duplicates()[["fit", "now", "earlier", "ratio"]]
    columns = ["fit", "now (s)", "earlier (s)", "times faster"]
    docs.table("bench real fits", table.set_axis(columns, axis=1))
    now, earlier = flagged.now.max(), both.earlier.max()
    docs.text(
        "bench real fits slowest",
        f"Of the {len(times)} fits timed, {len(flagged)} are flagged, and the earlier version "
        f"checks {len(both)} of those. The slowest takes {now:.1f} s, which is {now / earlier:.2f} "
        f"of the earlier version's slowest. The median fit is {both.ratio.median():.2f} times as "
        "fast as it was.",
    )


def main(arguments: list[str] | None = None) -> None:
    options = parser(__doc__)
    options.add_argument("--against", default="f57f8b8", help="a folder or git revision")
    options.add_argument("--only", nargs="+", choices=[c["name"] for c in CASES], metavar="FIT")
    options.add_argument("--most", type=int, help="at most this many fits, evenly spread")
    options.add_argument("--journal", type=Path, help="keep the times in this file, and resume it")
    given = options.parse_args(arguments)
    cases = [case_named(name) for name in given.only] if given.only else CASES
    cases = cases[:: max(len(cases) // (given.most or len(cases)), 1)][: given.most]
    with tempfile.TemporaryDirectory() as folder:
        times = resumed(cases, given.against, given.journal or Path(folder) / "times.jsonl")
    publish(Publisher(given.write), times)


if __name__ == "__main__":
    main()
