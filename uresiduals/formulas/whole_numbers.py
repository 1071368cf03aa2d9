"""Arithmetic on columns of whole numbers, without overflow.

Such columns stay whole so that levels are named 4 and not 4.0, and so that they can index. But
NumPy lets 300**8 wrap around in silence, so a term that gives numbers is computed in floats.
"""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import patsy

from uresiduals.data.predictors import select_one
from uresiduals.formulas.parsing import columns_in, quote


class _Factor(patsy.EvalFactor):
    """Code whose column of numbers goes to patsy as an array: it makes a table of each Series,
    which takes longer than all the rest of a small design."""

    def __init__(self, factor: Any) -> None:
        self.code, self.origin = factor.code, factor.origin

    def _value(self, memorize_state: Any, data: Any) -> Any:
        return super().eval(memorize_state, data)

    def eval(self, memorize_state: Any, data: pd.DataFrame) -> Any:
        value = self._value(memorize_state, data)
        if not isinstance(value, pd.Series) or not isinstance(value.dtype, np.dtype):
            return value
        # A Series with other labels stays one, so that patsy refuses it.
        is_plain = value.dtype.kind in "iuf" and value.index.equals(data.index)
        return value.to_numpy() if is_plain else value


class _Column(_Factor):
    """A column's name, in which patsy need not look for anything to learn or to compile."""

    def memorize_passes_needed(self, state: Any, eval_env: Any) -> int:
        return 0

    def _value(self, memorize_state: Any, data: Any) -> Any:
        return select_one(data, self.code)


class _InFloats(_Factor):
    """Code that sees floats, unless it fails on them or makes categories of them."""

    def _floats(self, table: pd.DataFrame) -> dict[str, pd.Series]:
        used = {name: table[name] for name in columns_in([self.code], table.columns)[0]}
        return {
            name: column.astype(float) if column.dtype.kind in "iu" else column
            for name, column in used.items()
        }

    def memorize_chunk(self, state: Any, which_pass: int, data: pd.DataFrame) -> None:
        try:
            super().memorize_chunk(state, which_pass, self._floats(data))
        except patsy.PatsyError:
            super().memorize_chunk(state, which_pass, data)

    def _value(self, memorize_state: Any, data: Any) -> Any:
        try:
            with warnings.catch_warnings(action="error", category=DeprecationWarning):
                value = super()._value(memorize_state, self._floats(data))
        except patsy.PatsyError:
            return super()._value(memorize_state, data)
        kinds = value.dtypes if isinstance(value, pd.DataFrame) else [getattr(value, "dtype", None)]
        if all(isinstance(kind, np.dtype) and kind.kind in "fb" for kind in kinds):
            return value
        return super()._value(memorize_state, data)


def without_overflow(terms: Iterable[Any], table: pd.DataFrame) -> list[Any]:
    """The terms, with each factor that computes on whole numbers made to do so in floats."""
    whole = {name for name, kind in table.dtypes.items() if kind.kind in "iu"}

    def guarded(factor: Any) -> Any:
        if factor.code in table.columns and quote(factor.code) == factor.code:
            return _Column(factor)
        used, categories = columns_in([factor.code], whole)
        computes = used and not categories and not factor.code.isidentifier()
        return _InFloats(factor) if computes else _Factor(factor)

    return [patsy.Term([guarded(factor) for factor in term.factors]) for term in terms]
