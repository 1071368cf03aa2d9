"""PyMC and Bambi with draws made by hand, so that SciPy gives the right CDF exactly."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesgof
from uresiduals import InputError, UnsupportedModelError, residuals

pm = pytest.importorskip("pymc")
bambi = pytest.importorskip("bambi")
pytestmark = [pytest.mark.pymc, pytest.mark.filterwarnings("ignore::UserWarning")]

N = 40
RNG = np.random.default_rng(0)
X = RNG.normal(size=N)
B = 0.3 + 0.03 * RNG.normal(size=(6, 1))
MEANS = np.exp(B * X)
CUTS = np.array([-1.0, 0.0, 1.0]) + 0.05 * RNG.normal(size=(6, 3))
CODES = np.digitize(X + RNG.logistic(size=N), [-1, 0, 1])


def as_idata(posterior, dims=None, **others):
    import arviz

    groups = {"posterior": {name: np.squeeze(each)[None] for name, each in posterior.items()}}
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, **others, dims=dims)
    return arviz.from_dict(groups | others, dims=dims)


def checked(likelihood, y):
    with pm.Model() as model:
        likelihood(pm.math.exp(pm.Normal("b") * X), y)
    return residuals((model, as_idata({"b": B})), rng=0)


def custom(**methods):
    return lambda m, y: pm.CustomDist("y", m, **methods, observed=y)


def normal(method, sd):
    return lambda value, m: method(pm.Normal.dist(m, sd), value)


LIKELIHOODS = {
    "wald": (
        lambda m, y: pm.Wald("y", mu=m, lam=6.0, alpha=1.0, observed=y),
        lambda m: stats.invgauss(m / 6, loc=1, scale=6),
    ),
    "cauchy": (lambda m, y: pm.Cauchy("y", m, 2, observed=y), lambda m: stats.cauchy(m, 2)),
    "narrow skew-normal": (
        lambda m, y: pm.SkewNormal("y", mu=1000 + m / 100, sigma=0.01, alpha=4, observed=y),
        lambda m: stats.skewnorm(4, 1000 + m / 100, 0.01),
    ),
    "beta-binomial": (
        lambda m, y: pm.BetaBinomial("y", n=12, alpha=m, beta=2, observed=y),
        lambda m: stats.betabinom(12, m, 2),
    ),
    "a wrong logcdf": (
        custom(logp=normal(pm.logp, 2), logcdf=normal(pm.logcdf, 1)),
        lambda m: stats.norm(m, 2),
    ),
    "a kink and no constant": (custom(logp=lambda y, m: -abs(y - m)), stats.laplace),
    "a pole": (
        custom(logp=lambda y, m: pm.logp(pm.Gamma.dist(0.3, 1 / m), y)),
        lambda m: stats.gamma(0.3, scale=m),
    ),
    "no support": (custom(logp=lambda y, m: -y / m - np.log(m)), lambda m: stats.expon(0, m)),
    "undeclared counts": (custom(logp=lambda y, m: pm.logp(pm.Poisson.dist(m), y)), stats.poisson),
}


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_the_cdf_is_that_of_the_density_and_the_fitted_value_a_mean(name):
    likelihood, truth = LIKELIHOODS[name]
    y = truth(MEANS[0]).rvs(random_state=1)
    found = checked(likelihood, y)
    assert_allclose(found.cdf_upper, truth(MEANS).cdf(y).mean(axis=0), atol=2e-5)
    assert_allclose(found.cdf_lower, truth(MEANS).cdf(y - found.discrete).mean(axis=0), atol=2e-5)
    if found.fitted is not None:
        assert_allclose(found.fitted, truth(MEANS).mean().mean(axis=0))


def test_an_integrated_tail_keeps_its_digits():
    y = np.append(X[1:], 30.0)
    found = checked(custom(logp=normal(pm.logp, 1)), y)
    far = special.logsumexp(stats.norm.logsf(30.0, MEANS[:, -1])) - np.log(len(B))
    assert found.u[-1] == pytest.approx(-special.ndtri_exp(far), abs=1e-3)


def test_a_row_that_is_censored_far_out():
    y = np.append(X[1:], 12.0)
    found = checked(lambda m, y: pm.Censored("y", pm.Normal.dist(m), None, 12, observed=y), y)
    assert found.bounds.lower[-1] > 9
    assert found.bounds.upper[-1] == np.inf


def test_a_density_that_is_none_is_refused():
    def improper(y, m):
        return -((y / m) ** 2)

    with pytest.raises(UnsupportedModelError, match=r"not to 1.*logcdf"):
        checked(custom(logp=improper), X)
    with pytest.raises(UnsupportedModelError, match="disagrees with its density"):
        checked(custom(logp=improper, logcdf=normal(pm.logcdf, 1)), X)


def test_the_mean_of_a_truncated_count():
    found = checked(
        lambda m, y: pm.Truncated("y", pm.Poisson.dist(m), lower=1, observed=y), CODES + 1
    )
    assert_allclose(found.fitted, (MEANS / -np.expm1(-MEANS)).mean(axis=0), rtol=1e-6)


@pytest.mark.parametrize("gaps", [[], [2, 9]])
def test_observed_and_imputed_parents_keep_their_values(gaps):
    given = X.copy()
    given[gaps] = np.nan
    y = 0.3 * X + np.cos(np.arange(N))
    with pm.Model() as model:
        parent = pm.Normal("x", pm.Normal("centre"), observed=given)
        pm.Normal("y", pm.Normal("b") * parent, observed=y)
    filled = np.tile(X, (len(B), 1))
    filled[:, gaps] = CUTS[:, : len(gaps)]
    imputed = {"x_unobserved": filled[:, gaps]} if gaps else {}
    found = residuals((model, as_idata({"b": B, "centre": B} | imputed)), var_name="y")
    assert_allclose(found.cdf_upper, stats.norm.cdf(y, B * filled).mean(axis=0), atol=1e-8)


@pytest.mark.parametrize("inflated", [False, True])
def test_missing_responses_keep_their_positions(inflated):
    y = np.where(np.isin(np.arange(N), [0, 7]), np.nan, CODES)
    with pm.Model() as model:
        mean = pm.math.exp(pm.Normal("b") * pm.Data("x", X))
        if inflated:
            pm.ZeroInflatedPoisson("y", psi=0.8, mu=mean, observed=y)
        else:
            pm.Poisson("y", mean, observed=y)
    found = residuals((model, as_idata({"b": B})), var_name="y")
    seen = np.flatnonzero(~np.isnan(y))
    cdf = stats.poisson.cdf(y, MEANS).mean(axis=0)[seen]
    assert_allclose(found.cdf_upper, 0.2 + 0.8 * cdf if inflated else cdf, atol=1e-7)
    assert list(found.rows) == list(seen)
    assert_allclose(found.predictors.x, X[seen])
    assert_allclose(
        residuals((model, as_idata({"b": B})), predictors={"z": -X}).predictors.z, -X[seen]
    )


def test_set_data_after_sampling_and_a_potential():
    y = np.cos(np.arange(N))
    with pm.Model(coords={"row": range(N)}) as model:
        mean = pm.Normal("b") * pm.Data("dose", X, dims="row")
        pm.Normal("y", mean, observed=pm.Data("seen", y, dims="row"), dims="row")
        pm.Potential("selection", -mean)
        pm.set_data({"dose": np.ones(7), "seen": np.zeros(7)}, coords={"row": range(7)})
    idata = as_idata({"b": B}, observed_data={"y": y}, constant_data={"dose": X})
    found = residuals((model, idata))
    assert_allclose(found.cdf_upper, stats.norm.cdf(y, B * X).mean(axis=0), atol=1e-8)
    assert_allclose(found.predictors.dose, X)
    assert "(dose, y) changed after sampling" in " ".join(found.notes)
    assert "(selection)" in " ".join(found.notes)
    assert model["dose"].get_value().shape == (7,)


@pytest.mark.parametrize("centred", [False, True])
def test_a_few_group_effects_are_noticed(centred):
    with pm.Model() as model:
        scale = pm.HalfNormal("b")
        effects = pm.Normal("z", 0, scale, shape=3) if centred else scale * pm.Normal("z", shape=3)
        pm.Normal("y", effects[np.arange(N) % 3], observed=X)
    assert residuals((model, as_idata({"b": B, "z": CUTS}))).fitted is None


def ordinal_cdf(family):
    chances = special.expit(CUTS[:, None, :] - (B * X)[..., None])
    inner = chances if family == "cumulative" else 1 - np.cumprod(1 - chances, axis=-1)
    return np.column_stack([np.zeros(N), inner.mean(axis=0), np.ones(N)])


def test_ordered_logistic():
    with pm.Model() as model:
        cuts = pm.Normal("cuts", [-1, 0, 1], transform=pm.distributions.transforms.ordered)
        pm.OrderedLogistic("y", eta=pm.Normal("b") * X, cutpoints=cuts, observed=CODES)
    found = residuals((model, as_idata({"b": B, "cuts": CUTS})))
    table = ordinal_cdf("cumulative")
    assert_allclose(found.cdf_upper, table[np.arange(N), CODES + 1])
    assert_allclose(found.fitted, (1 - table[:, 1:]).sum(axis=1))


@pytest.mark.parametrize("family", ["cumulative", "sratio"])
def test_bambi_ordinal_families_on_old_and_new_rows(family):
    names = ["poor", "fair", "good", "best"]
    data = pd.DataFrame({"x": X, "y": pd.Categorical.from_codes(CODES, names, ordered=True)})
    fit = (
        bambi.Model("y ~ x", data, family=family),
        as_idata({"x": B, "threshold": CUTS}, {"threshold": ["threshold_dim"]}),
    )
    expected = ordinal_cdf(family)[np.arange(N), CODES]
    assert_allclose(residuals(fit).cdf_lower, expected)
    new = data.astype({"y": str})[CODES > 0]
    assert_allclose(residuals(fit, data=new).cdf_lower, expected[CODES > 0])


TABLE = pd.DataFrame(
    {
        "x": X,
        "k": CODES,
        "n": 3 + np.arange(N) % 4,
        "t": np.exp(np.cos(np.arange(N))),
        "status": np.where(CODES == 0, "right", "none"),
        "answer": np.where(CODES > 1, "yes", "no"),
    }
)


@pytest.mark.parametrize(
    ("response", "family", "cdf"),
    [
        ("p(k, n)", "binomial", stats.binom.cdf(TABLE.k, TABLE.n, special.expit(B * X))),
        ("answer['no']", "bernoulli", np.where(CODES > 1, special.expit(-B * X), 1)),
        (
            "censored(t, status)",
            "exponential",
            np.where(CODES == 0, 1, stats.expon.cdf(TABLE.t, 0, MEANS)),
        ),
        ("truncated(t, 0.2)", "exponential", stats.expon.cdf(TABLE.t, 0.2, MEANS)),
    ],
)
def test_bambi_responses_on_old_and_new_rows(response, family, cdf):
    fit = (bambi.Model(f"{response} ~ 0 + x", TABLE, family=family), as_idata({"x": B}))
    assert_allclose(residuals(fit).cdf_upper, cdf.mean(axis=0))
    new = residuals(fit, data=TABLE.iloc[25:])
    assert_allclose(new.cdf_upper, cdf.mean(axis=0)[25:])
    assert new.specification.held_out
    assert list(new.labels) == list(range(25, N))


def test_bambi_with_an_intercept_alone_and_a_quoted_response():
    data = TABLE.rename(columns={"k": "my count"})
    fit = (bambi.Model("`my count` ~ 1", data, family="poisson"), as_idata({"Intercept": B}))
    expected = stats.poisson.cdf(CODES, np.exp(B)).mean(axis=0)
    assert_allclose(residuals(fit).cdf_upper, expected)
    assert_allclose(residuals(fit, data=data).cdf_upper, expected)


def test_a_bambi_table_that_is_sorted_after_the_fit():
    data = TABLE[["x", "k"]].copy()
    fit = (bambi.Model("k ~ 0 + x", data, family="poisson"), as_idata({"x": B}))
    data.sort_values("k", inplace=True)
    found = residuals(fit)
    assert_allclose(found.predictors.x, X)
    assert "changed after the fit" in " ".join(found.notes)


def grouped(groups, size, seed=0):
    rng = np.random.default_rng(seed)
    g = np.repeat(np.arange(groups), size)
    x = rng.normal(size=len(g))
    means = np.exp(1.5 + 0.3 * x + rng.normal(size=groups)[g])
    return pd.DataFrame({"g": g, "x": x, "y": rng.poisson(means)})


@pytest.mark.parametrize(("size", "words"), [(4, "leave-one-out"), (1, "one posterior draw")])
def test_a_mixed_model_passes_without_a_log_likelihood(size, words):
    from studies.bambi_fits import mixed_fit

    found = residuals(mixed_fit(grouped(240 // size, size), "poisson"), rng=0)
    assert words in found.notes[0]
    assert found.fitted is None
    assert found.u.var() == pytest.approx(1, abs=3 * np.sqrt(2 / 240))
    assert bayesgof.diagnose(found, rng=0, n_jobs=1).verdict == "no misfit found"


def test_new_rows_of_known_groups_are_not_correlated():
    from studies.bambi_fits import mixed_fit

    data = grouped(40, 12)
    old = np.arange(len(data)) % 12 < 2
    fit = mixed_fit(data[old], "poisson")
    u = residuals(fit, data=data[~old], rng=0).u
    # Left to share their group's error, the means of ten rows would vary about five times as much.
    assert 10 * u.reshape(40, 10).mean(axis=1).var() < 2
    with pytest.raises(InputError, match="g has the level 77"):
        residuals(fit, data=data.assign(g=77))
