"""Each further statsmodels class: a generator, its fit, and an independent CDF.

`bend` plants a missed curve in x.
"""

import warnings

import numpy as np
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import integrate, linalg, stats
from statsmodels.discrete import count_model, truncated_model
from statsmodels.miscmodels.ordinal_model import OrderedModel

from tests.cases import predictors

FORMULA = "y ~ x + z"
OPTIONS = {"disp": 0, "maxiter": 1000, "method": "bfgs"}


def _base(n, seed, bend):
    data, rng = predictors(n, seed)
    data["x"] = data.x.clip(-2.5, 2.5)
    return data, rng, (0.9 + 0.4 * data.x - 0.3 * data.z + bend * (data.x**2 - 1)).to_numpy()


def _negative_binomial(rng, mean, alpha=0.4, power=2):
    size = mean ** (2 - power) / alpha
    return rng.poisson(rng.gamma(size, mean / size))


def _generalized_poisson(rng, mean, alpha=0.4):
    """The total progeny of a Poisson branching process."""
    total = alive = rng.poisson(mean / (1 + alpha))
    while alive.any():
        alive = rng.poisson(alive * alpha / (1 + alpha))
        total = total + alive
    return total


def _poisson(rng, mean):
    return rng.poisson(mean)


def _counts(model, draw, change=None, **keywords):
    def fitted(n, seed, bend=0.0):
        data, rng, eta = _base(n, seed, bend)
        y = draw(rng, np.exp(eta))
        if change == "inflate":
            y = y * (rng.random(n) > 0.25)
        if change == "hurdle":
            while (y == 0).any():
                y = np.where(y == 0, draw(rng, np.exp(eta)), y)
            y = y * (rng.poisson(np.exp(0.2 + 0.3 * data.z)) > 0)
        return model.from_formula(FORMULA, data.assign(y=y), **keywords).fit(**OPTIONS)

    return fitted


def _ordered(n, seed, bend=0.0):
    data, rng, eta = _base(n, seed, bend)
    y = np.digitize(2.5 * eta + rng.logistic(size=n), [1, 2.2, 3.5])
    return OrderedModel.from_formula(FORMULA, data.assign(y=y), distr="logit").fit(**OPTIONS)


def _tweedie(n, seed, bend=0.0):
    data, rng, eta = _base(n, seed, bend)
    rate = np.exp(eta / 2) / 0.6
    y = rng.gamma(rng.poisson(rate), np.exp(eta) / rate)
    return smf.glm(FORMULA, data.assign(y=y), family=sm.families.Tweedie(var_power=1.5)).fit()


def _frequencies(n, seed, bend=0.0):
    data, rng = predictors(n, seed)
    data = data.assign(x=data.x.round().clip(-2, 2), z=data.z.round())
    data["y"] = rng.poisson(np.exp(0.9 + 0.4 * data.x - 0.3 * data.z + bend * (data.x**2 - 1)))
    table = data.groupby(["x", "z", "y"]).size().reset_index(name="times")
    return smf.glm(FORMULA, table, family=sm.families.Poisson(), freq_weights=table.times).fit()


def _gls(n, seed, bend=0.0):
    data, rng, eta = _base(n, seed, bend)
    sigma = linalg.toeplitz(0.7 ** np.arange(n))
    y = eta + 0.8 * np.linalg.cholesky(sigma) @ rng.normal(size=n)
    return smf.gls(FORMULA, data.assign(y=y), sigma=sigma).fit()


