"""Results pickled by a released version load, print, plot and say what they said then."""

import json
import lzma
import pickle
import re
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import bayesgof
import freqgof
from tests.cases import ROOT

PICKLES = Path(__file__).with_name("first_layout.pickle.xz")
SAID = json.loads(lzma.decompress(Path(__file__).with_name("first_layout.json.xz").read_bytes()))


@pytest.fixture(scope="module")
def stored():
    return pickle.loads(lzma.decompress(PICKLES.read_bytes()))


def assert_same(found, expected):
    """Equal, except that a figure computed afresh may differ in its last digits."""
    if isinstance(expected, dict):
        assert list(found) == list(expected)
        found, expected = list(found.values()), list(expected.values())
    if isinstance(expected, list):
        for one, other in zip(found, expected, strict=True):
            assert_same(one, other)
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-10)
    else:
        assert found == expected


def with_odds_in_words(line):
    """The release wrote long odds as a power of ten."""
    return re.sub(r"about 10\^([7-9]|\d\d+) to 1", "more than a million to one", line)


@pytest.mark.parametrize("name", SAID)
def test_each_says_what_it_said(stored, name):
    assert_same(stored[name].to_dict(), SAID[name]["dict"])
    assert str(stored[name]).splitlines()[0] == with_odds_in_words(
        SAID[name]["text"].splitlines()[0]
    )
    assert stored[name]._repr_html_()
    assert_same(pickle.loads(pickle.dumps(stored[name])).to_dict(), SAID[name]["dict"])


@pytest.mark.parametrize("name", [name for name in SAID if name.startswith(("Report", "Diag"))])
def test_reports_print_their_findings_and_plot(stored, name):
    result = stored[name]
    assert result.findings[0].effect in str(result)
    assert all(ax.has_data() for ax in result.plot().axes)
    assert bayesgof.plots.density(result, ax=Figure().add_subplot()).has_data()


@pytest.mark.parametrize("name", [name for name in SAID if name.startswith("Residuals")])
def test_residuals_can_be_checked_again(stored, name):
    assert len(stored[name].to_frame()) == 60
    assert bayesgof.check(stored[name], n_resamples=9, tolerance=1, rng=0).tests.n == 60


def test_the_rest_still_work(stored):
    assert "<img" in stored["Report"].to_html()
    assert stored["Comparison"].to_frame().verdict["line"] == "misfit"
    assert stored["BayesFactor"].to_arviz(draws=8).posterior["alpha"].shape == (4, 8)
    model = stored["FittedModel"]
    assert model.update().llf == pytest.approx(model.llf)
    assert model.refit(model.simulate(3, rng=0)).shape == (3, 3)
    assert freqgof.smooth(model, n_resamples=19, rng=0).n == 60


def test_they_load_where_nothing_has_been_imported():
    script = "import lzma, pickle, sys; print(len(pickle.load(lzma.open(sys.argv[1]))))"
    run = subprocess.run(
        [sys.executable, "-c", script, PICKLES], cwd=ROOT, capture_output=True, text=True
    )
    assert run.stdout.strip() == str(len(SAID)), run.stderr
