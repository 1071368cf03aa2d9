"""Fits that are not what their class suggests, and sound fits that must not be taken for them."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.base._penalized import PenalizedMixin
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.discrete.truncated_model import TruncatedLFPoisson
from statsmodels.othermod.betareg import BetaModel

from tests.cases import simulated
from uresiduals import FitError, InputError, UnsupportedModelError, residuals

pytestmark = pytest.mark.filterwarnings("ignore")
families = sm.families


def grouped(n=120, spread=1.0):
    data = simulated("gaussian", n).assign(site=np.arange(n) % 15)
    return data.assign(y=data.y + spread * np.random.default_rng(3).normal(size=15)[data.site])


def test_a_fixed_scale_is_kept_even_after_another_fit_of_the_same_model():
    data = simulated("gamma")
    model = smf.glm("y ~ x", data)
    gaussian, free = model.fit(scale=4.0), model.fit(scale="dev")
    gamma = smf.glm("y ~ x", data, family=families.Gamma(families.links.Log())).fit(scale=0.5)
    known = smf.wls("y ~ x", data).fit(cov_type="fixed scale", cov_kwds={"scale": 4.0})
    for result in (gaussian, known):
        assert_allclose(residuals(result).u, (data.y - result.predict()) / 2)
    assert_allclose(residuals(gamma).cdf_upper, stats.gamma.cdf(data.y, 2, scale=gamma.mu / 2))
    assert residuals(free).u.std() == pytest.approx(1)
    refitted = residuals(gaussian).null_model.replicate(np.random.default_rng(0), 50).upper
    assert refitted.std(axis=1).std() > 0.02


def test_options_that_statsmodels_ignores_are_ignored_and_named():
    data = simulated("binomial")
    weights = np.linspace(0.5, 4, len(data))
    for make, option in [(smf.ols, "weights"), (smf.logit, "exposure"), (smf.poisson, "weights")]:
        found = residuals(make("y ~ x", data, **{option: weights}).fit(disp=0), rng=0)
        assert_allclose(found.u, residuals(make("y ~ x", data).fit(disp=0), rng=0).u)
        assert f"ignores {option}=" in found.notes[0]


class Renamed(sm.Poisson):
    pass


class Doubled(sm.Poisson):
    def loglike(self, params):
        return 2 * super().loglike(params)


class Penalised(PenalizedMixin, sm.Poisson):
    pass


class Poisson(GenericLikelihoodModel):
    def loglikeobs(self, params):
        return stats.poisson.logpmf(self.endog, np.abs(self.exog @ params))


class Gamma(families.Gaussian):
    pass


class Cubic(families.Poisson):
    variance = families.varfuncs.mu_cubed

    def __init__(self):
        super().__init__()
        self.variance = Cubic.variance


def test_a_subclass_that_changes_nothing_is_read_as_its_parent_whatever_its_name():
    data = simulated("poisson")
    found = residuals(Renamed.from_formula("y ~ x", data).fit(disp=0))
    assert_allclose(found.cdf_upper, residuals(smf.poisson("y ~ x", data).fit(disp=0)).cdf_upper)
    assert (
        residuals(smf.glm("y ~ x", data, family=Gamma()).fit()).specification.family == "gaussian"
    )


def edited(result):
    result._results.params = result._results.params * 0.7
    result._results._cache.clear()
    return result


def truncated(data, **options):
    data = data[data.y > 0]
    options = {name: np.linspace(3, 12, len(data)) for name in options}
    return TruncatedLFPoisson.from_formula("y ~ x", data, **options).fit(method="newton", disp=0)


def mixed():
    data = grouped()
    return sm.MixedLM(data.y.values, sm.add_constant(data.x.values), data.site.values)


MISREAD = [
    (lambda d: Doubled.from_formula("y ~ x", d).fit(disp=0), "a plain Poisson with the same"),
    (lambda d: Penalised.from_formula("y ~ x", d).fit(disp=0), "penalised"),
    (lambda d: Poisson.from_formula("y ~ x", d).fit([2, 0.1], disp=0), "likelihood of your own"),
    (lambda d: smf.glm("y ~ I(x**2)", d, family=Cubic()).fit(), "not at the maximum"),
    (lambda d: edited(smf.ols("y ~ x", d).fit()), "not at the maximum"),
    (lambda d: smf.glm("y ~ x", d, family=families.Poisson()).fit(tol=1e9), "not at the maximum"),
    (lambda d: smf.poisson("y ~ x", d).fit_constrained("x = 0.4"), "constrained"),
    (lambda d: smf.ols("y ~ x", d, offset=d.z).fit(), "without its offset"),
    (lambda d: truncated(d, exposure=True), "log of exposure= twice"),
    (lambda d: mixed().fit_regularized(alpha=np.array([0.0, 0.1])), "regularised"),
]


@pytest.mark.parametrize(("make", "message"), MISREAD)
def test_another_model_or_estimator_is_refused_with_what_differs(make, message):
    result = make(simulated("poisson", 400))
    with pytest.raises((UnsupportedModelError, FitError), match=message):
        residuals(result)


@pytest.mark.parametrize("method", ["bfgs", "lbfgs", "nm", "powell", "cg"])
@pytest.mark.parametrize(
    ("family", "make"),
    [
        ("binomial", smf.probit),
        ("negative-binomial", smf.negativebinomial),
        ("beta", BetaModel.from_formula),
        ("gamma", lambda f, d: smf.glm(f, d, family=families.Gamma(families.links.Log()))),
    ],
)
def test_loose_optimisers_pass(family, make, method):
    result = make("y ~ x + z", simulated(family)).fit(method=method, maxiter=2000, disp=0)
    assert not residuals(result).notes


@pytest.mark.parametrize("spread", [0.0, 1.0])
def test_mixed_fits_pass_by_either_criterion_whichever_came_last(spread):
    model = smf.mixedlm("y ~ x", grouped(spread=spread), groups="site")
    for result in [model.fit(reml=reml, method="powell") for reml in (True, False)]:
        assert residuals(result).null_model.restricted == result.reml


def test_a_probability_that_statsmodels_clips_is_no_mismatch():
    x = np.append(np.random.default_rng(0).normal(size=4000), 12.0)
    y = np.append(x[:-1] + np.random.default_rng(1).normal(size=4000) > 0, False) * 1.0
    found = residuals(sm.Probit(y, sm.add_constant(x)).fit(disp=0))
    assert found.bounds.upper[-1] < -8
    assert "all but impossible" in found.notes[0]


def test_rows_are_found_again_in_a_table_sorted_after_the_fit():
    data = simulated("gaussian").assign(dose=lambda d: np.exp(d.x))
    result, before = smf.ols("y ~ np.log(dose) + g", data).fit(), data.copy()
    data.sort_values("y", inplace=True)
    found = residuals(result, predictors=["dose", "z"])
    assert_array_equal(found.predictors.z, before.z)
    assert_array_equal(data.dose.iloc[found.rows], before.dose)


@pytest.mark.parametrize(
    "edit",
    [
        lambda d: d.sort_values("y", inplace=True, ignore_index=True),
        lambda d: d.__setitem__("dose", d.dose * 1000),
        lambda d: d.__setitem__("g", d.g[::-1].to_numpy()),
        lambda d: d.__delitem__("dose"),
        lambda d: d.drop(index=3, inplace=True),
    ],
)
def test_any_edit_behind_a_term_is_noticed(edit):
    data = simulated("gaussian").assign(dose=lambda d: np.exp(d.x))
    result, x = smf.ols("y ~ np.log(dose) + g", data).fit(), data.x.to_numpy(copy=True)
    edit(data)
    found = residuals(result)
    assert_allclose(found.predictors["np.log(dose)"], x)
    assert "changed after the fit" in found.notes[0]
    assert found.origin is None


def test_to_frame_has_the_labels_where_positions_are_hidden():
    data = grouped()
    data.loc[[0, 7], "x"] = np.nan
    fits = [
        smf.mixedlm("y ~ x", data, groups="site", missing="drop").fit(),
        smf.ols("y ~ x", data, subset=data.index > 0).fit(),
    ]
    for result in fits:
        assert list(residuals(result).to_frame().label) == list(data.dropna().index)
    plain = residuals(smf.ols("y ~ x", data).fit()).to_frame()
    assert list(plain) == ["u", "cdf_lower", "cdf_upper", "fitted"]


@pytest.mark.parametrize(
    ("term", "fitted"),
    [("(1|k)", "bitwise or"), ("I(k^2)", "exclusive or"), ("x**2", "x alone")],
)
def test_a_habit_from_r_is_named(term, fitted):
    data = simulated("gaussian").assign(k=lambda d: np.arange(len(d)) % 9)
    found = residuals(smf.ols(f"y ~ z + {term}", data).fit())
    assert fitted in found.notes[0]
    assert found.origin is None


def test_weights_that_give_no_likelihood_are_called_sampling_weights():
    data = simulated("binomial")
    weights = np.linspace(10.5, 40, len(data))
    for option in ("var_weights", "freq_weights"):
        result = smf.glm("y ~ x", data, family=families.Binomial(), **{option: weights}).fit()
        with pytest.raises(InputError, match="sampling weights"):
            residuals(result)


def test_a_level_with_only_zeros_is_named():
    data = simulated("poisson").assign(y=lambda d: d.y * (d.g != "b"))
    with pytest.raises(FitError, match=r"separated.*where g is"):
        residuals(smf.glm("y ~ x + g", data, family=families.Poisson()).fit())


def test_robust_errors_name_the_groups_or_the_order():
    data = grouped().assign(year=lambda d: 1900 + d.index, firm=lambda d: "f" + d.site.map(str))
    model = smf.ols("y ~ x", data.drop(columns="site"))

    def found(kind, **options):
        result = residuals(model.fit(cov_type=kind, cov_kwds=options))
        groups, time = result.structure.groups, result.structure.time
        return groups and groups.name, time and time.name, result.specification.robust_to

    assert found("cluster", groups=data.site) == ("firm", None, ("groups",))
    assert found("cluster", groups=data.index // 7) == ("the clusters", None, ("groups",))
    assert found("HAC", maxlags=2) == (None, "year", ("time",))
    assert found("HC3") == (None, None, ())
    plain = sm.OLS(data.y.values, data.x.values).fit(cov_type="HAC", cov_kwds={"maxlags": 2})
    assert residuals(plain).structure.time.name == "row order"
