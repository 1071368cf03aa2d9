"""A Bambi model's response beside its posterior mean."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from uresiduals.adapters import new_rows
from uresiduals.adapters.pymc import bambi_terms
from uresiduals.adapters.pymc.bambi_families import TWINS
from uresiduals.adapters.pymc.bambi_responses import response_term
from uresiduals.adapters.pymc.bambi_tables import components
from uresiduals.conventions.validation import Array
from uresiduals.data.structure import Structure, as_groups
from uresiduals.models import expectations
from uresiduals.models.expectations import Expectations

# Families that `fit` lacks, each with one of ours whose response is measured in the same way
_ALIKE = {
    "laplace": "gaussian",
    "exponential": "gamma",
    "weibull": "gamma",
    "hurdle_lognormal": "gamma",
}
_WITH_TRIALS = ("binomial", "beta_binomial", "zero_inflated_binomial")


def of(model: Any, y: Array, means: Array | None, table: pd.DataFrame) -> Expectations | str:
    name = model.family.name
    if response_term(model).is_censored:
        return "a censored response has no observed mean"
    if means is None:
        return expectations.NO_MEAN
    family = TWINS[name].family if name in TWINS else _ALIKE.get(name)
    if name not in _WITH_TRIALS:
        return expectations.of_means(family, y, means)
    trials = bambi_terms.values_of(bambi_terms.response_part(model), table)[:, 1]
    return expectations.of_means(family, y / trials, means / trials, trials)


def on_new_rows(
    model: Any, y: Array, means: Array | None, table: pd.DataFrame, groups: list[list[str]]
) -> Expectations | str:
    """With the model's groups and its offset, which the calibration allows for."""
    found = of(model, y, means, table)
    if isinstance(found, str):
        return found
    columns = [new_rows.levels_in(table, tuple(names)) for names in groups]
    structure = Structure().with_groupings(as_groups(c) for c in columns if c.nunique() > 1)
    found = replace(found, structure=structure)
    parent = model.family.likelihood.parent
    if model.family.link[parent].name != found.working.link:
        return found
    return replace(found, offset=_offset(model, table))


def _offset(model: Any, table: pd.DataFrame) -> Array:
    common = components(model)[model.family.likelihood.parent].design.common
    total = np.zeros(len(table))
    for term in () if common is None else common.terms.values():
        if term.kind == "offset":
            total += np.ravel(term.eval_new_data(table))
    return total
