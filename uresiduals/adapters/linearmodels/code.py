"""Spells advice and code for `PanelOLS`, or for `fit` where linearmodels has no such model."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from uresiduals.adapters import formulaic_spelling, spelling
from uresiduals.adapters.fixed_effects import split_effects
from uresiduals.adapters.spelling import Refit
from uresiduals.formulas.literals import text
from uresiduals.formulas.parsing import columns_of
from uresiduals.models.origin import Origin
from uresiduals.models.sandwich import CLUSTERED, RobustErrors

_IMPORTS = {"PanelOLS": "from linearmodels import PanelOLS"}
_TERM_AS_NAME = re.compile(r"`((?:np\.\w+|I|log|exp)\([^`\[\]:]*\))`")


def _formula(formula: str, origin: Origin) -> tuple[str, list[str]]:
    """With the effects that a formula cannot name. An intercept has to be asked for."""
    parsed, effects = split_effects(formula, origin)
    own = dict(zip(origin.data.index.names, ("EntityEffects", "TimeEffects"), strict=True))
    response, _, right = formulaic_spelling.formula(parsed, origin.data.columns).partition(" ~ ")
    assert origin.reported is not None
    has_constant = (np.ptp(origin.reported.columns, axis=0) == 0).any()
    is_stated = right.split(" + ")[0] in ("0", "1")
    terms = ["1", right] if has_constant and not is_stated else [right]
    terms += [own[name] for name in effects if name in own]
    return f"{response} ~ {' + '.join(terms)}", [name for name in effects if name not in own]


def _as_typed(code: str) -> str:
    """A column of ours that is named for a term is that term again, in the user's table."""
    return _TERM_AS_NAME.sub(r"\1", code)


def _covariance(errors: RobustErrors | None, origin: Origin, table: str) -> str | None:
    if errors is None:
        return ""
    entity, time = origin.data.index.names
    if errors.time is not None:
        kind = "autocorrelated" if errors.groups else "kernel"
        is_own = errors.time.name == time and all(each.name == entity for each in errors.groups)
        return f'cov_type="{kind}", bandwidth={errors.lags_used}' if is_own else None
    if errors.kind != CLUSTERED:
        return 'cov_type="robust"'
    flags = {entity: "cluster_entity=True", time: "cluster_time=True"}
    keywords = [flags[each.name] for each in errors.groups if each.name in flags]
    others = [each for each in errors.groups if each.name not in flags]
    if others and all(each.name in origin.data.columns for each in others):
        keywords.append(f"clusters={table}[{[each.name for each in others]!r}]")
    elif others:
        codes = np.column_stack([each.values for each in others]).astype(int).tolist()
        keywords.append(f"clusters=pd.DataFrame({codes}, {table}.index)")
    return ", ".join(['cov_type="clustered"', *keywords])


def _is_expressible(arguments: Mapping[str, Any]) -> bool:
    is_linear = formulaic_spelling.family_and_link(arguments) == ("gaussian", "identity")
    return is_linear and formulaic_spelling.is_plain(arguments, ("weights",))


def advice(fix: Mapping[str, Any], origin: Origin) -> str:
    if fix.keys() == {"formula"} and _is_expressible({**origin.arguments, **fix}):
        return _as_typed(_formula(fix["formula"], origin)[0])
    return spelling.advice(fix, origin)


def code(fit: Refit, origin: Origin) -> str:
    keys = list(origin.data.index.names)
    rows = f"# data: the {len(origin.data):,} rows of the panel, indexed by {' and '.join(keys)}\n"
    weights = fit.arguments.get("weights")
    if isinstance(weights, str):  # linearmodels does not keep their name
        rows += f"# It needs the fit's weights in a column named {weights}\n"
    used = columns_of(fit.arguments["formula"], origin.data.columns)
    own = [name for name in used if name not in keys and not _TERM_AS_NAME.fullmatch(f"`{name}`")]
    fit = formulaic_spelling.with_complete_rows(fit, origin, own)
    covariance = _covariance(fit.model._errors, origin, fit.table)
    if covariance is not None and _is_expressible(fit.arguments):
        formula, others = _formula(fit.arguments["formula"], origin)
        read = [name for name in keys if re.search(rf"\b{re.escape(name)}\b", formula)]
        levels = (f"{name}={fit.table}.index.get_level_values({text(name)})" for name in read)
        given = [text(formula), f"{fit.table}.assign({', '.join(levels)})" if read else fit.table]
        given += [f"weights={fit.table}[{text(weights)}]"] if weights else []
        given += [f"other_effects={fit.table}[{others!r}]"] if others else []
        call = f"PanelOLS.from_formula({', '.join(given)}).fit({covariance})"
        program = spelling.program(fit.selection, call, _IMPORTS)
        panel = origin.data.drop(columns=keys)
        if formulaic_spelling.reproduces(program, fit, origin, lambda model: model.resids, panel):
            return rows + _as_typed(program)
    columns = ", ".join(
        f"{text(name)}: {fit.table}.index.get_level_values({k})" for k, name in enumerate(keys)
    )
    selection = (*fit.selection, f"kept = {fit.table}.assign(**{{{columns}}})")
    return rows + spelling.code(fit._replace(selection=selection), origin)
