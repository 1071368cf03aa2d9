"""Universal residuals, u = Φ⁻¹(F(y | x)), for any regression model.

The names in `__all__` are the public interface; the modules behind them are not.
"""

from uresiduals.adapters.custom import CustomModel
from uresiduals.dispatch import residuals
from uresiduals.errors import (
    FitError,
    GofError,
    GofWarning,
    InputError,
    MissingExtraError,
    UnsupportedModelError,
)
from uresiduals.fitted_model import FittedModel
from uresiduals.fitting import fit
from uresiduals.residual_set import Residuals

__all__ = [
    "CustomModel",
    "FitError",
    "FittedModel",
    "GofError",
    "GofWarning",
    "InputError",
    "MissingExtraError",
    "Residuals",
    "UnsupportedModelError",
    "fit",
    "residuals",
]
