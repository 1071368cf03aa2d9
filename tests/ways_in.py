"""Every way to hand us a model: each library and class, by formula, pandas and arrays.

A `Way` builds the arguments of `check` from a table whose mean is straight or bent in x.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import linalg, special, stats
from statsmodels.discrete import truncated_model
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel

import bayesgof
import freqgof

ROWS = 120
FORMULA = "y ~ x + z"


class Way(NamedTuple):
    name: str
    response: str  # a key of RESPONSES
    build: Callable  # from a table to the model, or to the model and the keywords of `check`
    repairable: bool


def _counts(rng, eta, shape=np.inf):
    mean = np.exp(1.2 + 0.5 * eta)
    return rng.poisson(mean if np.isinf(shape) else rng.gamma(shape, mean / shape))


def _with_zeros(rng, y):
    return y * (rng.random(ROWS) > 0.25)


RESPONSES = {
    "normal": lambda rng, eta: eta + 0.6 * rng.normal(size=ROWS),
    "grouped": lambda rng, eta: (
        eta + np.repeat(rng.normal(size=ROWS // 6), 6) + 0.6 * rng.normal(size=ROWS)
    ),
    "heavy": lambda rng, eta: eta + 0.5 * rng.standard_t(4, ROWS),
    "skewed": lambda rng, eta: eta + stats.skewnorm.rvs(3, size=ROWS, random_state=rng),
    "positive": lambda rng, eta: rng.gamma(8, np.exp(0.5 * eta) / 8),
    "inverse-gaussian": lambda rng, eta: rng.wald(np.exp(0.3 * eta), 40),
    "claims": lambda rng, eta: rng.gamma(2.0 * rng.poisson(2 * np.exp(0.4 * eta)), 0.5),
    "proportion": lambda rng, eta: rng.beta(*(25 * special.expit([0.6 * eta, -0.6 * eta]))),
    "binary": lambda rng, eta: rng.binomial(1, special.expit(1.8 * eta)),
    "ordinal": lambda rng, eta: np.digitize(2 * eta + rng.logistic(size=ROWS), [-1.5, 0, 1.5]),
    "counts": _counts,
    "wide counts": partial(_counts, shape=5),
    "zeros": lambda rng, eta: _with_zeros(rng, _counts(rng, eta)),
    "wide zeros": lambda rng, eta: _with_zeros(rng, _counts(rng, eta, 4)),
    "from one": lambda rng, eta: np.maximum(_counts(rng, eta + 1), 1),
    "wide from one": lambda rng, eta: np.maximum(_counts(rng, eta + 2, 5), 1),
}


def table(response, *, faulty, seed=1):
    if response.startswith("panel of "):  # 100 firms, in five periods
        parts = [table(response.removeprefix("panel of "), faulty=faulty, seed=k) for k in range(5)]
        return pd.concat(parts, ignore_index=True).assign(firm=np.arange(5 * ROWS) % 100)
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(-2, 2, ROWS), rng.normal(size=ROWS)
    eta = 0.5 * x + 0.3 * z + (x**2 - 4 / 3 if faulty else 0)
    y = RESPONSES[response](rng, eta)
    return pd.DataFrame({"y": y, "x": x, "z": z, "g": np.arange(ROWS) // 6})


# statsmodels

_ITERATED = {"disp": 0, "maxiter": 1000, "method": "bfgs"}
_FAMILIES, _LOG = sm.families, sm.families.links.Log()


class _Class(NamedTuple):
    model: type
    response: str
    repairable: bool = True
    keywords: Callable = lambda data: {}
    options: dict = _ITERATED


def _glm(response, family):
    return _Class(sm.GLM, response, True, lambda data: {"family": family()}, {})


_CLASSES = {
    "OLS": _Class(sm.OLS, "normal", options={}),
    "OLS, clustered": _Class(
        sm.OLS,
        "normal",
        options={"cov_type": "cluster", "cov_kwds": {"groups": np.arange(ROWS) // 6}},
    ),
    "WLS": _Class(sm.WLS, "normal", True, lambda data: {"weights": 1 + data.g % 2 / 4}, {}),
    "GLS": _Class(
        sm.GLS, "normal", False, lambda data: {"sigma": linalg.toeplitz(0.1**data.index)}, {}
    ),
    "MixedLM": _Class(
        sm.MixedLM, "grouped", True, lambda data: {"groups": data.g}, {"method": "powell"}
    ),
    "GLM Gaussian": _glm("normal", _FAMILIES.Gaussian),
    "GLM Gamma": _glm("positive", partial(_FAMILIES.Gamma, _LOG)),
    "GLM InverseGaussian": _glm("inverse-gaussian", partial(_FAMILIES.InverseGaussian, _LOG)),
    "GLM Poisson": _glm("counts", _FAMILIES.Poisson),
    "GLM Binomial": _glm("binary", _FAMILIES.Binomial),
    "GLM NegativeBinomial": _glm("wide counts", partial(_FAMILIES.NegativeBinomial, alpha=0.2)),
    "GLM Tweedie": _glm("claims", partial(_FAMILIES.Tweedie, var_power=1.3)),
    "BetaModel": _Class(BetaModel, "proportion"),
    "Logit": _Class(sm.Logit, "binary"),
    "Probit": _Class(sm.Probit, "binary"),
    "OrderedModel": _Class(OrderedModel, "ordinal", True, lambda data: {"distr": "logit"}),
    "Poisson": _Class(sm.Poisson, "counts"),
    "NegativeBinomial": _Class(sm.NegativeBinomial, "wide counts"),
    "NegativeBinomialP": _Class(sm.NegativeBinomialP, "wide counts"),
    "GeneralizedPoisson": _Class(sm.GeneralizedPoisson, "wide counts"),
    "ZeroInflatedPoisson": _Class(sm.ZeroInflatedPoisson, "zeros"),
    "ZeroInflatedNegativeBinomialP": _Class(sm.ZeroInflatedNegativeBinomialP, "wide zeros"),
    "ZeroInflatedGeneralizedPoisson": _Class(
        sm.ZeroInflatedGeneralizedPoisson, "wide zeros", True, lambda data: {"p": 1}
    ),
    "TruncatedLFPoisson": _Class(truncated_model.TruncatedLFPoisson, "from one"),
    "TruncatedLFNegativeBinomialP": _Class(
        truncated_model.TruncatedLFNegativeBinomialP, "wide from one"
    ),
    "HurdleCountModel": _Class(truncated_model.HurdleCountModel, "zeros", False),
}


def _statsmodels(kind, given, data):
    columns = data[["x", "z"]]
    design = columns if kind.model is OrderedModel else sm.add_constant(columns)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if given == "formula":
            model = kind.model.from_formula(FORMULA, data, **kind.keywords(data))
        elif given == "pandas":
            model = kind.model(data.y, design, **kind.keywords(data))
        else:
            model = kind.model(data.y.to_numpy(), design.to_numpy(), **kind.keywords(data))
        return model.fit(**kind.options)


STATSMODELS = [
    Way(
        f"{name}, {given}",
        kind.response,
        partial(_statsmodels, kind, given),
        # statsmodels keeps the name of a MixedLM's groups only from a formula fit.
        kind.repairable and given in (("formula",) if name == "MixedLM" else ("formula", "pandas")),
    )
    for name, kind in _CLASSES.items()
    for given in ("formula", "pandas", "arrays")
]

# Our own fitter

_OURS = {
    "gaussian": ("normal", {}),
    "student-t": ("heavy", {"family": "student-t"}),
    "skew-normal": ("skewed", {"family": "skew-normal"}),
    "gamma": ("positive", {"family": "gamma"}),
    "inverse-gaussian": ("inverse-gaussian", {"family": "inverse-gaussian"}),
    "lognormal": ("positive", {"family": "lognormal"}),
    "weibull": ("positive", {"family": "weibull"}),
    "tweedie": ("claims", {"family": "tweedie"}),
    "beta": ("proportion", {"family": "beta"}),
    "binomial": ("binary", {"family": "binomial"}),
    "beta-binomial": (
        "counts",
        {"family": "beta-binomial", "formula": "y + I(40 - y) ~ x + z"},
    ),
    "ordinal": ("ordinal", {"family": "ordinal"}),
    "poisson": ("counts", {"family": "poisson"}),
    "negative-binomial": ("wide counts", {"family": "negative-binomial"}),
    "generalized-poisson": ("wide counts", {"family": "generalized-poisson"}),
    "quasi-poisson": ("claims", {"family": "quasi-poisson"}),
    "quasi-binomial": ("proportion", {"family": "quasi-binomial"}),
    "hurdle": ("zeros", {"family": "poisson", "hurdle": "~ 1"}),
    "floor": ("normal", {"formula": "np.maximum(y, -1) ~ x + z", "floor": -1}),
    "a random term": ("grouped", {"formula": f"{FORMULA} + (1 | g)"}),
    "absorbed": ("panel of normal", {"formula": f"{FORMULA} + C(firm)"}),
    "absorbed counts": (
        "panel of counts",
        {"formula": f"{FORMULA} + C(firm)", "family": "poisson"},
    ),
}


def _ours(arguments, data):
    return bayesgof.fit(data=data, **{"formula": FORMULA, **arguments})


OURS = [
    Way(f"fit, {name}", response, partial(_ours, arguments), True)
    for name, (response, arguments) in _OURS.items()
]


def _for_its_mean(build, data):
    return build(data), {"assume": "mean"}


OURS += [
    Way(f"{way.name}, mean alone", way.response, partial(_for_its_mean, way.build), way.repairable)
    for way in [*OURS, *STATSMODELS]
    if way.name in ("fit, student-t", "OLS, formula", "GLM Poisson, arrays")
]

# Other libraries, and models of no library


def _estimator(name, given, data, **keywords):
    linear = pytest.importorskip("sklearn.linear_model")
    X, y = data[["x", "z"]], data.y
    if given == "arrays":
        X, y = X.to_numpy(), y.to_numpy()
    return getattr(linear, name)(), {"X": X, "y": y, **keywords}


def _lifelines(name, formula, data):
    fitter = getattr(pytest.importorskip("lifelines"), name)()
    data = pd.DataFrame({"time": data.y.clip(upper=2.5), "died": data.y < 2.5}).join(
        data[["x", "z"]]
    )
    return fitter.fit(data, "time", "died", formula=formula), {"data": data}


def _draws(data, names):
    """Of a normal linear model's posterior, which needs no sampler."""
    arviz = pytest.importorskip("arviz")
    fitted, rng = sm.OLS.from_formula(FORMULA, data).fit(), np.random.default_rng(0)
    slopes = rng.multivariate_normal(fitted.params, fitted.cov_params(), (2, 300))
    sigma = np.sqrt(fitted.ssr / rng.chisquare(fitted.df_resid, (2, 300)))
    posterior = dict(zip(names, [*np.moveaxis(slopes, -1, 0), sigma], strict=True))
    if arviz.__version__[0] == "0":
        return arviz.from_dict(posterior=posterior)
    return arviz.from_dict({"posterior": posterior})


