"""From the arguments of `fit` and a table to a fitted null model."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array, counted, enough_rows, vector
from uresiduals.data.predictors import as_numbers, as_table, select
from uresiduals.data.responses import on_count_scale, positive_weights
from uresiduals.data.row_labels import in_order_of, labels_of
from uresiduals.families import family_named
from uresiduals.families.base import Family
from uresiduals.families.binomial import Binomial
from uresiduals.fitting.call import Call
from uresiduals.formulas import matrices
from uresiduals.formulas import parsing as formulas
from uresiduals.formulas.terms import idle_powers
from uresiduals.models.null_model import Specification
from uresiduals.models.regression import Regression
from uresiduals.numerics.designs import Design


class Estimate(NamedTuple):
    """A fitted null model, with what ties it to the user's table."""

    model: Regression
    names: list[list[str]]  # of the columns of each design
    specification: Specification
    call: Call
    data: pd.DataFrame
    rows: Array
    predictors: list[str]
    notes: list[str]


def estimate(environment: Any, call: Call, data: Any) -> Estimate:
    """Fit `call` to `data`. Names that are not columns come from the patsy `environment`."""
    family = family_named(call.family, call.link)
    labels = labels_of(data)
    environment = environment.with_outer_namespace(matrices.FUNCTIONS)
    data = as_table(data, "data")
    formula, dispersion = _spelled(call.formula, call.dispersion, data)
    mean_terms, spread_terms = formulas.parse(formula), formulas.parse(dispersion)
    _check_terms(mean_terms, spread_terms, family)

    right = formulas.factor_codes(mean_terms.rhs_termlist + spread_terms.rhs_termlist)
    predictors, factors = formulas.columns_in(right, data.columns)
    responses, _ = formulas.columns_in(formulas.factor_codes(mean_terms.lhs_termlist), data.columns)
    used = select(data, responses + predictors)
    extras = {
        name: _column(in_order_of(labels, given, name), name, data)
        for name in ("weights", "offset", "exposure")
        if (given := getattr(call, name)) is not None
    }
    rows, notes = _complete_rows(pd.concat([used, *extras.values()], axis=1))
    table = matrices.for_patsy(used.iloc[rows])
    dates = [name for name in predictors if used[name].dtype.kind == "M"]
    notes += [f"{name} enters the formula as days since 1970-01-01." for name in dates]
    notes += idle_powers(formula) + idle_powers(dispersion)

    def build(terms: list[Any]) -> tuple[Array, Any]:
        return matrices.design_matrix(terms, table, environment, data.columns)

    given = {name: vector(column.iloc[rows], name) for name, column in extras.items()}
    w = positive_weights(given.get("weights", np.ones(1)))
    y, w = _response(*build(mean_terms.lhs_termlist), w, family, notes)
    columns, described = build(mean_terms.rhs_termlist)
    designs, names = [Design.of(columns, _offset(given, family))], [described.column_names]
    if len(family.parameters) > 1:
        columns, described = build(spread_terms.rhs_termlist)
        designs.append(Design.of(columns))
        names.append(described.column_names)
    for _ in family.parameters[2:]:
        designs.append(Design.constant())
        names.append(["Intercept"])

    varies = bool(formulas.factor_codes(spread_terms.rhs_termlist))
    specification = Specification(
        family=family.name,
        formula=formula,
        link=family.link.name,
        dispersion=dispersion if varies else None,
        factors=tuple(factors),
    )
    model = Regression.fitted_to(family, y, w, designs)
    # Copies in the data's order, so that an update never sees later edits.
    call = call._replace(**{name: column.to_numpy(copy=True) for name, column in extras.items()})
    source = data if labels is None else data.set_axis(labels)
    return Estimate(
        model=model,
        names=names,
        specification=specification,
        call=call,
        data=source,
        rows=rows,
        predictors=predictors,
        notes=notes,
    )


def _offset(given: dict[str, Array], family: Family) -> Array | None:
    if "exposure" not in given:
        return given.get("offset")
    if family.link.name != "log":
        raise InputError(f"An exposure needs the log link, not {family.link.name}.")
    return np.log(positive_weights(given["exposure"], "exposures")) + given.get("offset", 0.0)


