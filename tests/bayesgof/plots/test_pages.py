"""The pages of a report and of a repair."""

import base64
import html
import os
import pickle
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from bayesgof import fit, repair
from bayesgof.mixture.evidence_scale import odds
from tests.cases import ROOT

NAMES = ["<b>a</b>", "$x_1$", "体重"]


@pytest.fixture(scope="module")
def repaired():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(200, 3)), columns=NAMES)
    data["y"] = (data**2).sum(axis=1) + rng.normal(size=200)
    return repair(fit("y ~ " + " + ".join(f"`{name}`" for name in NAMES), data), rng=0)


def texts_in_images(page):
    images = [base64.b64decode(each) for each in re.findall(r'base64,([^"]*)"', page)]
    return {text for image in images for text in ElementTree.fromstring(image).itertext()}


def test_the_verdict_cause_and_fix_lead_and_the_statistics_are_folded(repaired):
    report = repaired.before
    page, finding = html.unescape(report.to_html()), report.findings[0]
    parts = [report.headline, finding.effect, finding.advice.splitlines()[0], "<img", "<details>"]
    places = [page.index(part) for part in [*parts, "adjusted p", "</details>"]]
    assert places == sorted(places)
    assert "<img" not in report._repr_html_()


def test_names_are_text_in_the_page_and_in_its_images(repaired):
    for page in (repaired.before.to_html(), repaired.to_html()):
        assert "<b>" not in page
    assert "<b>" not in repaired.before._repr_html_()
    assert texts_in_images(repaired.before.to_html()) >= set(NAMES)


def test_a_repair_shows_both_models_the_effects_and_the_code(repaired, tmp_path):
    page = repaired.to_html(tmp_path / "repair.html")
    assert (tmp_path / "repair.html").read_text("utf-8") == page
    for part in (repaired.code.strip(), repaired.conclusion, repaired._effect_table()[1][-1]):
        assert part in html.unescape(page)
    assert {"Before: the data and the model", "after"} <= texts_in_images(page)
    before, after, *_, effects = repaired.plot().axes
    assert before.get_ylim() == after.get_ylim()
    drawn = [points.get_offsets()[:, 0].tolist() for points in effects.collections]
    assert drawn == [repaired.effects.before.tolist(), repaired.effects.after.tolist()]


def test_a_page_does_not_wait_for_matplotlib(repaired):
    script = (
        "import pickle, sys; pickle.load(sys.stdin.buffer).to_html(); "
        "print('matplotlib' in sys.modules)"
    )
    run = subprocess.run(
        [sys.executable, "-c", script],
        input=pickle.dumps(repaired.before),
        cwd=ROOT,
        capture_output=True,
    )
    assert run.stdout.strip() == b"False", run.stderr


def test_long_odds_are_words():
    assert [odds(each) for each in (1.2, -4.5, 5.9999, -270)] == [
        "about 16 to 1",
        "about 32,000 to 1",
        "about 1,000,000 to 1",
        "more than a million to one",
    ]


def test_the_pages_in_a_browser(repaired, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None and not os.environ.get("BAYESGOF_NEEDS_BROWSER"):
        pytest.skip("Chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    paths, requests = [tmp_path / "report.html", tmp_path / "repair.html"], []
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with sync_playwright() as driver:
        chromium = driver.chromium.launch(executable_path=browser, args=quiet)
        page = chromium.new_page(viewport={"width": 360, "height": 700}, offline=True)
        page.on("request", lambda request: requests.append(request.url))
        for result, path in zip((repaired.before, repaired), paths, strict=True):
            result.to_html(path)
            page.goto(path.as_uri())
            assert all(name in page.inner_text("body") for name in NAMES)
            assert "adjusted p" not in page.inner_text("body")
            page.click("summary")
            assert "adjusted p" in page.inner_text("body")
            assert page.locator("b, script").count() == 0
            assert page.evaluate("document.documentElement.scrollWidth") <= 360
            widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
            assert len(widths) >= 4
            assert min(widths) > 0
            for scheme, ink in (("dark", "rgb(228, 228, 228)"), ("light", "rgb(34, 34, 34)")):
                page.emulate_media(color_scheme=scheme)
                assert page.evaluate("getComputedStyle(document.querySelector('td')).color") == ink
            assert page.pdf().startswith(b"%PDF")
    assert [url for url in requests if not url.startswith("data:")] == [p.as_uri() for p in paths]
