"""Building the columns of a design from a formula's terms."""

import math
import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from uresiduals.conventions.errors import GofError, InputError, unknown_name
from uresiduals.conventions.validation import Array, counted
from uresiduals.data.predictors import as_numbers
from uresiduals.formulas.expressions import parsed
from uresiduals.formulas.functions import FUNCTIONS as FUNCTIONS
from uresiduals.formulas.parsing import columns_in, factor_codes, first_line, quote

MAX_DESIGN_COLUMNS = 2_000
MAX_DESIGN_CELLS = 250_000_000

USE_EXPOSURE = "For the log of a column as an offset, use exposure= (--exposure)."


def for_patsy(table: pd.DataFrame) -> pd.DataFrame:
    """Give each column a type that patsy reads quickly and as the user means it."""
    columns = {}
    for name, column in table.items():
        values = as_numbers(column)
        if values is not None:
            whole = column.dtype.kind in "iu" and np.abs(values).max(initial=0) < 1e4
            columns[name] = values.astype(np.int64) if whole else values
            too_long_for_floats = np.abs(values).max(initial=0) >= 2**53
            if column.dtype.kind in "iu" and too_long_for_floats:  # identifiers must stay distinct
                columns[name] = column.to_numpy(f"{column.dtype.kind}8")
        elif pd.api.types.infer_dtype(column) == "boolean":
            columns[name] = column.to_numpy(bool)
        elif isinstance(column.dtype, pd.CategoricalDtype):
            columns[name] = column.array.remove_unused_categories()
        elif pd.api.types.infer_dtype(column) == "string":  # each distinct text is read once
            codes, texts = pd.factorize(column, use_na_sentinel=False)
            columns[name] = pd.Categorical([str(text) for text in texts]).take(codes)
        else:
            columns[name] = pd.Categorical(column.map(str))
    return pd.DataFrame(columns, index=pd.RangeIndex(len(table)))


def _width(terms: list[Any], table: pd.DataFrame) -> tuple[int, dict[str, int]]:
    """About how many columns the design has, and the number of levels of each factor."""
    levels: dict[str, int] = {}
    kinds = table.dtypes.to_dict()

    def width(code: str) -> int:
        used, factors = columns_in([code], kinds)
        bare = len(used) == 1 and code.replace('"', "'") == quote(used[0])
        grouped = used if bare and kinds[used[0]].kind not in "iuf" else factors
        for name in grouped:
            levels.setdefault(name, table[name].nunique())
        return math.prod(max(levels[name] - 1, 1) for name in grouped)

    total = sum(math.prod(width(factor.code) for factor in term.factors) for term in terms)
    return total, levels


def is_too_wide(terms: list[Any], table: pd.DataFrame) -> bool:
    """Whether building the design could exhaust memory."""
    total = _width(terms, table)[0]
    return total > MAX_DESIGN_COLUMNS or total * len(table) > MAX_DESIGN_CELLS


def _refuse_wide(terms: list[Any], table: pd.DataFrame) -> None:
    if is_too_wide(terms, table):
        total, levels = _width(terms, table)
        widest = max(levels, key=levels.__getitem__, default=None)
        cause = f" {widest!r} is a factor with {levels[widest]:,} levels." if widest else ""
        raise InputError(
            f"The design would have about {total:,} columns and {len(table):,} rows; the limits "
            f"are {MAX_DESIGN_COLUMNS:,} columns and {MAX_DESIGN_CELLS:,} cells.{cause}"
        )


def design_matrix(
    terms: list[Any], table: pd.DataFrame, environment: Any, all_columns: Collection[str]
) -> tuple[Array, Any]:
    """Build the columns of some terms. Returns them with patsy's description of them."""
    import patsy

    from uresiduals.formulas.whole_numbers import without_overflow

    _refuse_wide(terms, table)
    description = patsy.ModelDesc([], without_overflow(terms, table))
    try:
        with np.errstate(all="ignore"):
            matrix = patsy.dmatrix(description, table, environment, patsy.NAAction(NA_types=[]))
    except MemoryError:
        raise
    except Exception as error:  # a formula is code, and can raise anything
        raise _explained(error, factor_codes(terms), all_columns) from None
    matrix.design_info.ordered_types = _ordered_types(factor_codes(terms), table)
    return _finite(matrix, len(table)), matrix.design_info


