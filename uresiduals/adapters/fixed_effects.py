"""A regression with absorbed effects, as pyfixest and linearmodels fit it, as a null model."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from uresiduals.adapters import estimating_equations
from uresiduals.conventions.errors import GofError
from uresiduals.conventions.validation import Array, counted, enough_rows
from uresiduals.data.predictors import MAX_LEVELS
from uresiduals.data.responses import positive_weights
from uresiduals.data.structure import Structure
from uresiduals.formulas.formula import Formula
from uresiduals.formulas.matrices import FUNCTIONS, design_matrix, for_patsy, values_of
from uresiduals.formulas.parsing import columns_in, columns_of, parse, quote
from uresiduals.models.adapted import Adapted
from uresiduals.models.mean_only import MeanOnly
from uresiduals.models.null_model import MEAN, Specification
from uresiduals.models.origin import Coefficients, Origin
from uresiduals.models.residual_set import Residuals
from uresiduals.models.sandwich import RobustErrors
from uresiduals.numerics.absorbed import AbsorbedProjection
from uresiduals.numerics.projections import DenseProjection, Projection

_SAME_SPAN = 1e-7


@dataclass(frozen=True, eq=False, kw_only=True)
class FixedEffectsFit:
    """What an adapter has read from its library's result. Every array is for the rows used."""

    library: str
    name: str  # of the function or class that fitted it
    table: pd.DataFrame  # the rows that it used
    rows: Array  # their positions in the user's table
    length: int  # of the user's table
    labels: pd.Index | None = None  # of the user's table
    formula: str  # as `fit` spells it, without the effects
    names: Mapping[str, Any] = field(default_factory=dict)  # what it takes from outside the table
    effects: tuple[str, ...]  # columns of the table
    y: Array
    mean: Array
    is_poisson: bool = False
    weights: str | None = None  # a column of the table
    offset: str | None = None
    design: Array  # with the columns that the library dropped as collinear
    reported: Coefficients
    errors: RobustErrors | None
    notes: tuple[str, ...] = ()


def effect_term(column: str) -> str:
    return f"C({quote(column)})"


def split_effects(formula: str, origin: Origin) -> tuple[Formula, list[str]]:
    """The formula without the effects that the user's library absorbed, and their columns."""
    parsed = Formula.parse(formula, origin.data.columns)
    terms = [term.text for term in parsed.terms]
    effects = [name for name in origin.absorbed if effect_term(name) in terms]
    for name in effects:
        parsed = parsed.without_term(effect_term(name))
    return parsed, effects


def adapt(fit: FixedEffectsFit) -> Adapted:
    codes = [pd.factorize(fit.table[name])[0] for name in fit.effects]
    null = _proven(fit, codes)
    formula = " + ".join([fit.formula, *map(effect_term, fit.effects)])
    right = Formula.parse(fit.formula, fit.table.columns)
    used, factors = columns_in(
        [factor.code for term in right.terms for factor in term.factors], fit.table.columns
    )
    # The levels of a larger effect would be pooled, and are no axis to check along.
    small = [name for name, each in zip(fit.effects, codes, strict=True) if each.max() < MAX_LEVELS]
    gappy = [name for name in used if fit.table[name].isna().any()]
    predictors = [name for name in dict.fromkeys([*used, *small]) if name not in gappy]
    notes = [*fit.notes]
    notes += [f"{name} has missing values, so nothing was tested along it." for name in gappy]
    if dropped := fit.length - len(fit.rows):
        notes.insert(0, f"The fit dropped {counted(dropped, 'row')} of {fit.length:,}.")
    structure = Structure() if fit.errors is None else fit.errors.structure
    if fit.effects and not structure.columns:
        notes.append(
            "The fit's errors take the rows as independent. If those of one "
            f"{fit.effects[0]} are correlated, cluster the errors, or give groups=."
        )
    source = _whole_table(fit)
    residuals = Residuals(
        bounds=null.bounds(),
        predictors=fit.table[predictors],
        rows=fit.rows,
        response=null.y,
        fitted=null.mean,
        null_model=null,
        specification=Specification(
            family="quasi-poisson" if fit.is_poisson else "gaussian",
            formula=formula,
            link="log" if fit.is_poisson else "identity",
            factors=tuple(dict.fromkeys([*factors, *(e for e in fit.effects if e not in used)])),
            library=fit.library,
            absorbed=tuple(name for name in fit.effects if name not in small),
            robust_to=() if fit.errors is None else fit.errors.allows_for,
            assume=MEAN,
            has_robust_errors=fit.errors is not None,
        ),
        remarks=tuple(notes),
        labels=None if fit.labels is None else fit.labels[fit.rows],
        structure=structure,
        origin=_origin(fit, formula, source),
    )
    return Adapted(residuals, source=source.reset_index(drop=True))


