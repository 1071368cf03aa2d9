"""One model under examination, with the working that several faults share."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bayesgof.faults.evidence.alternatives import Alternative
from bayesgof.faults.evidence.baseline import Baseline
from bayesgof.faults.evidence.count_likelihoods import positive_part
from bayesgof.faults.evidence.effect_tables import EffectTable, effect_tables
from bayesgof.faults.evidence.hazard_shifts import HazardShifts
from bayesgof.faults.evidence.resolution import RecordedValues
from bayesgof.faults.evidence.sandwich_shifts import SandwichShifts
from bayesgof.faults.evidence.shifts import Shifts
from uresiduals.adapters.table import adapter_of
from uresiduals.data.predictors import Predictor
from uresiduals.models.regression import Regression
from uresiduals.models.residual_set import Residuals


class Case:
    def __init__(self, residuals: Residuals) -> None:
        self.residuals = residuals
        self.specification = residuals.specification

    @cached_property
    def baseline(self) -> Baseline:
        return Baseline(self.residuals)

    @cached_property
    def independent(self) -> Baseline:
        """For judging spread and shape, where a coefficient for each subject would distort them."""
        residuals = self.residuals.independent
        return self.baseline if residuals is self.residuals else Baseline(residuals)

    @cached_property
    def shifts(self) -> Shifts:
        if (cox := self.residuals.cox) is not None:
            return HazardShifts(self.baseline, cox)
        return (SandwichShifts if self.residuals.is_mean_only else Shifts)(self.baseline)

    @cached_property
    def parts(self) -> dict[str | None, Shifts]:
        """The shifts of all the rows, under None, and of any part of them that has its own mean."""
        found: dict[str | None, Shifts] = {None: self.shifts}
        if (positive := positive_part(self.residuals)) is not None:
            found["positive values"] = Shifts(Baseline(positive))
        return found

    @cached_property
    def effect_tables(self) -> list[EffectTable]:
        return effect_tables(self.residuals)

    @cached_property
    def recorded(self) -> RecordedValues | None:
        y = self.residuals.response
        return None if y is None else RecordedValues.of(y)

    @property
    def regression(self) -> Regression | None:
        """The null model, if its rows are independent and its likelihood is known."""
        return self.residuals.info.regression

    @property
    def family(self) -> str | None:
        """The family's name, without what is wrapped around it."""
        family, origin = self.residuals.info.family, self.residuals.origin
        if family is None and origin is not None and not self.residuals.is_mean_only:
            return origin.arguments.get("family", "gaussian")  # a posterior's twin has the same
        return self.specification.family if family is None else family.plain.name

    @property
    def response(self) -> str | None:
        """The left side of the formula."""
        return None if self.specification.formula is None else self.specification.parsed().response

    @property
    def in_formula(self) -> list[str]:
        """The predictors that the formula reads."""
        return self.specification.parsed(self.residuals.predictors.columns).predictors

    @property
    def is_learner(self) -> bool:
        """Whether the model has features and predictions, and not a formula."""
        return adapter_of(self.specification.library).is_learner

    @property
    def is_out_of_sample(self) -> bool:
        """Whether each row was predicted by a model that had not seen it."""
        return self.specification.held_out or self.is_learner

    def axes_of(self, alternative: Alternative) -> list[Predictor]:
        residuals = self.parts[alternative.among].baseline.residuals
        by_name = {axis.name: axis for axis in residuals.all_axes}
        return [by_name[name] for name in alternative.predictors]

    def labels(self, positions: Sequence[int]) -> list[Any]:
        """What the user's table calls the rows at some positions; else those positions."""
        residuals = self.residuals
        positions = list(dict.fromkeys(positions))  # a row with a count has several residuals
        if residuals.labels is None:
            return list(positions)
        return residuals.labels[[int(np.argmax(residuals.rows == k)) for k in positions]].tolist()
