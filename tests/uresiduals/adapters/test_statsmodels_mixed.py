"""A MixedLM becomes the Gaussian model of `fit`, at statsmodels' estimates."""

import functools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import bayesgof
from tests.independent_cdfs import conditional_normal_cdf
from uresiduals import FitError, fit, residuals

pytestmark = pytest.mark.filterwarnings("ignore")

# For the random terms as lme4 writes them, the keywords of `mixedlm`.
MODELS = {
    "(1 | site)": {"groups": "site"},
    "(1 + x | site)": {"groups": "site", "re_formula": "x"},
    "(0 + x | site)": {"groups": "site", "re_formula": "0 + x"},
    "(1 | site) + (0 + x | site)": {
        "groups": "site",
        "re_formula": "1",
        "vc_formula": {"x": "0 + x"},
    },
    "(1 | site) + (1 | site:kind)": {
        "groups": "site",
        "re_formula": "1",
        "vc_formula": {"kind": "0 + C(kind)"},
    },
    "(1 | kind) + (1 | site)": {
        "groups": "everyone",
        "vc_formula": {"kind": "0 + C(kind)", "site": "0 + C(site)"},
    },
}
each_model = pytest.mark.parametrize("terms", MODELS)
one_term = pytest.mark.parametrize("terms", list(MODELS)[:3])
components = pytest.mark.parametrize("terms", list(MODELS)[3:])
each_criterion = pytest.mark.parametrize("reml", [True, False])


def table(n=150):
    rng = np.random.default_rng(1)
    x, site, kind = rng.normal(size=n), rng.integers(12, size=n), rng.integers(5, size=n)
    level, slope = rng.normal(size=(2, 12))[:, site]
    shared = level + rng.normal(size=5)[kind] + 0.7 * rng.normal(size=(12, 5))[site, kind]
    y = (1 + 0.7 * slope) * x + shared + rng.normal(size=n)
    return pd.DataFrame({"y": y, "x": x, "site": site, "kind": kind, "everyone": 1})


def mixedlm(terms, data, reml):
    return smf.mixedlm("y ~ x", data, **MODELS[terms]).fit(reml=reml, method="powell", ftol=1e-12)


@functools.cache
def fitted(terms, reml):
    return mixedlm(terms, table(), reml)


def covariance_of(result):
    model = result.model
    covariance = result.scale * np.eye(len(model.endog))
    for k, label in enumerate(model.group_labels):
        rows = model.row_indices[label]
        if model.k_re:
            z = model.exog_re[rows]
            covariance[np.ix_(rows, rows)] += z @ result.cov_re.values @ z.T
        for matrices, variance in zip(model.exog_vc.mats, result.vcomp, strict=True):
            covariance[np.ix_(rows, rows)] += variance * matrices[k] @ matrices[k].T
    return covariance


@one_term
@each_criterion
def test_residuals_are_those_of_the_whole_covariance(terms, reml):
    result = fitted(terms, reml)
    found = residuals(result)
    errors = result.model.endog - result.predict()
    order = found.null_model.layout.grouping.order
    expected = conditional_normal_cdf(errors, covariance_of(result), order)
    assert_allclose(found.cdf_upper, expected, rtol=1e-6)
    assert found.specification.formula == f"y ~ x + {terms}"


@components
@each_criterion
def test_variance_components_become_the_model_of_fit(terms, reml):
    result = fitted(terms, reml)
    found, ours = residuals(result), fit(f"y ~ x + {terms}", table(), reml=reml)
    assert ours.llf == pytest.approx(result.llf, abs=1e-4)
    assert_allclose(found.u, residuals(ours).u, atol=3e-3)
    assert found.specification.formula == found.origin.arguments["formula"] == f"y ~ x + {terms}"


@each_model
@each_criterion
def test_a_refit_from_elsewhere_finds_the_estimates_of_statsmodels(terms, reml):
    found = residuals(fitted(terms, reml))
    null = found.null_model
    refitted = replace(null, own=2 * null.own).maximised()
    assert_allclose(refitted.bounds().upper, found.u, atol=3e-3)
    assert refitted.criterion() == pytest.approx(null.criterion(), abs=1e-4)


@one_term
def test_resamples_are_refitted_by_reml(terms):
    """REML leaves the residuals a sum of squares of n − p, and maximum likelihood one of n."""
    u = residuals(fitted(terms, True)).null_model.replicate(np.random.default_rng(0), 10).upper
    assert_allclose((u**2).sum(axis=1), np.full(10, 148.0), rtol=1e-6)


@pytest.mark.parametrize("terms", ["(1 + x | site)", "(1 | kind) + (1 | site)"])
def test_simulations_have_the_fitted_covariance(terms):
    result = fitted(terms, True)
    errors = (
        residuals(result).null_model.simulate(np.random.default_rng(0), 4000) - result.predict()
    )
    whitened = np.linalg.solve(np.linalg.cholesky(covariance_of(result)), errors.T)
    assert_allclose(np.cov(whitened), np.eye(150), atol=6 / np.sqrt(4000))


@pytest.mark.parametrize("terms", ["(1 | site)", "(1 + x | site)"])
def test_either_library_gets_the_same_findings(terms):
    data = table().assign(y=lambda d: d.y + 0.8 * d.x**2)
    theirs, ours = (
        bayesgof.check(model, rng=0, n_resamples=19, tolerance=1)
        for model in (mixedlm(terms, data, reml=False), fit(f"y ~ x + {terms}", data))
    )
    assert ours.findings[0].kind == "mean"
    said = [[(each.effect, each.advice) for each in report.findings] for report in (theirs, ours)]
    assert said[0] == said[1]
    assert theirs.log10_bf == pytest.approx(ours.log10_bf, abs=0.01)
    assert theirs.tests.pvalue == ours.tests.pvalue


def test_crossed_components_are_checked_and_plotted():
    data = table().assign(y=lambda d: d.y + 0.8 * d.x**2)
    result = mixedlm("(1 | kind) + (1 | site)", data, reml=True)
    report = bayesgof.check(result, rng=0, n_resamples=19, tolerance=1)
    assert (report.findings[0].kind, report.findings[0].predictors) == ("mean", ("x",))
    assert all(ax.has_data() for ax in report.plot().axes)


def test_a_component_that_lme4_cannot_write_leaves_the_formula_alone():
    components = {"both": "0 + x + kind"}
    result = smf.mixedlm("y ~ x", table(), groups="site", vc_formula=components).fit()
    assert str(residuals(result).specification) == "y ~ x, gaussian, linear mixed model by REML"


@each_criterion
def test_the_guard_refuses_estimates_short_of_the_maximum(reml):
    model = smf.mixedlm("y ~ x", table(), **MODELS["(1 | kind) + (1 | site)"])
    result = model.fit(reml=reml, start_params=np.array([20.0, 20.0]), gtol=1e9)
    with pytest.raises(FitError, match="not at the maximum"):
        residuals(result)
