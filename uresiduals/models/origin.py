"""How to fit a model again with `fit`, which is what a repair starts from."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Origin:
    """``fit(data=data, **arguments)`` gives the model again.

    Attributes
    ----------
    library : who made the fit, "bayesgof" or "statsmodels"
    arguments : for `fit`. A column is given by name if it has one, and otherwise as an array that
        is as long as `data`.
    data : the user's table with its labels, which `Residuals.rows` indexes
    names : what the formula takes from outside the table
    """

    library: str
    arguments: dict[str, Any]
    data: pd.DataFrame
    names: dict[str, Any] = field(default_factory=dict)
