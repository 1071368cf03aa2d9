"""From what the user named as `focus` to coefficients of their model."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from uresiduals.conventions.errors import InputError, unknown_name
from uresiduals.conventions.validation import Array
from uresiduals.fitting.classes import coefficient_names
from uresiduals.fitting.cox_fit import CoxFit
from uresiduals.fitting.fitted_model import FittedModel
from uresiduals.fitting.inference import quantile
from uresiduals.formulas.parsing import columns_in
from uresiduals.models.origin import Coefficients
from uresiduals.numerics.designs import orthonormal


class DesignTerm(NamedTuple):
    """One term of the mean, as it was expanded."""

    codes: tuple[str, ...]  # of its factors
    columns: tuple[str, ...]  # of the table
    names: list[str]  # of its coefficients
    values: Array
    is_categorical: bool

    @property
    def name(self) -> str:
        return ":".join(self.codes)


def terms_of(model: FittedModel) -> list[DesignTerm]:
    values, names, described = model._mean_columns
    found = []
    for term, place in described.term_slices.items() if described is not None else ():
        if codes := tuple(factor.code for factor in term.factors):
            kinds = [described.factor_infos[factor].type for factor in term.factors]
            found.append(
                DesignTerm(
                    codes=codes,
                    columns=tuple(columns_in(codes, model._source.columns)[0]),
                    names=names[place],
                    values=values[:, place],
                    is_categorical="categorical" in kinds,
                )
            )
    return found


def _parts(term: str) -> list[str]:
    """So that "Cu:Time" is "Time:Cu", however either is spaced."""
    return sorted(term.replace(" ", "").split(":"))


def _coefficients_of(name: str, terms: list[DesignTerm]) -> list[str]:
    by_column = [each for term in terms if name in term.columns for each in term.names]
    by_term = [
        each
        for term in terms
        if _parts(name) in (_parts(term.name), _parts(":".join(term.columns)))
        for each in term.names
    ]
    return by_column or by_term or [name for term in terms if name in term.names]


class Focus(NamedTuple):
    given: tuple[str, ...]
    names: list[str]  # of the coefficients
    terms: list[DesignTerm]  # that they belong to
    columns: tuple[str, ...]  # whose own effect is asked about, and whose form must stay

    @classmethod
    def of(cls, given: Any, model: FittedModel, terms: list[DesignTerm]) -> "Focus":
        given = [given] if isinstance(given, str) else given
        is_list = isinstance(given, Sequence | pd.Index) and len(given) > 0
        if not is_list or not all(isinstance(name, str) for name in given):
            raise InputError('focus takes a column, a term such as "dose:sex", or a list of them.')
        names: dict[str, None] = {}
        for name in given:
            names |= dict.fromkeys(_estimated(name, model, terms))
        own = [term for term in terms if names.keys() & term.names]
        columns = [name for term in own if len(term.codes) == 1 for name in term.columns]
        coefficients = coefficient_names(model._model.info.family, names)
        return cls(tuple(given), coefficients, own, tuple(dict.fromkeys(columns)))


def _estimated(name: str, model: FittedModel, terms: list[DesignTerm]) -> list[str]:
    found = _coefficients_of(name, terms)
    for factor in (
        () if found or isinstance(model, CoxFit) else model._extrapolator.problem.absorbed
    ):
        if name in (*factor.columns, factor.term.name()):
            raise InputError(
                f"The focus {name} is a factor with {len(factor.levels):,} levels, which are "
                "absorbed and not estimated one by one. Name a coefficient that you will report."
            )
    if not found:
        columns = [column for term in terms for column in term.columns]
        known = dict.fromkeys([*columns, *(term.name for term in terms)])
        raise InputError(f"The focus is not in the model. {unknown_name('term', name, known)}")
    estimated = [
        each
        for each in found
        if np.isfinite(
            model.params.get(coefficient_names(model._model.info.family, [each])[0], np.nan)
        )
    ]
    if not estimated or (model.params.isna().any() and _is_spanned(found, terms)):
        raise InputError(
            f"The focus {name} has no estimate: other terms of the model account for it wholly, as "
            "a factor's levels do for a column that is constant within each. Leave that "
            "factor out, or give it a random term."
        )
    return estimated


def _is_spanned(names: list[str], terms: list[DesignTerm]) -> bool:
    """The fit drops whichever of some collinear columns comes last, which may be another's."""
    own = [term for term in terms if set(term.names) & set(names)]
    others = [term.values for term in terms if not set(term.names) & set(names)]
    if not others:
        return False
    basis = orthonormal(np.column_stack([np.ones(len(others[0])), *others]))[0]
    values = np.hstack([term.values for term in own])
    left = values - basis @ (basis.T @ values)
    return bool(np.all(np.abs(left).max(axis=0) <= 1e-9 * np.abs(values).max(axis=0)))


def intervals_of(model: FittedModel, names: list[str]) -> Array:
    """A row for each coefficient: its estimate, and the ends of its 95% interval."""
    return np.column_stack([model.params[names], model.conf_int().loc[names]])


def reported_intervals(focus: Focus, model: FittedModel, reported: Coefficients) -> Array | None:
    """The same from another library, whose columns are matched by value; None if any differs."""
    rows = pd.Index(reported.rows).get_indexer(model._adapted.residuals.rows)
    ours = {name: term.values[:, k] for term in focus.terms for k, name in enumerate(term.names)}
    found, width = [], quantile(0.975, reported.freedom)
    for name in focus.names:
        places = (
            k
            for k, column in enumerate(reported.columns.T)
            if np.allclose(column[rows], ours[name], rtol=1e-9, atol=1e-12)
        )
        k = reported.names.index(name) if name in reported.names else next(places, None)
        if k is None:
            return None
        value, error = reported.values[k], np.sqrt(reported.covariance[k, k])
        ends = (value - width * error, value + width * error)
        found.append([value, *(ends if reported.intervals is None else reported.intervals[k])])
    return np.array(found)
