"""How to fit a model again with `fit`, which is what a repair starts from."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from uresiduals.conventions.validation import Array
from uresiduals.models.sandwich import RobustErrors


@dataclass(frozen=True, eq=False, kw_only=True)
class Coefficients:
    """The coefficients of the mean, as the user's own library reports them."""

    names: tuple[str, ...]
    values: Array
    covariance: Array
    freedom: float  # of Student's t for their intervals; infinite for the normal
    columns: Array  # the design that they multiply
    rows: Array  # the positions of its rows in the user's table
    intervals: Array | None = None  # a posterior's own 95% limits, a row for each coefficient


@dataclass(frozen=True, eq=False, repr=False)
class Origin:
    """``fit(data=data, **arguments)`` gives the model again.

    Attributes
    ----------
    library : who made the fit. The adapter of this name spells advice and code.
    arguments : for `fit`. A column is given by name if it has one, and otherwise as an array that
        is as long as `data`.
    data : the user's table with its labels, which `Residuals.rows` indexes
    names : what the formula takes from outside the table
    errors : the robust errors that the user asked for
    reported : for another library's fit, whose estimates or errors may differ from ours
    absorbed : the columns whose levels that library absorbed, and reports no coefficients for
    response : the formula's left side as that library was given it, where `fit` spells it otherwise
    notes : what a refit leaves behind, such as priors
    """

    library: str
    arguments: dict[str, Any]
    data: pd.DataFrame
    names: dict[str, Any] = field(default_factory=dict)
    errors: RobustErrors | None = None
    reported: Coefficients | None = None
    absorbed: tuple[str, ...] = ()
    response: str | None = None
    notes: tuple[str, ...] = ()
