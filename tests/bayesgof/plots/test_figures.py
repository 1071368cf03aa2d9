"""What the plots show, and which of them a report picks."""

import pickle
from dataclasses import replace

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from scipy import stats
from statsmodels.api import OLS

import bayesgof
from bayesgof import GofError, diagnose, fit, plots
from bayesgof.plots.axis import spanning
from bayesgof.plots.overview import Plotter
from bayesgof.plots.panel import FLAG, Names
from bayesgof.plots.svg import svg_of
from tests.cases import mandible, simulated

N = 200
X, Z, NOISE, EAST, NORTH = np.random.default_rng(0).normal(size=(5, N))
ROW = np.arange(N)
DATA = pd.DataFrame({"x": X, "z": Z, "t": ROW, "g": ROW % 20, "east": EAST, "north": NORTH})
DATA.index = [f"r{k}" for k in ROW]
STRUCTURE = {"time": "t", "groups": "g", "space": ("east", "north")}


def axes():
    return Figure().add_subplot()


def headings(diagnosis):
    """Each panel is also written out, as a page would."""
    panels = Plotter(diagnosis).panels()
    assert not any("nan" in svg_of(panel) for panel in panels)
    return [panel.heading for panel in panels]


@pytest.fixture(scope="module")
def report():
    return diagnose(fit("np.log(length) ~ age", mandible()), rng=0)


@pytest.fixture(scope="module")
def binary():
    y = np.random.default_rng(1).binomial(1, stats.logistic.cdf(X))
    return diagnose(fit("y ~ x + z", DATA.assign(y=y), family="binomial"), rng=0, **STRUCTURE)


@pytest.mark.parametrize("name", plots.__all__)
def test_each_plot_draws_on_the_users_axes(binary, name):
    ax, subject = axes(), binary
    if name == "random_effects":  # the one plot that needs a random term
        subject = fit("y ~ x + (1 | g)", DATA.assign(y=NOISE + 2 * Z[DATA.g]))
    assert getattr(plots, name)(subject, ax=ax) is ax
    assert ax.has_data()


def test_colour_marks_the_flagged_panel_which_comes_first(report):
    first, *others = report.plot().axes
    assert first.get_xlabel() == "age"
    assert FLAG in {to_hex(line.get_color()) for line in first.lines}
    assert FLAG not in {to_hex(line.get_color()) for ax in others for line in ax.lines}
    assert plots.against(report, "age", ax=axes()).get_title("left") == "Mean flagged along age"


FAULTY = {
    "Response flagged in the histogram": (np.minimum(X + NOISE, 0.8), {}, {}),
    "Shape flagged in the rootogram": (
        np.random.default_rng(2).poisson(5, N) * (ROW % 3 > 0),
        {"family": "poisson"},
        {},
    ),
    "Dependence flagged along t": (NOISE + 2 * np.sin(ROW / 4), {}, {"time": "t"}),
    "Dependence flagged by g": (NOISE + 2 * Z[ROW % 20], {}, {"groups": "g"}),
    "Dependence flagged on the map": (
        NOISE + 2 * np.sin(2 * EAST),
        {},
        {"space": STRUCTURE["space"]},
    ),
}


@pytest.mark.parametrize("heading", FAULTY)
def test_a_finding_picks_its_plot(heading):
    y, options, structure = FAULTY[heading]
    found = headings(diagnose(fit("y ~ x", DATA.assign(y=y), **options), rng=0, **structure))
    assert found[0] == heading
    assert not any("density" in each for each in found)


def test_the_family_and_the_structure_pick_theirs(binary):
    expected = ["Calibration", "Autocorrelation along t", "Residuals by g", "Map of the residuals"]
    assert headings(binary)[:4] == expected


def test_named_rows_are_labelled_even_after_pickling():
    data = DATA.assign(y=X + NOISE).iloc[:50].copy()
    data.loc["r7", ["x", "y"]] = 9, -9
    diagnosis = pickle.loads(pickle.dumps(diagnose(fit("y ~ x", data), rng=0)))
    panels = Plotter(diagnosis).panels()
    assert panels[0].heading == "Influence flagged by leverage"
    (names,) = (mark for mark in panels[0].marks if isinstance(mark, Names))
    hat = OLS(data.y, data[["x"]].assign(one=1)).fit().get_influence().hat_matrix_diag
    assert (names.texts, names.x[0]) == (["r7"], pytest.approx(hat[7]))
    assert [text.get_text() for text in plots.against(diagnosis, ax=axes()).texts] == ["r7"]


