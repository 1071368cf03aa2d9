"""A PyMC model and its posterior draws."""

from typing import Any

import numpy as np
import pandas as pd
from pytensor.graph import ancestors

from uresiduals.adapters.pymc import (
    convergence,
    indexed_effects,
    null_models,
    observed,
    posterior_average,
)
from uresiduals.adapters.pymc.evaluation import uncompiled
from uresiduals.adapters.pymc.graphs import Response, family_of
from uresiduals.adapters.pymc.posterior_average import Scored
from uresiduals.adapters.pymc.sampled import Sampled, stacked
from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array, counted
from uresiduals.models.adapted import Adapted
from uresiduals.models.null_model import Specification
from uresiduals.models.residual_set import Residuals

_MANY_EFFECTS = 10


def potential_notes(model: Any) -> list[str]:
    """Nothing says whether a Potential is a prior or a part of the likelihood."""
    if not model.potentials:
        return []
    names = ", ".join(potential.name for potential in model.potentials)
    return [
        f"The residuals leave out the model's Potential terms ({names}). That is right for a "
        "prior or a constraint. If one truncates, censors or weights the data, another model than "
        "yours was checked: write it with pm.Truncated, pm.Censored or pm.CustomDist."
    ]


def without_fitted(found: Scored) -> Scored:
    """Shrunken effects leave residuals that rise with the fitted value even in a true model."""
    note = "The model may have group effects, so nothing was tested along the fitted value."
    return found._replace(fitted=None, notes=(*found.notes, note))


def from_predictive(y: Array, sampled: Sampled) -> Scored:
    """The residuals where idata holds posterior predictive draws alone."""
    simulated = sampled.predictive()
    assert simulated is not None
    return posterior_average.ranked(y, simulated, "idata has no posterior")


def _has_group_effects(model: Any, rv: Any, draws: dict[Any, Array]) -> bool:
    """Whether the response depends on many effects, or on a few that share an unknown prior."""
    free = set(model.free_RVs)

    def unknowns(graph: Any) -> int:
        return len(free & set(ancestors([graph])))

    for node in ancestors([rv], blockers=[*free, *(set(model.observed_RVs) - {rv})]):
        size = draws[node][0].size if node in draws else 0
        if size > _MANY_EFFECTS or (size > 2 and unknowns(node) > 1):
            return True
        # Effects that are written as a scale times standard normals show only when indexed.
        indexed = node.owner and type(node.owner.op).__name__.startswith("AdvancedSubtensor")
        if indexed and node.owner.inputs[1].dtype != "bool" and unknowns(node.owner.inputs[0]) > 1:
            return True
    return False


def _response(
    model: Any, rv: Any, data: observed.Data, draws: dict[Any, Array], count: int
) -> Response:
    values = data.values[rv].astype(float)
    known = {holder: each for holder, each in data.values.items() if holder is not rv}
    distribution = rv
    if type(rv.owner.op).__name__ == "PartialObservedRV":
        # PyMC could not split the distribution, and keeps it whole behind a mask.
        distribution = rv.owner.inputs[0]
        mask = observed.seen_mask(model, rv)
        assert mask is not None
        values = np.full(mask.shape, np.nan)
        values[mask] = data.values[rv]
    reached = set(ancestors([distribution], blockers=[*model.free_RVs, *known]))
    lacking = [free.name for free in model.free_RVs if free in reached and free not in draws]
    if lacking:
        raise InputError(f"idata has no draws of {', '.join(lacking)}. Is it from this model?")
    name = observed.written_name(model, rv)
    return Response.of(name, distribution, values, draws, count=count, known=known)


@uncompiled()
def adapt(model: Any, idata: Any, var_name: str | None, seed: int) -> Adapted:
    rv = observed.variable(model, var_name)
    data = observed.as_sampled(model, idata)
    y = data.values[rv].astype(float).ravel()
    sampled = Sampled.of(idata, rv.name, len(y))
    posterior = sampled.posterior
    family = family_of(rv)
    draws = {
        free: stacked(posterior[free.name], sampled.kept)
        for free in model.free_RVs
        if free.name in posterior
    }
    response = None
    if posterior:
        response = _response(model, rv, data, draws, sampled.count)
        family = response.family
        found = posterior_average.on_fitted_rows(response, sampled, seed)
        if found.flexible or _has_group_effects(model, rv, draws):
            found = without_fitted(found)
    else:
        found = from_predictive(y, sampled)

    notes = [*found.notes, *potential_notes(model)]
    if data.changed:
        notes.append(
            f"The model's data ({', '.join(data.changed)}) changed after sampling. The rows that "
            "were checked are those that it was fitted to, as idata recorded them."
        )
    mask = observed.seen_mask(model, rv)
    total = len(y) if mask is None else mask.size
    rows = np.arange(total) if mask is None else np.flatnonzero(mask)
    if len(rows) < total:
        notes.append(
            f"PyMC imputed the response in {counted(total - len(rows), 'row')} of {total:,}, "
            "which cannot be checked."
        )
    table: pd.DataFrame = observed.columns(model, rv, data, total)
    known = {holder: each for holder, each in data.values.items() if holder is not rv}
    indexed = list(indexed_effects.Graph(model, rv, known, draws, total).effects())
    for each in indexed:  # an index is a label, and never a number to smooth along
        if each.groups.name in table.columns:
            table[each.groups.name] = each.groups.astype("category")
    effects = [
        each._replace(
            groups=each.groups.iloc[rows], codes=each.codes[rows], column=each.column[rows]
        )
        for each in indexed
    ]
    residuals = Residuals(
        bounds=found.bounds,
        predictors=table.iloc[rows].reset_index(drop=True),
        rows=rows,
        response=y,
        fitted=found.fitted,
        specification=Specification(family=f"PyMC {family}", library="pymc"),
        remarks=tuple(notes),
        null_model=null_models.null_model(response, effects, seed),
        structure=null_models.structure_of(effects),
    )
    residuals = convergence.annotated(residuals, idata, [free.name for free in model.free_RVs])
    return Adapted(residuals=residuals, source_rows=total)
