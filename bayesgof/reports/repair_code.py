"""The Python that fits a repaired model, in the user's own library where that can."""

import re
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesgof.diagnosis import spelling
from bayesgof.remedies.candidates import Fit
from uresiduals.adapters.statsmodels.spelling import IMPORTS, errors_keywords, statsmodels_call
from uresiduals.data.predictors import Predictor
from uresiduals.fitting.call import BY_ROW
from uresiduals.formulas.formula import Formula
from uresiduals.formulas.parsing import columns_of
from uresiduals.models.origin import Origin
from uresiduals.models.sandwich import RobustErrors

_IMPORTS = {
    "np.": "import numpy as np",
    "pd.": "import pandas as pd",
    **IMPORTS,
    "bayesgof.fit": "import bayesgof",
}


class Source(NamedTuple):
    """How the code gets from the table named data to the rows that the model was given."""

    query: str | None = None
    has_labels: bool = True  # whether that table has the model's row labels


def _selection(fit: Fit, data: pd.DataFrame, source: Source) -> list[str]:
    """Rows that were set aside are left out by label, where that is unambiguous."""
    statements, table = [], "data"
    if source.query is not None:
        statements, table = [f"kept = data.query({spelling.literal(source.query)})"], "kept"
    if not fit.set_aside:
        return statements
    labels = data.index[list(fit.set_aside)].tolist()
    are_plain = data.index.is_unique and all(isinstance(label, str | int) for label in labels)
    if source.has_labels and are_plain:
        return [*statements, f"kept = {table}.drop(index={labels!r})"]
    positions = f"np.delete(np.arange(len({table})), {list(fit.set_aside)})"
    return [*statements, f"kept = {table}.iloc[{positions}]"]


def _by_row(fit: Fit, data: pd.DataFrame, table: str) -> dict[str, str]:
    written = {}
    for name in BY_ROW:
        values = fit.arguments.get(name)
        if values is None:
            continue
        code = spelling.column_code(values, data, table)
        if code is None:
            kept = np.delete(values, list(fit.set_aside)).tolist()
            code = f"np.array({kept})".replace("nan", "np.nan")
        written[name] = code
    return written


def _program(statements: list[str], call: str) -> str:
    body = "\n".join([*statements, f"model = {call}"])
    imports = [line for name, line in _IMPORTS.items() if re.search(rf"\b{re.escape(name)}", body)]
    return "\n".join([*imports, "", body]) + "\n"


def _same_response(theirs: Any, fit: Fit) -> bool:
    """A model of the other one of two levels has the same likelihood, and the opposite signs."""
    ours = fit.model._model
    if ours.family.name != "binomial":
        return True
    return bool(np.allclose(theirs.model.endog, ours.y / ours.weights))


def _reproduces(code: str, fit: Fit, origin: Origin) -> bool:
    """Run it: statsmodels reads some formulas otherwise, and its optimisers can stop short."""
    names: dict[str, Any] = {**origin.names, "data": origin.data.copy()}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            exec(code, names)
            theirs = names["model"]
            return bool(abs(theirs.llf - fit.model.llf) < 1e-4) and _same_response(theirs, fit)
    except Exception:  # whatever went wrong, our own fitter is known to work
        return False


def _as_successes_and_failures(fit: Fit, by_row: dict[str, str]) -> dict[str, Any] | None:
    """statsmodels gives a binomial's whole likelihood only for a response of two columns."""
    trials = fit.arguments.get("weights")
    if fit.arguments.get("family") != "binomial" or not isinstance(trials, str):
        return None
    formula = Formula.parse(fit.arguments["formula"])
    del by_row["weights"]
    successes = f"np.rint({formula.response} * Q({trials!r}))"
    response = f"{successes} + I(Q({trials!r}) - {successes})"
    return {**fit.arguments, "formula": str(formula.with_response(response))}


def _column(column: Predictor, data: pd.DataFrame) -> str:
    """A column of groups or times, by its name if the table has it."""
    if column.name in data.columns:
        return spelling.literal(column.name)
    if np.array_equal(column.values, np.arange(len(column.values))):
        return f"np.arange({len(column.values)})"
    return f"np.array({column.values.astype(int).tolist()})"


def _our_errors(errors: RobustErrors | None, data: pd.DataFrame) -> str:
    if errors is None:
        return ""
    groups = ", ".join(_column(each, data) for each in errors.groups)
    if errors.groups:
        given = f"groups=[{groups}]" if len(errors.groups) > 1 else f"groups={groups}"
    else:
        given = "" if errors.time is None else f"time={_column(errors.time, data)}"
    return f".with_robust_errors({given})"


def _complete_rows(fit: Fit, origin: Origin, table: str) -> list[str]:
    """statsmodels drops incomplete rows from the formula's columns, but not from the clusters."""
    errors, given = fit.model._errors, len(origin.data) - len(fit.set_aside)
    if errors is None or not errors.structure.columns or fit.model.nobs == given:
        return []
    used = columns_of(fit.arguments["formula"], origin.data.columns)
    return [f"kept = {table}.dropna(subset={used!r})"]


def _in_statsmodels(fit: Fit, origin: Origin, statements: list[str]) -> str | None:
    statements = [*statements, *_complete_rows(fit, origin, "kept" if statements else "data")]
    table = "kept" if statements else "data"
    null, by_row = fit.model._model, _by_row(fit, origin.data, table)
    arguments = _as_successes_and_failures(fit, by_row) or fit.arguments
    scale = None
    if null.family.name in ("gaussian", "gamma", "inverse-gaussian"):
        power = 2 if null.family.name == "gaussian" else 1
        scale = float(np.exp(power * np.mean(null.eta[1])))
    errors = errors_keywords(fit.model._errors, origin.data.columns, table)
    call = statsmodels_call(arguments, by_row, table, scale, errors)
    if call is None or not _reproduces(code := _program(statements, call), fit, origin):
        return None
    return code


def code_for(fit: Fit, origin: Origin, source: Source) -> str:
    statements = _selection(fit, origin.data, source)
    table = "kept" if statements else "data"
    ours = spelling.our_call(fit.arguments, _by_row(fit, origin.data, table), table)
    code = _program(statements, ours + _our_errors(fit.model._errors, origin.data))
    if origin.library != "statsmodels":
        return code
    # statsmodels keeps no record of a subset, and nothing of the rows outside it.
    rows = f"# data: the {len(origin.data):,} rows that statsmodels was given, after any subset=\n"
    return rows + (_in_statsmodels(fit, origin, statements) or code)
