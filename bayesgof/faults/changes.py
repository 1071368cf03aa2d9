"""A change to a model, as a value. `remedies` applies and scores it; `diagnosis` prints it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from uresiduals.formulas.formula import Form

_SMALL_GAIN, _LARGE_GAIN = 0.005, 0.05  # a row: from explaining 1% and 10% of the residual variance
_FEW_ROWS = 200  # with fewer, a large gain for each row is still little evidence


def nearly_all_of(gain: float, n: int) -> float:
    """What a plainer model of n rows must gain, to be preferred to one that gains this much.

    That is four fifths. But a change can gain so much, as a wider family does, that a fifth is
    still a gross fault. And with many rows, even more than a fifth may be too little to matter.
    """
    little = min(gain / 5, _LARGE_GAIN * max(n, _FEW_ROWS))
    return gain - max(little, _SMALL_GAIN * n)


@dataclass(frozen=True, kw_only=True)
class Change:
    """What to change, and its words. One that has only words cannot be tried, only suggested."""

    words: str  # completes the sentence "Try ..."
    cost: float = 1.0  # in log likelihood: what it must gain beyond the price of its parameters
    is_unusual: bool = False  # then it must clearly beat every usual change
    options: Mapping[str, Any] = field(default_factory=dict)  # arguments of `fit`
    response: str | None = None  # a new left side for the formula
    forms: tuple[Form, ...] = ()  # in place of those columns' present forms in the mean
    terms: tuple[str, ...] = ()  # added to the mean
    in_place_of: tuple[str, ...] = ()  # terms to take out, if the mean has them
    period: tuple[str, float] | None = None  # a column along which the terms repeat, and when
    product: tuple[Form, Form] | None = None  # the forms are for a column that the mean lacks
    random: str | None = None  # a term to add; one for the same groups is extended instead
    intercept: bool = False
    dispersion: tuple[Form, ...] = ()
    set_aside: tuple[int, ...] = ()  # positions in the user's table
    without_offset: bool = False
    is_outline: bool = False  # of the other changes, for a model that cannot be refitted with them
    remark: str | None = None  # a sentence to follow the advice

    @property
    def can_be_tried(self) -> bool:
        edits = (self.options, self.response, self.forms, self.terms, self.product, self.random)
        return any([*edits, self.intercept, self.dispersion, self.set_aside])


def outline(words: str) -> Change:
    return Change(words=words, is_outline=True)