def _pymc(data):
    pm = pytest.importorskip("pymc")
    with pm.Model() as model:
        x, z = (pm.Data(name, data[name].to_numpy()) for name in "xz")
        mean = pm.Normal("a", 0, 100) + pm.Normal("b", 0, 100) * x + pm.Normal("c", 0, 100) * z
        pm.Normal("y", mean, pm.HalfNormal("sigma", 10), observed=data.y.to_numpy())
    return (model, _draws(data, ["a", "b", "c", "sigma"])), {}


def _bambi(data):
    model = pytest.importorskip("bambi").Model(FORMULA, data)
    return (model, _draws(data, ["Intercept", "x", "z", "sigma"])), {}


def _known(data):
    return stats.norm(0.5 * data.x + 0.3 * data.z, 0.6)


def _line(x, theta):
    return theta[0] + x @ theta[1:]


class _Custom:
    def __init__(self, data):
        self.y, self.predictors, self.cdf = data.y.to_numpy(), data[["x", "z"]], _known(data).cdf


def _by_keyword(make):
    def build(data):
        return bayesgof.residuals(y=data.y, predictors=data[["x", "z"]], rng=0, **make(data))

    return build


_ESTIMATORS = {
    "LinearRegression": ("normal", {}),
    "PoissonRegressor": ("counts", {"family": "poisson"}),
    "LogisticRegression": ("binary", {}),
}
OTHERS = [
    *(
        Way(f"{name}, {given}", response, partial(_estimator, name, given, **keywords), False)
        for name, (response, keywords) in _ESTIMATORS.items()
        for given in ("pandas", "arrays")
    ),
    *(
        Way(f"{name}, {given}", "positive", partial(_lifelines, name, formula), False)
        for name in ("WeibullAFTFitter", "LogNormalAFTFitter", "LogLogisticAFTFitter")
        for given, formula in (("formula", "x + z"), ("pandas", None))
    ),
    Way("pymc", "normal", _pymc, False),
    Way("bambi", "normal", _bambi, True),
    Way(
        "least_squares",
        "normal",
        lambda data: freqgof.least_squares(_line, data[["x", "z"]], data.y, np.zeros(3)),
        False,
    ),
    Way("own class", "normal", _Custom, False),
    Way("distribution", "normal", _by_keyword(lambda data: {"dist": _known(data)}), False),
    Way(
        "simulations",
        "normal",
        _by_keyword(lambda data: {"simulations": _known(data).rvs((200, ROWS), random_state=0)}),
        False,
    ),
]

