"""The software behind a result, recorded as it runs, since a pickle may be read much later."""

import sys

from bayesgof import __version__

# For a library in the table of adapters, the names that it is cited by, and their modules.
_MODULES = {
    "bambi": {"Bambi": "bambi", "PyMC": "pymc"},
    "pymc": {"PyMC": "pymc"},
    "scikit-learn": {"scikit-learn": "sklearn"},
    "other": {},
}


def _modules_of(library: str) -> dict[str, str]:
    package = library.split()[0]  # a second word names one of its classes
    return _MODULES.get(package, {package: package})


def names_of(library: str) -> list[str]:
    """The packages that fitted a model of this library; none if it is the user's own."""
    return list(_modules_of(library))


def versions_now(library: str) -> tuple[tuple[str, str], ...]:
    """Ours, and those of the library as it is loaded, which may not be as it is installed."""
    found = {"bayesgof": __version__}
    for name, module in _modules_of(library).items():
        if version := getattr(sys.modules.get(module), "__version__", None):
            found[name] = str(version)
    return tuple(found.items())
