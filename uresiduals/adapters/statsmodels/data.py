"""Which rows a statsmodels fit kept, and the raw columns behind its design."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from uresiduals.conventions.validation import Array, counted, numbers
from uresiduals.data.predictors import as_numbers, as_table
from uresiduals.formulas.parsing import columns_in, factor_codes
from uresiduals.models.adapted import Adapted
from uresiduals.models.null_model import Specification
from uresiduals.models.residual_set import Residuals


class Translation(NamedTuple):
    """A statsmodels fit as one of our null models."""

    model: Any
    family: str
    link: str | None = None
    notes: tuple[str, ...] = ()
    picks: Array | None = None  # our rows as positions in the model's, if not all in order
    extra_design: Array | None = None  # columns of a second linear predictor
    fitted: Array | None = None


def design_of(model: Any) -> Array:
    exog = np.empty((len(model.endog), 0)) if model.exog is None else model.exog
    return numbers(exog, "The model's design").reshape(len(exog), -1)


def offset_of(model: Any) -> Array:
    """The offset and the exposure, which statsmodels has already logged, as one offset."""
    parts = [getattr(model, name, None) for name in ("offset", "exposure")]
    return np.atleast_1d(sum(np.asarray(part, dtype=float) for part in parts if part is not None))


def _source(model: Any) -> tuple[pd.DataFrame | None, Array, int]:
    """The user's table, the positions in it of the model's rows, and its length.

    Rows are found by position, because labels can repeat.
    """
    data = model.data
    frame = getattr(data, "frame", None)
    source = None
    if isinstance(frame, dict):
        lengths = [len(v) for v in frame.values() if np.ndim(v) == 1]
        frame = {k: v for k, v in frame.items() if np.shape(v) == (max(lengths, default=0),)}
    if frame is not None:
        source = as_table(frame, "The model's data")
    missing = getattr(data, "missing_row_idx", None)
    missing = np.asarray([] if missing is None else missing, dtype=int)
    total = len(data.endog) + len(missing)
    rows = np.delete(np.arange(total), missing)
    if source is not None and len(source) != total:
        labels = getattr(data, "row_labels", None)
        index = getattr(frame, "index", pd.RangeIndex(len(source)))
        if labels is not None and index.is_unique and pd.Index(labels).isin(index).all():
            return source, index.get_indexer(labels), len(source)
        source = None
    return source, rows, total


def _formula_columns(model: Any, source: pd.DataFrame) -> tuple[list[str], list[str]]:
    data = model.data
    spec: Any = getattr(data, "model_spec", None) or getattr(data, "design_info", None)
    if hasattr(spec, "factor_infos"):
        codes = factor_codes(spec.terms)
    else:
        factors = [factor.expr for term in getattr(spec, "terms", ()) for factor in term.factors]
        codes = [f"`{code}`" if code in source.columns else code for code in factors]
    return columns_in(codes, source.columns)


def _stale(model: Any, table: pd.DataFrame) -> bool:
    """Whether the user's table, which statsmodels does not copy, was changed after the fit."""
    design = np.asarray(model.data.exog)
    for k, name in enumerate(getattr(model.data.orig_exog, "columns", ())):
        values = as_numbers(table[name]) if name in table.columns else None
        if values is not None and not np.allclose(values, design[:, k], equal_nan=True):
            return True
    return False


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


def _with_extra_columns(
    table: pd.DataFrame, design: Array, candidates: pd.DataFrame | None
) -> pd.DataFrame:
    """Add the columns of a second design, under the name of a raw column that equals them."""
    known = (
        table
        if candidates is None
        else table.join(candidates.drop(columns=table.columns, errors="ignore"))
    )
    numeric = {name: as_numbers(column) for name, column in known.items()}
    for k, values in enumerate(design.T):
        if np.ptp(values) == 0:
            continue
        matches = (
            name
            for name, column in known.items()
            if (
                np.array_equal(figures, values)
                if (figures := numeric[name]) is not None
                else _is_level(column, values)
            )
        )
        name = next(matches, None)
        if name is None:
            table = table.assign(**{f"second design, column {k + 1}": values})
        elif name not in table.columns:
            table = table.join(known[[name]])
    return table


def _is_level(column: pd.Series, values: Array) -> bool:
    """Whether `values` is the indicator of one level of `column`."""
    return bool(np.array_equal((column == column.iloc[values.argmax()]).fillna(False), values))


def with_data(model: Any, translation: Translation) -> Adapted:
    source, rows, total = _source(model)
    notes = list(translation.notes)
    factors: list[str] = []
    if len(rows) < total:
        notes.insert(
            0,
            f"The fit dropped {counted(total - len(rows), 'row')} of {total:,} for missing values.",
        )
    table = _design_columns(model)
    kept = None
    formula = getattr(model, "formula", None)
    if source is not None:
        kept = source.iloc[rows].reset_index(drop=True)
        kept = kept.loc[:, ~kept.columns.duplicated()]
        names, factors = _formula_columns(model, source)
        gappy = [name for name in names if kept[name].isna().any()]
        notes += [f"{name} has missing values, so nothing was tested along it." for name in gappy]
        if _stale(model, kept):
            notes.append("The data changed after the fit, so the design's columns stand in for it.")
            source = kept = None
        elif names:
            table = kept[[name for name in names if name not in gappy]]
    if translation.extra_design is not None:
        table = _with_extra_columns(table, translation.extra_design, kept)
    labels = model.data.row_labels
    labels = labels if isinstance(labels, pd.Index) and len(labels) == len(rows) else None
    if (picks := translation.picks) is not None:
        table, rows = table.iloc[picks].reset_index(drop=True), rows[picks]
        labels = None if labels is None else labels[picks]
    null = translation.model
    specification = Specification(
        family=translation.family,
        formula=formula if isinstance(formula, str) else None,
        link=translation.link,
        factors=tuple(factors),
    )
    fitted = null.fitted if translation.fitted is None else translation.fitted
    residuals = Residuals(
        bounds=null.bounds(),
        predictors=table,
        rows=rows,
        response=null.y,
        fitted=fitted,
        null_model=null,
        specification=specification,
        remarks=tuple(notes),
        labels=labels,
    )
    return Adapted(residuals, source=source, source_rows=total)
