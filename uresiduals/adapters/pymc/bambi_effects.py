"""The group-specific terms of a Bambi model, and their standardised draws."""

from typing import Any

import numpy as np
import pandas as pd

from uresiduals.adapters.pymc.bambi_tables import components
from uresiduals.adapters.pymc.null_models import Effect
from uresiduals.adapters.pymc.sampled import Sampled, stacked
from uresiduals.conventions.validation import Array


def _hyperparameter(term: Any, name: str, sampled: Sampled) -> Array | None:
    """Its draws, or its fixed value, with axes for draws, groups and columns."""
    value = term.prior.args.get(name, 0.0 if name == "mu" else None)
    if hasattr(value, "args"):  # a prior of its own
        label = f"{term.alias or term.name}_{term.hyperprior_alias.get(name, name)}"
        if label not in sampled.posterior:
            return None
        return stacked(sampled.posterior[label], sampled.kept).reshape(sampled.count, 1, -1)
    return None if value is None else np.reshape(value, (1, 1, -1))


def _standardised(term: Any, sampled: Sampled) -> tuple[Array, Array] | None:
    """Draws by group and column, and each column's scale. Bambi keeps the effects themselves,
    whether it sampled them centred or not."""
    variable = sampled.posterior.get(term.alias or term.name)
    if variable is None or term.prior.name != "Normal":
        return None
    centre, scale = (_hyperparameter(term, name, sampled) for name in ("mu", "sigma"))
    if centre is None or scale is None:
        return None
    by_group = [dim for dim in variable.dims if dim.endswith("__factor_dim")]
    draws = stacked(variable.transpose(*by_group, ...), sampled.kept)
    draws = (draws.reshape(sampled.count, len(term.groups), -1) - centre) / scale
    return draws, np.broadcast_to(scale.mean(axis=(0, 1)), draws.shape[-1])


def effects_of(model: Any, sampled: Sampled, table: pd.DataFrame) -> list[Effect]:
    """Those of the mean, in the order of the formula. `table` has the fitted rows."""
    found = []
    mean = components(model)[model.family.likelihood.parent]
    for term in mean.group_specific_terms.values():
        codes = np.asarray(term.group_index)
        names = [name for part in term.term.factor.components for name in sorted(part.var_names)]
        names = [name for name in dict.fromkeys(names) if name in table.columns]
        if len(names) == 1 and table[names[0]].nunique() == len(np.unique(codes)):
            groups = table[names[0]].reset_index(drop=True)
        else:
            groups = pd.Series(np.asarray(term.groups)[codes], name=":".join(names))
        standardised = _standardised(term, sampled)
        for k, column in enumerate(np.reshape(term.predictor, (len(codes), -1)).T):
            effect = Effect(groups, codes, column.astype(float))
            if standardised is not None:
                draws, scales = standardised
                effect = effect._replace(draws=draws[..., k], scale=float(scales[k]))
            found.append(effect)
    return found
