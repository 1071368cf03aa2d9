"""A docstring's example that imports an optional library is skipped where that is missing."""

import gc
import re
from importlib.util import find_spec

import pytest

_OPTIONAL = "pymc|bambi|lifelines|sklearn|pyfixest|linearmodels"
_IMPORT = re.compile(rf"^(?:import|from) ({_OPTIONAL})\b", re.MULTILINE)


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    for item in items:
        if not isinstance(item, pytest.DoctestItem):
            continue
        source = "".join(example.source for example in item.dtest.examples)
        for library in _IMPORT.findall(source):
            if library in ("pymc", "bambi"):
                item.add_marker(pytest.mark.pymc)
            if find_spec(library) is None:
                item.add_marker(pytest.mark.skip(reason=f"{library} is not installed"))


def pytest_collection_finish() -> None:
    """The imported libraries live to the end, and need not be searched for garbage each time."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)


# These import an optional library as they load, which collecting their doctests would do.
_ADAPTERS = {
    "bambi": "pymc",
    "sklearn": "scikit_learn",
    "lifelines": "lifelines_fits.py",
    "pyfixest": "pyfixest",
}
collect_ignore = [
    f"uresiduals/adapters/{path}" for library, path in _ADAPTERS.items() if not find_spec(library)
]
