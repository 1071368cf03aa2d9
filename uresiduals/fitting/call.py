"""What the user asked `fit` for."""

from typing import Any, NamedTuple

BY_ROW = ("weights", "offset", "exposure", "event")  # each is a column's name, a number or an array
FORMULAS = ("formula", "dispersion", "zero_inflation", "hurdle")
OPTIONS = (
    "zero_inflation",
    "hurdle",
    "truncated",
    "floor",
    "ceiling",
    "event",
    "rounding",
    "serial",
    "reml",
)


class Call(NamedTuple):
    """The arguments of `fit`, apart from the data."""

    formula: str
    family: str = "gaussian"
    link: str | None = None
    dispersion: str = "~ 1"
    weights: Any = None
    offset: Any = None
    exposure: Any = None
    zero_inflation: str | None = None
    hurdle: str | None = None
    truncated: bool = False
    floor: float | None = None
    ceiling: float | None = None
    event: Any = None
    rounding: float | None = None
    serial: str | None = None
    reml: bool = False
    ties: str | None = None

    def options(self) -> dict[str, Any]:
        """Those of `OPTIONS` that are switched on."""
        given = {name: getattr(self, name) for name in OPTIONS}
        return {
            name: value for name, value in given.items() if value is not None and value is not False
        }
