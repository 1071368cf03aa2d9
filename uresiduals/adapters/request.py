"""What the user asked to have checked, as the one value that the front doors pass inward."""

from dataclasses import dataclass, fields
from typing import Any

FAMILY = None  # that of the estimator's loss
FOLDS = 5


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Request:
    """The arguments of `residuals`, apart from `rng`."""

    model: Any = None
    y: Any = None
    dist: Any = None
    simulations: Any = None
    var_name: str | None = None
    X: Any = None
    family: str | None = FAMILY
    cv: Any = FOLDS
    exposure: Any = None
    offset: Any = None
    weights: Any = None
    data: Any = None
    predictors: Any = None
    time: Any = None
    groups: Any = None
    space: Any = None
    assume: str | None = None  # None leaves it to the model

    @property
    def keywords(self) -> list[str]:
        """The names of those that are not at their defaults."""
        return [
            each.name
            for each in fields(self)
            if each.name != "model" and not _is_default(getattr(self, each.name), each.default)
        ]


def _is_default(value: Any, default: Any) -> bool:
    return type(value) is type(default) and value == default
