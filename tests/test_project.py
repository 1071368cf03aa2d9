"""The project as a whole: its exports, its wheel, and every example and study."""

import importlib
import os
import re
import shlex
import subprocess
import sys
import zipfile

import matplotlib
import numpy as np
import pytest
from click.testing import CliRunner

from bayesgof.command.cli import check, main
from tests.cases import DATA, ROOT, restricted

PACKAGES = ["uresiduals", "freqgof", "bayesgof"]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize("name", [*PACKAGES, "bayesgof.plots", "bayesgof.simulation"])
def test_every_export_is_in_the_api_page(name):
    module, page = importlib.import_module(name), (ROOT / "docs" / "api.md").read_text("utf-8")
    for export in module.__all__:
        assert getattr(module, export).__doc__, export
        assert re.search(rf"`(\w+\.)?{export}\b", page), export


def test_every_flag_is_in_the_command_line_page():
    page = (ROOT / "docs" / "command-line.md").read_text("utf-8")
    assert not [
        flag for option in check.params[1:] for flag in option.opts if f"`{flag}" not in page
    ]


def without_figures(text):
    return re.sub(r"-?[\d.]*\d", "#", text).split()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch, capsys):
    """A text block just after an example is its output, up to Monte Carlo error."""
    text, names = page.read_text(encoding="utf-8"), {"__name__": "example"}
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    assert "-->\n<!-- end -->" not in text
    matplotlib.use("Agg")
    (tmp_path / "case_studies").symlink_to(DATA.parent)
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```(python|sh)\n(.*?)```(?:\n\n```text\n(.*?)```)?", text, re.DOTALL)
    for language, code, shown in blocks:
        for library in re.findall(r"^(?:import|from) (pymc|lifelines|sklearn)\b", code, re.M):
            pytest.importorskip(library)
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
            assert not shown or without_figures(capsys.readouterr().out) == without_figures(shown)
            capsys.readouterr()
        for line in re.findall(r"^bayesgof (.*)", code.replace("\\\n", ""), re.MULTILINE) * (
            language == "sh"
        ):
            result = CliRunner().invoke(main, shlex.split(line))
            assert result.exit_code == 0, result.output


@pytest.mark.parametrize(
    "name",
    [
        "barrientos_canale",
        "correct_models",
        "cvmgof",
        "diagnosis",
        "held_out",
        "model_classes",
        "new_models",
        "size",
        "tan_zhu",
    ],
)
def test_each_study_in_quick_mode(name, capsys):
    importlib.import_module(f"studies.{name}").main(["--quick"])
    printed = capsys.readouterr().out
    assert "| --- |" in printed
    assert not re.search(r"failed method: (?!none)", printed)


@pytest.mark.parametrize(
    ("name", "file", "expected"),
    [
        ("mandible", None, "mean(age)"),
        ("ais", None, "groups of sex"),
        ("dyslexia", None, "spread(dyslexia)"),
        ("boston", None, "| 39"),
        ("chromosomes", "gm03563.csv", "47.50"),
        ("films", "csm.csv", "0.7436"),
    ],
)
def test_each_case_study(name, file, expected, capsys):
    importlib.import_module(f"case_studies.{name}").main([str(restricted(file))] if file else [])
    assert expected in capsys.readouterr().out


def test_the_benchmarks_baseline_tells_a_good_fit_from_a_bad_one():
    from bayesgof.mixture.model import Mixture
    from benchmarks.blocked_gibbs import visits_to_null
    from benchmarks.mixture import case

    visits = [
        visits_to_null(Mixture.of(each, each.encoded, "local", 10), 400, np.random.default_rng(0))
        for each in map(case, ["tiny2", "tiny3"])
    ]
    assert visits[0] > 2 * visits[1]


def test_the_wheel_runs_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    script = (
        "import freqgof; from bayesgof.command import cli; "
        "print(cli.__file__, freqgof.__file__); cli.main()"
    )
    result = subprocess.run(
        [
            sys.executable,
            "-c",
            script,
            "check",
            DATA / "mandible.csv",
            "--formula",
            "length ~ age",
            "--html",
            "a.html",
        ],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        capture_output=True,
        text=True,
        check=True,
    )
    assert result.stdout.count(str(tmp_path / "site")) == 2
    assert "<img" in (tmp_path / "a.html").read_text(encoding="utf-8")
