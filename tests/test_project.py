"""The project as a whole: its exports, its wheel, and every example and study."""

import importlib
import os
import pkgutil
import re
import shlex
import subprocess
import sys
import zipfile

import matplotlib.pyplot as plt
import numpy as np
import pytest
from click.testing import CliRunner

import bayesgof
from bayesgof.command.cli import check, main, repair
from docs import pictures
from tests.cases import DATA, ROOT, restricted

PACKAGES = ["uresiduals", "freqgof", "bayesgof"]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize("name", [*PACKAGES, "bayesgof.plots", "bayesgof.simulation"])
def test_every_export_is_in_the_api_page(name):
    module, page = importlib.import_module(name), (ROOT / "docs" / "api.md").read_text("utf-8")
    for export in module.__all__:
        assert getattr(module, export).__doc__, export
        assert re.search(rf"`(\w+\.)?{export}\b", page), export


def test_the_reference_has_every_function_and_record_of_bayesgof():
    """The other packages' pages list their exports by themselves."""
    page = (ROOT / "docs" / "reference" / "bayesgof.rst").read_text("utf-8")
    for export in set(bayesgof.__all__) - {"plots", "simulation"}:
        assert re.search(rf":: {export}$|`{export}`", page, re.MULTILINE), export


@pytest.mark.parametrize("command", [check, repair], ids=lambda command: command.name)
def test_every_flag_is_in_the_command_line_page(command):
    page = (ROOT / "docs" / "command-line.md").read_text("utf-8")
    assert not [
        flag for option in command.params[1:] for flag in option.opts if f"`{flag}" not in page
    ]


def without_figures(text):
    return " ".join(re.sub(r"-?\d+(\.\d+)?", "#", text).split())


def is_excerpt(shown, printed):
    """Whether they are the same but for their figures. Three dots stand for any text."""
    parts = [re.escape(without_figures(part)) for part in shown.split("...")]
    return re.fullmatch(".*".join(parts), without_figures(printed)) is not None


def test_an_excerpt_leaves_out_only_what_it_marks():
    printed = "Misfit. Odds of 12.5 to 1.\nThe mean bends along age.\nSeed 0.\n"
    assert is_excerpt("Misfit. Odds of 13 to 1.\n...\nSeed 0.", printed)
    assert is_excerpt("Misfit. ... along age.\n...", printed)
    assert not is_excerpt("Misfit. ... along age.", printed)
    assert not is_excerpt("Doubtful. ...", printed)
    assert not is_excerpt("... Seed 0. ... along age. ...", printed)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch, capsys):
    """A text block just after an example is its output, or an excerpt of that."""
    text, names = page.read_text(encoding="utf-8"), {"__name__": "example"}
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    assert "-->\n<!-- end -->" not in text
    plt.switch_backend("Agg")
    (tmp_path / "case_studies").symlink_to(DATA.parent)
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```(python|sh)\n(.*?)```(?:\n\n```text\n(.*?)```)?", text, re.DOTALL)
    for language, code, shown in blocks:
        optional = "pymc|bambi|lifelines|sklearn|pyfixest|linearmodels"
        for library in re.findall(rf"^(?:import|from) ({optional})\b", code, re.M):
            pytest.importorskip(library)
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
            printed = capsys.readouterr().out
            assert not shown or is_excerpt(shown, printed), printed
            plt.close("all")
            continue
        for line in re.findall(r"^bayesgof (.*)", code.replace("\\\n", ""), re.MULTILINE):
            result = CliRunner().invoke(main, shlex.split(line))
            assert result.exit_code == 0, result.output


def test_a_picture_is_drawn_by_the_example_before_it(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "```python\nimport matplotlib.pyplot as plt\n```\n![Not drawn here](other.png)\n"
        "```python\nplt.subplots(figsize=(2, 1))[1]\n```\n![Empty axes](axes.png)\n"
    )
    pictures.main([str(page)])
    assert plt.imread(tmp_path / "axes.png").shape[:2] == (110, 220)
    assert not (tmp_path / "other.png").exists()


@pytest.mark.parametrize(
    "name",
    [
        "barrientos_canale",
        "calibration",
        "classes",
        "correct_models",
        "cvmgof",
        "diagnosis",
        "groups",
        "focus",
        "fresh_fits",
        "held_out",
        "mean_only_libraries",
        "intervals",
        "mixed_terms",
        "model_classes",
        "new_models",
        "probabilities",
        "real_data",
        "real_faults",
        "repair",
        "repair_stability",
        "size",
        "survival",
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
        ("dyslexia", None, "{'ceiling': 0.99}"),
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


def test_the_guards_benchmark_names_functions_that_exist():
    from benchmarks.guard import PARTS

    for part in PARTS:
        assert callable(pkgutil.resolve_name(f"uresiduals.adapters.statsmodels.{part}"))