def _mixed(n, seed, bend=0.0):
    data, rng, eta = _base(n, seed, bend)
    group = rng.integers(n // 8, size=n)
    level, slope = rng.normal(size=(2, n // 8))
    y = eta + level[group] + 0.8 * slope[group] * data.z + 0.6 * rng.normal(size=n)
    model = smf.mixedlm(FORMULA, data.assign(y=y, group=group), groups="group", re_formula="~ z")
    return model.fit(method=["bfgs", "powell"])


_FITS = {
    "NegativeBinomialP": _counts(
        sm.NegativeBinomialP, lambda rng, mean: _negative_binomial(rng, mean, 1.0, 1), p=1
    ),
    "GeneralizedPoisson": _counts(sm.GeneralizedPoisson, _generalized_poisson),
    "ZeroInflatedPoisson": _counts(count_model.ZeroInflatedPoisson, _poisson, "inflate"),
    "ZeroInflatedNegativeBinomialP": _counts(
        count_model.ZeroInflatedNegativeBinomialP, _negative_binomial, "inflate"
    ),
    "ZeroInflatedGeneralizedPoisson": _counts(
        count_model.ZeroInflatedGeneralizedPoisson, _generalized_poisson, "inflate", p=1
    ),
    "TruncatedLFPoisson": _counts(truncated_model.TruncatedLFPoisson, _poisson),
    "TruncatedLFNegativeBinomialP": _counts(
        truncated_model.TruncatedLFNegativeBinomialP, _negative_binomial
    ),
    "HurdlePoisson": _counts(truncated_model.HurdleCountModel, _poisson, "hurdle"),
    "HurdleNegativeBinomial": _counts(
        truncated_model.HurdleCountModel, _negative_binomial, "hurdle", dist="negbin"
    ),
    "OrderedModel": _ordered,
    "Tweedie": _tweedie,
    "FrequencyWeights": _frequencies,
    "GLS": _gls,
    "MixedLM": _mixed,
}
NAMES = list(_FITS)


def fitted(name, n, seed, bend=0.0):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return _FITS[name](n, seed, bend)


def conditional_normal_cdf(errors, covariance):
    """P(e_i <= observed | the earlier errors), by the textbook formula."""
    cdf = []
    for i, error in enumerate(errors):
        pull = np.linalg.solve(covariance[:i, :i], covariance[:i, i])
        variance = covariance[i, i] - pull @ covariance[:i, i]
        cdf.append(stats.norm.cdf(error, pull @ errors[:i], np.sqrt(variance)))
    return np.array(cdf)


def _tweedie_cdf(result):
    """Integrates statsmodels' own density, at the dispersion that maximises its likelihood."""
    from scipy.optimize import minimize_scalar

    family, y, mean = result.model.family, result.model.endog, result.predict()
    scale = minimize_scalar(
        lambda s: -family.loglike(y, mean, scale=s), bounds=(0.3, 5), options={"xatol": 1e-9}
    ).x

    def density(t, mu):
        return np.exp(family.loglike_obs(np.array([t]), np.array([mu]), scale=scale))[0]

    upper = np.array(
        [
            density(0.0, mu) + integrate.quad(density, 0, t, (mu,))[0]
            for t, mu in zip(y, mean, strict=True)
        ]
    )
    return np.where(y == 0, 0, upper), upper


def independent_cdf(name, result):
    """P(Y < y) and P(Y <= y), from statsmodels' probabilities or from first principles."""
    model = result.model
    if name == "Tweedie":
        return _tweedie_cdf(result)
    if name == "GLS":
        cdf = conditional_normal_cdf(result.resid.values, model.sigma * result.ssr / result.nobs)
        return cdf, cdf
    if name == "MixedLM":
        z, errors = model.exog_re, model.endog - model.exog @ result.fe_params.values
        together = model.groups[:, None] == model.groups
        covariance = together * (z @ result.cov_re.values @ z.T) + result.scale * np.eye(len(z))
        cdf = conditional_normal_cdf(errors, covariance)
        return cdf, cdf
    y = model.endog.astype(int)
    if name == "FrequencyWeights":
        y, mean = (np.repeat(a, model.freq_weights.astype(int)) for a in (y, result.predict()))
        return stats.poisson.cdf(y - 1, mean), stats.poisson.cdf(y, mean)
    table = np.asarray(result.predict() if name == "OrderedModel" else result.predict(which="prob"))
    cumulative = np.column_stack([np.zeros(len(y)), table.cumsum(axis=1)])
    return cumulative[np.arange(len(y)), y], cumulative[np.arange(len(y)), y + 1]
