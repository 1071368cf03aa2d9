"""What a fault must supply, and the register of all faults."""

from typing import NamedTuple, Protocol, TypeVar

from bayesgof.faults.case import Case
from bayesgof.faults.changes import Change
from bayesgof.faults.evidence.alternatives import Alternative
from bayesgof.faults.needs import Need
from uresiduals.models.class_residuals import classes_of
from uresiduals.models.residual_set import Residuals


class View(NamedTuple):
    """A plot that shows a fault: its name in `plots.overview.DRAWINGS`, and what it runs along."""

    plot: str
    along: str | None = None
    by: str | None = None
    independent: bool = False  # whether it is of `Residuals.independent`, as a spread must be
    of_class: str | None = None  # for unordered classes, the one that is set against the rest


class Fault(Protocol):
    kind: str
    in_brief: str  # as in "that removed what looked like ..."
    weight: float  # its prior weight, which is rescaled over the faults that apply to a model

    @property
    def needs(self) -> tuple[Need, ...]:
        """What its alternatives require. It leaves out those whose need is unmet."""

    def alternatives(self, case: Case) -> list[Alternative]:
        """Each form that the fault may take in this model, with its evidence."""

    def effect(self, case: Case, alternative: Alternative, size: float) -> str:
        """What is wrong and by how much, in words."""

    def changes(self, case: Case, alternative: Alternative) -> list[Change]:
        """The changes to the model that might mend it, the most promising first."""

    def views(self, residuals: Residuals, predictors: tuple[str, ...]) -> list[View]:
        """The plots that may show it, the best first. Any that do not suit are left out."""


FAULTS: dict[str, Fault] = {}

_OF_THE_MEAN = ("mean", "interaction", "influence")
_OF_CLASSES = (*_OF_THE_MEAN, "dependence")
_BEYOND_THE_MEAN = "the spread, shape and correlation of the errors (only the mean is assumed)"
_OF_THE_HAZARD = (*_OF_THE_MEAN, "dependence", "proportionality")
_FREE_BASELINE = "the shape of the baseline hazard (a Cox model leaves it free)"

FaultClass = TypeVar("FaultClass", bound=type[Fault])


def register(fault: FaultClass) -> FaultClass:
    """A class decorator that adds a fault to every later diagnosis."""
    FAULTS[fault.kind] = fault()
    return fault


def faults_for(case: Case) -> list[Fault]:
    """Those that the model answers for."""
    if classes_of(case.residuals):
        return [fault for fault in FAULTS.values() if fault.kind in _OF_CLASSES]
    if case.residuals.cox is not None:
        return [fault for fault in FAULTS.values() if fault.kind in _OF_THE_HAZARD]
    is_mean_only = case.residuals.is_mean_only
    return [fault for fault in FAULTS.values() if fault.kind in _OF_THE_MEAN or not is_mean_only]


def not_checked(case: Case) -> tuple[str, ...]:
    """What could be wrong with the model and cannot be looked at, each with its reason."""
    unmet = tuple(
        str(need)
        for fault in faults_for(case)
        for need in fault.needs
        if not need.is_met(case) and need.could_be_wrong(case)
    )
    if case.residuals.cox is not None:
        return (_FREE_BASELINE, *unmet)
    return (_BEYOND_THE_MEAN, *unmet) if case.residuals.is_mean_only else unmet
