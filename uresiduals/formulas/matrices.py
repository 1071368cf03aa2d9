"""Building the columns of a design from a formula's terms."""

import ast
import math
import re
from collections.abc import Collection
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from uresiduals.conventions.errors import GofError, InputError, unknown_name
from uresiduals.conventions.validation import Array, counted
from uresiduals.data.predictors import as_numbers
from uresiduals.formulas.parsing import QUOTED, columns_in, factor_codes, first_line, quote

MAX_DESIGN_COLUMNS = 2_000
MAX_DESIGN_CELLS = 250_000_000

FUNCTIONS = {"np": np, "log": np.log, "exp": np.exp, "sqrt": np.sqrt, "logit": special.logit}

USE_EXPOSURE = "For the log of a column as an offset, use exposure= (--exposure)."
# What a habit from R looks like in a formula that fails, and what to write here.
_HINTS = {
    r"\boffset\(": f"An offset is an option, not a term: offset= (--offset). {USE_EXPOSURE}",
    r"\^": "Write a power as I(x**2).",
    r"\|": "For random effects, fit statsmodels' MixedLM or Bambi, and pass that to check.",
    r"^\.$": "Name each predictor: a dot does not stand for the other columns.",
    r"\w \w": "Put a column name that has spaces or symbols in `backticks`.",
}


def _is_about(error: Exception, code: str) -> bool:
    """Whether patsy failed on this piece of a formula. Its syntax errors do not say where."""
    if (origin := getattr(error, "origin", None)) is not None:
        return code.replace(" ", "") in origin.relevant_code().replace(" ", "")
    try:
        ast.parse(code, mode="eval")
    except SyntaxError:
        return True
    return False


def for_patsy(table: pd.DataFrame) -> pd.DataFrame:
    """Give each column a type that patsy reads quickly and as the user means it."""
    columns = {}
    for name, column in table.items():
        values = as_numbers(column)
        if values is not None:
            whole = column.dtype.kind in "iu" and np.abs(values).max(initial=0) < 1e4
            columns[name] = values.astype(np.int64) if whole else values
        elif pd.api.types.infer_dtype(column) == "boolean":
            columns[name] = column.to_numpy(bool)
        elif isinstance(column.dtype, pd.CategoricalDtype):
            columns[name] = column.array.remove_unused_categories()
        else:
            columns[name] = pd.Categorical(column.map(str))
    return pd.DataFrame(columns, index=pd.RangeIndex(len(table)))


def _refuse_wide(terms: list[Any], table: pd.DataFrame) -> None:
    """Count the design's columns before building it, when that could exhaust memory."""
    levels: dict[str, int] = {}

    def width(code: str) -> int:
        used, factors = columns_in([code], table.columns)
        bare = len(used) == 1 and code.replace('"', "'") == quote(used[0])
        grouped = used if bare and table[used[0]].dtype.kind not in "iuf" else factors
        for name in grouped:
            levels.setdefault(name, table[name].nunique())
        return math.prod(max(levels[name] - 1, 1) for name in grouped)

    total = sum(math.prod(width(factor.code) for factor in term.factors) for term in terms)
    if total > MAX_DESIGN_COLUMNS or total * len(table) > MAX_DESIGN_CELLS:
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

    _refuse_wide(terms, table)
    try:
        with np.errstate(all="ignore"):
            matrix = patsy.dmatrix(
                patsy.ModelDesc([], terms), table, environment, patsy.NAAction(NA_types=[])
            )
    except GofError:
        raise
    except Exception as error:  # a formula is code, and can raise anything
        for code, (habit, hint) in product(factor_codes(terms), _HINTS.items()):
            if _is_about(error, code) and re.search(habit, re.sub(QUOTED, "", code)):
                raise InputError(f"The term {code} cannot be evaluated. {hint}") from None
        unknown = re.search(r"name '(.+)' is not defined|no data named '(.+)' found", str(error))
        if unknown:
            raise unknown_name("column", unknown[1] or unknown[2], all_columns) from None
        raise InputError(f"The formula cannot be evaluated: {first_line(error)}.") from None
    values = np.asarray(matrix, dtype=float)
    if len(values) != len(table):
        raise InputError(f"Lengths differ: the formula gives {len(values)} rows, not {len(table)}.")
    bad = ~np.isfinite(values)
    if bad.any():
        k = int(bad.any(axis=0).argmax())
        raise InputError(
            f"{matrix.design_info.column_names[k]} is not a finite number in "
            f"{counted(int(bad[:, k].sum()), 'row')}, as happens with the log of zero or of a "
            "negative number. Change the term, or select the rows first."
        )
    return values, matrix.design_info
