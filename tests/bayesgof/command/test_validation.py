"""The command on a second file of new rows, and the size of a misfit that fails a job."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import bayesgof
from bayesgof.command.cli import main


def rows(seed, n, shift=0.0, bend=0.0, levels=("1", "2", *"ABCDE")):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    y = x + shift + bend * (x**2 - 1) / np.sqrt(2) + rng.normal(size=n)
    return pd.DataFrame({"x": x, "g": rng.choice(levels, n), "y": y, "site": np.arange(n) // 200})


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows(0, 8000).to_csv("old.csv", index=False)
    first = ["check", "old.csv", "--formula", "y ~ x + g", "--max-rows", "50"]
    return lambda *more: CliRunner().invoke(main, [*first, *more], catch_exceptions=False)


def test_new_rows_in_another_format_with_other_levels(run):
    new = rows(1, 200, levels=("1", "2", "3"))
    new.to_csv("new.csv", index=False, sep=";", decimal=",")
    printed = json.loads(run("--new-rows", "new.csv", "--json", "--residuals", "u.csv").stdout)
    known = new[new.g != "3"]
    predicted = bayesgof.fit("y ~ x + g", rows(0, 8000)).predict(known)
    assert printed["n"] == len(known)
    assert printed["calibration"]["difference"] == pytest.approx((known.y - predicted).mean())
    assert pd.read_csv("u.csv", sep=";").iloc[:, 4].isna().tolist() == (new.g == "3").tolist()


def test_an_accent_in_another_encoding_is_the_same_level(run):
    rows(0, 400, levels=("Z\u00fcrich", "Bern")).to_csv("old.csv", index=False)
    rows(1, 60, levels=("Zu\u0308rich", "Bern")).to_csv("new.csv", index=False)
    assert json.loads(run("--new-rows", "new.csv", "--json").stdout)["n"] == 60


def test_only_a_misfit_above_the_limit_fails(run):
    rows(1, 2000, shift=0.2).to_csv("new.csv", index=False)
    new = ("--new-rows", "new.csv")
    passed, failed = (
        run(*new, "--strict", "--fail-above", "0.3"),
        run(*new, "--fail-above", "0.1", "--json"),
    )
    assert (passed.exit_code, failed.exit_code) == (0, 1)
    assert passed.stdout.startswith("Misfit")
    assert "Exit status 0: the misfit costs" in passed.stdout
    assert json.loads(failed.stdout)["exit"]["size"] == pytest.approx(0.2, abs=0.05)


def test_the_size_of_a_bend_is_its_root_mean_square_with_or_without_a_likelihood(run):
    rows(2, 4000, bend=0.3).to_csv("old.csv", index=False)
    for more in ([], ["--assume", "mean", "--groups", "site"]):
        printed = json.loads(run("--fail-above", "0.1", "--json", *more).stdout)
        assert printed["exit"]["size"] == pytest.approx(0.3, abs=0.05)


def test_bad_input(run):
    rows(1, 50).drop(columns="x").to_csv("new.csv", index=False)
    for more, words in [
        (["--new-rows", "new.csv"], "In the file of --new-rows"),
        (["--new-rows", "old.csv"], "another file"),
        (["--new-rows", "new.csv", "--residuals", "new.csv"], "would overwrite the new rows"),
        (["--fail-above", "nan"], "not a finite number"),
    ]:
        result = run(*more)
        assert result.exit_code == 2
        assert words in result.stderr
