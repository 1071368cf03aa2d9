"""The README's command as a whole process, beside a process that only imports statsmodels."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from studies.harness import ROOT, Publisher, parser

IMPORT = ["-c", "import statsmodels.formula.api"]
CHECK = [
    *("-m", "bayesgof", "check", "case_studies/data/mandible.csv"),
    *("--query", "age <= 28"),
    *("--formula", "np.log(length) ~ age"),
]
ROUNDS = 3


def cpu_time(arguments: list[str], numba_cache: str) -> float:
    environment = os.environ | {"NUMBA_CACHE_DIR": numba_cache}
    command = [sys.executable, *arguments]
    before = os.times()
    subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, check=True)
    after = os.times()
    user = after.children_user - before.children_user
    return user + after.children_system - before.children_system


def one_round() -> dict[str, float]:
    """The processes take turns, so that a change in the machine's load affects them all alike."""
    with tempfile.TemporaryDirectory() as folder:
        first = cpu_time(CHECK, folder)
        page = str(Path(folder) / "page.html")
        return {
            "`import statsmodels.formula.api`": cpu_time(IMPORT, folder),
            "`bayesgof check`": cpu_time(CHECK, folder),
            "the same, with `--html`": cpu_time([*CHECK, "--html", page], folder),
            "`bayesgof check`, with an empty cache": first,
        }


def main(arguments: list[str] | None = None) -> None:
    docs = Publisher(parser(__doc__).parse_args(arguments).write)
    times = pd.DataFrame(one_round() for _ in range(ROUNDS)).median()
    table = pd.DataFrame({"process": times.index, "time (s)": times.to_numpy()})
    table["ratio to the import"] = table["time (s)"] / times["`import statsmodels.formula.api`"]
    table["ratio to a later check"] = table["time (s)"] / times["`bayesgof check`"]
    docs.table("bench start-up", table)


if __name__ == "__main__":
    main()
