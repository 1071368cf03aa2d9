"""statsmodels' generalised linear, beta, binary and ordered models as null models."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from uresiduals.adapters.statsmodels.classes import library_class
from uresiduals.adapters.statsmodels.translation import (
    Likelihoods,
    Translation,
    design_of,
    offset_arguments,
    offset_of,
    reconciled,
)
from uresiduals.conventions.errors import InputError, UnsupportedModelError
from uresiduals.conventions.validation import Array, vector
from uresiduals.data.responses import on_count_scale, positive_weights
from uresiduals.families import FAMILIES
from uresiduals.families.base import Family
from uresiduals.families.beta import Beta
from uresiduals.families.binomial import Binomial
from uresiduals.families.gaussian import Gaussian
from uresiduals.families.links import LINKS, Link, Power
from uresiduals.families.negative_binomial import NegativeBinomial
from uresiduals.families.ordered import Ordered
from uresiduals.families.tweedie import Tweedie
from uresiduals.models.regression import Regression
from uresiduals.numerics.absorbed_designs import absorbing_dummies
from uresiduals.numerics.designs import Design

MAX_EXPANDED_ROWS = 20_000_000
_LEAST_SAMPLING_WEIGHT = 5

FAMILY_NAMES = {
    "Gaussian": "gaussian",
    "Gamma": "gamma",
    "InverseGaussian": "inverse-gaussian",
    "Poisson": "poisson",
    "Binomial": "binomial",
    "NegativeBinomial": "negative-binomial",
}


@dataclass(frozen=True)
class _ForeignLink:
    """A link that we have no formulas for, through statsmodels' own."""

    link: Any
    name: str

    def predictor(self, mean: Array) -> Array:
        return self.link(mean)

    def mean(self, eta: Array) -> Array:
        return self.link.inverse(eta)

    def complement(self, eta: Array) -> Array:
        return 1 - self.mean(eta)

    def slopes(self, eta: Array, mean: Array) -> tuple[Array, Array]:
        # Without the second derivative, Newton's method becomes Fisher scoring or near it.
        return self.link.inverse_deriv(eta), np.zeros(1)


@dataclass(frozen=True)
class _DistributionLink:
    """μ = F(η) for a SciPy distribution F."""

    dist: Any
    name: str = "cdf"

    def predictor(self, mean: Array) -> Array:
        return self.dist.ppf(mean)

    def mean(self, eta: Array) -> Array:
        return self.dist.cdf(eta)

    def complement(self, eta: Array) -> Array:
        return self.dist.sf(eta)

    def slopes(self, eta: Array, mean: Array) -> tuple[Array, Array]:
        return self.dist.pdf(eta), (self.dist.pdf(eta + 1e-5) - self.dist.pdf(eta - 1e-5)) / 2e-5


def link_of(link: Any) -> Link:
    name = type(link).__name__.lower()
    if type(link).__module__.startswith("statsmodels"):
        if name in LINKS:
            return LINKS[name]
        if hasattr(link, "power"):
            named = (known for known in LINKS.values() if isinstance(known, Power))
            same = (known for known in named if known.exponent == link.power)
            return next(same, Power(link.power, "power"))
    # A user's link may share its name with one of ours, and must not pass for it.
    return _ForeignLink(link, f"own {name}" if name in LINKS else name)


def _family(family: Any) -> Family:
    name = library_class(family) or "own"
    link = link_of(family.link)
    if name == "Tweedie":
        power = float(family.var_power)
        if 1 < power < 2:
            return Tweedie(link, power)
        name = {0.0: "Gaussian", 2.0: "Gamma", 3.0: "InverseGaussian"}.get(power, name)
    if name not in FAMILY_NAMES:
        raise UnsupportedModelError(
            f"This GLM's {type(family).__name__} family has no likelihood that is supported. "
            "A Tweedie family needs var_power between 1 and 2."
        )
    return FAMILIES[FAMILY_NAMES[name]](link)


