"""statsmodels' linear models as null models."""

from typing import Any

import numpy as np
from scipy import linalg

from uresiduals.adapters.statsmodels.classes import library_class
from uresiduals.adapters.statsmodels.translation import (
    Likelihoods,
    Translation,
    design_of,
    reconciled,
)
from uresiduals.conventions.validation import Array, vector
from uresiduals.data.responses import positive_weights
from uresiduals.families.gaussian import Gaussian
from uresiduals.families.links import LINKS
from uresiduals.models.ordering import conditioning_order
from uresiduals.models.regression import Regression
from uresiduals.numerics.absorbed_designs import absorbing_dummies
from uresiduals.numerics.designs import Design


def _gaussian(results: Any, y: Array, x: Array, weights: Array) -> Translation:
    """The scale is by maximum likelihood; statsmodels divides by the degrees of freedom."""
    mean = x @ results.params
    log_scale = 0.5 * np.log([np.mean(weights * (y - mean) ** 2) + 1e-300])
    family, design = Gaussian(LINKS["identity"]), absorbing_dummies(x)
    null = Regression.at(family, y, weights, [design, Design.constant()], [mean, log_scale])
    translation = Translation(
        model=null,
        family="gaussian",
        link="identity",
        likelihoods=reconciled(results, null),
        arguments={"family": "gaussian"} | ({"weights": weights} if np.ptp(weights) > 0 else {}),
    )
    if getattr(results, "cov_type", None) not in ("fixed scale", "fixed_scale"):
        return translation
    variance = float(results.cov_kwds["scale"])
    log_scale = 0.5 * np.log([variance])
    return translation._replace(
        model=Regression.at(
            family, y, weights, [design, Design.fixed(log_scale)], [mean, log_scale]
        ),
        notes=(f"The fit fixed the scale at {variance:g}, and it stays fixed.",),
        arguments=None,
    )


def least_squares(results: Any) -> Translation:
    model = results.model
    is_weighted = library_class(model) == "WLS"
    weights = vector(np.atleast_1d(model.weights), "weights") if is_weighted else np.ones(1)
    y = vector(model.endog, "The response")
    translation = _gaussian(results, y, design_of(model), positive_weights(weights))
    if not is_weighted and getattr(model, "offset", None) is not None:
        trap = "OLS fits without its offset, and then subtracts it. Use GLM for an offset."
        return translation._replace(known_trap=trap)
    return translation


def generalised_least_squares(results: Any) -> Translation:
    """Whitening by a lower-triangular matrix is the Rosenblatt transform."""
    model = results.model
    y = vector(model.endog, "The response")
    x = design_of(model)
    sigma = model.sigma
    if sigma is None:
        return _gaussian(results, y, x, np.ones(1))
    if np.ndim(sigma) < 2:
        return _gaussian(results, y, x, 1 / np.atleast_1d(sigma))
    if np.count_nonzero(sigma) == len(sigma):
        return _gaussian(results, y, x, 1 / np.diag(sigma))

    whitened, log_determinant = _whitened(model, y, x)
    translation = _gaussian(results, whitened[:, 0], whitened[:, 1:], np.ones(1))
    assert translation.likelihoods is not None
    theirs, ours = translation.likelihoods
    note = "Each residual is conditional on the earlier rows, which makes them independent."
    return translation._replace(
        family="correlated gaussian",
        link=None,
        likelihoods=Likelihoods(theirs=theirs, ours=ours - log_determinant),
        notes=(note, *translation.notes),
        fitted=x @ results.params,
        arguments=None,
    )


def _whitened(model: Any, y: Array, x: Array) -> tuple[Array, float]:
    """y and then x, each row given the earlier ones, and the log determinant of sigma's root."""
    sigma = model.sigma
    if _is_time_series(sigma):
        root_inverse = np.diag(model.cholsigmainv)
        return np.column_stack([model.wendog, model.wexog]), -float(np.log(root_inverse).sum())
    order = conditioning_order(np.zeros(len(y), dtype=int), x, y)
    root = linalg.cholesky(sigma[np.ix_(order, order)], lower=True)
    whitened = np.empty((len(y), 1 + x.shape[1]))
    whitened[order] = linalg.solve_triangular(root, np.column_stack([y, x])[order], lower=True)
    return whitened, float(np.log(np.diag(root)).sum())


def _is_time_series(sigma: Array) -> bool:
    """Whether the covariance goes by the distance between rows, so that their order is time's."""
    return np.ptp(sigma[0, 1:]) > 0 and np.allclose(sigma[1:, 1:], sigma[:-1, :-1], atol=0)
