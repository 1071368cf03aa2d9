"""Spells advice and code for pyfixest, or for `fit` where pyfixest has no such model."""

from collections.abc import Mapping
from typing import Any

from uresiduals.adapters import formulaic_spelling, spelling
from uresiduals.adapters.fixed_effects import split_effects
from uresiduals.adapters.spelling import Refit
from uresiduals.formulas.literals import text
from uresiduals.formulas.parsing import columns_of
from uresiduals.models.origin import Origin
from uresiduals.models.sandwich import CLUSTERED, RobustErrors

_IMPORTS = {"pf.": "import pyfixest as pf"}
_NO_JACKKNIFE = "# These errors are not by the jackknife, and so are a little smaller.\n"
_FUNCTIONS = {
    ("gaussian", "identity"): "feols",
    ("poisson", "log"): "fepois",
    ("quasi-poisson", "log"): "fepois",
}


def _formula(formula: str, origin: Origin) -> str:
    parsed, effects = split_effects(formula, origin)
    written = formulaic_spelling.formula(parsed, origin.data.columns)
    return f"{written} | {' + '.join(effects)}" if effects else written


def _vcov(errors: RobustErrors | None, origin: Origin, *, has_effects: bool) -> str | None:
    """The keywords for these errors; None if pyfixest cannot give them."""
    if errors is None:
        return 'vcov="iid"'
    if any(each.name not in origin.data.columns for each in (*errors.groups, errors.time) if each):
        return None
    groups = "+".join(each.name for each in errors.groups)
    if errors.kind == CLUSTERED:
        return f'vcov={{"CRV1": {text(groups)}}}'
    if errors.time is None:
        is_offered = errors.kind in ("HC2", "HC3") and not has_effects
        return f'vcov="{errors.kind if is_offered else "hetero"}"'
    kind, options = "NW", f'"time_id": {text(errors.time.name)}, "lag": {errors.lags_used}'
    if groups:
        options += f', "panel_id": {text(groups)}'
    elif len(set(errors.time.values)) < len(errors.rows):
        # Driscoll and Kraay's errors add up each period's scores, whichever the series are.
        series = next((name for name in origin.absorbed if name != errors.time.name), None)
        if series is None:
            return None
        kind, options = "DK", f'{options}, "panel_id": {text(series)}'
    return f'vcov="{kind}", vcov_kwargs={{{options}}}'


def _call(
    arguments: Mapping[str, Any], errors: RobustErrors | None, origin: Origin, table: str
) -> str | None:
    function = _FUNCTIONS.get(formulaic_spelling.family_and_link(arguments))
    by_row = ("weights", "offset") if function == "fepois" else ("weights",)
    vcov = _vcov(errors, origin, has_effects=bool(origin.absorbed))
    if function is None or vcov is None or not formulaic_spelling.is_plain(arguments, by_row):
        return None
    written = [text(_formula(arguments["formula"], origin)), table, vcov]
    written += [f"{name}={text(arguments[name])}" for name in by_row if arguments.get(name)]
    return f"pf.{function}({', '.join(written)})"


def advice(fix: Mapping[str, Any], origin: Origin) -> str:
    call = _call({**origin.arguments, **fix}, origin.errors, origin, "data")
    if call is None:
        return spelling.advice(fix, origin)
    return _formula(fix["formula"], origin) if fix.keys() == {"formula"} else call


def code(fit: Refit, origin: Origin) -> str:
    rows = f"# data: the {len(origin.data):,} rows that pyfixest was given\n"
    if fit.set_aside:  # pyfixest keeps no labels, so rows are left out by position
        fit = fit._replace(selection=(formulaic_spelling.by_position(list(fit.set_aside)),))
    used = columns_of(fit.arguments["formula"], origin.data.columns)
    uncrossed = dict.fromkeys(part.strip() for name in used for part in name.split("^"))
    complete = formulaic_spelling.with_complete_rows(fit, origin, list(uncrossed))
    call = _call(fit.arguments, fit.model._errors, origin, complete.table)
    if call is not None:
        call = call.removesuffix(")") + (", context=0)" if origin.names else ")")
        program = spelling.program(complete.selection, call, _IMPORTS)
        if formulaic_spelling.reproduces(program, fit, origin, lambda model: model.resid()):
            errors = fit.model._errors
            return rows + (_NO_JACKKNIFE if errors and errors.jackknife else "") + program
    return rows + spelling.code(fit, origin)
