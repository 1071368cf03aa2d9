"""What a fault needs from a model or from the user before it can be looked for."""

from collections.abc import Callable
from dataclasses import dataclass

from bayesgof.faults.case import Case
from uresiduals.models.null_model import Linearised


@dataclass(frozen=True, kw_only=True)
class Need:
    """One condition for checking a fault, or a part of one.

    Attributes
    ----------
    what : what goes unchecked without it. Reports join these with commas, so it has none.
    reason : the keyword that would meet it, or what the model lacks
    is_met : whether the check can be made
    could_be_wrong : False where there is nothing to get wrong, and so nothing to list
    """

    what: str
    reason: str
    is_met: Callable[[Case], bool]
    could_be_wrong: Callable[[Case], bool] = lambda case: True

    def __str__(self) -> str:
        return f"{self.what} ({self.reason})"


def _is_measured(case: Case) -> bool:
    """Whether the response is known, and is neither a count nor binary."""
    return case.recorded is not None and not (case.baseline.counts or case.baseline.binary)


RESPONSE = Need(
    what="the scale and type of the response",
    reason="needs its values",
    is_met=lambda case: case.residuals.response is not None,
)
LIKELIHOOD = Need(
    what="a transformation of the response",
    reason="needs a likelihood that can be refitted",
    is_met=lambda case: case.residuals.info.has_likelihood,
    could_be_wrong=_is_measured,
)
DESIGN = Need(
    what="rows that decide the fit",
    reason="needs the model's design matrix",
    is_met=lambda case: isinstance(case.residuals.null_model, Linearised),
    could_be_wrong=lambda case: case.specification.estimated and not case.specification.held_out,
)
