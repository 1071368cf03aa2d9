"""Spells advice and code for lifelines' CoxPHFitter and statsmodels' PHReg.

Neither has `after()`, so for a split in time the code first cuts each row into episodes. Code is
run before it is printed, and gives way to `fit` unless it reaches the same likelihood.
"""

import warnings
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from uresiduals.adapters import formulaic_spelling, spelling
from uresiduals.adapters.cox.libraries import LIFELINES
from uresiduals.adapters.spelling import Refit
from uresiduals.formulas import syntax
from uresiduals.formulas.formula import Formula
from uresiduals.formulas.hazard_terms import HazardFormula, arguments_in, bare_column, start_of
from uresiduals.formulas.literals import literal, text
from uresiduals.formulas.parsing import columns_in, quote
from uresiduals.models.origin import Origin

_IMPORTS = {
    "CoxPHFitter": "from lifelines import CoxPHFitter",
    "smf.": "import statsmodels.formula.api as smf",
}
_SAME_LIKELIHOOD = 0.01
_SAFER_STEPS = 'method="bfgs", maxiter=1000'


class _Parts(NamedTuple):
    """A formula of `fit`, as the columns that these libraries take apart."""

    terms: str
    entry: str | None
    time: str
    event: str | None
    strata: list[str]
    cuts: list[float]


def _flag(cut: float) -> str:
    return f"after_{cut:g}".replace(".", "_").replace("+", "")


def _split_terms(code: str, origin: Origin) -> list[str]:
    """after(x, 90) as products with the column after_90, a factor's first level aside."""
    inner = arguments_in(str(syntax.inside_call(code, "after")))[0]
    flag, table = _flag(start_of(code)), origin.data
    bare = syntax.inside_call(inner, "C") or inner
    name = bare_column(bare, table.columns)
    if name is None or (bare == inner and table[name].dtype.kind in "iuf"):
        return [f"{inner}:{flag}"]
    levels = table[name].dropna().drop_duplicates().sort_values().tolist()[1:]
    return [f"I(({quote(name)} == {level!r}) * {flag})" for level in levels]


def _parts(formula: str, origin: Origin) -> _Parts:
    columns = origin.data.columns
    written = HazardFormula.parse(formula, columns)
    plain = Formula.parse(written.plain, columns)
    inside = syntax.inside_call(plain.response, "Surv")
    time, *event = [plain.response] if inside is None else arguments_in(inside)

    def column(code: str | None) -> str | None:
        return next(iter(columns_in([code], columns)[0]), None) if code else None

    terms, cuts = [], set()
    for term in plain.terms:
        if syntax.inside_call(term.text, "after") is None:
            terms.append(term.text)
        else:
            terms += _split_terms(term.text, origin)
            cuts.add(start_of(term.text))
    is_constant = not event or event[0].startswith("np.ones_like")
    return _Parts(
        terms=" + ".join(terms),
        entry=column(written.entry),
        time=str(column(time)),
        event=None if is_constant else column(event[0]),
        strata=[str(column(code)) for code in written.strata],
        cuts=sorted(cuts),
    )


def _episodes(parts: _Parts, table: str, *, is_entry_at_risk: bool) -> tuple[list[str], _Parts]:
    """Statements that make the table `episodes`, and its parts."""
    time = f"{table}[{text(parts.time)}]"
    entry = f"{table}[{text(parts.entry)}]" if parts.entry else "0"
    event = f"{table}[{text(parts.event)}]" if parts.event else "1"
    periods = ", ".join(
        f"({literal(a)}, {'np.inf' if np.isinf(b) else literal(b)})"
        for a, b in pairwise([-1.0, *parts.cuts, np.inf])
    )
    start = "np.nextafter(start, np.inf)" if is_entry_at_risk else "start"
    flags = "".join(f", {_flag(cut)}=float(start >= {literal(cut)})" for cut in parts.cuts)
    statements = [
        "episodes = pd.concat([",
        f"    {table}.assign(start_=np.maximum({entry}, {start}), stop_=np.minimum({time}, stop), "
        f"event_={event} * ({time} <= stop){flags})",
        f"    for start, stop in [{periods}]",
        f'], ignore_index=True).query("start_ {"<=" if is_entry_at_risk else "<"} stop_")',
    ]
    return statements, parts._replace(entry="start_", time="stop_", event="event_")


def _formulaic(terms: str, origin: Origin) -> str:
    written = formulaic_spelling.formula(Formula.parse(terms), origin.data.columns)
    return written.removeprefix(" ~ ")