def _expansion(frequencies: Array) -> Array:
    """Each row's position, as many times as it was observed."""
    if (frequencies != np.rint(frequencies)).any() or frequencies.min() < 0:
        raise InputError(
            "freq_weights must be whole numbers. Fractional ones are not a number of observations "
            "and give no likelihood. For precision weights, use var_weights; for sampling weights, "
            'check with assume="mean".'
        )
    if frequencies.sum() > MAX_EXPANDED_ROWS:
        raise InputError(
            f"freq_weights add up to {frequencies.sum():,.0f} observations; the limit is "
            f"{MAX_EXPANDED_ROWS:,}."
        )
    return np.repeat(np.arange(len(frequencies)), frequencies.astype(int))


def _fixed_scale(results: Any) -> float | None:
    """The scale, if the user gave it as a number.

    The model's `scaletype` tells only of its latest fit, which may not be this one.
    """
    scale = float(results.scale)
    for statistic in ("pearson_chi2", "deviance"):
        if np.isclose(scale, getattr(results, statistic) / results.df_resid, rtol=1e-6, atol=0):
            return None
    return scale


def _glm_likelihoods(results: Any, null: Regression) -> Likelihoods | None:
    model = results.model
    if getattr(model.family, "eql", False):  # an approximation to the Tweedie likelihood
        return None
    scale = float(results.scale)
    theirs = float(model.loglike(results.params, scale=scale))
    if not null.family.discrete:
        at_their_scale = [null.eta[0], np.log([scale])]
        if isinstance(null.family, Gaussian):
            at_their_scale[1] = at_their_scale[1] / 2
        ours = null.family.logpdf(null.y, at_their_scale, null.weights).sum()
        return Likelihoods(theirs=theirs, ours=float(ours))
    if (model.var_weights == 1).all() and (model.freq_weights == 1).all():
        return Likelihoods(theirs=theirs, ours=null.log_likelihood())

    # With weights, statsmodels' sum is off by a constant. Other means give that constant.
    shrink = 0.9
    there = model.family.loglike(
        model.endog, shrink * results.mu, model.var_weights, model.freq_weights, scale
    )
    eta = [null.family.link.predictor(shrink * null.fitted), *null.eta[1:]]
    constant = there - null.family.logpdf(null.y, eta, null.weights).sum()
    return Likelihoods(theirs=theirs, ours=null.log_likelihood() + float(constant))


def _observations(model: Any, family: Family) -> tuple[Array, Array | None]:
    """The weight of each of the model's rows, and their positions if frequencies repeat them."""
    weights = np.array(model.var_weights, float)
    frequencies = np.array(model.freq_weights, float)
    if isinstance(family, Binomial):
        weights = weights * model.n_trials
        if (on_count_scale(model.endog, weights) % 1).any():
            return weights * frequencies, None  # proportions, with the trials as frequencies
    return weights, _expansion(frequencies) if (frequencies != 1).any() else None


def _frequency_note(picks: Array) -> str:
    note = f"Frequency weights were expanded to {len(picks):,} rows."
    # A table of frequencies nearly always has some cell that was seen once or twice.
    if np.bincount(picks)[picks].min() >= _LEAST_SAMPLING_WEIGHT:
        note += (
            " If they are sampling weights, that overstates the data and every sign of misfit: "
            'check with assume="mean".'
        )
    return note


