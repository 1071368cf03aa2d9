"""The plots and the page."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from bayesgof import check, fit, plots
from bayesgof.plots.bands import shown_ranks, simultaneous_band
from bayesgof.plots.panel import FLAG
from tests.cases import assert_rate, mandible, simulated

NAMES = ["<b>a</b>", "$x_1$", "[red]"]


@pytest.fixture(scope="module")
def report():
    return check(fit("np.log(length) ~ age", mandible()), rng=0)


@pytest.fixture(scope="module")
def odd_names():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(200, 3)), columns=NAMES)
    data["y"] = (data**2).sum(axis=1) + rng.normal(size=200)
    return check(
        fit("y ~ " + " + ".join(f"`{name}`" for name in NAMES), data), n_resamples=99, rng=0
    )


def test_the_band_holds_whole_samples_95_percent_of_the_time():
    for n in (44, 2000):
        lower, upper = simultaneous_band(n)
        u = np.sort(np.random.default_rng(0).normal(size=(500, n)))[:, shown_ranks(n) - 1]
        assert_rate(((u < lower) | (u > upper)).any(axis=1).sum(), 500, 0.05)


@pytest.mark.parametrize(
    "draw", [plots.against, plots.density, plots.evidence, plots.qq, plots.worm]
)
def test_each_plot_draws_on_the_users_axes(report, draw):
    ax = Figure().add_subplot()
    assert draw(report, ax=ax) is ax
    assert ax.has_data()


def test_colour_marks_the_flagged_panel_which_comes_first(report):
    first, *others = report.plot().axes
    assert first.get_xlabel() == "age"
    assert FLAG in {to_hex(line.get_color()) for line in first.lines}
    assert FLAG not in {to_hex(line.get_color()) for ax in others for line in ax.lines}


def test_names_show_as_typed_in_text_and_plots(odd_names):
    import matplotlib

    with matplotlib.rc_context({"svg.fonttype": "none"}):
        drawn = odd_names.plot().image("svg", 50).decode()
    for name in NAMES:
        assert name in str(odd_names)
        assert f">{name.replace('<', '&lt;').replace('>', '&gt;')}</text>" in drawn
    assert "<b>" not in odd_names._repr_html_()


def test_the_page_in_a_browser(odd_names, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None and not os.environ.get("BAYESGOF_NEEDS_BROWSER"):
        pytest.skip("Chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    path, requests = tmp_path / "report.html", []
    odd_names.to_html(path)
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with sync_playwright() as driver:
        chromium = driver.chromium.launch(executable_path=browser, args=quiet)
        page = chromium.new_page(viewport={"width": 360, "height": 700}, offline=True)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        assert all(name in page.inner_text("body") for name in NAMES)
        assert page.locator("b, script").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert len(widths) >= 4
        assert min(widths) > 0
        assert page.pdf().startswith(b"%PDF")
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]


def test_a_model_can_be_plotted_along_a_column_that_it_left_out():
    model = fit("y ~ x", simulated("gaussian"))
    assert plots.against(model, "z", by="g", ax=Figure().add_subplot()).get_xlabel() == "z"
