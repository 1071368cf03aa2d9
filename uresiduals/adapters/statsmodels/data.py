"""Joins the null model of a statsmodels fit to the raw columns behind its design."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from uresiduals.adapters.statsmodels.classes import library_class
from uresiduals.adapters.statsmodels.columns import column_equal_to, column_with_level
from uresiduals.adapters.statsmodels.origins import origin_of
from uresiduals.adapters.statsmodels.random_terms import with_random_terms
from uresiduals.adapters.statsmodels.robust import errors_of, groups_of
from uresiduals.adapters.statsmodels.source import engine_of, formula_columns, source_of
from uresiduals.adapters.statsmodels.translation import Translation
from uresiduals.conventions.errors import FitError
from uresiduals.conventions.validation import Array, counted
from uresiduals.data.structure import Structure
from uresiduals.formulas.r_syntax import misreadings
from uresiduals.models.absorbed_regression import AbsorbedRegression
from uresiduals.models.adapted import Adapted
from uresiduals.models.mean_only import MeanOnly
from uresiduals.models.null_model import DISTRIBUTION, MEAN, Specification
from uresiduals.models.regression import Regression
from uresiduals.models.residual_set import Residuals
from uresiduals.models.separation import SeparationError, separation_notes


def _design_columns(model: Any) -> pd.DataFrame:
    if model.data.exog is None:
        return pd.DataFrame(index=range(len(model.data.endog)))
    design = np.asarray(model.data.exog).reshape(len(model.data.exog), -1)
    original = model.data.orig_exog
    varying = np.flatnonzero(np.ptp(design, axis=0) > 0)
    if hasattr(original, "columns"):
        names = [str(original.columns[k]) for k in varying]
    elif getattr(original, "name", None) is not None:
        names = [str(original.name)] * len(varying)
    else:
        names = [f"x{k + 1}" for k in range(len(varying))]
    return pd.DataFrame(design[:, varying], columns=names, copy=True)


def _with_extra_columns(table: pd.DataFrame, design: Array, kept: pd.DataFrame) -> pd.DataFrame:
    """Add the columns of a second design, under the name of a raw column that equals them."""
    known = table.join(kept.drop(columns=table.columns, errors="ignore"))
    for k, values in enumerate(design.T):
        if np.ptp(values) == 0:
            continue
        name = column_equal_to(values, known) or column_with_level(values, known)
        if name is None:
            table = table.assign(**{f"second design, column {k + 1}": values})
        elif name not in table.columns:
            table = table.join(known[[name]])
    return table


def _first_level_note(model: Any) -> list[str]:
    """patsy makes two columns of a response with two levels, and a GLM then models the first."""
    names = list(getattr(model.data.orig_endog, "columns", ()))
    if len(names) == 2 and all(str(name).endswith("]") for name in names):
        return [f"statsmodels fitted the probability of {names[0]}, the first of the two levels."]
    return []


def named_separation(error: SeparationError, model: Any) -> FitError:
    """The error with the levels at fault, unless its rows are not simply the model's."""
    source = source_of(model)
    if source.table is None or len(error.rows) != len(source.rows):
        return error
    kept = source.kept()
    names, factors = formula_columns(model, kept.columns)
    return error.named(kept[names], factors)


def with_data(results: Any, translation: Translation) -> Adapted:
    model = results.model
    source = source_of(model)
    formula = getattr(model, "formula", None)
    formula = formula if isinstance(formula, str) else None
    notes = [*translation.notes, *source.notes]
    dropped = getattr(model.data, "missing_row_idx", None)
    if dropped is not None and len(dropped):
        total = len(source.rows) + len(dropped)
        notes.insert(
            0, f"The fit dropped {counted(len(dropped), 'row')} of {total:,} for missing values."
        )

    kept = pd.DataFrame(index=range(len(source.rows))) if source.table is None else source.kept()
    names, factors = formula_columns(model, kept.columns)
    gappy = [name for name in names if kept[name].isna().any()]
    notes += [f"{name} has missing values, so nothing was tested along it." for name in gappy]
    table = kept[[name for name in names if name not in gappy]] if names else _design_columns(model)
    if translation.extra_design is not None:
        table = _with_extra_columns(table, translation.extra_design, kept)
    misread = []
    if formula is not None:
        misread = misreadings(formula, kept, engine=engine_of(model))
        notes = [*misread, *_first_level_note(model), *notes]

    known = table if source.table is None else kept
    errors = errors_of(results, known, source.rows)
    structure = Structure() if errors is None else errors.structure
    is_mixed = library_class(model) == "MixedLM"
    if is_mixed:
        structure = Structure(groups=groups_of(model, known))
    # `fit` reads a misread formula as it was meant, which is another model.
    origin = None if misread else origin_of(results, translation, source, errors)
    if origin is not None and (formula is None or is_mixed):
        formula = origin.arguments["formula"]
    elif formula is not None and is_mixed:
        formula = with_random_terms(formula, model, kept)
    rows = source.rows
    labels = model.data.row_labels
    labels = labels if isinstance(labels, pd.Index) and len(labels) == len(rows) else None
    if (picks := translation.picks) is not None:
        table = table.iloc[picks].reset_index(drop=True)
        rows = rows[picks]
        structure = structure.take(picks)
        labels = None if labels is None else labels[picks]
    null = translation.model
    fitted = translation.fitted
    if fitted is None:
        fitted = null.mean if isinstance(null, MeanOnly) else null.fitted
    if isinstance(null, Regression):
        notes += separation_notes(null.separated, table, factors)
    elif isinstance(null, MeanOnly):
        null = replace(null, errors=errors)
    if isinstance(null, AbsorbedRegression):
        notes += null.level_notes()
    residuals = Residuals(
        bounds=null.bounds(),
        predictors=table,
        rows=rows,
        response=null.y,
        fitted=fitted,
        null_model=null,
        specification=Specification(
            family=translation.family,
            formula=formula,
            link=translation.link,
            factors=tuple(factors),
            library="statsmodels",
            details=translation.details,
            absorbed=null.factor_names(table) if isinstance(null, AbsorbedRegression) else (),
            robust_to=() if errors is None else errors.allows_for,
            assume=MEAN if isinstance(null, MeanOnly) else DISTRIBUTION,
            has_robust_errors=errors is not None,
        ),
        remarks=tuple(notes),
        labels=labels,
        structure=structure,
        origin=origin,
    )
    whole = None if source.table is None else source.table.reset_index(drop=True)
    return Adapted(residuals, source=whole, source_rows=source.length)
