"""The table behind a formula fit, and which of its rows the fit kept.

statsmodels keeps the user's own table and not a copy, so it may have been edited since. It is
trusted only if the formula still builds the model's design from it.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import as_numbers, as_table
from uresiduals.formulas.parsing import columns_in, factor_codes


class Source(NamedTuple):
    table: pd.DataFrame | None  # the user's, with its labels; None if unknown or edited
    rows: Array  # the positions in it of the model's rows
    length: int
    notes: tuple[str, ...] = ()

    def kept(self) -> pd.DataFrame:
        """The model's rows, by position, with the first column of each name."""
        assert self.table is not None
        first = ~self.table.columns.duplicated()
        return self.table.iloc[self.rows, first].reset_index(drop=True)


def formula_spec(model: Any) -> Any:
    """patsy's or formulaic's description of the design."""
    return getattr(model.data, "model_spec", None) or getattr(model.data, "design_info", None)


def engine_of(model: Any) -> str:
    return "patsy" if hasattr(formula_spec(model), "factor_infos") else "formulaic"


def formula_columns(model: Any, columns: pd.Index) -> tuple[list[str], list[str]]:
    """The columns that the formula's right side reads, and those that it makes factors of."""
    spec = formula_spec(model)
    if engine_of(model) == "patsy":
        codes = factor_codes(spec.terms)
    else:
        factors = [factor.expr for term in getattr(spec, "terms", ()) for factor in term.factors]
        codes = [f"`{code}`" if code in columns else code for code in factors]
    return columns_in(codes, columns)


def source_of(model: Any) -> Source:
    """Rows are found by position if they can be, because labels can repeat."""
    data = model.data
    missing = getattr(data, "missing_row_idx", None)
    missing = np.asarray([] if missing is None else missing, dtype=int)
    length = len(data.endog) + len(missing)
    rows = np.delete(np.arange(length), missing)
    table = _table(getattr(data, "frame", None))
    if table is None:
        return Source(table=None, rows=rows, length=length)

    labels = data.row_labels
    by_position = Source(table=table, rows=rows, length=length)
    is_same_length = len(table) == length
    is_in_place = is_same_length and (labels is None or table.index[rows].equals(pd.Index(labels)))
    if is_in_place and _builds_the_design(model, by_position):
        return by_position
    if not is_in_place and labels is not None and table.index.is_unique:
        found = table.index.get_indexer(labels)
        note = "The data changed after the fit, so its rows were found again by their labels."
        by_label = Source(table=table, rows=found, length=len(table), notes=(note,))
        if found.min() >= 0 and _builds_the_design(model, by_label):
            return by_label
    # The labels alone may have changed, as they do in reset_index(inplace=True).
    if is_same_length and not is_in_place and _builds_the_design(model, by_position):
        return by_position
    note = "The data changed after the fit, so the design's columns stand in for it."
    return Source(table=None, rows=rows, length=length, notes=(note,))


def _table(frame: Any) -> pd.DataFrame | None:
    if frame is None:
        return None
    if isinstance(frame, dict):
        longest = max((len(column) for column in frame.values() if np.ndim(column) == 1), default=0)
        frame = {name: column for name, column in frame.items() if np.shape(column) == (longest,)}
    table = as_table(frame, "The model's data")
    return table.set_axis(frame.index) if isinstance(frame, pd.DataFrame) else table


def same_values(first: Array, second: Array) -> bool:
    """Whether two arrays are equal up to rounding, in the units of each column."""
    if first.shape != second.shape:
        return False
    return bool((np.abs(first - second) <= 1e-10 * np.abs(second).max(axis=0, initial=0)).all())


def _builds_the_design(model: Any, source: Source) -> bool:
    assert source.table is not None
    if model.data.exog is None:
        return True
    design = np.asarray(model.data.exog, dtype=float).reshape(len(source.rows), -1)
    names = list(getattr(model.data.orig_exog, "columns", ()))
    table = source.table.loc[:, ~source.table.columns.duplicated()]
    plain = {name: as_numbers(table[name]) for name in names if name in table.columns}
    for name, values in plain.items():
        if values is not None and not same_values(
            values[source.rows], design[:, names.index(name)]
        ):
            return False
    if names and all(name == "Intercept" or plain.get(name) is not None for name in names):
        return True
    try:
        rebuilt = _rebuilt(model, table, source.rows)
    except Exception:  # a formula is code, and on an edited table it can raise anything
        # formulaic does not keep the user's functions, so its failure says nothing of the table.
        return engine_of(model) == "formulaic"
    if rebuilt.shape[1] == design.shape[1] + 1:  # OrderedModel drops the intercept
        rebuilt = rebuilt[:, 1:]
    return same_values(rebuilt, design)


def _rebuilt(model: Any, table: pd.DataFrame, rows: Array) -> Array:
    """The design from the whole table, since a term such as I(x - x.mean()) reads every row."""
    import patsy

    spec = formula_spec(model)
    # The labels stay if they can, since a column from outside the table must share them.
    table = table if table.index.is_unique else table.reset_index(drop=True)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        if engine_of(model) == "patsy":
            (built,) = patsy.build_design_matrices([spec], table, return_type="dataframe")
        else:
            built = spec.get_model_matrix(table, context={"np": np})
    places = rows if len(built) == len(table) else built.index.get_indexer(table.index[rows])
    return np.asarray(built, dtype=float)[places]