# Models of the mean alone


def _gee(data):
    correlation = sm.cov_struct.Exchangeable()
    return sm.GEE.from_formula(FORMULA, "g", data, cov_struct=correlation).fit()


def _quasi(family, data):
    return sm.GLM.from_formula(FORMULA, data, family=family()).fit(scale="X2")


def _pyfixest(name, data):
    fitter = getattr(pytest.importorskip("pyfixest"), name)
    return fitter(f"{FORMULA} | g", data, vcov="hetero")


def as_panel(data):
    return data.set_index(["g", data.groupby("g").cumcount().rename("t")])


def _panel_ols(data):
    model = pytest.importorskip("linearmodels").PanelOLS
    return model.from_formula(f"{FORMULA} + EntityEffects", as_panel(data)).fit(cov_type="robust")


MEAN_ONLY = [
    Way("GEE", "normal", _gee, True),
    Way("GLM, free scale", "wide counts", partial(_quasi, _FAMILIES.Poisson), True),
    Way("GLM, fractional", "proportion", partial(_quasi, _FAMILIES.Binomial), True),
    Way("feols", "grouped", partial(_pyfixest, "feols"), True),
    Way("fepois", "positive", partial(_pyfixest, "fepois"), True),
    Way("PanelOLS", "grouped", _panel_ols, True),
    Way(
        "LinearRegression, no family",
        "skewed",
        partial(_estimator, "LinearRegression", "pandas", assume="mean"),
        False,
    ),
]

WAYS = [*STATSMODELS, *OURS, *OTHERS, *MEAN_ONLY]
