"""Finding the column of the user's table that an array of a fit came from."""

import numpy as np
import pandas as pd

from uresiduals.adapters.statsmodels.source import same_values
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import as_numbers
from uresiduals.formulas.parsing import quote


def column_equal_to(values: Array, table: pd.DataFrame) -> str | None:
    for name, column in table.items():
        numbers = as_numbers(column)
        if numbers is not None and same_values(numbers, values):
            return str(name)
    return None


def column_with_level(indicator: Array, table: pd.DataFrame) -> str | None:
    """The column of which `indicator` marks one level."""
    for name, column in table.items():
        if np.array_equal((column == column.iloc[indicator.argmax()]).fillna(False), indicator):
            return str(name)
    return None


def column_grouped_as(groups: Array, table: pd.DataFrame) -> str | None:
    """The column that splits the rows as `groups` does, whatever it calls the groups."""
    codes = pd.factorize(groups)[0]
    alike = []
    for name, column in table.items():
        try:
            if np.array_equal(pd.factorize(column)[0], codes):
                alike.append(str(name))
        except TypeError:  # lists and the like cannot be labels
            continue
    # A predictor that is constant within each group splits the rows alike too.
    equal = (name for name in alike if np.array_equal(table[name].to_numpy(), groups))
    labelled = (name for name in alike if table[name].dtype.kind != "f")
    return next(equal, next(labelled, None))


def terms_of(design: Array, table: pd.DataFrame) -> str | None:
    """The right side of a formula with the span of `design`, if it is one of main effects."""
    is_constant = np.ptp(design, axis=0) == 0
    terms = []
    levels_found: dict[str, int] = {}
    for values in design.T[~is_constant]:
        if (name := column_equal_to(values, table)) is not None:
            terms.append(quote(name))
        elif (name := column_with_level(values, table)) is not None:
            levels_found[name] = levels_found.get(name, 0) + 1
        else:
            return None
    has_intercept = bool(design[0, is_constant].any())
    for name, count in levels_found.items():
        if not has_intercept or count != table[name].nunique() - 1:
            return None
        terms.append(quote(name) if as_numbers(table[name]) is None else f"C({quote(name)})")
    if not has_intercept:
        terms.insert(0, "0")
    return " + ".join(terms) or "1"
