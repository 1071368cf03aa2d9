"""The Python that fits a repaired model, in the user's own library where that can."""

import re
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesgof.diagnosis import spelling
from bayesgof.remedies.workshop import Fit
from uresiduals.adapters.statsmodels.spelling import IMPORTS, statsmodels_call
from uresiduals.fitting.call import BY_ROW
from uresiduals.models.origin import Origin

_IMPORTS = {"np.": "import numpy as np", **IMPORTS, "bayesgof.fit": "import bayesgof"}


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


def _reproduces(code: str, fit: Fit, origin: Origin) -> bool:
    """Run it: statsmodels reads some formulas otherwise, and its optimisers can stop short."""
    names: dict[str, Any] = {**origin.names, "data": origin.data.copy()}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            exec(code, names)
            return bool(abs(names["model"].llf - fit.model.llf) < 1e-4)
    except Exception:  # whatever went wrong, our own fitter is known to work
        return False


def _as_successes_and_failures(fit: Fit, by_row: dict[str, str]) -> dict[str, Any] | None:
    """statsmodels gives a binomial's whole likelihood only for a response of two columns."""
    trials = fit.arguments.get("weights")
    if fit.arguments.get("family") != "binomial" or not isinstance(trials, str):
        return None
    left, _, right = fit.arguments["formula"].partition("~")
    del by_row["weights"]
    successes = f"np.rint({left.strip()} * Q({trials!r}))"
    return {**fit.arguments, "formula": f"{successes} + I(Q({trials!r}) - {successes}) ~{right}"}


def code_for(fit: Fit, origin: Origin, source: Source) -> str:
    statements = _selection(fit, origin.data, source)
    table = "kept" if statements else "data"
    by_row = _by_row(fit, origin.data, table)
    if origin.library == "statsmodels":
        null, theirs = fit.model._model, dict(by_row)
        arguments = _as_successes_and_failures(fit, theirs) or fit.arguments
        scale = None
        if null.family.name in ("gaussian", "gamma", "inverse-gaussian"):
            power = 2 if null.family.name == "gaussian" else 1
            scale = float(np.exp(power * np.mean(null.eta[1])))
        call = statsmodels_call(arguments, theirs, table, scale)
        if call is not None and _reproduces(code := _program(statements, call), fit, origin):
            return code
    return _program(statements, spelling.our_call(fit.arguments, by_row, table))
