"""Statistics against the R packages and the papers."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import freqgof
from freqgof.rank_tests import order_selection_limit
from tests.cases import DATA, REFERENCE, reference, restricted

CASES = reference("frequentist")["cases"]
CVM = {"acgm": freqgof.alcala, "vkgmss": freqgof.van_keilegom, "df": freqgof.ducharme_ferrigno}


def cases(package):
    chosen = [case for case in CASES if case["package"] == package]
    return pytest.mark.parametrize("case", chosen, ids=lambda case: case["id"])


def read(case):
    return pd.read_csv(REFERENCE / "frequentist" / case["input"])


@cases("cvmgof")
@pytest.mark.parametrize("as_function", [True, False])
def test_cvmgof(case, as_function):
    data, null, options = read(case), case["null_model"], case["parameters"]

    def dist(table):
        return stats.norm(table.eval(null["m0"].replace("^", "**")).to_numpy(), null.get("sd", 1))

    model = freqgof.residuals(
        y=data.y, dist=dist if as_function else dist(data), predictors=data[["x"]]
    )
    result = CVM[case["fun"].split(".")[0]](
        model,
        on="response",
        bandwidth=options["bandwidth"],
        kernel=options["kernel"],
        grid=np.arange(0, 1, 0.01),
        n_resamples=9,
        rng=0,
    )
    assert result.statistic == pytest.approx(case["value"], rel=1e-5)


@cases("ddst")
def test_ddst(case):
    family = {"norm": "normal", "exp": "exponential", "extr": "gumbel_min", "uniform": "uniform"}
    result = freqgof.smooth_sample(read(case).x, family[case["fun"].split(".")[1]], rng=0)
    assert result.statistic == pytest.approx(case["value"], rel=1e-5)
    assert result.details["order"] == case["selected_order"]
    assert_allclose(result.details["by_order"], case["W_by_order"], rtol=1e-5)
    assert (result.pvalue > 0.05) == case["null_is_true"]


@cases("gvlma")
def test_gvlma(case):
    model = smf.ols(case["null_model"]["formula"], read(case)).fit()
    result = freqgof.pena_slate(model, on="response", method="textbook")
    assert result.statistic == pytest.approx(case["value"]["global"], rel=1e-5)
    assert result.pvalue == pytest.approx(case["pvalue"]["global"], rel=1e-5, abs=1e-15)
    for part, pvalue in result.details["part_pvalues"].items():
        assert result.details[part] == pytest.approx(case["value"][part], rel=1e-5)
        assert pvalue == pytest.approx(case["pvalue"][part], rel=1e-5, abs=1e-15)


@pytest.mark.parametrize(
    ("test", "bandwidth", "grid", "expected"),
    [
        (freqgof.alcala, 8.977, np.arange(0, 1, 0.01), 117339),
        (freqgof.ducharme_ferrigno, 8.232, np.arange(0, 1, 0.1), 620.75),
        (freqgof.alcala, 8.977, None, 39781.6),
        (freqgof.ducharme_ferrigno, 8.232, None, 960.82),
    ],
)
def test_boston(test, bandwidth, grid, expected):
    data = pd.read_csv(DATA / "boston.csv")
    fitted = smf.ols("lstat ~ medv + I(medv**2)", data).fit()
    specified = freqgof.residuals(
        y=data.lstat,
        dist=lambda table: stats.norm(fitted.predict(table).to_numpy(), fitted.resid.std()),
        predictors=data[["medv"]],
    )
    for model in (specified, fitted):
        result = test(model, on="response", bandwidth=bandwidth, grid=grid, n_resamples=3)
        assert result.statistic == pytest.approx(expected, rel=0.005)


HART_QUANTILES = (3.221, 4.179, 6.745, 10.850)
HART_EXACT = {
    5: (0.1000, 0.0167, 0.0000, 0.0),
    6: (0.1028, 0.0417, 0.0000, 0.0),
    7: (0.1040, 0.0476, 0.0004, 0.0),
    8: (0.1034, 0.0487, 0.0022, 0.0),
    9: (0.1042, 0.0482, 0.0039, 0.0),
    10: (0.1030, 0.0485, 0.0053, 0.0),
}


@pytest.mark.parametrize("n", HART_EXACT)
def test_hart_table_1_exact_rows(n):
    result = freqgof.order_selection(freqgof.Residuals.from_scores(np.sin(np.arange(n))))
    assert result.details["method"] == "exact"
    # Like his Table 2, these rows were computed from rank / n, not the defined rank / (n + 1).
    null = result.null_distribution * ((n + 1) / n) ** 2
    tails = [np.mean(null >= point) for point in HART_QUANTILES]
    assert_allclose(tails, HART_EXACT[n], atol=6e-5)


def test_hart_table_1_limit():
    tails = [order_selection_limit(point) for point in HART_QUANTILES]
    assert_allclose(tails, [0.10, 0.05, 0.01, 0.001], rtol=0.015)


@pytest.mark.parametrize(
    ("chromosome", "by_rank_over_n", "raw"),
    [(1, 8.425, 11.20), (3, 47.501, 292.93), (4, 5.259, 5.82), (9, 17.439, 39.03)],
)
def test_hart_chromosomes(chromosome, by_rank_over_n, raw):
    data = pd.read_csv(restricted("gm03563.csv")).query(f"chromosome == {chromosome}")
    model, n = freqgof.fit("log2ratio ~ 1", data), len(data)
    ranked = freqgof.order_selection(model, on="response", method="limit")
    assert ranked.statistic * ((n + 1) / n) ** 2 == pytest.approx(by_rank_over_n, abs=1e-3)
    plain = freqgof.order_selection(model, on="response", ranks=False, method="limit")
    assert plain.statistic == pytest.approx(raw, abs=0.006)


def test_film_data():
    films = pd.read_csv(restricted("csm.csv")).drop(columns=["Movie", "Year"]).dropna()
    films = (films - films.mean()) / films.std()
    terms = " + ".join(f"`{name}`" for name in films.columns.drop("Gross"))
    result = freqgof.aicm(
        freqgof.fit(f"Gross ~ {terms}", films), on="response", n_resamples=4999, rng=0
    )
    assert result.statistic == pytest.approx(0.7436, abs=1e-4)
    assert result.details["dimension"] == 1
    assert result.pvalue < 0.006
