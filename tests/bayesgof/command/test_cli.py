"""The command: its answers, its exit status, and the files that it writes."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import bayesgof
from bayesgof.command.cli import main
from tests.cases import DATA, mandible, simulated

MANDIBLE = [DATA / "mandible.csv", "--formula", "np.log(length) ~ age", "--query", "age <= 28"]


def run(*arguments, **options):
    return CliRunner().invoke(
        main, ["check", *map(str, arguments)], catch_exceptions=False, **options
    )


def test_json_matches_the_library():
    printed = json.loads(run(*MANDIBLE, "--json", "--seed", 3).stdout)
    expected = bayesgof.check(bayesgof.fit("np.log(length) ~ age", mandible()), rng=3)
    assert (printed["n"], printed["log10_bf"]) == (158, expected.log10_bf)
    assert printed["notes"] == ["The query kept 158 of 167 rows."]


def test_details_and_methods():
    printed = run(*MANDIBLE, "--details", "--methods").stdout
    assert "adjusted p" in printed
    assert "A query selected 158 of 167 rows" in printed.splitlines()[-1]
    as_json = json.loads(run(*MANDIBLE, "--json", "--methods").stdout)
    assert as_json["methods"] == printed.splitlines()[-1]


def test_exit_status():
    assert run(*MANDIBLE).exit_code == 0
    assert run(*MANDIBLE, "--strict").exit_code == 1
    assert (
        run(*MANDIBLE, "--strict", "--formula", "np.log(length) ~ age + np.log(age)").exit_code == 0
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--formula", "length ~ agee"], "Did you mean 'age'"),
        (["--formula", "length ~ (age"], "cannot be read"),
        (["--family", "poison"], "Did you mean 'poisson'"),
        (["--family", "beta"], "outside the support"),
        (["--query", "agee < 3"], "Did you mean 'age'"),
        (["--query", "age > 99"], "keeps none"),
        (["--query", "age"], "true or false"),
        (["--query", "age <"], "cannot be evaluated"),
        (["--weights", "w"], "Unknown column 'w'"),
        (["--plot", "a.gif"], ".png"),
        (["--html", "no/such/folder.html"], "folder that exists"),
        (["--html", "same", "--residuals", "same"], "overwrite --html"),
    ],
)
def test_bad_input(arguments, message):
    result = run(*MANDIBLE, *arguments, "--json")
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_standard_input_with_odd_names_and_a_fault_in_an_unused_column():
    data = simulated("poisson", 80).rename(columns={"x": "dose (mg)", "z": "a.b", "g": "é"})
    data = data.assign(unused=["oops", *range(79)], log_time=0.1)
    data.loc[3, "a.b"] = np.nan
    result = run(
        "-",
        "--formula",
        "y ~ `dose (mg)` + a.b",
        "--family",
        "poisson",
        "--offset",
        "log_time",
        "--also",
        "é",
        "--query",
        "`dose (mg)` < 9 and é != 'none'",
        input=data.to_csv(sep=";", decimal=",").encode("utf-16"),
    )
    assert result.exit_code == 0
    assert "Dropped 1 row of 80" in result.stdout


def test_outputs(tmp_path):
    data = simulated("gaussian", 40).assign(
        **{"=name": ["=1+1", "-2", "@x", "+cmd|' /C calc'!A0"] * 10, "u": "007"}
    )
    data.loc[5, "y"] = np.nan
    data.to_csv(tmp_path / "in.csv", index=False)
    paths = {
        name: tmp_path / f"out.{kind}"
        for name, kind in {"html": "html", "plot": "png", "residuals": "csv"}.items()
    }
    flags = [part for name, path in paths.items() for part in (f"--{name}", path)]
    assert (
        run(tmp_path / "in.csv", "--formula", "y ~ x", "--query", "g != 'a'", *flags).exit_code == 0
    )
    assert paths["html"].read_text(encoding="utf-8").startswith("<!DOCTYPE html>")
    assert paths["plot"].read_bytes().startswith(b"\x89PNG")
    written, kept = (
        pd.read_csv(paths["residuals"], dtype={"u": str}),
        data.query("g != 'a'").dropna(),
    )
    assert written["'=name"][:4].tolist() == ["'=1+1", "-2", "'@x", "'+cmd|' /C calc'!A0"]
    assert set(written.u) == {"007"}
    assert written.residual_u.dropna().index.tolist() == kept.index.tolist()
    np.testing.assert_allclose(
        written.residual_u.dropna(), bayesgof.residuals(bayesgof.fit("y ~ x", kept)).u
    )


@pytest.mark.parametrize("flag", ["--html", "--residuals"])
def test_no_output_overwrites_the_input(tmp_path, flag):
    source, link = tmp_path / "in.csv", tmp_path / "link.csv"
    source.write_bytes(before := (DATA / "mandible.csv").read_bytes())
    link.symlink_to(source)
    result = run(source, "--formula", "length ~ age", flag, link)
    assert result.exit_code == 2
    assert "overwrite the input" in result.stderr
    assert source.read_bytes() == before


def test_names_and_cells_are_never_evaluated_or_obeyed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "open('ran', 'w')"
    data = simulated("gaussian", 60).assign(**{code: lambda t: t.x**2, "g": [code, "\x1b[2J"] * 30})
    data["y"] += 3 * data[code]
    result = run(
        "-",
        "--formula",
        "y ~ x",
        "--also",
        code,
        "--also",
        "g",
        "--text",
        "g",
        "--query",
        f"`{code}` >= 0",
        input=data.to_csv(),
    )
    assert result.exit_code == 0
    assert "\x1b" not in result.output
    assert not list(tmp_path.iterdir())


def test_help_imports_nothing_heavy():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "bayesgof", "check", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "--formula" in result.stdout
    assert "numpy" not in result.stderr


def test_an_untidy_file_keeps_its_marks_and_row_numbers(tmp_path):
    data = simulated("gaussian", 80).assign(share="45.8%")
    data.loc[10, "y"], data.loc[20, "g"] = 30, "A"
    data.to_csv(tmp_path / "in.csv", sep=";", decimal=",", index=False)
    printed = run(tmp_path / "in.csv", "--formula", "y ~ x + g", "--residuals", tmp_path / "o.csv")
    assert "row 12 lies far" in printed.stdout
    assert "'a' and 'A' are different groups" in printed.stdout
    assert pd.read_csv(tmp_path / "o.csv", sep=";", decimal=",").u.dtype == float


def test_a_plain_check_imports_none_of_scipys_slow_modules():
    script = (
        "import sys, bayesgof, bayesgof.command.file_check, bayesgof.mixture.annealed; "
        "print(sorted({'scipy.stats', 'scipy.optimize', 'scipy.interpolate'} & set(sys.modules)))"
    )
    run = subprocess.run([sys.executable, "-c", script], text=True, capture_output=True, check=True)
    assert run.stdout == "[]\n"
