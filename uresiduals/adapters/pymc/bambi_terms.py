"""The terms of a Bambi formula on other rows, with the centres and scales that the fit learned."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from formulae.categorical import CategoricalBox
from formulae.transforms import Offset, Proportion

from uresiduals.adapters.pymc.bambi_tables import designs, response_design
from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array
from uresiduals.fitting.comparable_rows import refuse_dependence_on_rows

_USE_CENTER = (
    "Use center() or scale(), write the numbers into the term, or make the column before the fit."
)


def response_part(model: Any) -> Any:
    (part,) = response_design(model).term.term.components
    return part


def values_of(part: Any, table: pd.DataFrame) -> Array:
    """One column or call of a formula. The fit's own call remembers what center() subtracted."""
    if not hasattr(part, "call"):
        return table[part.name].to_numpy()
    try:
        values = part.call.eval(table, part.env)
    except Exception as error:  # a formula is code, and can raise anything
        raise InputError(f"{part.name} cannot be computed from data: {error}") from None
    if isinstance(values, Offset):
        return np.broadcast_to(values.x, len(table))
    if isinstance(values, Proportion):
        return values.eval()
    return np.asarray(values.data if isinstance(values, CategoricalBox) else values)


def _predictor_parts(model: Any) -> list[Any]:
    matrices = [m for d in designs(model) for m in (d.common, d.group) if m is not None]
    terms = [term for matrix in matrices for term in matrix.terms.values()]
    sides = [getattr(term, side, term) for term in terms for side in ("expr", "factor")]
    return [part for side in sides for part in getattr(side, "components", ())]


def refuse_terms_of_the_whole_table(model: Any, old: pd.DataFrame, new: pd.DataFrame) -> None:
    response = response_part(model)
    parts = {f"The response {response.name}": response}
    parts |= {part.name: part for part in _predictor_parts(model)}
    for what, part in parts.items():
        if hasattr(part, "call"):
            used = [name for name in old.columns if name in part.var_names]
            refuse_dependence_on_rows(what, partial(values_of, part), old[used], new, _USE_CENTER)
