"""The call of `fit` that has the likelihood of a statsmodels fit, where there is one."""

import ast
from typing import Any

import numpy as np
import pandas as pd

from uresiduals.adapters.statsmodels.classes import GEE_LIBRARY, library_class
from uresiduals.adapters.statsmodels.columns import column_equal_to, column_grouped_as, terms_of
from uresiduals.adapters.statsmodels.multinomial import classes_by_row
from uresiduals.adapters.statsmodels.random_terms import with_random_terms
from uresiduals.adapters.statsmodels.source import (
    Source,
    engine_of,
    formula_spec,
    same_values,
)
from uresiduals.adapters.statsmodels.translation import Translation, design_of
from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import as_numbers
from uresiduals.families import family_named
from uresiduals.formulas.formula import Formula
from uresiduals.formulas.matrices import FUNCTIONS
from uresiduals.formulas.parsing import (
    columns_in,
    columns_of,
    factor_codes,
    parse,
    quote,
    with_quoted_names,
)
from uresiduals.formulas.syntax import has_tilde
from uresiduals.models.origin import Coefficients, Origin
from uresiduals.models.sandwich import RobustErrors

_SAME_IN_BOTH_ENGINES = {"np", "C", "I", "Q", "log", "exp"}
# These learn from every row of the table in statsmodels, and from the complete rows in `fit`.
_READ_EVERY_ROW = {"bs", "cr", "cc", "te", "mean", "median", "std", "min", "max", "shift", "diff"}


class _InexpressibleError(Exception):
    """`fit` cannot give this model."""


def origin_of(
    results: Any, translation: Translation, source: Source, errors: RobustErrors | None
) -> Origin | None:
    if translation.arguments is None:
        return None
    model = results.model
    arguments = dict(translation.arguments)
    try:
        family_named(arguments["family"].removeprefix("quasi-"), arguments.get("link"))
        if isinstance(getattr(model, "formula", None), str):
            formula, names = _formula(model, source)
        else:
            formula, source = _from_arrays(model, source)
            names = {}
        assert source.table is not None
        if getattr(model, "k_vc", 0):
            del arguments["random"]
            fixed, formula = formula, with_random_terms(formula, model, source.kept())
            if formula == fixed:
                raise _InexpressibleError
        elif "random" in arguments:
            source, term = _random_term(model, arguments.pop("random"), source)
            formula = f"{formula} + {term}"
        arguments = {"formula": formula} | _in_terms_of_table(arguments, source)
        _require_same_rows(arguments, source)
    except (_InexpressibleError, InputError):
        return None
    return Origin(
        library=GEE_LIBRARY if library_class(model) == "GEE" else "statsmodels",
        arguments=arguments,
        data=source.table,
        names=names,
        errors=errors,
        reported=_coefficients(results, source.rows),
    )


def _coefficients(results: Any, rows: Array) -> Coefficients | None:
    model = results.model
    if library_class(model) == "MNLogit":
        return None  # the guard has shown that its estimates are ours
    columns = design_of(model)
    start = getattr(model, "k_inflate", 0)  # a zero-inflated model lists that part first
    mean = slice(start, start + columns.shape[1])
    try:
        covariance = np.asarray(results.cov_params())[mean, mean]
    except ValueError:  # statsmodels could not invert the Hessian
        return None
    if not np.isfinite(covariance).all():
        return None
    freedom = getattr(results, "df_resid_inference", results.df_resid)
    return Coefficients(
        names=tuple(map(str, (model.data.param_names or model.exog_names)[mean])),
        values=np.array(results.params)[mean],
        covariance=covariance,
        freedom=float(freedom) if results.use_t else np.inf,
        columns=columns,
        rows=rows,
    )


def _words(codes: list[str]) -> set[str]:
    """The names and attributes in some pieces of formula code."""
    try:
        nodes = [node for code in codes for node in ast.walk(ast.parse(code.strip()))]
    except SyntaxError:
        raise _InexpressibleError from None
    names = {node.id for node in nodes if isinstance(node, ast.Name)}
    return names | {f".{node.attr}" for node in nodes if isinstance(node, ast.Attribute)}


