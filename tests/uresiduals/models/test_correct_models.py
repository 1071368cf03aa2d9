"""Correct models whose plain residuals would look wrong."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from bayesgof import bayes_factor
from studies import correct_models
from uresiduals import InputError, fit, residuals

pytestmark = pytest.mark.filterwarnings("ignore")


def subjects(count, size, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {"g": np.repeat(np.arange(count), size), "x": rng.normal(size=count * size)}
    )
    return data, rng.normal(size=count)[data.g], rng


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ 1"])
@pytest.mark.parametrize("kind", ["mixed", "gls"])
def test_conditional_residuals_do_not_depend_on_the_tables_order(kind, formula):
    data, level, rng = subjects(50, 5)
    data["y"] = (level + rng.normal(size=250)).round(1)

    def found(table):
        if kind == "mixed":
            return residuals(smf.mixedlm(formula, table, groups="g").fit()).u
        sigma = np.equal.outer(table.g.values, table.g.values) + np.eye(250)
        return residuals(smf.gls(formula, table, sigma=sigma).fit()).u

    by_response = found(data.sort_values("y"))
    assert stats.kstest(by_response, "norm").pvalue > 0.05
    if (kind, formula) != ("gls", "y ~ 1"):  # rows that differ only in sigma cannot be told apart
        assert_allclose(np.sort(by_response), np.sort(found(data)), atol=1e-4)


def test_a_mixed_model_conditions_along_time_if_it_is_given():
    data, level, rng = subjects(30, 4)
    data = data.assign(y=level + rng.normal(size=120), t=np.tile([3, 1, 2, 4], 30))
    result = smf.mixedlm("y ~ x", data, groups="g").fit()
    marginal = (data.y - result.predict()) / np.sqrt(result.scale + result.cov_re.iloc[0, 0])
    assert_allclose(residuals(result, time="t").u[data.t == 1], marginal[data.t == 1])


def test_pairs_with_a_dummy_each_give_their_standardised_differences():
    data, level, rng = subjects(40, 2)
    data = data.assign(y=data.x + level + rng.normal(size=80), t=np.tile([0, 1], 40))
    result = smf.ols("y ~ x + C(g)", data).fit()
    differences = np.diff(result.resid.to_numpy().reshape(40, 2)).ravel()
    dummies = sm.add_constant(pd.get_dummies(data[["x", "g"]], columns=["g"], drop_first=True))
    for found in [
        residuals(result, time="t"),
        residuals(result, time="t", predictors=["x"]),
        residuals(sm.OLS(data.y, dummies.astype(float)).fit(), time=data.t),
    ]:
        assert_allclose(found.independent.u, differences / np.sqrt(np.mean(differences**2)), 1e-4)
        assert list(found.independent.predictors) == ["x"]
        assert "40 levels" in found.notes[0]


def test_a_poisson_count_is_binomial_given_its_subjects_total():
    data, level, rng = subjects(40, 2)
    data = data.assign(y=rng.poisson(np.exp(2 + 0.5 * level)), t=np.tile([0, 1], 40))
    found = residuals(fit("y ~ C(g)", data, family="poisson"), time="t").independent
    pairs = data.y.to_numpy().reshape(40, 2)
    assert_allclose(found.cdf_upper, stats.binom.cdf(pairs[:, 1], pairs.sum(axis=1), 0.5))


@pytest.mark.parametrize("family", ["gamma", "negative-binomial", "beta"])
def test_other_families_give_standard_normal_residuals_on_a_sorted_table(family):
    pooled = []
    for seed in range(5):
        data, level, rng = subjects(80, 3, seed)
        mean = np.exp(2 + 0.3 * data.x + 0.5 * level)
        data["y"] = {
            "gamma": rng.gamma(2, mean / 2),
            "negative-binomial": rng.negative_binomial(5, 5 / (5 + mean)),
            "beta": rng.beta(10 * mean / (mean + 8), 80 / (mean + 8)),
        }[family]
        model = fit("y ~ x + C(g)", data.sort_values("y"), family=family)
        pooled.append(residuals(model, rng=seed).independent.u)
    u = np.concatenate(pooled)
    assert len(u) == 800
    assert stats.kstest(u, "norm").pvalue > 0.01
    assert stats.skewtest(u).pvalue > 0.01


def test_the_mixture_passes_pairs_of_counts_with_a_dummy_each():
    data, level, rng = subjects(80, 2)
    data["y"] = rng.poisson(np.exp(3 + 0.5 * level))
    result = bayes_factor(fit("y ~ x + C(g)", data, family="poisson"), tolerance=0.5, rng=0)
    assert result.log10_bf > 0
    assert "80 levels" in result.notes[0]


def test_a_few_large_groups_are_left_alone():
    data, level, rng = subjects(10, 20)
    found = residuals(fit("y ~ x + C(g)", data.assign(y=level + rng.normal(size=200))))
    assert found.independent is found


@pytest.mark.parametrize("name", ["simulated normal mixed model", "simulated Poisson mixed model"])
def test_the_manuals_recipe_gives_independent_standard_normal_residuals(name):
    rng = np.random.default_rng(0)
    draw, simulate = correct_models.MODELS[name]
    u = np.concatenate([simulate(draw(rng, 300, 0.0), rng).u for _ in range(4)]).reshape(-1, 3)
    # Effects held at their estimates give about 0.85 and -0.4.
    assert u.std() == pytest.approx(1, abs=0.06)
    assert abs(np.corrcoef(u[:, :2].ravel(), u[:, 1:].ravel())[0, 1]) < 0.1


def mentions_sampling(model):
    return any("sampling weights" in note for note in residuals(model).notes)


def test_sampling_weights_get_a_note_and_precisions_do_not():
    data, _, rng = subjects(60, 5)
    data["w"] = np.ceil(30 * rng.lognormal(size=300))
    noise = rng.normal(size=300)
    sampled, precise = data.assign(y=noise), data.assign(y=noise / np.sqrt(data.w))
    assert mentions_sampling(smf.wls("y ~ x", sampled, weights=data.w).fit())
    assert mentions_sampling(fit("y ~ x", sampled, weights="w"))
    assert not mentions_sampling(fit("y ~ x", precise, weights="w"))
    answers, shares = 1.0 * (noise > 0), rng.binomial(data.w.astype(int), 0.5) / data.w
    assert mentions_sampling(fit("y ~ x", data.assign(y=answers), family="binomial", weights="w"))
    assert not mentions_sampling(
        fit("y ~ x", data.assign(y=shares), family="binomial", weights="w")
    )


class Rain:
    y = np.random.default_rng(0).gamma(2, size=90) * (np.arange(90) % 3 > 0)

    def cdf(self, y):
        return (y >= 0) * (1 / 3 + 2 / 3 * stats.gamma.cdf(y, 2))


class Unguarded(Rain):
    def cdf(self, y):
        return 1 / 3 + 2 / 3 * stats.gamma.cdf(y, 2)


class Declared(Unguarded):
    def cdf_below(self, y):
        return np.where(y == 0, 0, self.cdf(y))


def test_a_point_mass_is_declared_or_found_or_asked_about():
    declared, found, hidden = (residuals(kind()) for kind in (Declared, Rain, Unguarded))
    for each in (declared, found):
        assert_allclose(each.cdf_upper - each.cdf_lower, (Rain.y == 0) / 3, atol=1e-12)
    assert not declared.notes
    assert_allclose(declared.above_floor.cdf_upper, stats.gamma.cdf(Rain.y[Rain.y > 0], 2))
    assert "read as a point mass" in found.notes[0]
    assert "30 rows have the response 0" in hidden.notes[0]


def test_a_steep_cdf_is_no_point_mass_and_a_wrong_left_limit_is_refused():
    class Steep:
        y = 1e9 + np.linspace(-2e-3, 2e-3, 9)

        def cdf(self, y):
            return stats.norm.cdf(y, 1e9, 1e-3)

    class Wrong(Rain):
        def cdf_below(self, y):
            return np.ones(len(y))

    assert not residuals(Steep()).discrete
    with pytest.raises(InputError, match="must not be more than cdf"):
        residuals(Wrong())
