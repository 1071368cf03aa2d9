"""The rows that a fitted estimator refuses because it has not seen their level.

An encoder may sit anywhere in an estimator, behind steps that change the values. So the rows are
found by asking the estimator itself, and halving each batch that it refuses.
"""

import re
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn import utils

from uresiduals.conventions.validation import Array

# As scikit-learn's encoders and glum word it
_UNSEEN = re.compile(r"(unknown|unseen) (categories|labels)", re.IGNORECASE)


def is_about_a_level(error: Exception) -> bool:
    return isinstance(error, ValueError) and bool(_UNSEEN.search(str(error)))


def _patterns(X: Any) -> Array:
    """A code that rows share if they agree in every column that may hold levels."""
    if sparse.issparse(X):
        return np.arange(X.shape[0])
    table = pd.DataFrame(X)
    codes = [
        pd.factorize(column)[0]
        for _, column in table.items()
        if column.dtype.kind != "f" or (column.dropna() % 1 == 0).all()
    ]
    if not codes:
        return np.arange(len(table))
    return np.unique(np.column_stack(codes), axis=0, return_inverse=True)[1].ravel()


def refused_rows(fitted: Any, X: Any) -> Array:
    """A mask of the rows of X."""

    def refused_among(rows: Array) -> list[int]:
        try:
            fitted.predict(utils._safe_indexing(X, rows))
        except ValueError as error:
            if not is_about_a_level(error):
                raise
            if len(rows) == 1:
                return rows.tolist()
            return [row for half in np.array_split(rows, 2) for row in refused_among(half)]
        return []

    patterns = _patterns(X)
    one_of_each = np.unique(patterns, return_index=True)[1]
    return np.isin(patterns, patterns[refused_among(one_of_each)])
