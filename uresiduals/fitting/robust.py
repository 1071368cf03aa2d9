"""Robust standard errors for a result of `fit`."""

from typing import Any

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array
from uresiduals.data.structure import as_coordinate, as_groups
from uresiduals.models.adapted import Adapted
from uresiduals.models.regression import Regression
from uresiduals.models.sandwich import CLUSTERED, SERIAL, RobustErrors


def errors_asked_for(adapted: Adapted, *, groups: Any, time: Any) -> RobustErrors:
    """Clusters allow for any correlation within them, and so for that in time too."""
    rows = adapted.residuals.rows
    if adapted.residuals.info.regression is None:
        raise InputError(
            "This model has a random term or serial correlation, and its own errors allow for that."
        )
    if groups is not None:
        is_pair = isinstance(groups, list | tuple) and len(groups) <= 2
        columns = [adapted.column(each, "groups") for each in (groups if is_pair else [groups])]
        return RobustErrors(kind=CLUSTERED, rows=rows, groups=tuple(map(as_groups, columns)))
    if time is not None:
        along = as_coordinate(adapted.column(time, "time"), "time")
        return RobustErrors(kind=SERIAL, rows=rows, time=along)
    return RobustErrors(kind="HC3", rows=rows)


def robust_covariance(model: Regression, errors: RobustErrors) -> Array:
    """Of θ."""
    bread = model.covariance()
    meat = errors.score_covariance(model.row_scores(), model.leverage(), model.designs[0].rank)
    return bread @ meat @ bread