def _proven(fit: FixedEffectsFit, codes: Sequence[Array]) -> MeanOnly:
    x = fit.reported.columns
    enough_rows(len(fit.y), x.shape[1])
    design: Projection = AbsorbedProjection.of(codes, x) if codes else DenseProjection(x)
    slope = fit.mean if fit.is_poisson else 1.0
    weights = 1.0 if fit.weights is None else positive_weights(_numbers(fit, fit.weights))
    null = MeanOnly.of(
        y=fit.y,
        mean=fit.mean,
        slope=slope,
        variance=slope / weights,
        design=design,
        errors=fit.errors,
    )
    effects = (np.log(fit.mean) if fit.is_poisson else fit.mean) - x @ fit.reported.values
    if fit.offset is not None:
        null = replace(null, offset=_numbers(fit, fit.offset))
        effects -= null.offset
    estimating_equations.require_same_fit(
        null, slope * design.absorbed.residualise(effects), fit.name
    )
    estimating_equations.require_solved(null, fit.name)
    return null


def _numbers(fit: FixedEffectsFit, column: str) -> Array:
    return fit.table[column].to_numpy(float)


def _whole_table(fit: FixedEffectsFit) -> pd.DataFrame:
    """Neither library keeps the rows that it dropped, so here they are missing in every column."""
    table = fit.table
    if not np.array_equal(fit.rows, np.arange(fit.length)):
        nullable = {"i": "Int64", "u": "UInt64", "b": "boolean"}
        kinds = {name: column.dtype.kind for name, column in table.items()}
        table = table.astype({name: nullable[k] for name, k in kinds.items() if k in nullable})
        table = table.set_axis(fit.rows).reindex(range(fit.length))
    return table if fit.labels is None else table.set_axis(fit.labels)


def _origin(fit: FixedEffectsFit, formula: str, source: pd.DataFrame) -> Origin | None:
    has_effects = bool(fit.effects)
    if not builds(fit.formula, fit.table, fit.y, fit.design, fit.names, has_effects=has_effects):
        return None
    arguments = {"formula": formula, "family": "quasi-poisson" if fit.is_poisson else "gaussian"}
    by_row = {"weights": fit.weights, "offset": fit.offset}
    return Origin(
        library=fit.library,
        arguments=arguments | {name: column for name, column in by_row.items() if column},
        data=source,
        names=dict(fit.names),
        errors=fit.errors,
        reported=fit.reported,
        absorbed=fit.effects,
    )


def builds(
    formula: str,
    table: pd.DataFrame,
    y: Array,
    design: Array,
    names: Mapping[str, Any],
    *,
    has_effects: bool,
) -> bool:
    """Whether `fit` reads the formula as this response, and as a design with this span."""
    import patsy

    used = table[columns_of(formula, table.columns)]
    if used.isna().any(axis=None):
        return False
    environment = patsy.EvalEnvironment([dict(names), FUNCTIONS])
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            parsed, used = Formula.parse(formula, table.columns), for_patsy(used)
            response = values_of(parsed.response, used, environment, table.columns)
            terms = parse(f"~ {parsed.fixed_text}").rhs_termlist
            ours = design_matrix(terms, used, environment, table.columns)[0]
    except GofError:
        return False
    if not np.allclose(response, y, rtol=1e-9, atol=0):
        return False
    if has_effects:  # which span the constant
        ours, design = (each[:, np.ptp(each, axis=0) > 0] for each in (ours, design))
    if np.array_equal(ours, design):
        return True
    if has_effects:
        ours, design = (np.column_stack([np.ones(len(y)), each]) for each in (ours, design))
    return _spans(ours, design) and _spans(design, ours)


def _spans(first: Array, second: Array) -> bool:
    left = np.linalg.norm(DenseProjection(first).residualise(second), axis=0)
    return bool((left <= _SAME_SPAN * np.linalg.norm(second, axis=0)).all())
