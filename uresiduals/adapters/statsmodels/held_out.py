"""A statsmodels fit on rows that it has not seen.

Where `fit` can express the model and reaches the same estimates, its copy is applied to the new
rows. Otherwise statsmodels predicts the mean, which is enough if nothing else varies by row.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import patsy

from uresiduals.adapters import held_out, new_rows
from uresiduals.adapters.statsmodels import fits
from uresiduals.adapters.statsmodels.columns import column_equal_to
from uresiduals.conventions.errors import GofError, InputError, UnsupportedModelError
from uresiduals.conventions.validation import Array, vector
from uresiduals.data.predictors import as_numbers
from uresiduals.fitting.assembly import estimate
from uresiduals.fitting.call import Call
from uresiduals.fitting.comparable_rows import refuse_dependence_on_rows
from uresiduals.fitting.fitted_model import FittedModel
from uresiduals.formulas.parsing import columns_in
from uresiduals.models.adapted import Adapted
from uresiduals.models.mean_only import MeanOnly
from uresiduals.models.regression import Regression
from uresiduals.models.residual_set import Residuals

_SAME_RESIDUAL = 2e-3  # in probability; statsmodels' optimisers stop earlier than ours
_WAY_OUT = "Use residuals(y=..., dist=...) with the new rows' distributions."


def adapt(results: Any, data: Any) -> Adapted:
    adapted = fits.adapt(results)
    trained = adapted.residuals
    if isinstance(trained.null_model, MeanOnly):
        raise UnsupportedModelError(
            "This fit has no likelihood, and is checked only on its own rows. Leave data= out."
        )
    copy = _our_copy(trained)
    if copy is None:
        return _by_prediction(results, adapted, data)
    found = held_out.adapt(copy, data, trained)
    if not getattr(results, "reml", False):
        return found
    note = "The variances are those of maximum likelihood, which differ a little from REML's."
    return found._replace(
        residuals=replace(found.residuals, remarks=(*found.residuals.remarks, note))
    )


def _our_copy(trained: Residuals) -> FittedModel | None:
    origin = trained.origin
    if origin is None:
        return None
    environment = patsy.EvalEnvironment([origin.names])
    try:
        copy = FittedModel.of(estimate(environment, Call(**origin.arguments), origin.data))
    except GofError:
        return None
    if not isinstance(trained.null_model, Regression):
        return copy  # of a mixed model, whose residuals depend on the order within groups
    ours = copy._adapted.residuals
    if not np.array_equal(ours.rows, trained.rows):
        return None
    return copy if np.abs(ours.cdf_upper - trained.cdf_upper).max() < _SAME_RESIDUAL else None


def _offsets(model: Any, old: pd.DataFrame) -> dict[str, tuple[str, bool]]:
    """For the offset and the exposure, the column that each came from and whether it was logged."""
    found = {}
    for option in ("offset", "exposure"):
        values = getattr(model, option, None)
        if values is None:
            continue
        values = np.asarray(values, dtype=float)
        as_given, logged = column_equal_to(values, old), column_equal_to(np.exp(values), old)
        if as_given is None and logged is None:
            raise UnsupportedModelError(
                f"The fit's {option} is not a column of its table, so it is unknown for new rows. "
                f"Fit it to a column, with exposure= for one whose log is wanted. {_WAY_OUT}"
            )
        found[option] = (str(logged), True) if as_given is None else (as_given, False)
    return found


def _response(code: str, old: pd.DataFrame, table: pd.DataFrame) -> Array:
    """The response in the rows of `table`, with any centre or scale learned from `old`."""
    environment = patsy.EvalEnvironment([{"np": np}])
    try:
        learned = patsy.dmatrix(f"0 + {code}", old, eval_env=environment, NA_action="raise")
        (values,) = patsy.build_design_matrices([learned.design_info], table, NA_action="raise")
    except patsy.PatsyError as error:
        raise InputError(
            f"The response {code} cannot be computed from data: {error.message}"
        ) from None
    return np.asarray(values)[:, 0]


def _mean(results: Any, table: pd.DataFrame, **keywords: Array) -> Array:
    try:
        predicted = results.predict(table, **keywords)
    except Exception as error:  # a formula is code, and can raise anything
        raise InputError(f"statsmodels cannot predict the rows of data: {error}") from None
    return vector(predicted, "The prediction", len(table))


def _by_prediction(results: Any, adapted: Adapted, data: Any) -> Adapted:
    trained, model = adapted.residuals, adapted.residuals.null_model
    formula = trained.specification.formula
    if formula is None or adapted.source is None:
        raise UnsupportedModelError(
            f"data= needs a fit that was made from a formula and an unchanged table. {_WAY_OUT}"
        )
    if not (
        isinstance(model, Regression)
        and model.family is model.family.plain
        and np.all(model.weights == 1)
        and all(np.ptp(part) == 0 for part in model.eta[1:])
        and np.ndim(results.predict()) == 1
    ):
        raise UnsupportedModelError(
            f"This {type(results.model).__name__} depends on arrays, such as weights or a second "
            f"design, that cannot be rebuilt for new rows. Fit it with bayesgof.fit. {_WAY_OUT}"
        )
    old = adapted.source.iloc[trained.rows].reset_index(drop=True)
    code = trained.specification.parsed().response
    response = partial(_response, code, old)
    if not np.allclose(response(old), model.y):
        raise UnsupportedModelError(
            f"The response {code} cannot be rebuilt for new rows. {_WAY_OUT}"
        )
    offsets = _offsets(results.model, old)
    needed = [*columns_in([code], old.columns)[0], *trained.predictors.columns]
    new = new_rows.NewRows.of(data, needed + [column for column, _ in offsets.values()], old)
    new = new.with_known_levels(
        {
            (str(name),): column
            for name, column in trained.predictors.items()
            if name in trained.specification.factors or as_numbers(column) is None
        }
    )
    table = new.table
    used = old[list(dict.fromkeys(needed))]
    refuse_dependence_on_rows(f"The response {code}", response, used, table)
    refuse_dependence_on_rows(f"A term of {formula}", partial(_mean, results), used, table)

    offset = np.zeros(len(table))
    for column, logged in offsets.values():
        values = vector(table[column], column)
        offset += np.log(values) if logged else values
    keywords = {"offset": offset} if offsets else {}
    mean = _mean(results, table, **keywords)
    y = vector(response(table), code)
    model.family.check_support(y, np.ones(1))
    eta = [model.family.link.predictor(mean), *(part[:1] for part in model.eta[1:])]
    applied = held_out.with_nothing_free(model, y, np.ones(1), eta)
    return held_out.assembled(applied, trained, new, offset)
