"""Universal residuals, u = Φ⁻¹(F(y | x)), for any regression model.

The names in `__all__` are the public interface; the modules behind them are not. Each is imported
on first use, so that the command starts at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

from uresiduals.conventions.moved import redirect_old_modules

if TYPE_CHECKING:
    from uresiduals.adapters.custom import CustomModel
    from uresiduals.adapters.dispatch import residuals
    from uresiduals.conventions.errors import (
        FitError,
        GofError,
        GofWarning,
        InputError,
        MissingExtraError,
        UnsupportedModelError,
    )
    from uresiduals.fitting.estimation import fit
    from uresiduals.fitting.fitted_model import FittedModel
    from uresiduals.models.residual_set import Residuals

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

_HOMES = {
    "CustomModel": "uresiduals.adapters.custom",
    "FitError": "uresiduals.conventions.errors",
    "FittedModel": "uresiduals.fitting.fitted_model",
    "GofError": "uresiduals.conventions.errors",
    "GofWarning": "uresiduals.conventions.errors",
    "InputError": "uresiduals.conventions.errors",
    "MissingExtraError": "uresiduals.conventions.errors",
    "Residuals": "uresiduals.models.residual_set",
    "UnsupportedModelError": "uresiduals.conventions.errors",
    "fit": "uresiduals.fitting.estimation",
    "residuals": "uresiduals.adapters.dispatch",
}

redirect_old_modules()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'uresiduals' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
