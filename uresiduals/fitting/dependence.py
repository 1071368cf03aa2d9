"""Where a random term or `serial` comes into a fit."""

from uresiduals.conventions.errors import InputError
from uresiduals.fitting.call import Call
from uresiduals.fitting.sample import Sample
from uresiduals.models.regression import Regression


def without_dependence(call: Call) -> tuple[Call, list[str]]:
    """The call for the fixed part, and the other columns that a complete row must have."""
    if call.serial is not None:
        raise InputError("serial cannot be fitted. Use statsmodels' GLS, and pass that to check.")
    return call, []


def with_dependence(regression: Regression, call: Call, sample: Sample) -> Regression:
    """The model that `call` asks for, from the fit that took the rows as independent."""
    return regression
