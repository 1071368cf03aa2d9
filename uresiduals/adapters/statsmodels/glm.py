"""statsmodels' generalised linear, beta, binary and ordered models as null models."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from uresiduals.adapters.statsmodels.data import Translation, design_of, offset_of
from uresiduals.conventions.errors import InputError, UnsupportedModelError
from uresiduals.conventions.validation import Array, vector
from uresiduals.data.responses import on_count_scale, positive_weights
from uresiduals.families import FAMILIES
from uresiduals.families.base import Family
from uresiduals.families.beta import Beta
from uresiduals.families.binomial import Binomial
from uresiduals.families.links import LINKS, Link, Power
from uresiduals.families.negative_binomial import NegativeBinomial
from uresiduals.families.ordered import Ordered
from uresiduals.families.tweedie import Tweedie
from uresiduals.models.regression import Regression
from uresiduals.numerics.designs import Design

MAX_EXPANDED_ROWS = 20_000_000

_FAMILY_NAMES = {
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


def _link(link: Any) -> Link:
    name = type(link).__name__.lower()
    if type(link).__module__.startswith("statsmodels"):
        if name in LINKS:
            return LINKS[name]
        if hasattr(link, "power"):
            named = (known for known in LINKS.values() if isinstance(known, Power))
            same = (known for known in named if known.exponent == link.power)
            return next(same, Power(link.power, "power"))
    return _ForeignLink(link, name)


def _family(family: Any) -> Family:
    name = type(family).__name__
    link = _link(family.link)
    if name == "Tweedie":
        power = float(family.var_power)
        if 1 < power < 2:
            return Tweedie(link, power)
        name = {0.0: "Gaussian", 2.0: "Gamma", 3.0: "InverseGaussian"}.get(power, name)
    if name not in _FAMILY_NAMES:
        raise UnsupportedModelError(
            f"This GLM's {name} family has no likelihood that is supported. A Tweedie family "
            "needs var_power between 1 and 2."
        )
    return FAMILIES[_FAMILY_NAMES[name]](link)


def _expansion(frequencies: Array) -> Array:
    """Each row's position, as many times as it was observed."""
    if (frequencies != np.rint(frequencies)).any() or frequencies.min() < 0:
        raise InputError(
            "freq_weights must be whole numbers. Fractional ones are not a number of observations "
            "and give no likelihood; for precision weights, use var_weights."
        )
    if frequencies.sum() > MAX_EXPANDED_ROWS:
        raise InputError(
            f"freq_weights add up to {frequencies.sum():,.0f} observations; the limit is "
            f"{MAX_EXPANDED_ROWS:,}."
        )
    return np.repeat(np.arange(len(frequencies)), frequencies.astype(int))


def glm(results: Any) -> Translation:
    model = results.model
    family = _family(model.family)
    notes = []
    picks = None
    y = vector(model.endog, "The response")
    x = design_of(model)
    offset = np.broadcast_to(offset_of(model), y.shape)
    weights = np.array(model.var_weights, float)
    frequencies = np.array(model.freq_weights, float)
    if isinstance(family, Binomial):
        weights = weights * model.n_trials
        if (on_count_scale(y, weights) % 1).any():  # proportions, with the trials as frequencies
            weights, frequencies = weights * frequencies, np.ones(len(y))
    if (frequencies != 1).any():
        picks = _expansion(frequencies)
        y, x, offset, weights = y[picks], x[picks], offset[picks], weights[picks]
        notes.append(f"Frequency weights were expanded to {len(picks):,} rows.")
    weights = positive_weights(weights)
    eta = x @ results.params + offset
    design = Design.of(x, np.array(offset))

    if not family.discrete:
        # statsmodels' scale is Pearson's estimate. Ours is by maximum likelihood, as in the refits.
        spread = Regression.fitted_to(
            family, y, weights, [Design.fixed(eta), Design.constant()], eta
        )
        designs, etas = [design, Design.constant()], [eta, spread.eta[1]]
    elif results.scale != 1:
        raise UnsupportedModelError(
            "This is a quasi-likelihood fit (scale is not 1), which has no likelihood. Use a "
            "negative binomial model for overdispersed counts, or fit without scale=."
        )
    else:
        y = on_count_scale(y, weights)
        designs, etas = [design], [eta]
    if isinstance(family, NegativeBinomial):
        etas.append(np.log([model.family.alpha]))
        designs.append(Design.fixed(etas[1]))
        notes.append(
            f"GLM fixes the negative binomial's alpha, here at {model.family.alpha:g}, and it "
            "stays fixed. The NegativeBinomial model estimates it."
        )
    null = Regression.at(family, y, weights, designs, etas)
    return Translation(null, family.name, family.link.name, notes=tuple(notes), picks=picks)


def beta(results: Any) -> Translation:
    model = results.model
    x, z = design_of(model), np.array(model.exog_precision, dtype=float)
    z = z.reshape(len(x), -1)
    eta = [x @ results.params[: x.shape[1]], z @ results.params[x.shape[1] :]]
    family = Beta(_link(model.link), _link(model.link_precision))
    y = vector(model.endog, "The response")
    null = Regression.at(family, y, np.ones(1), [Design.of(x), Design.of(z)], eta)
    return Translation(null, family.name, family.link.name, extra_design=z)


def binary(results: Any) -> Translation:
    model = results.model
    family = Binomial(LINKS[type(model).__name__.lower()])
    x, offset, y = design_of(model), offset_of(model), vector(model.endog, "The response")
    eta = [x @ results.params + offset]
    null = Regression.at(family, y, np.ones(1), [Design.of(x, offset)], eta)
    return Translation(null, family.name, family.link.name)


def ordered(results: Any) -> Translation:
    model = results.model
    known = {"norm": "probit", "logistic": "logit"}.get(getattr(model.distr, "name", ""))
    link: Link = LINKS[known] if known else _DistributionLink(model.distr)
    x, offset, y = design_of(model), offset_of(model), vector(model.endog, "The response")
    cuts = model.transform_threshold_params(results.params)[1:-1]
    designs = [Design.of(x, offset), *(Design.constant() for _ in cuts)]
    eta = [x @ results.params[: x.shape[1]] + offset, *cuts[:, None]]
    null = Regression.at(Ordered(link, len(cuts) + 1), y, np.ones(1), designs, eta)
    return Translation(null, "ordered", link.name)
