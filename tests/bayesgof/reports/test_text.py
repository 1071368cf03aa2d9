"""The short report, its details, the paragraph for a paper, and what a notebook shows."""

import json
import pickle
import re
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib.style
import numpy as np
import pandas as pd
import pytest
import statsmodels
import statsmodels.formula.api as smf

import bayesgof
from bayesgof import check, compare, fit, repair
from bayesgof.focus.errors import cost_of_few_clusters
from bayesgof.plots.influence import leverage_panel
from bayesgof.plots.subjects import subject_of
from bayesgof.reports import methods
from tests.cases import ROOT
from uresiduals.data.predictors import encode

QUICK = {"rng": 0, "n_jobs": 1, "n_resamples": 19}
NAME = "<b>$x$</b>"


def table(n=160):
    x, z, noise = np.random.default_rng(0).normal(size=(3, n))
    return pd.DataFrame({"x": x, "z": z, "g": np.arange(n) % 40, "y": x + z + 0.6 * x**2 + noise})


@pytest.fixture(scope="module")
def report():
    data = table()
    data.loc[:2, "z"] = np.nan
    return check(smf.ols("y ~ x + z", data).fit(), max_rows=100, **QUICK)


@pytest.fixture(scope="module")
def repaired():
    data = table().rename(columns={"x": NAME})
    return repair(fit(f"y ~ `{NAME}` + z", data), rng=0, n_jobs=1)


def test_one_line_has_the_figures_and_the_details_have_the_rest(report):
    (line,) = [line for line in str(report).splitlines() if "BF" in line or "p =" in line]
    for figure in (report.log10_bf, report.mixture.log10_bf, report.tests.pvalue):
        assert f"{figure:.2f}" in line
    details = report.details()
    assert repr(details) == details == pickle.loads(pickle.dumps(details))
    for part in (report.findings[0].effect, "mean_trend", "Seed 0.", *report.notes):
        assert part in details
    assert "mean_trend" not in str(report)


def test_a_mixture_that_sees_nothing_does_not_speak_for_the_model(report):
    blind = replace(report, mixture=replace(report.mixture, log10_bf=3.0))
    for text in (str(blind), blind.details(), blind._repr_html_()):
        assert "sees nothing" in text
        assert "evidence for the model" not in text
    assert "sees nothing" not in str(replace(report, mixture=replace(blind.mixture, log10_bf=-1)))


def test_only_the_batterys_working_leaves_the_short_report(report):
    assert "dropped 3 rows of 160" in str(report)
    assert "The mixture and the battery used a random 100 of the 157 rows" in str(report)
    note = "1 of 19 refits failed and were left out."
    tests = replace(report.tests, notes=(note,), n_resamples=999, pvalue=0.001)
    noted = replace(report, tests=tests, notes=(*report.notes, note))
    assert note not in str(noted)
    assert note in noted.details()
    assert note in json.dumps(noted.to_dict())
    assert note in str(replace(noted, verdict="no misfit found"))  # they now disagree


def test_the_paragraph_says_what_ran_with_the_versions_of_that_time(report, monkeypatch):
    version, stored = statsmodels.__version__, pickle.dumps(report)
    monkeypatch.setattr(statsmodels, "__version__", "99")
    paragraph = pickle.loads(stored).methods()
    for part in (
        "y ~ x + z (gaussian, identity link)",
        f"statsmodels {version}, on 157 observations",
        "left out 3 rows of 160",
        "2021) on a random 100",
        "did not check correlation in time",
        report.findings[0].effect,
        "over 19 simulations",
        f"bayesgof {bayesgof.__version__}, with seed 0",
    ):
        assert part in paragraph
    assert "No small set of outlying observations" in paragraph
    assert not re.search(r"\n|\w=|Bierens|same data", paragraph)


def test_the_paragraph_of_the_mean_alone_with_a_focus():
    report = check(fit("y ~ x + z", table()), assume="mean", groups="g", focus="z", **QUICK)
    paragraph = report.methods()
    for part in ("Pearson", "40 groups of g", "wild bootstrap", *report.answer._rows()[1][1:]):
        assert part in paragraph
    assert not re.search("Barrientos|Brockwell|Inglot", paragraph)
    assert "by 11% or more, so it may miss a borderline fault" in str(report)


