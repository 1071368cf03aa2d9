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
from uresiduals.conventions.validation import Array, enough_rows, vector
from uresiduals.data.responses import positive_weights
from uresiduals.families.gaussian import Gaussian
from uresiduals.families.links import LINKS
from uresiduals.models.mixed import MixedModel
from uresiduals.models.ordering import conditioning_order
from uresiduals.models.regression import Regression
from uresiduals.numerics.designs import Design, orthonormal

# statsmodels inverts the covariance of the random effects, and loses its digits below this.
_SINGULAR = 1e-7


def _gaussian(results: Any, y: Array, x: Array, weights: Array) -> Translation:
    """The scale is by maximum likelihood; statsmodels divides by the degrees of freedom."""
    mean = x @ results.params
    log_scale = 0.5 * np.log([np.mean(weights * (y - mean) ** 2) + 1e-300])
    family, design = Gaussian(LINKS["identity"]), Design.of(x)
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


def mixed(results: Any) -> Translation:
    model = results.model
    x = design_of(model)
    y = vector(model.endog, "The response")
    enough_rows(len(y), len(results.params) + 1)
    members = [model.row_indices[label] for label in model.group_labels]
    groups = np.empty(len(y), dtype=int)
    for k, rows in enumerate(members):
        groups[rows] = k

    z, layout, theta = _random_effects(results, members)
    mean = x @ np.asarray(results.fe_params)
    basis, transform = orthonormal(x)
    null = MixedModel(
        y=y,
        x=basis,
        z=z,
        groups=groups,
        layout=layout,
        theta=theta,
        mean=mean,
        scale=float(np.sqrt(results.scale)),
        restricted=bool(results.reml),
        order=conditioning_order(groups, np.hstack([x, z]), y),
    )
    correlated = np.array(model.exog_re, dtype=float) if model.k_re else None
    is_one_term = correlated is not None and not model.k_vc
    return Translation(
        model=null,
        family="linear mixed model",
        link=None,
        likelihoods=_mixed_likelihoods(results, null, transform),
        notes=(
            "Each residual is conditional on the earlier rows of its group (Rosenblatt, 1952).",
        ),
        extra_design=correlated,
        fitted=mean,
        arguments={"family": "gaussian", "random": correlated} if is_one_term else None,
    )


def _random_effects(results: Any, members: list[Array]) -> tuple[Array, Array, Array]:
    """The `z`, `layout` and `theta` of a `MixedModel`."""
    model = results.model
    n = len(model.endog)
    correlated = np.empty((n, 0)) if not model.k_re else np.array(model.exog_re, dtype=float)
    # Scaled to a mean square of 1, so that one differencing step suits every parameter.
    sizes = np.sqrt(np.mean(correlated**2, axis=0))
    covariance = np.asarray(results.cov_re) * np.outer(sizes, sizes) / results.scale
    lower = np.tril_indices(model.k_re)
    ridge = 1e-12 * max(1.0, np.trace(covariance)) * np.eye(model.k_re)
    theta = list(np.linalg.cholesky(covariance + ridge)[lower])
    blocks = [correlated / sizes]
    diagonal = []
    for matrices, variance in zip(model.exog_vc.mats, results.vcomp, strict=True):
        block = np.zeros((n, max(matrix.shape[1] for matrix in matrices)))
        for rows, matrix in zip(members, matrices, strict=True):
            block[rows, : matrix.shape[1]] = (
                matrix.toarray() if hasattr(matrix, "toarray") else matrix
            )
        size = np.sqrt((block**2).sum(axis=1).mean())
        blocks.append(block / size)
        diagonal += [len(theta)] * block.shape[1]
        theta.append(size * np.sqrt(variance / results.scale))
    layout = np.full((model.k_re + len(diagonal),) * 2, -1)
    layout[lower] = np.arange(len(lower[0]))
    places = np.arange(model.k_re, len(layout))
    layout[places, places] = diagonal
    return np.hstack(blocks), layout, np.array(theta)


def _mixed_likelihoods(results: Any, null: MixedModel, transform: Array) -> Likelihoods | None:
    is_collinear = transform.shape[0] != transform.shape[1]
    # `llf` follows the criterion of the model's latest fit, which may not be this one.
    is_superseded = bool(results.model.reml) != null.restricted
    if is_collinear or is_superseded or null.smallest_variance_ratio < _SINGULAR:
        return None
    ours = null.log_likelihood(restricted=null.restricted)
    if null.restricted:  # theirs is for the user's columns, and ours for an orthonormal set
        ours += np.linalg.slogdet(transform)[1]
    return Likelihoods(theirs=float(results.llf), ours=ours)
