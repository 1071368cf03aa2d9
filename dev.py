"""Set up a virtual environment if need be, then run the demo or the tests. Needs only Python.

python3 dev.py demo             check a linear model of the mandible data
python3 dev.py test [OPTIONS]   run the tests; options go to pytest
python3 dev.py setup            only install what the tests need

The environment is .venv, or the folder named in BAYESGOF_VENV.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / os.environ.get("BAYESGOF_VENV", ".venv")
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
DEMO = [
    "bayesgof",
    "check",
    "case_studies/data/mandible.csv",
    "--formula",
    "np.log(length) ~ age",
    "--query",
    "age <= 28",
]


def run(*arguments: str) -> int:
    return subprocess.call([PYTHON, "-m", *arguments], cwd=ROOT)


def install(target: str) -> None:
    """Install unless this target was already installed from the same requirements."""
    wanted = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))
    stamp = ENVIRONMENT / hashlib.sha256(wanted + f"{ROOT}{target}".encode()).hexdigest()[:16]
    if stamp.exists():
        return
    print(f"Installing into {ENVIRONMENT}; this happens once.", file=sys.stderr, flush=True)
    if not PYTHON.exists():
        venv.create(ENVIRONMENT, with_pip=True)
    quiet = ["--quiet", "--disable-pip-version-check"]
    if run("pip", "install", *quiet, "--constraint", "constraints.txt", "--editable", target):
        sys.exit("The installation failed; pip's message is above.")
    stamp.touch()


def main(command: str = "", *options: str) -> int:
    if command not in ("demo", "test", "setup"):
        sys.exit(__doc__)
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("bayesgof needs Python 3.11 or later.")
    if command == "demo":
        install(".")
        return run(*DEMO, *options)
    install(".[test,pymc,dask]")
    return run("pytest", "-n", "2", "--dist", "worksteal", *options) if command == "test" else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
