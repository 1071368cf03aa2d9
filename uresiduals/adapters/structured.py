"""Reads the keywords `time`, `groups` and `space`, each given as column names or as arrays."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import MIN_ROWS
from uresiduals.data.structure import Structure, as_coordinate, as_groups
from uresiduals.models.adapted import Adapted
from uresiduals.models.capabilities import Sequential
from uresiduals.models.effects import HasEffects
from uresiduals.models.residual_set import Residuals

_MOST_COORDINATES = 3
_MOST_GROUPINGS = 10


def _coordinates(space: Any) -> list[Any]:
    if isinstance(space, pd.DataFrame):
        columns = [column for _, column in space.items()]
    elif isinstance(space, list | tuple) and len(space) <= _MOST_COORDINATES:
        columns = list(space)
    elif np.ndim(space) == 2:
        columns = list(np.transpose(space))
    else:
        columns = [space]
    if not 0 < len(columns) <= _MOST_COORDINATES:
        raise InputError('space= takes up to three coordinates, as in space=("east", "north").')
    return columns


def grouping_columns(groups: Any) -> list[Any]:
    """Each grouping in `groups=`."""
    if isinstance(groups, pd.DataFrame):
        columns = [column for _, column in groups.items()]
    elif isinstance(groups, list | tuple) and _holds_columns(groups):
        columns = list(groups)
    else:
        columns = [groups]
    if not columns:
        raise InputError('groups= is empty. Name a column, or several as in ["site", "item"].')
    return columns


def _holds_columns(groups: Sequence[Any]) -> bool:
    """One label for each row would repeat some of them, and names of columns do not."""
    if all(isinstance(each, str) for each in groups):
        return len(groups) < MIN_ROWS or len(set(groups)) == len(groups) <= _MOST_GROUPINGS
    return len(groups) <= _MOST_GROUPINGS and any(np.ndim(each) == 1 for each in groups)


def _structure(adapted: Adapted, time: Any, groups: Any, space: Any) -> Structure:
    structure = adapted.residuals.structure
    if time is not None:
        structure = replace(structure, time=as_coordinate(adapted.column(time, "time"), "time"))
    if groups is not None:
        named = [as_groups(adapted.column(each, "groups")) for each in grouping_columns(groups)]
        if len({each.name for each in named}) < len(named):
            named = [
                replace(each, name=f"groups {k}") if each.name == "groups" else each
                for k, each in enumerate(named, start=1)
            ]
        own = structure.groupings if isinstance(adapted.residuals.null_model, HasEffects) else ()
        structure = replace(structure, groups=None, more_groups=()).with_groupings([*named, *own])
    if space is not None:
        columns = [adapted.column(each, "space") for each in _coordinates(space)]
        columns = [
            column.rename(f"coordinate {k}") if column.name == "space" else column
            for k, column in enumerate(columns, start=1)
        ]
        structure = replace(structure, space=tuple(as_coordinate(c, "space") for c in columns))
    return structure


def with_structure(adapted: Adapted, *, time: Any, groups: Any, space: Any) -> Adapted:
    """A keyword that is None keeps what the residuals already have."""
    if time is None and groups is None and space is None:
        return adapted
    residuals: Residuals = adapted.residuals
    if adapted.source is None and residuals.origin is not None:
        adapted = adapted._replace(source=residuals.origin.data)
    structure = _structure(adapted, time, groups, space)
    residuals = replace(residuals, structure=structure)
    model = residuals.null_model
    if time is not None and structure.time is not None and isinstance(model, Sequential):
        model = model.ordered_by(structure.time.values)
        residuals = replace(residuals, null_model=model, bounds=model.bounds())
    return adapted._replace(residuals=residuals)
