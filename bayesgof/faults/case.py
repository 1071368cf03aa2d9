"""One model under examination, with the working that several faults share."""

from functools import cached_property

from bayesgof.faults.evidence.alternatives import Alternative
from bayesgof.faults.evidence.baseline import Baseline
from bayesgof.faults.evidence.count_likelihoods import positive_counts
from bayesgof.faults.evidence.shifts import Shifts
from bayesgof.mixture.factor import BayesFactor
from uresiduals.data.predictors import Predictor
from uresiduals.models.residual_set import Residuals


class Case:
    def __init__(self, residuals: Residuals) -> None:
        self.residuals = residuals
        self.notes: list[str] = []  # what the faults had to leave out
        self.mixture: BayesFactor | None = None  # once it has been run

    @cached_property
    def baseline(self) -> Baseline:
        return Baseline(self.residuals)

    @cached_property
    def shifts(self) -> Shifts:
        return Shifts(self.baseline)

    @cached_property
    def parts(self) -> dict[str | None, Shifts]:
        """The shifts of all the rows, under None, and of any part of them that has its own mean."""
        found: dict[str | None, Shifts] = {None: self.shifts}
        if (positive := positive_counts(self.residuals)) is not None:
            found["positive counts"] = Shifts(Baseline(positive))
        return found

    def axes_of(self, alternative: Alternative) -> list[Predictor]:
        residuals = self.parts[alternative.among].baseline.residuals
        by_name = {axis.name: axis for axis in residuals.axes}
        return [by_name[name] for name in alternative.predictors]
