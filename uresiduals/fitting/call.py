"""What the user asked `fit` for."""

from typing import Any, NamedTuple


class Call(NamedTuple):
    """The arguments of `fit`, apart from the data."""

    formula: str
    family: str
    link: str | None
    dispersion: str
    weights: Any
    offset: Any
    exposure: Any