def _formula(model: Any, source: Source) -> tuple[str, dict[str, Any]]:
    """The formula as `fit` must be given it, and what it takes from outside the table."""
    table = source.table
    if table is None or table.columns.has_duplicates:
        raise _InexpressibleError
    is_patsy = engine_of(model) == "patsy"
    formula = model.formula if is_patsy else with_quoted_names(model.formula, table.columns)
    terms = parse(formula)
    left, right = factor_codes(terms.lhs_termlist), factor_codes(terms.rhs_termlist)
    words = _words(left + right)
    outside = {word for word in words if word[0] != "." and word not in table.columns}
    if not is_patsy and (outside - _SAME_IN_BOTH_ENGINES or "{" in formula):
        raise _InexpressibleError
    names = _outside_values(model, outside) if is_patsy else {}

    if len(source.rows) < source.length:
        has_outside_column = any(np.shape(value) == (source.length,) for value in names.values())
        if has_outside_column or {word.lstrip(".") for word in words} & _READ_EVERY_ROW:
            raise _InexpressibleError
    used, factors = columns_in(right, table.columns)
    for name in set(used) - set(factors):
        # Dates, and numbers held as objects, are categories to statsmodels and numbers to `fit`.
        if table[name].dtype.kind not in "iuf" and as_numbers(table[name]) is not None:
            raise _InexpressibleError
    response = _response(model, left, source, names)
    if response is not None:
        formula = str(Formula.parse(formula).with_response(response))
    return formula.strip(), names


def outside_names(model: Any, table: pd.DataFrame) -> dict[str, Any]:
    """What the right side of a patsy formula takes from outside the table, as far as is known."""
    if engine_of(model) != "patsy":
        return {}
    try:
        return _outside_values(model, _words(factor_codes(formula_spec(model).terms)) - {*table})
    except _InexpressibleError:
        return {}


def _outside_values(model: Any, wanted: set[str]) -> dict[str, Any]:
    """What patsy found under these names when the model was built, apart from its own."""
    import patsy.builtins

    specs = [formula_spec(model), getattr(model.data.orig_endog, "design_info", None)]
    found: dict[str, Any] = {}
    for spec in specs:
        for info in spec.factor_infos.values() if spec is not None else ():
            namespace = info.state["eval_env"].namespace
            found |= {name: namespace[name] for name in wanted if name in namespace}
    return {
        name: value
        for name, value in found.items()
        if value is not getattr(patsy.builtins, name, None)
    }


def _response(model: Any, codes: list[str], source: Source, names: dict[str, Any]) -> str | None:
    """Check that the table still holds the response. Returns another spelling, if it needs one."""
    import patsy

    assert source.table is not None
    fitted_to = np.asarray(model.data.endog).reshape(len(source.rows), -1)
    environment = patsy.EvalEnvironment([names, FUNCTIONS, vars(patsy.builtins)])
    try:
        with np.errstate(all="ignore"):
            values = [environment.eval(code, inner_namespace=source.table) for code in codes]
        columns = [pd.Series(getattr(each, "array", each)).iloc[source.rows] for each in values]
    except Exception:  # a formula is code, and on an edited table it can raise anything
        raise _InexpressibleError from None
    numbers = [as_numbers(column) for column in columns]
    if all(each is not None for each in numbers):
        if same_values(np.column_stack(numbers), fitted_to.astype(float)):  # type: ignore[arg-type]
            return None
        is_recoded = library_class(model) in ("OrderedModel", "MNLogit") and len(columns) == 1
        if is_recoded and np.array_equal(pd.factorize(columns[0], sort=True)[0], model.endog):
            return None
        raise _InexpressibleError
    if len(columns) != 1:
        raise _InexpressibleError
    levels, found = pd.factorize(columns[0], sort=True)
    if np.array_equal(levels, model.endog):
        return None
    # patsy makes the first of two levels the success, and `fit` the second. A number, unlike a
    # condition, means the same to both.
    if len(found) == 2 and np.array_equal(1 - levels, model.endog):
        has_gaps = pd.isna(values[0]).any()
        if not has_gaps or codes[0] in source.table.columns:
            return f"I(1 * ({codes[0]} == {found.tolist()[0]!r}))"
    raise _InexpressibleError


