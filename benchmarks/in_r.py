"""Running a script of R on a table."""

import argparse
import shutil
import subprocess
import tempfile
from pathlib import Path

import pandas as pd

from studies.harness import parser


def options_with_r(description: str | None) -> argparse.Namespace:
    options = parser(description)
    options.add_argument("--rscript", default=shutil.which("Rscript"), help="by default, on PATH")
    options.add_argument("--repeats", type=int, default=5)
    given = options.parse_args()
    if given.rscript is None:
        options.error("Rscript is not on PATH. Give one that has lme4 and DHARMa as --rscript.")
    return given


def numbers_from_r(rscript: str, code: str, data: pd.DataFrame, *arguments: object) -> list[float]:
    """The numbers that `code` prints. It gets the path of the table, and then the arguments."""
    with tempfile.TemporaryDirectory() as folder:
        script, table = Path(folder, "script.R"), Path(folder, "table.csv")
        script.write_text(code)
        data.to_csv(table, index=False)
        command = [rscript, str(script), str(table), *map(str, arguments)]
        done = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True)
    return [float(word) for word in done.stdout.split()]