def test_the_paragraph_of_new_rows_and_of_bare_scores():
    data = table()
    paragraph = check(fit("y ~ x", data[:100]), data=data[100:], **QUICK).methods()
    assert "on 60 new observations. It had been fitted to 100" in paragraph
    assert "decide the fit" not in paragraph
    bare = check(bayesgof.Residuals.from_scores(data.z), **QUICK)
    assert "fitted with" not in bare.methods()
    assert "approximate" in bare.methods()
    assert "(approximate)" in str(bare)


def test_a_repairs_paragraph_and_details(repaired):
    for part in (repaired.steps[0].change, repaired.fix["formula"], "chosen on the same data"):
        assert part in repaired.methods()
    for report in (repaired.before, repaired.after):
        assert f"log10 BF {report.log10_bf:.2f}" in repaired.details()
    unchanged = replace(repaired, steps=(), after=repaired.before).methods()
    assert "misfit remains" in unchanged
    assert "same data" not in unchanged


def test_every_citation_is_one_that_the_manual_gives():
    manual = " ".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    manual = " ".join(re.sub(r"'s|[(),]", "", manual).split())
    source = (ROOT / "bayesgof" / "reports" / "methods.py").read_text("utf-8")
    cited = re.findall(r"[(\[;] ?([A-Z][\w, ]+, \d{4})", source)
    assert len(cited) > 10
    assert not [each for each in cited if each.replace(",", "") not in manual]


def test_a_test_that_the_paragraph_has_no_words_for_is_still_named(report):
    row = replace(report.tests.results[0], test="pena_slate")
    assert "(pena slate)" in methods.of_report(
        replace(report, tests=replace(report.tests, results=(row,)))
    )


def test_a_notebook_gets_tables_with_names_as_text_and_a_scoped_style(repaired):
    model, report = repaired.model, repaired.before
    comparison = compare({NAME: model}, **QUICK)
    shown = [model, model.summary(), comparison, report, report.details(), repaired]
    for result in (*shown, repaired.details()):
        page = ElementTree.fromstring(result._repr_html_().replace(" open>", ">"))
        assert page.get("class").split() == ["bayesgof", "tex2jax_ignore", "mathjax_ignore"]
        assert any(NAME in (cell.text or "") for cell in page.iter("td"))
        assert page.find(".//b") is None
        style = re.sub(r"@media[^{]*\{", "", page.find("style").text)
        selectors = ",".join(re.findall(r"([^{}]+)\{", style)).split(",")
        assert all(re.match(r"\s*(div)?\.bayesgof\b", each) for each in selectors)
        assert set(re.findall(r"[ {]color: (\S+);", style)) == {"inherit"}
    assert "<b>" not in repaired.methods()._repr_html_()


def test_the_figure_stays_on_white_in_a_dark_style(report):
    with matplotlib.style.context("dark_background"):
        figure = report.plot()
    assert figure.get_facecolor() == figure.axes[0].get_facecolor() == (1, 1, 1, 1)
    assert figure.axes[0].xaxis.label.get_color() == "black"


@pytest.mark.parametrize(
    ("counts", "words"),
    [
        ([3] * 48, "48 levels of equal size. Checks along it treat the last 29 as one"),
        ([5] * 19 + [2] * 11, "treat the 11 rarest as one"),
        ([5] * 25 + [2] * 5, "treat 11 of them, none larger than the rest, as one"),
        ([1] * 30, "a different value in every row"),
    ],
)
def test_pooled_levels_are_the_rarest_only_if_they_are(counts, words):
    column = np.repeat([f"level {k:02}" for k in range(len(counts))], counts)
    (note,) = encode(pd.DataFrame({"g": column}))[1]
    assert words in note


def test_few_groups_widen_the_second_interval_as_students_t_does():
    assert "31% wider" in cost_of_few_clusters(6)  # 2.571 / 1.960


@pytest.mark.parametrize("farthest", [1.0, 12.0])
def test_the_leverage_caption_names_the_curves_only_when_they_are_drawn(farthest):
    data = table(400)
    data.loc[0, "z"] = farthest
    panel = leverage_panel(subject_of(fit("x ~ z", data), 0))
    is_drawn = any(getattr(mark, "label", "") == "Cook's distance 1" for mark in panel.marks)
    assert ("dashed" in panel.caption) == is_drawn == (farthest > 1)