def glm(results: Any) -> Translation:
    model = results.model
    family = _family(model.family)
    y = vector(model.endog, "The response")
    x = design_of(model)
    offset = np.broadcast_to(offset_of(model), y.shape)
    weights, picks = _observations(model, family)
    arguments = {"family": family.name, "link": family.link.name} | offset_arguments(model)
    beyond_trials = weights / model.n_trials
    if (beyond_trials != 1).any():
        arguments["weights"] = beyond_trials
    notes = []
    if picks is not None:
        y, x, offset, weights = y[picks], x[picks], offset[picks], weights[picks]
        notes.append(_frequency_note(picks))
    weights = positive_weights(weights)
    etas = [x @ results.params + offset]
    designs = [absorbing_dummies(x, np.array(offset))]

    scale = None if family.discrete else _fixed_scale(results)
    if family.discrete:
        _refuse_weights_on_counts(y, weights)
        y = on_count_scale(y, weights)
    elif scale is None:
        # statsmodels' scale is Pearson's estimate. Ours is by maximum likelihood, as in the refits.
        only_spread = [Design.fixed(etas[0]), Design.constant()]
        etas.append(Regression.fitted_to(family, y, weights, only_spread, etas[0]).eta[1])
        designs.append(Design.constant())
    else:
        etas.append(np.log([np.sqrt(scale) if isinstance(family, Gaussian) else scale]))
        designs.append(Design.fixed(etas[1]))
        notes.append(f"The fit fixed the scale at {scale:g}, and it stays fixed.")
    if isinstance(family, NegativeBinomial):
        etas.append(np.log([model.family.alpha]))
        designs.append(Design.fixed(etas[1]))
        notes.append(
            f"GLM fixes the negative binomial's alpha, here at {model.family.alpha:g}, and it "
            "stays fixed. The NegativeBinomial model estimates it."
        )
    null = Regression.at(family, y, weights, designs, etas)
    is_expressible = picks is None and scale is None
    return Translation(
        model=null,
        family=family.name,
        link=family.link.name,
        likelihoods=_glm_likelihoods(results, null),
        notes=tuple(notes),
        picks=picks,
        arguments=arguments if is_expressible else None,
    )


def _refuse_weights_on_counts(y: Array, weights: Array) -> None:
    if not (y % 1).any() and (on_count_scale(y, weights) % 1).any():
        raise InputError(
            "The response times its var_weights is outside the support: it is not a whole number. "
            "They are read as trials or exposures. If they are sampling weights, they give no "
            'likelihood: check with assume="mean".'
        )


def beta(results: Any) -> Translation:
    model = results.model
    x = design_of(model)
    z = np.array(model.exog_precision, dtype=float).reshape(len(x), -1)
    eta = [x @ results.params[: x.shape[1]], z @ results.params[x.shape[1] :]]
    precision_link = link_of(model.link_precision)
    family = Beta(link_of(model.link), precision_link)
    y = vector(model.endog, "The response")
    null = Regression.at(family, y, np.ones(1), [absorbing_dummies(x), Design.of(z)], eta)
    arguments: dict[str, Any] = {"family": family.name, "link": family.link.name}
    if np.ptp(z, axis=0).any():
        arguments["dispersion"] = z
    is_expressible = precision_link.name == "log" or "dispersion" not in arguments
    return Translation(
        model=null,
        family=family.name,
        link=family.link.name,
        likelihoods=reconciled(results, null),
        extra_design=z,
        arguments=arguments if is_expressible else None,
    )


def binary(results: Any) -> Translation:
    model = results.model
    family = Binomial(LINKS["logit" if library_class(model) == "Logit" else "probit"])
    x = design_of(model)
    y = vector(model.endog, "The response")
    offset = offset_of(model, ("offset",))
    eta = [x @ results.params + offset]
    null = Regression.at(family, y, np.ones(1), [absorbing_dummies(x, offset)], eta)
    return Translation(
        model=null,
        family=family.name,
        link=family.link.name,
        likelihoods=reconciled(results, null),
        arguments={"family": family.name, "link": family.link.name}
        | offset_arguments(model, ("offset",)),
    )


def ordered(results: Any) -> Translation:
    model = results.model
    known = {"norm": "probit", "logistic": "logit"}.get(getattr(model.distr, "name", ""))
    link: Link = LINKS[known] if known else _DistributionLink(model.distr)
    x = design_of(model)
    y = vector(model.endog, "The response")
    offset = offset_of(model, ("offset",))
    cuts = model.transform_threshold_params(results.params)[1:-1]
    designs = [Design.of(x, offset), *(Design.constant() for _ in cuts)]
    eta = [x @ results.params[: x.shape[1]] + offset, *cuts[:, None]]
    null = Regression.at(Ordered(link, len(cuts) + 1), y, np.ones(1), designs, eta)
    return Translation(
        model=null,
        family="ordered",
        link=link.name,
        likelihoods=reconciled(results, null),
        arguments={"family": "ordinal", "link": link.name} | offset_arguments(model, ("offset",)),
    )