def test_rows_that_lie_together_are_all_labelled():
    data = DATA.assign(y=X + NOISE).iloc[:100].copy()
    data.loc[["r1", "r2", "r3"], ["x", "y"]] = [[9, -9], [9, -9.1], [9.1, -9]]
    texts = plots.leverage(fit("y ~ x", data), ax=axes()).texts
    assert {text.get_text() for text in texts} == {"r1", "r2", "r3"}


def test_the_autocorrelation_is_the_usual_one():
    model = fit("y ~ 1", DATA.assign(y=NOISE.cumsum()).sample(frac=1, random_state=0))
    heights = plots.autocorrelation(model, "t", ax=axes()).lines[-1].get_ydata()[1::3]
    u = NOISE.cumsum() - NOISE.cumsum().mean()
    assert heights[:3] == pytest.approx([np.mean(u[k:] * u[:-k]) / u.var() for k in (1, 2, 3)])


def test_the_evidence_has_the_sign_of_the_table(report):
    ends = plots.evidence(report, ax=axes()).collections[1].get_paths()[0].vertices[:, 0]
    assert ends.min() == report.to_frame().log10_bf[0] < 0


@pytest.mark.parametrize(
    ("formula", "x", "label"),
    [
        ("y ~ x", X, "x"),
        ("y ~ np.log(x)", X + 9, "x (log scale)"),
        ("y ~ x", np.exp(2 * X), "x (log scale)"),
        ("y ~ x", X / Z, "x (by rank)"),
    ],
)
def test_a_predictor_is_drawn_on_a_scale_that_spreads_it_out(formula, x, label):
    ax = plots.against(fit(formula, {"x": x, "y": NOISE}), "x", ax=axes())
    assert ax.get_xlabel() == label
    assert len(ax.get_xticks()) >= 3
    quartiles = [[value, 0] for value in np.quantile(x, [0.25, 0.75])]
    assert np.ptp((ax.transScale + ax.transLimits).transform(quartiles)[:, 0]) > 0.15


@pytest.mark.parametrize(
    ("days", "first"), [(0.5, "04:00"), (20, "Jan"), (300, "Jan 2020"), (4000, "2022")]
)
def test_dates_are_written_as_dates(days, first):
    start = (pd.Timestamp("2020-01-01") - pd.Timestamp(0)).days
    ticks = spanning("day", start, start + days, is_date=True).ticks()
    assert 3 <= len(ticks) <= 7
    assert any(first in text for text in ticks.values())


def test_a_finding_along_an_axis_that_the_model_lacks_is_passed_over(report):
    later = replace(report.findings[0], predictors=("unheard of",))
    assert headings(replace(report, findings=(report.findings[0], later))) == headings(report)


def test_a_model_can_be_plotted_along_a_column_that_it_left_out():
    model = fit("y ~ x", simulated("gaussian"))
    assert plots.against(model, "z", by="g", ax=axes()).get_xlabel() == "z"


def test_a_model_that_cannot_be_simulated_has_the_plots_that_it_can():
    rng = np.random.default_rng(0)
    y, *simulations = rng.poisson(np.exp(X), (200, N))
    residuals = bayesgof.residuals(y=y, simulations=np.array(simulations), predictors={"x": X})
    found = headings(diagnose(residuals, rng=0))
    assert "The data and the model" in found
    assert "Rootogram" not in found
    with pytest.raises(GofError, match="needs to simulate"):
        plots.rootogram(residuals, ax=axes())


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("rootogram", "histogram"),
        ("calibration", "prediction"),
        ("by_group", "groups="),
        ("residual_map", "space="),
        ("autocorrelation", "time="),
    ],
)
def test_a_plot_that_does_not_suit_says_what_to_do(report, name, advice):
    with pytest.raises(GofError, match=advice):
        getattr(plots, name)(report, ax=axes())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["<b>a</b>", "$x_1$", "_é", "体重", "वज़न"])
def test_names_are_drawn_as_typed_or_as_code_points(name):
    model = fit(f"y ~ `{name}`", {name: X, "y": NOISE})
    ax = plots.against(model, ax=axes())
    ax.figure.draw_without_rendering()  # which would warn of a missing glyph
    spelled = "".join(f"<U+{ord(each):04X}>" for each in name)
    assert ax.get_xlabel().replace("\\$", "$") in (name, spelled)


@pytest.mark.filterwarnings("error")
def test_a_character_is_taken_from_another_font_if_one_has_it():
    """Of matplotlib's own fonts, STIX has this script letter and DejaVu Sans does not."""
    with matplotlib.rc_context({"font.family": ["DejaVu Sans"]}):
        ax = plots.against(fit("y ~ `ℊ`", {"ℊ": X, "y": NOISE}), ax=axes())
        ax.figure.draw_without_rendering()
    assert ax.get_xlabel() == "ℊ"
    assert len(ax.xaxis.label.get_fontfamily()) == 2
