"""Chains that have not converged lead the report. The draws are made by hand, fault by fault."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import bayesgof
from uresiduals import residuals

pm = pytest.importorskip("pymc")
arviz = pytest.importorskip("arviz")
pytestmark = pytest.mark.pymc

RNG = np.random.default_rng(3)
Y = RNG.normal(size=80)
MIXED = Y.mean() + RNG.normal(size=(4, 400)) / np.sqrt(80)
APART = MIXED + np.array([[0], [0], [0], [4]])


def as_idata(**groups):
    return arviz.from_dict(**groups) if arviz.__version__[0] == "0" else arviz.from_dict(groups)


@pytest.fixture(scope="module")
def model():
    with pm.Model() as model:
        pm.Normal("effects", shape=300)
        pm.Normal("y", pm.Normal("centre", 0, 10), 1, observed=Y)
    return model


def trouble(model, **groups):
    return residuals((model, as_idata(**groups)), rng=0).convergence


def test_chains_apart_lead_the_text_the_page_and_the_dictionary(model):
    fit = (model, as_idata(posterior={"centre": APART}))
    figure = f"R-hat is {float(arviz.rhat(APART)):.2f} for centre"
    report = bayesgof.check(fit, rng=0, n_jobs=1, n_resamples=19)
    assert report.verdict == "misfit"
    for result in (report, bayesgof.diagnose(fit, rng=0, n_jobs=1)):
        first, second = str(result).splitlines()[:2]
        assert "converged" in first
        assert second.startswith(figure)
        key, value = next(iter(result.to_dict().items()))
        assert key == "convergence"
        assert figure in value
    for part in (f"PyMC {pm.__version__}", figure, "Residuals used the analytic CDF"):
        assert part in report.methods()
    page = report.to_html()
    assert page.index("converged") < page.index(figure) < page.index("Misfit")
    assert figure in " ".join(report.residuals.notes)


def test_mixed_chains_get_no_word(model):
    effects = RNG.normal(size=(4, 400, 300))
    stats = {"diverging": np.zeros((4, 400), dtype=bool)}
    idata = as_idata(posterior={"centre": MIXED, "effects": effects}, sample_stats=stats)
    found = bayesgof.diagnose((model, idata), rng=0, n_jobs=1)
    assert found.convergence is None
    assert str(found).startswith("No misfit found")
    assert trouble(model, posterior={"centre": MIXED[:1]}) is None


def test_each_sign_of_trouble_is_named(model):
    slow = signal.lfilter([0.2], [1, -0.98], MIXED - Y.mean())
    assert "effective sample size" in trouble(model, posterior={"centre": slow})
    drifting = MIXED[:1] + np.linspace(0, 1, 400)
    assert "R-hat is" in trouble(model, posterior={"centre": drifting})
    stuck = np.repeat([[0.0], [1.0]], 100, axis=1)
    assert "R-hat is" in trouble(model, posterior={"centre": stuck})
    assert "never move" in trouble(model, posterior={"centre": 0 * stuck})
    assert "3 draws" in trouble(model, posterior={"centre": MIXED[:, :3]})
    stats = {"diverging": np.arange(1600).reshape(4, 400) < 7}
    assert "7 divergences in 1,600" in trouble(
        model, posterior={"centre": MIXED}, sample_stats=stats
    )


def test_one_bad_element_among_many_is_found(model):
    effects = RNG.normal(size=(4, 400, 300))
    effects[2, :, 217] += 2
    assert "effects[217]" in trouble(model, posterior={"centre": MIXED, "effects": effects})


def test_the_functions_of_arviz_1_give_the_same_figures(model, monkeypatch):
    arviz_stats = pytest.importorskip("arviz_stats")
    expected = trouble(model, posterior={"centre": APART})
    monkeypatch.setattr(arviz, "rhat", arviz_stats.rhat)
    monkeypatch.setattr(arviz, "ess", arviz_stats.ess)
    tree = pytest.importorskip("arviz_base").from_dict({"posterior": {"centre": APART}})
    assert residuals((model, tree), rng=0).convergence == expected


def test_bambi_on_its_own_rows_and_on_new_ones():
    bambi = pytest.importorskip("bambi")
    table = pd.DataFrame({"y": Y, "x": RNG.normal(size=80)})
    draws = {"Intercept": MIXED, "x": APART, "sigma": 1 + MIXED / 10}
    fit = (bambi.Model("y ~ x", table[:60]), as_idata(posterior=draws))
    for data in (None, table[60:]):
        assert "for x," in residuals(fit, data=data, rng=0).convergence
