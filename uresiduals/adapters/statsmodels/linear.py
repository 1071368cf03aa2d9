"""statsmodels' linear models as null models."""

from typing import Any

import numpy as np

from uresiduals.adapters.statsmodels.data import Translation, design_of
from uresiduals.conventions.errors import UnsupportedModelError
from uresiduals.conventions.validation import Array, enough_rows, vector
from uresiduals.data.responses import positive_weights
from uresiduals.families.gaussian import Gaussian
from uresiduals.families.links import LINKS
from uresiduals.models.mixed import MixedModel
from uresiduals.models.regression import Regression
from uresiduals.numerics.designs import Design, orthonormal


def _gaussian(y: Any, x: Array, weights: Array, params: Array) -> Regression:
    """The scale is by maximum likelihood; statsmodels divides by the degrees of freedom."""
    y = vector(y, "The response")
    mean = x @ params
    log_scale = 0.5 * np.log([np.mean(weights * (y - mean) ** 2) + 1e-300])
    designs = [Design.of(x), Design.constant()]
    return Regression.at(Gaussian(LINKS["identity"]), y, weights, designs, [mean, log_scale])


def least_squares(results: Any) -> Translation:
    model = results.model
    weights = positive_weights(vector(np.atleast_1d(model.weights), "weights"))
    null = _gaussian(model.endog, design_of(model), weights, results.params)
    return Translation(null, "gaussian", "identity")


def generalised_least_squares(results: Any) -> Translation:
    """statsmodels whitens by a lower-triangular matrix, which is the Rosenblatt transform."""
    model, x = results.model, design_of(results.model)
    if model.sigma is None or np.ndim(model.sigma) < 2:
        weights = np.ones(1) if model.sigma is None else 1 / np.atleast_1d(model.sigma)
        return Translation(
            _gaussian(model.endog, x, weights, results.params), "gaussian", "identity"
        )
    null = _gaussian(model.wendog, np.array(model.wexog), np.ones(1), results.params)
    note = "Each residual is conditional on the earlier rows, which makes them independent."
    return Translation(null, "correlated gaussian", notes=(note,), fitted=x @ results.params)


def mixed(results: Any) -> Translation:
    model, x = results.model, design_of(results.model)
    if any(getattr(model, name, None) is not None for name in ("fe_pen", "cov_pen", "_freepat")):
        raise UnsupportedModelError(
            "This MixedLM fit is penalised or constrained, and a plain refit would be another "
            "estimator. Fit it without fe_pen, cov_pen and free."
        )
    y = vector(model.endog, "The response")
    enough_rows(len(y), len(results.params) + 1)
    members = [model.row_indices[label] for label in model.group_labels]
    groups = np.empty(len(y), dtype=int)
    for k, rows in enumerate(members):
        groups[rows] = k

    correlated = np.empty((len(y), 0)) if not model.k_re else np.array(model.exog_re, dtype=float)
    # Scaled to a mean square of 1, so that one differencing step suits every parameter.
    sizes = np.sqrt(np.mean(correlated**2, axis=0))
    covariance = np.asarray(results.cov_re) * np.outer(sizes, sizes) / results.scale
    lower = np.tril_indices(model.k_re)
    theta = list(np.linalg.cholesky(covariance + 1e-12 * np.eye(model.k_re))[lower])
    blocks, diagonal = [correlated / sizes], []
    for matrices, variance in zip(model.exog_vc.mats, results.vcomp, strict=True):
        block = np.zeros((len(y), max(matrix.shape[1] for matrix in matrices)))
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

    mean = x @ np.asarray(results.fe_params)
    null = MixedModel(
        y=y,
        x=orthonormal(x)[0],
        z=np.hstack(blocks),
        groups=groups,
        layout=layout,
        theta=np.array(theta),
        mean=mean,
        scale=float(np.sqrt(results.scale)),
        restricted=bool(model.reml),
    )
    note = "Each residual is conditional on the earlier rows of its group (Rosenblatt, 1952)."
    return Translation(null, "linear mixed model", notes=(note,), fitted=mean)
