"""A Bambi model and its posterior draws, on the rows that it was fitted to or on new ones."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from uresiduals.adapters import new_rows
from uresiduals.adapters.pymc import (
    bambi_effects,
    bambi_expectations,
    bambi_responses,
    bambi_terms,
    bambi_twins,
    convergence,
    null_models,
    observed,
    posterior_average,
    weighting,
)
from uresiduals.adapters.pymc.bambi_tables import Columns, response_design
from uresiduals.adapters.pymc.evaluation import uncompiled, value_of
from uresiduals.adapters.pymc.fits import from_predictive, potential_notes, without_fitted
from uresiduals.adapters.pymc.sampled import Sampled, group
from uresiduals.conventions.errors import InputError, UnsupportedModelError
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import as_table
from uresiduals.models.adapted import Adapted
from uresiduals.models.null_model import Specification
from uresiduals.models.residual_set import Residuals

_UNORDERED = "The response's levels have no order, so only misfit in the order given can show."


def _response_variable(model: Any, var_name: str | None) -> Any:
    if model.backend is None:
        model.build()
    if bambi_responses.response_term(model).is_weighted:
        raise UnsupportedModelError(
            "A weighted() Bambi response does not say how a row is distributed. "
            "Simulate the response, and use residuals(y=..., simulations=...)."
        )
    return observed.variable(model.backend.model, var_name)


def _specification(model: Any, columns: Columns) -> Specification:
    return Specification(
        family=f"Bambi {model.family.name}",
        formula=model.formula.main,
        factors=tuple(columns.factors),
        library="bambi",
    )


def _annotated(model: Any, found: posterior_average.Scored) -> posterior_average.Scored:
    found = found._replace(notes=(*found.notes, *potential_notes(model.backend.model)))
    if model.family.name == "categorical":
        return found._replace(fitted=None, notes=(*found.notes, _UNORDERED))
    return found


def _with_convergence(residuals: Residuals, idata: Any) -> Residuals:
    """Variables with a value for each row are computed from the others, and are left out."""
    posterior = group(idata, "posterior")
    names = [name for name, variable in posterior.items() if "__obs__" not in variable.dims]
    return convergence.annotated(residuals, idata, names)


@uncompiled()
def adapt(model: Any, idata: Any, var_name: str | None, seed: int) -> Adapted:
    rv = _response_variable(model, var_name)
    y = value_of(model.backend.model.rvs_to_values[rv]).astype(float).ravel()
    stored = group(idata, "observed_data").get(rv.name)
    if stored is not None and not np.array_equal(np.ravel(stored), y):
        raise InputError(
            f"The model's values of {rv.name} are not those that idata was sampled with. To check "
            "a fit on other rows, pass the fitted model, and those rows as data=."
        )
    sampled = Sampled.of(idata, rv.name, len(y))
    columns = Columns.of(model)
    response = None
    if sampled.posterior:
        response = bambi_responses.on_fitted_rows(model, rv, sampled)
        found = posterior_average.on_fitted_rows(response, sampled, seed)
    else:
        found = from_predictive(y, sampled)
    if columns.groups or found.flexible:
        found = without_fitted(found)
    found = _annotated(model, found)

    source: pd.DataFrame | None = as_table(model.data)
    total = len(model.data)
    rows = columns.rows_in(source)
    notes = list(found.notes)
    if rows is None:
        source = None
        total = len(y)
        rows = np.arange(total)
        notes.append(
            "The table changed after the fit, so the model's own copy was used, and rows are "
            "numbered as in that copy."
        )
    elif len(rows) < total:
        notes.append(f"Bambi dropped {total - len(rows):,} of {total:,} rows for missing values.")
    effects = bambi_effects.effects_of(model, sampled, columns.as_fitted)
    term = bambi_responses.response_term(model)
    origin, why_not = bambi_twins.origin_of(model, term, sampled, y, source, rows)
    residuals = Residuals(
        bounds=found.bounds,
        predictors=columns.as_fitted[columns.predictors],
        rows=rows,
        response=y,
        fitted=found.fitted,
        specification=_specification(model, columns),
        remarks=tuple(notes),
        labels=response_design(model).data.index,
        null_model=null_models.null_model(response, effects, seed),
        structure=null_models.structure_of(effects),
        origin=origin,
        why_no_origin=why_not,
        known_expectations=bambi_expectations.of(model, y, found.fitted, columns.as_fitted),
    )
    return Adapted(residuals=_with_convergence(residuals, idata), source=source, source_rows=total)


def _group_codes(columns: Columns, table: pd.DataFrame) -> Array | None:
    """Each row's group in the finest of the grouping factors."""
    finest = None
    for names in columns.groups:
        codes = pd.factorize(new_rows.levels_in(table, tuple(names)))[0]
        if finest is None or codes.max() > finest.max():
            finest = codes
    return finest


@uncompiled()
def adapt_new_rows(model: Any, idata: Any, data: Any, var_name: str | None, seed: int) -> Adapted:
    rv = _response_variable(model, var_name)
    columns = Columns.of(model)
    new = new_rows.NewRows.of(data, columns.used, columns.as_fitted)
    factors = [*((name,) for name in columns.factors), *map(tuple, columns.groups)]
    new = new.with_known_levels(
        {names: new_rows.levels_in(columns.as_fitted, names) for names in factors}
    )
    table = new.table
    groups = _group_codes(columns, table)
    bambi_terms.refuse_terms_of_the_whole_table(model, columns.as_fitted, table)
    sampled = Sampled.of(idata, rv.name, len(table))
    if not sampled.posterior:
        raise InputError("idata has no posterior draws, which new rows need.")
    response = bambi_responses.on_new_rows(model, rv.name, sampled, table)
    found = posterior_average.scored(
        response,
        weigh=lambda picks: weighting.for_new_rows(response.at(picks), groups, seed),
        simulate=lambda: response.simulate(seed),
    )
    found = _annotated(model, found)
    sizes = new_rows.held_out_notes(len(table), len(columns.as_fitted))
    residuals = Residuals(
        bounds=found.bounds,
        predictors=table[columns.predictors],
        rows=new.rows,
        response=response.y,
        fitted=found.fitted,
        specification=replace(_specification(model, columns), estimated=False, held_out=True),
        remarks=(*sizes, *new.notes, *found.notes),
        labels=new.labels,
        known_expectations=bambi_expectations.on_new_rows(
            model, response.y, found.fitted, table, columns.groups
        ),
    )
    return Adapted(residuals=_with_convergence(residuals, idata), source=new.source)
