"""A Bambi model and its posterior draws.

Bambi rewrites the intercept and drops the offsets of group effects after sampling, so its draws do
not match the free variables of its PyMC model. The response's own parameters are used instead.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from uresiduals.adapters.pymc import fits as pymc_fits
from uresiduals.conventions.errors import InputError, UnsupportedModelError
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import as_table
from uresiduals.formulas.parsing import columns_in
from uresiduals.models.adapted import Adapted
from uresiduals.models.null_model import Specification


def _columns(formulas: list[str], columns: Any) -> tuple[list[str], list[str]]:
    """Colons aside, either side of a Bambi formula is a Python expression."""
    return columns_in([side.replace(":", "*") for side in formulas], columns)


def adapt(model: Any, idata: Any, var_name: str | None, seed: int) -> Adapted:
    if model.backend is None:
        model.build()
    built = model.backend.model
    data = as_table(model.data)
    rv = pymc_fits.observed_variable(built, var_name)
    if model.formula.main.lstrip().startswith(("censored(", "weighted(")):
        raise UnsupportedModelError(
            "A censored() or weighted() Bambi response does not say how every row is distributed. "
            "Simulate the response, and use residuals(y=..., simulations=...)."
        )

    def parameters(draws: slice) -> dict[str, Array]:
        predicted = model.predict(idata.isel(draw=draws), kind="response_params", inplace=False)
        posterior = pymc_fits.group(predicted, "posterior")
        names = [v.name for v in (*built.free_RVs, *built.deterministics) if v.name in posterior]
        return {name: pymc_fits.stacked(posterior[name], slice(None)) for name in names}

    formulas = [model.formula.main, *model.formula.additionals]
    response, _, terms = formulas[0].partition("~")
    predictors, factors = _columns(
        [terms, *(f.partition("~")[2] for f in formulas[1:])], data.columns
    )
    groups = _columns(
        [part.partition(")")[0] for f in formulas for part in f.split("|")[1:]], data.columns
    )[0]
    found = pymc_fits.residuals_of(built, rv, idata, parameters, seed)
    if groups:
        found = pymc_fits.without_fitted(found)
    used = data[_columns([response.partition("[")[0]], data.columns)[0] + predictors]
    rows = np.flatnonzero(used.notna().all(axis=1))
    notes = found.remarks
    if len(rows) != len(found):
        raise InputError(
            f"Lengths differ: Bambi fitted {len(found)} rows, of {len(rows)} complete ones."
        )
    if len(rows) < len(data):
        notes += (
            f"Bambi dropped {len(data) - len(rows):,} of {len(data):,} rows for missing values.",
        )
    specification = Specification(
        family=f"Bambi {model.family.name}", formula=formulas[0], factors=(*factors, *groups)
    )
    found = replace(found, labels=model.data.index[rows])
    table = data[predictors].iloc[rows].reset_index(drop=True)
    return Adapted(
        residuals=replace(
            found, predictors=table, rows=rows, specification=specification, remarks=notes
        ),
        source=data,
    )