def _from_arrays(model: Any, source: Source) -> tuple[str, Source]:
    """A formula and a table for a fit to pandas columns that have names."""
    y, x = model.data.orig_endog, model.data.orig_exog
    if not all(isinstance(each, pd.Series | pd.DataFrame) for each in (y, x)):
        raise _InexpressibleError
    names = [*pd.DataFrame(y).columns, *pd.DataFrame(x).columns]
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise _InexpressibleError
    # From statsmodels' arrays, which an edit of the user's columns is less likely to have reached.
    has_classes = library_class(model) == "MNLogit"
    if has_classes and pd.DataFrame(y).shape[1] > 1:
        raise _InexpressibleError
    endog = model.endog if has_classes else model.data.endog
    values = np.column_stack([endog, model.data.exog]).astype(float)
    table = pd.DataFrame(values, columns=names, index=model.data.row_labels)
    if has_classes:
        table[names[0]] = classes_by_row(model).array
    if len(source.rows) < source.length:
        table = table.set_axis(source.rows).reindex(range(source.length))
        if not pd.Index(source.rows).equals(model.data.row_labels):
            raise _InexpressibleError  # the labels of the dropped rows are lost
    width = pd.DataFrame(y).shape[1]
    varying = [name for name in names[width:] if table[name].nunique() > 1]
    has_intercept = len(varying) < len(names) - width or hasattr(model, "k_levels")
    terms = [*([] if has_intercept else ["0"]), *map(quote, varying)]
    formula = f"{' + '.join(map(quote, names[:width]))} ~ {' + '.join(terms) or '1'}"
    return formula, source._replace(table=table[[*names[:width], *varying]])


def _random_term(model: Any, design: Array, source: Source) -> tuple[Source, str]:
    assert source.table is not None
    kept = source.kept()
    terms = terms_of(design, kept)
    if terms is None or terms.startswith("0") or design.shape[1] > 2:
        raise _InexpressibleError
    groups = column_grouped_as(np.asarray(model.groups), kept)
    if groups is None:
        # missing="drop" keeps only the formula's columns, but the groups' name survives.
        groups = model.data.exog_re_names[0]
        if groups.startswith("Group") or groups in kept.columns or len(kept) < source.length:
            raise _InexpressibleError
        source = source._replace(table=source.table.assign(**{groups: model.groups}))
    slope = "" if terms == "1" else f" + {terms}"
    return source, f"(1{slope} | {quote(groups)})"


def _in_terms_of_table(arguments: dict[str, Any], source: Source) -> dict[str, Any]:
    """Turn designs into formulas, and vectors into names or columns as long as the table."""
    arrays = {name: value for name, value in arguments.items() if isinstance(value, np.ndarray)}
    if not arrays:
        return arguments
    kept = source.kept()
    spelled = dict(arguments)
    for name, values in arrays.items():
        if values.ndim == 2:
            terms = terms_of(values, kept)
            if terms is None:
                raise _InexpressibleError
            spelled[name] = f"~ {terms}"
        elif (column := column_equal_to(values, kept)) is not None:
            spelled[name] = column
        else:
            spelled[name] = np.full(source.length, np.nan)
            spelled[name][source.rows] = values
    return spelled


def _require_same_rows(arguments: dict[str, Any], source: Source) -> None:
    """`fit` drops a row only for a missing value, and statsmodels for the log of −1 too."""
    table = source.table
    assert table is not None
    complete = np.ones(source.length, dtype=bool)
    for name, value in arguments.items():
        if isinstance(value, np.ndarray):
            complete &= ~np.isnan(value)
        elif name in ("weights", "offset", "exposure"):
            complete &= table[value].notna().to_numpy()
        elif isinstance(value, str) and has_tilde(value):
            used = columns_of(value, table.columns)
            complete &= table[used].notna().all(axis=1).to_numpy()
    if not np.array_equal(np.flatnonzero(complete), np.sort(source.rows)):
        raise _InexpressibleError
