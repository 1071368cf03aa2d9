"""Results pickled by a released version load, print, plot and say what they said then."""

import functools
import json
import lzma
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import bayesgof
import freqgof
from tests.cases import ROOT
from uresiduals.models.dependent.base import DependentModel

FOLDER = Path(__file__).parent
LAYOUTS = ["first_layout", "second_layout"]
SAID = {
    layout: json.loads(lzma.decompress((FOLDER / f"{layout}.json.xz").read_bytes()))
    for layout in LAYOUTS
}


@functools.cache
def loaded(layout):
    return pickle.loads(lzma.decompress((FOLDER / f"{layout}.pickle.xz").read_bytes()))


def each_named(*openings):
    cases = [(layout, name) for layout in LAYOUTS for name in SAID[layout]]
    chosen = [case for case in cases if case[1].startswith(openings or "")]
    return pytest.mark.parametrize(("layout", "name"), chosen)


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


@each_named()
def test_each_says_what_it_said(layout, name):
    result, said = loaded(layout)[name], SAID[layout][name]
    assert_same(result.to_dict(), said["dict"])
    assert str(result).splitlines()[0] == with_odds_in_words(said["text"].splitlines()[0])
    assert result._repr_html_()
    assert_same(pickle.loads(pickle.dumps(result)).to_dict(), said["dict"])


@each_named("Report", "Diagnosis")
def test_reports_print_their_findings_and_plot(layout, name):
    result = loaded(layout)[name]
    assert result.findings[0].effect in str(result)
    assert all(ax.has_data() for ax in result.plot().axes)
    assert bayesgof.plots.density(result, ax=Figure().add_subplot()).has_data()


@each_named("Report", "Repair")
def test_a_paragraph_claims_no_version_that_was_not_recorded(layout, name):
    result = loaded(layout)[name]
    report = getattr(result, "before", result)
    assert report.findings[0].effect in result.methods()
    assert "bayesgof (version not recorded)" in result.methods()
    assert "Test battery" in result.details()


@each_named("Residuals", "Report with")
def test_residuals_can_be_checked_again(layout, name):
    result = loaded(layout)[name]
    residuals = getattr(result, "residuals", result)
    assert len(residuals.to_frame()) == 60
    assert bayesgof.check(residuals, n_resamples=9, tolerance=1, rng=0).tests.n == 60


@each_named("Residuals", "Report with")
def test_null_models_give_the_stored_residuals(layout, name):
    result = loaded(layout)[name]
    residuals = getattr(result, "residuals", result)
    if isinstance(residuals.null_model, DependentModel):
        np.testing.assert_allclose(residuals.null_model.bounds(), residuals.bounds, atol=1e-8)
    else:
        assert "mixed" not in str(residuals.specification)


@each_named("FittedModel")
def test_models_can_be_refitted(layout, name):
    model = loaded(layout)[name]
    assert model.update().llf == pytest.approx(model.llf)
    assert model.refit(model.simulate(3, rng=0)).shape == (3, len(model.params))
    np.testing.assert_allclose(model.predict(), model.fittedvalues)
    assert freqgof.smooth(model, n_resamples=19, rng=0).n == 60


@each_named("Repair")
def test_repairs_plot_and_keep_their_model(layout, name):
    repaired = loaded(layout)[name]
    assert repaired.steps[0].finding.effect[1:] in str(repaired)
    assert all(ax.has_data() for ax in repaired.plot().axes)
    assert repaired.model.update().llf == pytest.approx(repaired.model.llf)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_rest_still_work(layout):
    stored = loaded(layout)
    assert "<img" in stored["Report"].to_html()
    assert stored["Comparison"].to_frame().verdict["line"] == "misfit"
    assert stored["BayesFactor"].to_arviz(draws=8).posterior["alpha"].shape == (4, 8)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_they_load_where_nothing_has_been_imported(layout):
    script = "import lzma, pickle, sys; print(len(pickle.load(lzma.open(sys.argv[1]))))"
    command = [sys.executable, "-c", script, FOLDER / f"{layout}.pickle.xz"]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert run.stdout.strip() == str(len(SAID[layout])), run.stderr
