"""Set up a virtual environment if need be, then run one of these. Needs only Python.

python3 dev.py demo               check a linear model of the mandible data
python3 dev.py test [OPTIONS]     run the tests; options go to pytest
python3 dev.py docs [OPTIONS]     build the manual in build/manual; options go to Sphinx
python3 dev.py lowest [OPTIONS]   run some of them on the lowest versions in pyproject.toml
python3 dev.py setup [lowest]     only install what the tests and the manual need

The environment is .venv, or the folder named in BAYESGOF_VENV. The lowest versions get their own,
with "-lowest" after that name. Installing is much quicker where uv is on the path.
"""

import hashlib
import os
import re
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / os.environ.get("BAYESGOF_VENV", ".venv")
LOWEST_ENVIRONMENT = ENVIRONMENT.with_name(f"{ENVIRONMENT.name}-lowest")
DEMO = [
    "bayesgof",
    "check",
    "case_studies/data/mandible.csv",
    "--formula",
    "np.log(length) ~ age",
    "--query",
    "age <= 28",
]
MANUAL = ["sphinx", "--fail-on-warning", "--fresh-env", "--quiet", "docs", "build/manual"]
# Between them these reach every dependency. The packages' own folders give their doctests.
QUICK_TESTS = [
    "bayesgof",
    "freqgof",
    "uresiduals",
    "tests/bayesgof/command",
    "tests/bayesgof/simulation",
    "tests/bayesgof/tables",
    "tests/freqgof/test_published_values.py",
    "tests/uresiduals/adapters/test_statsmodels.py",
    "tests/uresiduals/adapters/test_statsmodels_guard.py",
    "tests/uresiduals/adapters/test_statsmodels_origins.py",
    "tests/uresiduals/fitting/test_fitting.py",
    "tests/uresiduals/formulas",
]


def run(environment: Path, *arguments: str) -> int:
    return subprocess.call([python_in(environment), "-m", *arguments], cwd=ROOT)


def python_in(environment: Path) -> Path:
    return environment / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def project() -> dict:
    import tomllib

    return tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def with_every_extra() -> str:
    return f".[{','.join(project()['optional-dependencies'])}]"


def lowest_versions() -> str:
    """Each `name>=version` that the project declares, as `name==version`."""
    declared = project()
    groups = [declared["dependencies"], *declared["optional-dependencies"].values()]
    floor = re.compile(r"([\w.-]+)(?:\[.*\])? *>= *([\w.]+)[^;]*(;.*)?")
    found = [floor.fullmatch(requirement) for group in groups for requirement in group]
    return "".join(f"{each[1]}=={each[2]}{each[3] or ''}\n" for each in found if each)


def install(environment: Path, target: str, constraints: str) -> None:
    """Install unless this target was already installed from the same requirements."""
    wanted = (ROOT / "pyproject.toml").read_bytes() + f"{constraints}{ROOT}{target}".encode()
    stamp = environment / hashlib.sha256(wanted).hexdigest()[:16]
    if stamp.exists():
        return
    print(f"Installing into {environment}; this happens once.", file=sys.stderr, flush=True)
    python = python_in(environment)
    if not python.exists():
        venv.create(environment, symlinks=os.name != "nt")
    pins = environment / "constraints.txt"
    pins.write_text(constraints, encoding="utf-8")
    request = ["install", "--quiet", "--constraint", os.path.relpath(pins, ROOT), "-e", target]
    uv = shutil.which("uv")
    # uv does not read pip's settings, so pip gets its turn where uv fails.
    if uv is None or subprocess.call([uv, "pip", *request, "--python", python], cwd=ROOT):
        subprocess.run([python, "-m", "ensurepip"], stdout=subprocess.DEVNULL, check=True)
        if run(environment, "pip", *request, "--disable-pip-version-check"):
            sys.exit("The installation failed; pip's message is above.")
    stamp.touch()


def main(command: str = "", *options: str) -> int:
    if command not in ("demo", "test", "docs", "lowest", "setup"):
        sys.exit(__doc__)
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("bayesgof needs Python 3.11 or later.")
    if command == "lowest" or (command, options) == ("setup", ("lowest",)):
        install(LOWEST_ENVIRONMENT, with_every_extra(), lowest_versions())
        # Another Numba would otherwise overwrite the compiled sampler beside the source.
        os.environ["NUMBA_CACHE_DIR"] = str(LOWEST_ENVIRONMENT / "numba")
        if command == "setup":
            return 0
        return run(LOWEST_ENVIRONMENT, "pytest", *QUICK_TESTS, *options)
    pinned = (ROOT / "constraints.txt").read_text(encoding="utf-8")
    if command == "demo":
        install(ENVIRONMENT, ".", pinned)
        return run(ENVIRONMENT, *DEMO, *options)
    install(ENVIRONMENT, with_every_extra(), pinned)
    if command == "setup":
        return 0
    if command == "docs":
        status = run(ENVIRONMENT, *MANUAL, *options)
        if status == 0:
            print(f"The manual starts at {ROOT / 'build' / 'manual' / 'index.html'}")
        return status
    return run(ENVIRONMENT, "pytest", "-n", "2", "--dist", "worksteal", *options)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
