"""The call of `fit` that has a Bambi model's likelihood: its maximum-likelihood twin.

The two libraries read a formula with different parsers, so the twin's rows, response and designs
are compared with Bambi's own.
"""

import ast
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from uresiduals.adapters.pymc.bambi_families import TWINS
from uresiduals.adapters.pymc.bambi_tables import components
from uresiduals.adapters.pymc.sampled import Sampled, stacked
from uresiduals.conventions.errors import GofError, UnsupportedModelError
from uresiduals.conventions.validation import Array
from uresiduals.families import family_named
from uresiduals.fitting.call import Call
from uresiduals.fitting.problem import Problem
from uresiduals.formulas import expressions, syntax
from uresiduals.formulas.formula import Formula
from uresiduals.formulas.parsing import quote
from uresiduals.models.origin import Coefficients, Origin
from uresiduals.numerics.designs import orthonormal

_PRIORS = (
    "Your priors were not carried over: every refit is by maximum likelihood, and the code has "
    "Bambi's default priors. The first model's estimates are your posterior's."
)


def problem_of(arguments: Mapping[str, Any], table: pd.DataFrame) -> Problem:
    import patsy

    return Problem.of(patsy.EvalEnvironment([{}]), Call(**arguments), table)


def same_span(ours: Array, theirs: Array) -> bool:
    def is_within(columns: Array, others: Array) -> bool:
        basis = orthonormal(others)[0]
        left = columns - basis @ np.linalg.lstsq(basis, columns, rcond=None)[0]
        return bool(np.all(np.abs(left) <= 1e-7 * np.abs(columns).max(axis=0)))

    return len(ours) == len(theirs) and is_within(ours, theirs) and is_within(theirs, ours)


def _common(component: Any, rows: int) -> list[tuple[Any, Array]]:
    """The terms that have coefficients, each with its columns."""
    terms = [component.intercept_term, *component.common_terms.values()]
    return [
        (term, np.reshape(term.data, (rows, -1)).astype(float))
        for term in terms
        if term is not None
    ]


def _random_terms(component: Any, table: pd.DataFrame) -> list[str]:
    """Bambi gives each column its own standard deviation, and no correlations."""
    slopes: dict[str, list[str]] = {}
    for term in component.group_specific_terms.values():
        names = [name for part in term.term.factor.components for name in sorted(part.var_names)]
        is_named = set(names) <= set(table.columns)
        ours = table.groupby(names, observed=True).ngroup().to_numpy() if is_named else None
        theirs = pd.factorize(np.asarray(term.group_index))[0]
        if ours is None or not np.array_equal(pd.factorize(ours)[0], theirs):
            raise UnsupportedModelError(f"the groups of {term.name} are not those of its columns")
        if term.prior.name != "Normal":
            raise UnsupportedModelError(f"the effects of {term.name} are not normal")
        effect = "1" if term.kind == "intercept" else term.term.expr.name
        if effect != "1":
            ours = problem_of({"formula": f"I(0) ~ 0 + {effect}"}, table).columns["formula"].values
            if not same_span(ours, np.reshape(term.predictor, (len(table), -1))):
                raise UnsupportedModelError(f"fit would code the slopes of {term.name} otherwise")
        slopes.setdefault(":".join(map(quote, names)), []).append(effect)
    written = []
    for grouping, effects in slopes.items():
        others = [each for each in effects if each != "1"]
        left = " + ".join(["1" if "1" in effects else "0", *others])
        written.append(f"({left} {'|' if len(effects) == 1 else '||'} {grouping})")
    return written


def _censoring(values: Array, rows: Array, total: int) -> dict[str, Any]:
    y, status = values[:, 0], values[:, -1]
    found: dict[str, Any] = {}
    for name, side, end in (("floor", -1, y.min()), ("ceiling", 1, y.max())):
        if np.array_equal(status == side, y == end):
            found[name] = float(end)
    if np.all((status == 0) | np.isin(y, list(found.values()))):
        return found
    if not np.isin(status, (0, 1)).all():
        raise UnsupportedModelError("fit takes censoring on the left only at a single floor")
    event = np.full(total, np.nan)
    event[rows] = status == 0
    return {"event": event}


def arguments_of(call: str) -> list[str]:
    """The code of each argument of a response such as p(y, n)."""
    match expressions.parsed(call):
        case ast.Call(args=[_, _, *_] as given, keywords=[]):
            return [ast.unparse(each) for each in given]
    raise UnsupportedModelError(f"{call} needs plain names, given in order")


