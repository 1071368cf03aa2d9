"""What an adapter must supply."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from uresiduals.adapters import spelling
from uresiduals.adapters.request import Request
from uresiduals.conventions.errors import GofError
from uresiduals.models.adapted import Adapted
from uresiduals.models.origin import Origin


@dataclass(frozen=True, eq=False, kw_only=True)
class Adapter:
    """One source of models.

    Attributes
    ----------
    library : the name that its models carry in `Specification.library` and `Origin.library`
    takes : whether a request is for this adapter. It must not import the library.
    adapt : the residuals for a request and a seed
    keywords : the fields of `Request` that it accepts, beyond those that every model does
    refusals : for another keyword, an error's class and message, where the usual one would mislead
    is_learner : whether its models have features and predictions, and not a formula
    advice : spells a change to the arguments of `fit`, in one line
    code : spells the program that fits a repaired model
    """

    library: str
    takes: Callable[[Request], bool]
    adapt: Callable[[Request, int], Adapted]
    keywords: tuple[str, ...] = ()
    refusals: Mapping[str, tuple[type[GofError], str]] = field(default_factory=dict)
    is_learner: bool = False
    advice: Callable[[Mapping[str, Any], Origin], str] = spelling.advice
    code: Callable[[spelling.Refit, Origin], str] = spelling.code

    def __post_init__(self) -> None:
        known = {each.name for each in fields(Request)}
        if unknown := sorted({*self.keywords, *self.refusals} - known):
            raise ValueError(f"Request has no field for {self.library}'s keywords {unknown}.")
