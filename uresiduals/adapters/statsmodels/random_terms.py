"""The random effects of a MixedLM, written as the terms of an lme4 formula."""

from typing import Any

import numpy as np
import pandas as pd

from uresiduals.adapters.statsmodels.columns import column_equal_to, column_grouped_as, terms_of
from uresiduals.adapters.statsmodels.mixed import component_columns, correlated_columns, group_codes
from uresiduals.conventions.validation import Array
from uresiduals.formulas.parsing import quote


def with_random_terms(formula: str, model: Any, kept: pd.DataFrame) -> str:
    """The formula with every random term, or as it is if one cannot be written in its columns."""
    groups = column_grouped_as(np.asarray(model.groups), kept)
    codes = group_codes(model)
    terms = [_component(columns, codes, groups, kept) for columns in component_columns(model)]
    if model.k_re:
        terms.insert(0, _correlated(correlated_columns(model), groups, kept))
    written = [term for term in terms if term is not None]
    return " + ".join([formula, *written]) if len(written) == len(terms) else formula


def _correlated(columns: Array, groups: str | None, kept: pd.DataFrame) -> str | None:
    effects = terms_of(columns, kept)
    if effects is None or groups is None:
        return None
    if effects.split(" + ")[0] not in ("0", "1"):
        effects = f"1 + {effects}"
    return f"({effects} | {quote(groups)})"


def _component(columns: Array, codes: Array, groups: str | None, kept: pd.DataFrame) -> str | None:
    """An intercept or a slope for each group, or for each level of a factor within the groups."""
    if np.count_nonzero(columns, axis=1).max() > 1:
        return None
    values = columns.sum(axis=1)
    if (values == 1).all():
        effects = "1"
    elif (slope := column_equal_to(values, kept)) is not None:
        effects = f"0 + {quote(slope)}"
    else:
        return None
    cells = codes * columns.shape[1] + np.abs(columns).argmax(axis=1)
    factor = groups if columns.shape[1] == 1 else column_grouped_as(cells, kept)
    if factor is not None:
        return f"({effects} | {quote(factor)})"
    if groups is None or (inner := _nested_factor(cells, codes, kept)) is None:
        return None
    return f"({effects} | {quote(groups)}:{quote(inner)})"


def _nested_factor(cells: Array, codes: Array, kept: pd.DataFrame) -> str | None:
    """The column that splits each group into these cells, if there is just one."""
    wanted = pd.factorize(cells)[0]
    found = []
    for name, column in kept.items():
        levels = pd.factorize(column.astype(str))[0]
        if np.array_equal(pd.factorize(codes * len(kept) + levels)[0], wanted):
            found.append(str(name))
    return found[0] if len(found) == 1 else None
