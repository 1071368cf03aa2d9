"""Where the classes in old pickles live now.

A pickle names each class by its module. When a class moves, list its old module here with the
modules that now hold its classes. A record that gains a field needs a default for it, and a named
tuple may only grow at its end. A class that was merged into another leaves a stand-in, whose
`__setstate__` turns it into that one.
"""

import importlib
import importlib.util
import sys
from collections.abc import Sequence
from functools import partial
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED: dict[str, tuple[str, ...]] = {
    "bayesgof.comparison": ("bayesgof.reports.comparison",),
    "bayesgof.factor": ("bayesgof.mixture.factor",),
    "bayesgof.report": ("bayesgof.reports.report",),
    "uresiduals.adapted": ("uresiduals.models.adapted",),
    "uresiduals.adapters.statsmodels_glm": ("uresiduals.adapters.statsmodels.glm",),
    "uresiduals.designs": ("uresiduals.numerics.designs",),
    "uresiduals.errors": ("uresiduals.conventions.errors",),
    "uresiduals.fitted_model": ("uresiduals.fitting.fitted_model",),
    "uresiduals.links": ("uresiduals.families.links",),
    "uresiduals.mixed": ("uresiduals.models.dependent.old_pickles",),
    "uresiduals.models.mixed": ("uresiduals.models.dependent.old_pickles",),
    "uresiduals.nonlinear": ("uresiduals.models.nonlinear", "uresiduals.fitting.nonlinear_fit"),
    "uresiduals.null_model": ("uresiduals.models.null_model",),
    "uresiduals.predictors": ("uresiduals.data.predictors",),
    "uresiduals.regression": ("uresiduals.models.regression",),
    "uresiduals.residual_set": ("uresiduals.models.residual_set",),
    "uresiduals.tails": ("uresiduals.numerics.tails",),
}


def _look_up(old_module: str, name: str) -> object:
    if not name.startswith("__"):
        for home in MOVED[old_module]:
            module = importlib.import_module(home)
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module {old_module!r} has no attribute {name!r}")


class _MovedModules:
    """Makes an old module, on demand, that hands out the classes of its new homes."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in MOVED:
            return None
        return importlib.util.spec_from_loader(name, self)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None  # Python then makes an ordinary empty module

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_look_up, module.__name__)


def redirect_old_modules() -> None:
    if not any(isinstance(finder, _MovedModules) for finder in sys.meta_path):
        sys.meta_path.append(_MovedModules())
