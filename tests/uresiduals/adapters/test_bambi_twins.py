"""Groups, effects and repairs of Bambi and PyMC fits, from draws that need no sampler."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import bayesgof
from studies.bambi_fits import mixed_fit
from tests.uresiduals.adapters.test_pymc_fits import as_idata
from uresiduals import UnsupportedModelError, residuals
from uresiduals.adapters.pymc import bambi_code

bmb = pytest.importorskip("bambi")
pm = pytest.importorskip("pymc")
pytestmark = pytest.mark.pymc

QUICK = {"rng": 0, "n_jobs": 1}


def table(bend=0.0):
    rng = np.random.default_rng(0)
    g, x = np.repeat(np.arange(20), 8), rng.normal(size=160)
    y = 1 + x + bend * x**2 + rng.normal(size=20)[g] + rng.normal(size=160)
    counts = rng.poisson(rng.gamma(1.5, np.exp(1.5 + x / 2) / 1.5))
    data = pd.DataFrame({"y": y, "x": x, "g": g, "count": counts, "n": 12, "t": 1.0 + g % 3})
    hits = rng.binomial(12, 0.4, 160)
    status = np.where(y > 2.5 + x, "right", "none")
    return data.assign(hits=hits, answer=np.where(hits > 4, "yes", "no"), status=status)


def near(**centres):
    rng = np.random.default_rng(1)
    return as_idata(posterior={k: rng.normal(v, 0.03, 200) for k, v in centres.items()})


def run(code, data):
    names = {"data": data}
    exec(code, names)
    return names["model"]


def test_a_correct_mixed_model_has_groups_and_effects_and_passes():
    model, idata = mixed_fit(table(), "gaussian")
    found = residuals((model, idata), rng=0)
    assert found.structure.groups.name == "g"
    (term,) = found.null_model.term_effects(np.random.default_rng(0), 50)
    expected = (idata.posterior["1|g"] / idata.posterior["1|g_sigma"]).to_numpy()[0]
    assert_allclose(term.means[:, 0], expected.mean(axis=0))
    assert term.draws.shape == (50, 20, 1)
    report = bayesgof.check(found, focus="x", n_resamples=99, **QUICK)
    assert not report.findings
    slopes = idata.posterior["x"].to_numpy()
    first = report.answer.table.loc["x", ["estimate", "low", "high"]]
    assert_allclose(first, [slopes.mean(), *np.quantile(slopes, [0.025, 0.975])])
    ax = bayesgof.plots.prediction(pickle.loads(pickle.dumps(found)), ax=Figure().add_subplot())
    assert "95% band" in [each.get_text() for each in ax.get_legend().get_texts()]


def test_a_curve_in_a_mixed_model_is_repaired_in_bambi():
    data = table(bend=0.7)
    repaired = bayesgof.repair(mixed_fit(data, "gaussian"), max_steps=1, **QUICK)
    assert run(repaired.code, data).formula.main == "y ~ x + I(x**2) + (1 | g)"
    assert any("priors were not carried over" in note for note in repaired.notes)


def test_overdispersed_counts_get_bambis_family():
    data = table()
    fitted = bmb.Model("count ~ x", data, family="poisson"), near(Intercept=1.5, x=0.5)
    repaired = bayesgof.repair(fitted, max_steps=1, **QUICK)
    assert run(repaired.code, data).family.name == "negativebinomial"
    assert "negativebinomial" in repaired.before.findings[0].advice


@pytest.mark.parametrize(
    ("formula", "family", "extra", "fix", "expected"),
    [
        ("y ~ x", "gaussian", {"sigma": 1}, {"dispersion": "~ x"}, '"sigma ~ x"'),
        ("y ~ x", "gaussian", {"sigma": 1}, {"formula": "y ~ bs(x, df=4)"}, "bs(x, df=4)"),
        ("count ~ x", "gaussian", {"sigma": 4}, {"floor": 0.0}, "censored(count, censoring)"),
        ("censored(y, status) ~ x", "gaussian", {"sigma": 1}, {"family": "student-t"}, "status)"),
        ("p(hits, n) ~ x", "binomial", {}, {"family": "beta-binomial"}, '"p(hits, n) ~ x"'),
        ("answer['no'] ~ x", "bernoulli", {}, {"link": "probit"}, 'link="probit"'),
        ("count ~ x + offset(np.log(t))", "poisson", {}, {"hurdle": "~ x"}, "hurdle_poisson"),
        (
            "count ~ x",
            "zero_inflated_poisson",
            {"psi": 0.8},
            {"family": "negative-binomial"},
            "d_neg",
        ),
    ],
)
def test_spellings_build_in_bambi(formula, family, extra, fix, expected):
    data = table()
    model = bmb.Model(formula, data, family=family)
    found = residuals((model, near(Intercept=0.5, x=0.3, **extra)), rng=0)
    assert found.why_no_origin is None
    spelled = str(bambi_code._model(found.origin.arguments | fix, found.origin, "data"))
    assert expected in spelled
    eval(spelled, {"bmb": bmb, "np": np, "data": data}).build()
    assert "Bambi has no such model" in bambi_code.advice({"serial": "x"}, found.origin)


@pytest.mark.parametrize(
    ("family", "link", "extra"),
    [("gamma", "log", {"alpha": 2}), ("wald", "log", {"lam": 1}), ("beta", "logit", {"kappa": 5})],
)
def test_an_amount_or_a_share_keeps_its_family_beside_a_random_slope(family, link, extra):
    data, rng = table(), np.random.default_rng(0)
    mean = 1 / (1 + np.exp(1 - 0.3 * data.x - 0.6 * data.x**2))
    data["y"] = rng.beta(20 * mean, 20 * (1 - mean)).clip(0.01, 0.99)
    fitted = (
        bmb.Model("y ~ x", data, family=family, link=link),
        near(Intercept=-0.7, x=0.2, **extra),
    )
    found = residuals(fitted, rng=0)
    fix = {"formula": "y ~ x + I(x**2) + (1 + x | g)"}
    spelled = str(bambi_code._model(found.origin.arguments | fix, found.origin, "data"))
    model = eval(spelled, {"bmb": bmb, "np": np, "data": data})
    model.build()
    assert (model.family.name, model.family.link["mu"].name) == (family, link)
    assert "x|g" in model.components["mu"].terms


def test_a_model_without_a_twin_is_refused_with_the_reason():
    fitted = bmb.Model("y ~ x", table(), family="laplace"), near(Intercept=1, x=1, b=1)
    with pytest.raises(UnsupportedModelError, match="no family like Bambi's laplace"):
        bayesgof.repair(fitted, **QUICK)


@pytest.mark.parametrize("form", ["centred", "non-centred", "scaled after indexing"])
def test_an_index_in_pymc_is_a_grouping_with_effects(form):
    data = table()
    drawn = {k: v.to_numpy()[0] for k, v in mixed_fit(data, "gaussian")[1].posterior.items()}
    a, tau = drawn["Intercept"], drawn["1|g_sigma"]
    z = drawn["1|g"] / tau[:, None]
    with pm.Model() as model:
        site, x = pm.Data("site", data.g.to_numpy()), pm.Data("x", data.x.to_numpy())
        centre, scale = pm.Normal("a", 0, 10), pm.HalfNormal("tau", 5)
        if form == "centred":
            level = pm.Normal("u", centre, scale, shape=20)[site]
        elif form == "non-centred":
            level = pm.Deterministic("level", centre + scale * pm.Normal("u", shape=20))[site]
        else:
            level = centre + scale * pm.Normal("u", shape=20)[site]
        pm.Normal("y", level + pm.Normal("b") * x, pm.HalfNormal("sigma"), observed=data.y)
    u = a[:, None] + drawn["1|g"] if form == "centred" else z
    idata = as_idata(
        posterior={"a": a, "tau": tau, "u": u, "b": drawn["x"], "sigma": drawn["sigma"]}
    )
    found = residuals((model, idata), rng=0)
    assert found.structure.groups.name == "site"
    assert [each.name for each in found.encoded if each.is_numeric] == ["x"]
    (term,) = found.null_model.term_effects(np.random.default_rng(0), 10)
    assert_allclose(term.means[:, 0], z.mean(axis=0), atol=1e-9)
    assert_allclose(term.factor, [[tau.mean()]])
