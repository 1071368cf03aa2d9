"""Spells code for a GEE. Refits use working independence, which is what `fit` solves."""

from uresiduals.adapters import spelling
from uresiduals.adapters.spelling import Refit
from uresiduals.adapters.statsmodels import code as statsmodels_code
from uresiduals.adapters.statsmodels.spelling import IMPORTS, gee_call
from uresiduals.models.origin import Origin
from uresiduals.models.sandwich import CLUSTERED


def code(fit: Refit, origin: Origin) -> str:
    errors = fit.model._errors or origin.errors
    if errors is not None and errors.kind == CLUSTERED and len(errors.groups) == 1:
        complete = statsmodels_code.with_complete_rows(fit, origin)
        by_row = spelling.by_row_code(complete, origin.data)
        call = gee_call(fit.arguments, by_row, complete.table, errors, origin.data.columns)
        if call is not None:
            program = spelling.program(complete.selection, call, IMPORTS)
            if statsmodels_code.reproduces(program, fit, origin):
                return statsmodels_code.rows_comment(origin) + program
    return statsmodels_code.code(fit, origin)