def _ordered_types(codes: list[str], table: pd.DataFrame) -> dict[str, pd.CategoricalDtype]:
    """The ordered factors that some code compares by their order, which new rows must share."""
    compared = columns_in([code for code in codes if re.search("[<>]", code)], table.columns)[0]
    types = {name: table[name].dtype for name in compared}
    return {name: kind for name, kind in types.items() if getattr(kind, "ordered", False)}


def _is_ready(name: str, kind: pd.CategoricalDtype, described: Any) -> bool:
    """Whether a design takes this column only as it is, and with just these levels. Patsy then
    uses its codes, where it would otherwise look up each row."""
    return all(
        factor.code == name and info.categories == tuple(kind.categories)
        for factor, info in described.factor_infos.items()
        if columns_in([factor.code], [name])[0]
    )


def new_design(described: Any, table: pd.DataFrame) -> Array:
    """The columns that `design_matrix` described, on other rows, with the same knots and levels."""
    import patsy

    if not described.factor_infos:
        return np.ones((len(table), len(described.column_names)))
    # Patsy refuses a categorical column that lacks some of the levels of the fit.
    table = table.copy(deep=False)
    for name, kind in table.dtypes.items():
        if isinstance(kind, pd.CategoricalDtype) and not _is_ready(name, kind, described):
            table[name] = table[name].astype(object)
    for name, kind in getattr(described, "ordered_types", {}).items():
        if unseen := table[name][~table[name].isin(kind.categories)].tolist():
            raise InputError(f"The value {unseen[0]!r} is not among the model's levels of {name}.")
        table[name] = table[name].astype(kind)
    try:
        with np.errstate(all="ignore"):
            (matrix,) = patsy.build_design_matrices([described], table, patsy.NAAction(NA_types=[]))
    except MemoryError:
        raise
    except Exception as error:
        codes = [factor.code for factor in described.factor_infos]
        raise _explained(error, codes, table.columns) from None
    return _finite(matrix, len(table))


def values_of(
    code: str, table: pd.DataFrame, environment: Any, all_columns: Collection[str]
) -> Array:
    """One number a row from a piece of code, such as an offset. True is 1."""
    values, described = design_matrix(terms_of(code), table, environment, all_columns)
    categories = next(iter(described.factor_infos.values())).categories
    if categories == (False, True) or (categories is None and values.shape[1] == 1):
        return values[:, -1]
    raise InputError(f"{code} must give one number for each row.")


def terms_of(code: str) -> list[Any]:
    """A piece of code as the only term of a design, in which + and * are arithmetic."""
    import patsy

    return [patsy.Term([patsy.EvalFactor(code)])]


def _explained(error: Exception, codes: list[str], columns: Collection[str]) -> GofError:
    """Our own error for what patsy raised on one of these pieces of code."""
    for cause in (error, error.__cause__):
        if isinstance(cause, GofError):
            return cause
    for code in codes:
        if code in FUNCTIONS and code not in columns:
            return unknown_name("column", code, columns)
        if parsed(code) is None:
            return InputError(
                f"The term {code} cannot be read. Put a column name that has spaces or symbols "
                "in `backticks`."
            )
    if unknown := re.search(r"name '(.+)' is not defined|no data named '(.+)' found", str(error)):
        name = unknown[1] or unknown[2]
        if any(re.search(rf"(?<![\w.]){re.escape(name)}\(", code) for code in codes):
            return InputError(
                f"A formula has no function {name}(). Use one of NumPy's, as in np.cbrt(x), or "
                "make the column before the fit."
            )
        return unknown_name("column", name, columns)
    if unseen := re.search(r"observation with value (.+) does not match any", str(error)):
        term = getattr(error, "origin", None)
        where = f" of {term.relevant_code()}" if term else ""
        return InputError(f"The value {unseen[1]} is not among the model's levels{where}.")
    return InputError(f"The formula cannot be evaluated: {first_line(error)}.")


def _finite(matrix: Any, rows: int) -> Array:
    values = np.asarray(matrix, dtype=float)
    if len(values) != rows:
        raise InputError(f"Lengths differ: the formula gives {len(values)} rows, not {rows}.")
    bad = ~np.isfinite(values)
    if bad.any():
        k = int(bad.any(axis=0).argmax())
        raise InputError(
            f"{matrix.design_info.column_names[k]} is not a finite number in "
            f"{counted(int(bad[:, k].sum()), 'row')}, as happens with the log of zero or of a "
            "negative number. Change the term, or select the rows first."
        )
    return values
