"""Does a fitted regression model fit, where does it fail, and what should change?

The names in `__all__` are the public interface; the modules behind them are not. Each is imported
on first use, so that the command starts at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

import uresiduals  # noqa: F401  (so that old pickles find the modules that have moved)

__version__ = "0.1.0"

if TYPE_CHECKING:
    from bayesgof import plots, simulation
    from bayesgof.diagnosis.diagnosing import diagnose
    from bayesgof.diagnosis.result import Diagnosis, Finding
    from bayesgof.focus.answer import Answer
    from bayesgof.mixture.factor import BayesFactor, bayes_factor
    from bayesgof.mixture.with_pymc import pymc_mixture
    from bayesgof.reports.comparison import Comparison, compare
    from bayesgof.reports.repair_record import Repair, Step
    from bayesgof.reports.repairing import repair
    from bayesgof.reports.report import Report, check
    from bayesgof.tables.reading import read_table
    from uresiduals import GofError, GofWarning, Residuals, fit, residuals

__all__ = [
    "Answer",
    "BayesFactor",
    "Comparison",
    "Diagnosis",
    "Finding",
    "GofError",
    "GofWarning",
    "Repair",
    "Report",
    "Residuals",
    "Step",
    "bayes_factor",
    "check",
    "compare",
    "diagnose",
    "fit",
    "plots",
    "pymc_mixture",
    "read_table",
    "repair",
    "residuals",
    "simulation",
]

_HOMES = {
    "bayesgof.focus.answer": ("Answer",),
    "bayesgof.reports.comparison": ("Comparison", "compare"),
    "bayesgof.diagnosis.result": ("Diagnosis", "Finding"),
    "bayesgof.diagnosis.diagnosing": ("diagnose",),
    "bayesgof.mixture.factor": ("BayesFactor", "bayes_factor"),
    "bayesgof.mixture.with_pymc": ("pymc_mixture",),
    "bayesgof.reports.repair_record": ("Repair", "Step"),
    "bayesgof.reports.repairing": ("repair",),
    "bayesgof.reports.report": ("Report", "check"),
    "bayesgof.tables.reading": ("read_table",),
    "uresiduals": ("GofError", "GofWarning", "Residuals", "fit", "residuals"),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(home), name)
    if name in __all__:
        return importlib.import_module(f"bayesgof.{name}")
    raise AttributeError(f"module 'bayesgof' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
