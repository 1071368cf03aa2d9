"""An offset, weights or trials as an axis to check along, under the name that the user knows."""

import numpy as np
import pandas as pd

from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import Predictor, tie_rounding

_ROWS_COMPARED = 500


def _ranks(values: Array) -> Array:
    return np.unique(tie_rounding(values), return_inverse=True)[1]


def axis_for(values: Array, role: str, table: pd.DataFrame | None, rows: Array) -> Predictor:
    """The column of `table` that rises or falls with the values at `rows`, if there is one."""
    some = np.linspace(0, len(rows) - 1, min(len(rows), _ROWS_COMPARED)).astype(int)
    ranks = _ranks(values[some])
    for name, column in () if table is None else table.select_dtypes("number").items():
        sample = column.iloc[rows[some]].to_numpy(float, na_value=np.nan)
        if not np.isfinite(sample).all():
            continue
        if np.array_equal(_ranks(sample), ranks) or np.array_equal(_ranks(-sample), ranks):
            whole = column.iloc[rows].to_numpy(float, na_value=np.nan)
            if np.isfinite(whole).all():
                return Predictor(str(name), whole)
    return Predictor(f"the {role}", values)
