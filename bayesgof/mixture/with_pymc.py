"""The mixture as a PyMC model, with the labels summed out."""

from typing import Any

import numpy as np

from bayesgof.mixture.model import (
    ALPHA_RATE,
    ALPHA_SHAPE,
    MAX_TRUNCATION,
    PRIORS,
    SIGMA_SCALE,
    SIGMA_SHAPE,
    Mixture,
)
from uresiduals.adapters.dispatch import prepare
from uresiduals.conventions.errors import missing_extra
from uresiduals.conventions.validation import choice, whole
from uresiduals.numerics.tails import NARROW

_FAR = 1e8  # stands for an infinite bound, whose gradient would be NaN


def build(mixture: Mixture) -> Any:
    """Every free variable has a fixed prior of its own, so none forms a funnel with another."""
    try:
        import pymc as pm
        import pytensor.tensor as pt
    except ImportError:
        raise missing_extra("pymc", "The PyMC mixture") from None

    labels = len(mixture.g_scale)
    lower, upper = mixture.bounds
    wide = upper - lower > NARROW
    coords = {"component": range(labels), "stick": range(labels - 1), "column": range(mixture.p)}
    with pm.Model(coords=coords) as model:
        alpha = pm.Gamma("alpha", ALPHA_SHAPE, ALPHA_RATE)
        # 1 − V ~ Beta(α, 1) is exp(−E / α), for an exponential E.
        breaks = pm.Exponential("breaks", 1.0, dims="stick")
        # Matrices sum and shift, because PyTensor would concatenate a batch one draw at a time.
        left = pt.exp(-pt.dot(breaks, np.tri(labels, labels - 1, k=-1).T) / alpha)
        left_after = pt.dot(left, np.eye(labels, k=-1))
        weights = pm.Deterministic("weights", left - left_after, dims="component")
        precision = pm.Gamma("precision", SIGMA_SHAPE, SIGMA_SCALE, dims="component")
        sigma = pm.Deterministic("sigma", precision**-0.5, dims="component")
        shrinkage = pm.Gamma("shrinkage", mixture.g_shape, 1.0, dims="component")
        g = pm.Deterministic("g", mixture.g_scale / shrinkage, dims="component")
        z = pm.Normal("z", 0.0, 1.0, dims=("column", "component"))
        beta = pm.Deterministic("beta", z * sigma * pt.sqrt(g), dims=("column", "component"))
        if not wide.all():
            mean = pt.dot(mixture.x[~wide], beta)
            pm.NormalMixture("u", w=weights, mu=mean, sigma=sigma, observed=upper[~wide])
        if wide.any():
            mean = pt.dot(mixture.x[wide], beta)
            below, reached = (
                0.5 * pt.erfc((mean - end[wide, None].clip(-_FAR, _FAR)) / (sigma * np.sqrt(2)))
                for end in (lower, upper)
            )
            pm.Potential("intervals", pt.log((weights * (reached - below)).sum(axis=1)).sum())
    return model


def pymc_mixture(
    model: Any, *, prior: str = "local", truncation: int = 50, predictors: Any = None
) -> Any:
    """The alternative of `bayes_factor` as a `pymc.Model`, to sample or to change.

    It has the concentration `alpha`, and `weights`, `beta`, `sigma` and `g` for each component.
    `beta` multiplies the whitened design. The residuals are the observed variable `u`, in
    increasing order; those of a discrete response enter as the potential `intervals`.

    Examples
    --------
    >>> import pymc as pm
    >>> import bayesgof
    >>> scores = bayesgof.Residuals.from_scores([-1.2, 0.3, 0.8, -0.4, 1.5, -0.1])
    >>> mixture = bayesgof.pymc_mixture(scores, truncation=5)
    >>> isinstance(mixture, pm.Model), [variable.name for variable in mixture.observed_RVs]
    (True, ['u'])
    """
    choice(prior, "prior", PRIORS)
    truncation = whole(truncation, "truncation", 1, MAX_TRUNCATION)
    residuals = prepare(model, 0, predictors)[0]
    residuals.require_distribution("The mixture")
    residuals.require_fixed_shape("The mixture")
    return build(Mixture.of(residuals, residuals.encoded, prior, truncation))
