"""The README's command as a whole process, beside a process that only imports statsmodels."""

import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.timing import seconds
from studies.harness import ROOT, Publisher, parser

IMPORT = ["-c", "import statsmodels.formula.api"]
CHECK = [
    *("-m", "bayesgof", "check", "case_studies/data/mandible.csv"),
    *("--query", "age <= 28"),
    *("--formula", "np.log(length) ~ age + np.log(age)"),
]


def timed(arguments: list[str]) -> float:
    """The warm-up run also compiles the sampler, if that is needed."""
    command = [sys.executable, *arguments]
    return seconds(lambda _: subprocess.run(command, cwd=ROOT, capture_output=True, check=True))


def main(arguments: list[str] | None = None) -> None:
    docs = Publisher(parser(__doc__).parse_args(arguments).write)
    with tempfile.TemporaryDirectory() as folder:
        times = {
            "`import statsmodels.formula.api`": timed(IMPORT),
            "`bayesgof check`": timed(CHECK),
            "the same, with `--html`": timed([*CHECK, "--html", str(Path(folder) / "page.html")]),
        }
    table = pd.DataFrame({"process": times.keys(), "time (s)": times.values()})
    table["ratio"] = table["time (s)"] / table["time (s)"][0]
    docs.table("bench start-up", table)


if __name__ == "__main__":
    main()