def _spelled(formula: str, dispersion: str, data: pd.DataFrame) -> tuple[str, str]:
    if not isinstance(formula, str) or not isinstance(dispersion, str):
        raise InputError('formula and dispersion must be text, such as "y ~ x" and "~ 1".')
    if "~" not in dispersion:
        dispersion = f"~ {dispersion}"
    return (
        formulas.with_quoted_names(formula.strip(), data.columns),
        formulas.with_quoted_names(dispersion.strip(), data.columns),
    )


def _check_terms(mean_terms: Any, spread_terms: Any, family: Family) -> None:
    if not formulas.factor_codes(mean_terms.lhs_termlist):
        raise InputError('The formula needs a response on its left, as in "y ~ x".')
    if spread_terms.lhs_termlist or not spread_terms.rhs_termlist:
        raise InputError('The dispersion formula needs terms on its right alone, as in "~ x".')
    if len(family.parameters) == 1 and formulas.factor_codes(spread_terms.rhs_termlist):
        raise InputError(
            f"The {family.name} family has no dispersion to model. For overdispersed counts, "
            'use family="negative-binomial".'
        )


def _column(given: Any, what: str, data: pd.DataFrame) -> pd.Series:
    if isinstance(given, str) and given not in data.columns and "log(" in given:
        raise InputError(f"{what} takes a column, not {given!r}. {matrices.USE_EXPOSURE}")
    column = select(data, [given])[given] if isinstance(given, str) else None
    if column is None:
        table = as_table(np.full(len(data), given) if np.ndim(given) == 0 else given, what)
        if table.shape != (len(data), 1):
            raise InputError(f"Lengths differ: {what} has {len(table)} rows, data {len(data)}.")
        column = table.iloc[:, 0].rename(what)
    values = as_numbers(column)
    if values is None:
        raise InputError(f"{what} must be numbers, but {column.name!r} holds categories.")
    return pd.Series(values, name=column.name)


def _complete_rows(table: pd.DataFrame) -> tuple[Array, list[str]]:
    missing = table.isna()
    rows = np.flatnonzero(~missing.any(axis=1).to_numpy())
    if len(rows) == len(table):
        enough_rows(len(rows))
        return rows, []
    columns = ", ".join(dict.fromkeys(missing.columns[missing.any()]))
    note = (
        f"Dropped {counted(len(table) - len(rows), 'row')} of {len(table):,} "
        f"for missing values in {columns}."
    )
    try:
        enough_rows(len(rows))
    except InputError as error:
        raise InputError(f"{error} {note}") from None
    return rows, [note]


def _response(
    values: Array, described: Any, weights: Array, family: Family, notes: list[str]
) -> tuple[Array, Array]:
    """The response and its weights; for a binomial, the successes and the trials."""
    name = " + ".join(described.term_names)
    categories = next(iter(described.factor_infos.values())).categories
    if categories is not None:
        if len(categories) != 2 or not (isinstance(family, Binomial) or categories[1] is True):
            raise InputError(
                f"The response {name} holds {counted(len(categories), 'distinct text value')}, "
                f"such as {categories[-1]!r}, not numbers. Only the binomial family takes text, "
                "and then exactly two values."
            )
        notes.append(f"The model is for the probability that {name} is {categories[1]!r}.")
        return values[:, 1] * (weights if family.discrete else 1), weights
    if values.shape[1] == 2 and isinstance(family, Binomial):
        trials = values.sum(axis=1)
        return values[:, 0] * weights, positive_weights(trials * weights, "numbers of trials")
    if values.shape[1] != 1:
        raise InputError(f"The response must be one column, not {name}. For a sum, use I({name}).")
    if isinstance(family, Binomial) and values.max() > 1 and weights.max() > 1:
        raise InputError(
            f"With the trials as weights, {name} must be a proportion, but it reaches "
            f"{values.max():g}. Write the response as I({name} / trials)."
        )
    return on_count_scale(values[:, 0], weights) if family.discrete else values[:, 0], weights
