"""Another library's Cox fit, given again by `fit` and proved against that library's likelihood."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from uresiduals.adapters.cox import held_out
from uresiduals.conventions.errors import FitError, GofError, UnsupportedModelError
from uresiduals.fitting.call import Call
from uresiduals.fitting.cox_fit import CoxFit
from uresiduals.fitting.estimation import fit_in
from uresiduals.fitting.fitted_model import FittedModel
from uresiduals.formulas.parsing import quote
from uresiduals.models.adapted import Adapted
from uresiduals.models.cox import CoxModel
from uresiduals.models.origin import Coefficients
from uresiduals.numerics.designs import orthonormal
from uresiduals.numerics.risk_sets import PartialLikelihood

_SAME_LIKELIHOOD = 1e-3  # far above rounding, and far below what any evidence would notice
_CONVERGED = 0.05  # how far below the maximum a library may stop
_IN_THE_SPAN = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class ReportedFit:
    """What a library says of its fit, and the parts of a formula for it, as code."""

    library: str
    name: str  # of its class
    table: pd.DataFrame
    terms: str | None  # the right side, if it was given one
    names: dict[str, Any]  # what that takes from outside the table
    entry: str | None
    time: str
    event: str | None
    strata: tuple[str, ...]
    options: dict[str, Any]  # further arguments of `fit`
    coefficients: Coefficients
    log_likelihood: float
    is_robust: bool = False
    groups: Any = None  # a column's name or an array, for clustered errors
    notes: tuple[str, ...] = ()

    def formula(self, terms: str) -> str:
        event = self.event or (self.entry and f"np.ones_like({self.time})")
        parts = ", ".join(filter(None, [self.entry, self.time, event]))
        response = f"Surv({parts})" if event else self.time
        return " + ".join([f"{response} ~ {terms}", *(f"strata({each})" for each in self.strata)])


def _fitted(reported: ReportedFit, terms: str, table: pd.DataFrame) -> FittedModel:
    import patsy

    call = Call(formula=reported.formula(terms), family="cox", **reported.options)
    return fit_in(patsy.EvalEnvironment([reported.names]), call, table)


def _by_formula(reported: ReportedFit) -> FittedModel | None:
    """None unless our reading of the formula has the library's rows, and spans its columns."""
    if reported.terms is None:
        return None
    try:
        twin = _fitted(reported, reported.terms, reported.table)
    except FitError:
        raise
    except GofError:
        return None
    residuals, theirs = twin._adapted.residuals, reported.coefficients
    if residuals.cox is None or not np.array_equal(residuals.rows, theirs.rows):
        return None
    ours, other = (
        orthonormal(residuals.cox.risk_sets.centred(each), 1e-9)[0]
        for each in (residuals.cox.columns, theirs.columns)
    )
    is_same = ours.shape == other.shape and np.allclose(
        np.linalg.svd(ours.T @ other, compute_uv=False), 1.0, rtol=0, atol=_IN_THE_SPAN
    )
    return twin if is_same else None


def _by_columns(reported: ReportedFit) -> FittedModel:
    """With the library's own columns for predictors."""
    theirs, table = reported.coefficients, reported.table.copy()
    for name, values in zip(theirs.names, theirs.columns.T, strict=True):
        column = np.full(len(table), np.nan)
        column[theirs.rows] = values
        table[name] = column
    return _fitted(reported, " + ".join(map(quote, theirs.names)) or "1", table)


def _prove(reported: ReportedFit, model: CoxModel) -> None:
    theirs = reported.coefficients
    eta = theirs.columns @ theirs.values + model.offset
    value = PartialLikelihood(model.risk_sets, eta).value
    if not abs(value - reported.log_likelihood) <= _SAME_LIKELIHOOD:
        raise UnsupportedModelError(
            f"This {reported.name} has a partial log likelihood of {reported.log_likelihood:.3f}, "
            f"but its coefficients give {value:.3f} on these rows, so a check would be of another "
            "model. Give the very table that it was fitted to, or fit it with "
            'bayesgof.fit(..., family="cox").'
        )
    if model.log_likelihood() - value > _CONVERGED:
        raise FitError(
            f"The {reported.name} fit stopped {model.log_likelihood() - value:.2g} short of the "
            "maximum of its likelihood. Rescale the predictors or allow more steps, and fit again."
        )


def adapt(reported: ReportedFit, data: Any = None) -> Adapted:
    """On the rows of the fit, or else on the new ones in `data`."""
    if not np.isfinite([*reported.coefficients.values, reported.log_likelihood]).all():
        raise FitError(
            f"The {reported.name} fit did not converge: its estimates are not finite. "
            'Fit it by another method, or with bayesgof.fit(..., family="cox").'
        )
    by_formula = _by_formula(reported)
    twin = by_formula or _by_columns(reported)
    assert twin._adapted.residuals.cox is not None
    _prove(reported, twin._adapted.residuals.cox)
    if data is not None:
        assert isinstance(twin, CoxFit)
        return held_out.adapt(twin, data, reported.library)
    if reported.is_robust:
        twin = twin.with_robust_errors(groups=reported.groups)
    residuals = twin._adapted.residuals
    assert residuals.origin is not None
    residuals = replace(
        residuals,
        specification=replace(residuals.specification, library=reported.library),
        origin=replace(residuals.origin, library=reported.library, reported=reported.coefficients),
        remarks=(*reported.notes, *residuals.remarks),
    )
    if by_formula is None and reported.terms is not None:
        why = "bayesgof.fit does not read its formula as its own library does"
        note = f"The design's columns stand in for the predictors, since {why}."
        residuals = replace(
            residuals, origin=None, why_no_origin=why, remarks=(*residuals.remarks, note)
        )
    return twin._adapted._replace(residuals=residuals)