def _lifelines(parts: _Parts, origin: Origin, table: str, errors: Any) -> str:
    given = {
        "duration_col": parts.time,
        "event_col": parts.event,
        "entry_col": parts.entry,
        "weights_col": origin.arguments.get("weights"),
        "strata": parts.strata or None,
        "formula": _formulaic(parts.terms, origin),
        "cluster_col": errors.groups[0].name if errors and errors.groups else None,
        "robust": True if errors else None,
    }
    written = [
        f"{name}={value!r}" if isinstance(value, list) else f"{name}={literal(value)}"
        for name, value in given.items()
        if value is not None
    ]
    return f"CoxPHFitter().fit({table}, {', '.join(written)})"


def _strata_code(strata: list[str], table: str) -> str:
    return text(strata[0]) if len(strata) == 1 else f"{table}.groupby({strata!r}).ngroup()"


def _phreg(parts: _Parts, origin: Origin, table: str, errors: Any) -> str:
    named = {"status": parts.event, "entry": parts.entry, "offset": origin.arguments.get("offset")}
    written = [text(f"{quote(parts.time)} ~ {parts.terms}"), table]
    written += [f"{name}={text(value)}" for name, value in named.items() if value is not None]
    if parts.strata:
        written.append(f"strata={_strata_code(parts.strata, table)}")
    written.append(f"ties={text(origin.arguments.get('ties') or 'efron')}")
    groups = ""
    if errors is not None:
        by_row = f"np.arange(len({table}))"
        groups = f"groups={f'{table}[{text(errors.groups[0].name)}]' if errors.groups else by_row}"
    return f"smf.phreg({', '.join(written)}).fit({groups})"


def advice(fix: Mapping[str, Any], origin: Origin) -> str:
    if fix.keys() != {"formula"}:
        return spelling.advice(fix, origin)
    before, after = _parts(origin.arguments["formula"], origin), _parts(fix["formula"], origin)
    is_lifelines, pieces = origin.library == LIFELINES, []
    if after.terms != before.terms:
        whole = f"{quote(after.time)} ~ {after.terms}"
        pieces.append(f"formula={text(_formulaic(after.terms, origin))}" if is_lifelines else whole)
    if after.strata != before.strata:
        strata = repr(after.strata) if is_lifelines else _strata_code(after.strata, "data")
        pieces.append(f"strata={strata}")
    spelled = ", ".join(pieces)
    if after.cuts:
        cuts = " and ".join(f"{cut:g}" for cut in after.cuts)
        spelled += f", on rows that are split at time {cuts} (bayesgof.repair writes the code)"
    return spelled


def _reproduces(program: str, fit: Refit, origin: Origin) -> bool:
    names: dict[str, Any] = {**origin.names, "data": origin.data.copy()}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            exec(program, names)
            model = names["model"]
            value = model.log_likelihood_ if origin.library == LIFELINES else model.llf
    except Exception:  # whatever went wrong, our own fitter is known to work
        return False
    return bool(abs(value - fit.model.llf) <= _SAME_LIKELIHOOD)


def code(fit: Refit, origin: Origin) -> str:
    parts, errors = _parts(fit.arguments["formula"], origin), fit.model._errors
    is_lifelines = origin.library == LIFELINES
    statements, table = list(fit.selection), fit.table
    if fit.model.nobs < len(origin.data) - len(fit.set_aside):
        used = Formula.parse(f"~ {parts.terms}", origin.data.columns).predictors
        used += filter(None, [parts.entry, parts.time, parts.event, *parts.strata])
        statements, table = [*statements, f"kept = {table}.dropna(subset={used!r})"], "kept"
    if parts.cuts:
        more, parts = _episodes(parts, table, is_entry_at_risk=not is_lifelines)
        statements, table = [*statements, *more], "episodes"
    call = (_lifelines if is_lifelines else _phreg)(parts, origin, table, errors)
    calls = [call]
    if not is_lifelines:  # PHReg takes whole Newton steps, which diverge on a skewed predictor
        opening, _, closing = call.rpartition(").fit(")
        calls.append(f"{opening}).fit({_SAFER_STEPS}{'' if closing == ')' else ', '}{closing}")
    programs = (spelling.program(statements, each, _IMPORTS) for each in calls)
    # A row's episodes are not independent units, and neither library clusters in two ways.
    has_our_errors = errors and (len(errors.groups) > 1 or (parts.cuts and not errors.groups))
    working = (each for each in programs if not has_our_errors and _reproduces(each, fit, origin))
    return next(working, None) or spelling.code(fit, origin)