def _response(term: Any, written: str) -> str:
    if term.is_truncated or term.is_constrained:
        raise UnsupportedModelError("fit has no truncation at bounds of your own")
    for function in ("p", "prop", "proportion", "censored"):
        if syntax.inside_call(written, function) is not None:
            first, *rest = arguments_of(written)
            return first if function == "censored" else f"cbind({first}, ({rest[0]}) - ({first}))"
    name, bracket, _ = written.partition("[")
    if bracket and term.categorical:
        return f"I(1 * ({name} == {term.success!r}))"
    return written


def _arguments(model: Any, term: Any, table: pd.DataFrame, rows: Array) -> dict[str, Any]:
    twin, parent = TWINS.get(model.family.name), model.family.likelihood.parent
    if twin is None:
        raise UnsupportedModelError(f"fit has no family like Bambi's {model.family.name}")
    parts, main = components(model), Formula.parse(model.formula.main, table.columns)
    if any(getattr(each, "hsgp_terms", None) for each in parts.values()):
        raise UnsupportedModelError("fit has no Gaussian processes")
    right = [main.fixed_text, *_random_terms(parts[parent], table.iloc[rows])]
    arguments: dict[str, Any] = {
        "formula": f"{_response(term, main.response)} ~ {' + '.join(right)}",
        "family": twin.family,
    }
    link = model.family.link[parent].name
    if family_named(twin.family, link).link.name != family_named(twin.family, None).link.name:
        arguments["link"] = link
    if twin.zeros is not None:
        arguments[twin.zeros] = "~ 1"
    if term.is_censored:
        arguments |= _censoring(np.asarray(term.data, dtype=float), rows, len(table))
    for text in model.formula.additionals:
        other = Formula.parse(text, table.columns)
        role, link = (twin.zeros, "logit") if other.response == "psi" else ("dispersion", "log")
        is_known = other.response in ("psi", twin.dispersion) and not (
            other.random or other.offsets
        )
        if role is None or not is_known or model.family.link[other.response].name != link:
            raise UnsupportedModelError(f"fit has nothing like {text}")
        arguments[role] = f"~ {other.fixed_text}"
    return arguments


def _require_same(model: Any, problem: Problem, y: Array, rows: Array) -> None:
    if not np.array_equal(problem.sample.rows, rows):
        raise UnsupportedModelError("fit would use other rows")
    ours = problem.response(problem.sample, problem.left_side[0]).y
    if not np.allclose(ours, y, rtol=1e-9, atol=0):
        raise UnsupportedModelError("fit would read the response otherwise")
    twin = TWINS[model.family.name]
    roles = {model.family.likelihood.parent: "formula", "psi": twin.zeros}
    for name, component in components(model).items():
        if not hasattr(component, "design"):
            continue
        theirs = [columns for _, columns in _common(component, len(rows))]
        ours = problem.columns[roles.get(name) or "dispersion"].values
        if twin.family == "ordinal":  # whose cut points stand for the intercept
            theirs, ours = [*theirs, np.ones((len(y), 1))], np.column_stack([ours, np.ones(len(y))])
        if not theirs or not same_span(ours, np.hstack(theirs)):
            raise UnsupportedModelError(f"fit would make other columns from the terms of {name}")


def _posterior(model: Any, sampled: Sampled, rows: Array) -> Coefficients | None:
    terms = _common(components(model)[model.family.likelihood.parent], len(rows))
    variables = [sampled.posterior.get(term.alias or term.name) for term, _ in terms]
    if not terms or any(each is None for each in variables):
        return None
    each_term = [stacked(each, slice(None)) for each in variables]
    draws = np.hstack([each.reshape(len(each), -1) for each in each_term])
    return Coefficients(
        names=("",) * draws.shape[1],  # so that columns are matched by their values alone
        values=draws.mean(axis=0),
        covariance=np.atleast_2d(np.cov(draws.T)),
        freedom=np.inf,
        columns=np.hstack([columns for _, columns in terms]),
        rows=rows,
        intervals=np.quantile(draws, [0.025, 0.975], axis=0).T,
    )


def origin_of(
    model: Any, term: Any, sampled: Sampled, y: Array, table: pd.DataFrame | None, rows: Array
) -> tuple[Origin | None, str | None]:
    """The twin, or else the reason that there is none. `term` is the model's response."""
    if table is None:
        return None, "its table changed after the fit"
    if not sampled.posterior:
        return None, "idata has no posterior draws"
    if model.potentials:
        return None, "it has potentials"
    try:
        arguments = _arguments(model, term, table, rows)
        _require_same(model, problem_of(arguments, table), y, rows)
    except GofError as error:
        return None, str(error).rstrip(".")
    origin = Origin(
        library="bambi",
        arguments=arguments,
        data=table,
        reported=_posterior(model, sampled, rows),
        response=Formula.parse(model.formula.main).response,
        notes=(_PRIORS,),
    )
    return origin, None
