"""Which terms of a formula are absorbed, and the level of each row in them."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array
from uresiduals.formulas import matrices
from uresiduals.formulas.parsing import columns_in, quote
from uresiduals.numerics.absorbed_designs import MANY_LEVELS


@dataclass(frozen=True, eq=False)
class LargeFactor:
    """A term that is one factor, or a product of factors, with many levels."""

    term: Any  # patsy's
    columns: tuple[str, ...]
    levels: pd.MultiIndex  # in patsy's order
    codes: Array

    def codes_in(self, table: pd.DataFrame) -> Array:
        rows = pd.MultiIndex.from_frame(table[list(self.columns)])
        codes = self.levels.get_indexer(rows)
        if (codes < 0).any():
            unseen = ", ".join(map(repr, rows[codes < 0][:1].tolist()[0]))
            raise InputError(
                f"The value {unseen} is not among the model's levels of {self.term.name()}."
            )
        return codes


def _column_of(code: str, table: pd.DataFrame, *, any_contrast: bool = True) -> str | None:
    """The column, if the code does nothing but take it as categories."""
    used = columns_in([code], table.columns)[0]
    if len(used) != 1:
        return None
    name, text = quote(used[0]), code.replace('"', "'")
    if text == name:
        return used[0] if table[used[0]].dtype.kind not in "iuf" else None
    contrast = r"(,.*)?" if any_contrast else ""
    return used[0] if re.fullmatch(rf"C\({re.escape(name)}{contrast}\)", text) else None


def _large_factor(term: Any, table: pd.DataFrame) -> LargeFactor | None:
    found = [_column_of(factor.code, table) for factor in term.factors]
    columns = [name for name in found if name is not None]
    if not columns or len(columns) < len(found) or len(table) < MANY_LEVELS:
        return None
    if math.prod(table[name].nunique() for name in columns) < MANY_LEVELS:
        return None
    codes = table.groupby(columns, observed=True, sort=True).ngroup().to_numpy()
    if not MANY_LEVELS <= codes.max() + 1 < len(table):
        return None
    levels = pd.MultiIndex.from_frame(table[columns].iloc[np.unique(codes, return_index=True)[1]])
    return LargeFactor(term=term, columns=tuple(columns), levels=levels, codes=codes)


def large_factors(terms: list[Any], table: pd.DataFrame) -> list[LargeFactor]:
    """A design that is narrow enough to build reports every coefficient. There, only the factors
    whose coefficients are plain differences from their first level are absorbed."""
    found = [each for term in terms if (each := _large_factor(term, table)) is not None]
    if not found or matrices.is_too_wide(terms, table):
        return found

    def is_plain(each: LargeFactor) -> bool:
        first, *others = each.term.factors
        is_alone = not others and sum(first in term.factors for term in terms) == 1
        return is_alone and _column_of(first.code, table, any_contrast=False) is not None

    found = [each for each in found if is_plain(each)]
    if found and all(term.factors for term in terms):
        # Without an intercept, the first factor of the formula has a column for every level.
        earlier = terms[: terms.index(found[0].term)]
        codes = [factor.code for term in earlier for factor in term.factors]
        if not all(code in table and table[code].dtype.kind in "iuf" for code in codes):
            return []
    return found
