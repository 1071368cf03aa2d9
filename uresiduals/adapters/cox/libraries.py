"""Recognises the Cox fits of lifelines and statsmodels, without importing either."""

from typing import Any

LIFELINES, PHREG = "lifelines CoxPHFitter", "statsmodels PHReg"


def _is_a(value: Any, package: str, name: str) -> bool:
    return any(
        kind.__name__ == name and kind.__module__.partition(".")[0] == package
        for kind in type(value).__mro__
    )


def is_semiparametric(model: Any) -> bool:
    """lifelines' spline and piecewise baselines are parametric regressions."""
    if _is_a(model, "lifelines", "CoxPHFitter"):
        return bool(model.baseline_estimation_method == "breslow")
    return _is_a(model, "lifelines", "CoxTimeVaryingFitter")


def is_phreg(model: Any) -> bool:
    return _is_a(model, "statsmodels", "PHRegResults")
