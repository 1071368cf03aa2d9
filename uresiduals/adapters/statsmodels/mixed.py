"""statsmodels' MixedLM as the Gaussian model that `fit` makes, at statsmodels' own estimates."""

from typing import Any

import numpy as np
from scipy import linalg

from uresiduals.adapters.statsmodels.translation import Likelihoods, Translation, design_of
from uresiduals.conventions.validation import Array, enough_rows, vector
from uresiduals.models.dependent.base import DependentModel
from uresiduals.models.dependent.gaussian import DependentGaussian
from uresiduals.models.dependent.grouping import Grouping
from uresiduals.models.dependent.layout import Layout, lower_triangle
from uresiduals.models.dependent.several_gaussian import SeveralGaussian
from uresiduals.models.dependent.term_layout import TermColumns, TermLayout
from uresiduals.models.ordering import conditioning_order
from uresiduals.numerics.designs import Design

# statsmodels inverts the covariance of the random effects, and loses its digits below this.
_SINGULAR = 1e-7


def mixed(results: Any) -> Translation:
    model = results.model
    x = design_of(model)
    y = vector(model.endog, "The response")
    enough_rows(len(y), len(results.params) + 1)
    components = component_columns(model)
    # A component that gives a row two of its effects is no term of an lme4 formula.
    is_terms = all(np.count_nonzero(columns, axis=1).max() == 1 for columns in components)
    is_several = is_terms and bool(components)
    layout, own = (_as_terms if is_several else _random_effects)(results, x, y)
    mean = x @ np.asarray(results.fe_params)
    null: DependentGaussian | SeveralGaussian = DependentGaussian.at_estimates(
        y,
        x,
        layout,
        mean=mean,
        scale=float(np.sqrt(results.scale)),
        own=own,
        restricted=bool(results.reml),
    )
    note = "Each residual is conditional on the earlier rows of its group (Rosenblatt, 1952)."
    if isinstance(layout, TermLayout):
        null = SeveralGaussian(null.regression, layout, own, restricted=null.restricted)
        note = "The residuals are given one draw of the random effects (Waagepetersen, 2006)."
    correlated = correlated_columns(model) if model.k_re else None
    return Translation(
        model=null,
        family="gaussian",
        link="identity",
        details=(f"linear mixed model{' by REML' if null.restricted else ''}",),
        likelihoods=_likelihoods(results, null),
        notes=(note,),
        extra_design=correlated,
        fitted=mean,
        arguments={"family": "gaussian", "random": correlated} if is_terms else None,
    )


def group_codes(model: Any) -> Array:
    codes = np.empty(len(model.endog), dtype=int)
    for code, label in enumerate(model.group_labels):
        codes[model.row_indices[label]] = code
    return codes


def correlated_columns(model: Any) -> Array:
    """The columns of `re_formula`."""
    return np.array(model.exog_re, dtype=float) if model.k_re else np.empty((len(model.endog), 0))


def component_columns(model: Any) -> list[Array]:
    """The columns of each variance component. A group with fewer than another has zeros."""
    components = []
    for matrices in model.exog_vc.mats:
        columns = np.zeros((len(model.endog), max(matrix.shape[1] for matrix in matrices)))
        for label, matrix in zip(model.group_labels, matrices, strict=True):
            dense = matrix.toarray() if hasattr(matrix, "toarray") else matrix
            columns[model.row_indices[label], : matrix.shape[1]] = dense
        components.append(columns)
    return components


def _correlated_effects(results: Any) -> tuple[Array, Array, Array]:
    """Their columns made orthogonal, the map back to the user's, and the entries of their Λ."""
    columns = correlated_columns(results.model)
    transform = Design.of(columns).transform
    if results.model.k_vc and transform.shape[0] == transform.shape[1]:
        transform = transform * np.sign(np.diag(transform))  # as `fit` has it, for the same draw
    z = columns @ transform
    coordinates = z.T @ columns / len(z)
    covariance = coordinates @ np.asarray(results.cov_re) @ coordinates.T
    # An estimate on the boundary is singular, and would have no Cholesky factor.
    ridge = 1e-12 * max(results.scale, np.trace(covariance)) * np.eye(len(covariance))
    return z, transform, np.linalg.cholesky(covariance + ridge)[np.tril_indices(len(covariance))]


def _as_terms(results: Any, x: Array, y: Array) -> tuple[Layout, Array]:
    """As `_random_effects`, with each component a term whose groups are its cells."""
    model, terms = results.model, []
    codes = group_codes(model)
    z, transform, own = _correlated_effects(results)
    if model.k_re:
        terms.append(TermColumns(codes=codes, z=z.T, transform=transform, is_correlated=True))
    for columns, variance in zip(component_columns(model), results.vcomp, strict=True):
        values = columns.sum(axis=1)
        size = np.sqrt(np.mean(values**2))
        cells = codes * columns.shape[1] + np.abs(columns).argmax(axis=1)
        term = TermColumns(
            codes=np.unique(cells, return_inverse=True)[1],
            z=values[None] / size,
            transform=np.full((1, 1), 1 / size),
            is_correlated=True,
        )
        terms.append(term)
        own = np.append(own, size * np.sqrt(variance))
    return TermLayout.of(terms, x, y), own


def _random_effects(results: Any, x: Array, y: Array) -> tuple[Layout, Array]:
    """The layout, and the parameters of its Λ: the correlated effects, then each component's."""
    model = results.model
    z, transform, own = _correlated_effects(results)
    pattern = lower_triangle(z.shape[1])
    for columns, variance in zip(component_columns(model), results.vcomp, strict=True):
        # One divisor for all of a component's columns, so that their effects stay alike.
        size = np.sqrt((columns**2).sum(axis=1).mean())
        identity = np.eye(columns.shape[1])
        z = np.hstack([z, columns / size])
        transform = linalg.block_diag(transform, identity / size)
        pattern = np.pad(pattern, (0, len(identity)), constant_values=-1)
        np.fill_diagonal(pattern[-len(identity) :, -len(identity) :], len(own))
        own = np.append(own, size * np.sqrt(variance))
    codes = group_codes(model)
    # The order of `fit`, which goes by x. Components also tell apart rows that tie in x and y.
    predictors = np.hstack([x, *component_columns(model)])
    layout = Layout(
        grouping=Grouping(codes, conditioning_order(codes, predictors, y)),
        z=np.ascontiguousarray(z.T),
        transform=transform,
        pattern=pattern if model.k_vc else None,
    )
    return layout, own


def _likelihoods(results: Any, null: DependentGaussian | SeveralGaussian) -> Likelihoods | None:
    transform = null.designs[0].transform
    is_collinear = transform.shape[0] != transform.shape[1]
    # `llf` follows the criterion of the model's latest fit, which may not be this one.
    is_superseded = bool(results.model.reml) != null.restricted
    if is_collinear or is_superseded or _is_singular(results, null):
        return None
    ours = null.criterion()
    if null.restricted:  # theirs is for the user's columns, and ours for an orthogonal set
        ours += np.linalg.slogdet(transform)[1]
    return Likelihoods(theirs=float(results.llf), ours=ours)


def _is_singular(results: Any, null: DependentModel) -> bool:
    """Whether some combination of the random effects has next to no variance."""
    layout = null.layout
    sizes = np.sqrt(np.mean(correlated_columns(results.model) ** 2, axis=0))
    correlated = np.linalg.eigvalsh(np.asarray(results.cov_re) * np.outer(sizes, sizes))
    components = null.own[layout.entries - results.model.k_vc :] ** 2
    return bool(np.concatenate([correlated, components]).min() < _SINGULAR * results.scale)
