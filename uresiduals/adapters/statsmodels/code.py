"""Spells advice and code for statsmodels, or for `fit` where statsmodels has no such model."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from uresiduals.adapters import spelling
from uresiduals.adapters.spelling import Refit
from uresiduals.adapters.statsmodels.classes import GEE_LIBRARY
from uresiduals.adapters.statsmodels.spelling import IMPORTS, errors_keywords, statsmodels_call
from uresiduals.fitting.call import BY_ROW
from uresiduals.formulas.formula import Formula
from uresiduals.formulas.parsing import columns_of
from uresiduals.models.origin import Origin


def _needs_our_fitter(fix: Mapping[str, Any], origin: Origin) -> bool:
    """Only `fit` takes a date in a formula as a number of days."""
    if "formula" not in fix:
        return False
    dates = origin.data.select_dtypes(["datetime", "datetimetz"]).columns.astype(str)
    now, before = (Formula.parse(each["formula"], dates) for each in (fix, origin.arguments))
    return any(now.reads(name) and not before.reads(name) for name in dates)


def advice(fix: Mapping[str, Any], origin: Origin) -> str:
    needs_our_fitter = _needs_our_fitter(fix, origin)
    if fix.keys() == {"formula"} and not needs_our_fitter:
        return fix["formula"]
    arguments = {**origin.arguments, **fix}
    by_row = {
        name: spelling.column_code(arguments[name], origin.data, "data") or name
        for name in BY_ROW
        if arguments.get(name) is not None
    }
    errors = errors_keywords(origin.errors, origin.data.columns, "data")
    if "np.array(" in errors:  # too long for a line of advice
        errors = "cov_type=..."
    theirs = None
    if not needs_our_fitter:
        theirs = statsmodels_call(arguments, by_row, "data", errors=errors)
    return theirs or spelling.our_call(arguments, by_row, "data")


def _same_response(theirs: Any, fit: Refit) -> bool:
    """A model of the other one of two levels has the same likelihood, and the opposite signs."""
    ours = fit.model._model
    if ours.family.name != "binomial":
        return True
    return bool(np.allclose(theirs.model.endog, ours.y / ours.weights))


def _has_no_likelihood(fit: Refit, origin: Origin) -> bool:
    return origin.library == GEE_LIBRARY or fit.arguments.get("family", "").startswith("quasi-")


def _same_means(theirs: Any, fit: Refit) -> bool:
    ours = fit.model.fittedvalues.to_numpy()
    return bool(np.allclose(theirs.fittedvalues, ours, rtol=1e-5, atol=1e-5 * np.ptp(ours)))


def reproduces(program: str, fit: Refit, origin: Origin) -> bool:
    """Run it: statsmodels reads some formulas otherwise, and its optimisers can stop short."""
    names: dict[str, Any] = {**origin.names, "data": origin.data.copy()}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            exec(program, names)
            theirs = names["model"]
            if _has_no_likelihood(fit, origin):
                return _same_means(theirs, fit)
            return bool(abs(theirs.llf - fit.model.llf) < 1e-4) and _same_response(theirs, fit)
    except Exception:  # whatever went wrong, our own fitter is known to work
        return False


def _as_successes_and_failures(fit: Refit, by_row: dict[str, str]) -> dict[str, Any] | None:
    """statsmodels gives a binomial's whole likelihood only for a response of two columns."""
    trials = fit.arguments.get("weights")
    if fit.arguments.get("family") != "binomial" or not isinstance(trials, str):
        return None
    formula = Formula.parse(fit.arguments["formula"])
    del by_row["weights"]
    successes = f"np.rint({formula.response} * Q({trials!r}))"
    response = f"{successes} + I(Q({trials!r}) - {successes})"
    return {**fit.arguments, "formula": str(formula.with_response(response))}


def with_complete_rows(fit: Refit, origin: Origin) -> Refit:
    """statsmodels drops incomplete rows from the formula's columns, but not from the clusters."""
    errors, given = fit.model._errors, len(origin.data) - len(fit.set_aside)
    has_clusters = errors is not None and bool(errors.structure.columns)
    if fit.model.nobs == given or not (has_clusters or fit.has_spline):
        return fit
    used = columns_of(fit.arguments["formula"], origin.data.columns)
    return fit._replace(selection=(*fit.selection, f"kept = {fit.table}.dropna(subset={used!r})"))


def _errors_remark(fit: Refit) -> list[str]:
    errors = fit.model._errors
    is_linear = fit.model._adapted.residuals.info.is_linear
    if errors is not None and (errors.jackknife or (errors.kind == "HC3" and not is_linear)):
        return ["# statsmodels has no jackknife for this, so its errors are a little smaller."]
    return []


def _in_statsmodels(fit: Refit, origin: Origin) -> str | None:
    fit = with_complete_rows(fit, origin)
    null, by_row = fit.model._model, spelling.by_row_code(fit, origin.data)
    arguments = _as_successes_and_failures(fit, by_row) or fit.arguments
    scale = None
    if null.family.name in ("gaussian", "gamma", "inverse-gaussian"):
        power = 2 if null.family.name == "gaussian" else 1
        scale = float(np.exp(power * np.mean(null.eta[1])))
    errors = errors_keywords(fit.model._errors, origin.data.columns, fit.table)
    call = statsmodels_call(arguments, by_row, fit.table, scale, errors and f"{errors}, use_t=True")
    if call is None or (errors and errors not in call):  # MixedLM has no robust errors
        return None
    program = spelling.program((*fit.selection, *_errors_remark(fit)), call, IMPORTS)
    return program if reproduces(program, fit, origin) else None


def rows_comment(origin: Origin) -> str:
    """statsmodels keeps no record of a subset, and nothing of the rows outside it."""
    return f"# data: the {len(origin.data):,} rows that statsmodels was given, after any subset=\n"


def code(fit: Refit, origin: Origin) -> str:
    return rows_comment(origin) + (_in_statsmodels(fit, origin) or spelling.code(fit, origin))
