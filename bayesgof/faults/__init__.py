"""The ways in which a model can be wrong, one to a module.

Each module has one class that follows `protocol.Fault` and is marked with `protocol.register`.
Every module here is imported with the package, so a new fault needs no other edit.
"""

import importlib
import pkgutil

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
