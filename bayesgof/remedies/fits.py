"""One model of the user's data, and how to fit it from its arguments."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesgof.faults.case import Case
from bayesgof.faults.weighing import Hypothesis, alternatives_of, weigh
from bayesgof.remedies.applying import Arguments
from uresiduals.conventions.validation import Array
from uresiduals.fitting.assembly import estimate
from uresiduals.fitting.call import Call
from uresiduals.fitting.fitted_model import FittedModel
from uresiduals.formulas.formula import Formula
from uresiduals.formulas.parsing import columns_of
from uresiduals.formulas.syntax import has_tilde
from uresiduals.models.origin import Origin
from uresiduals.models.residual_set import Residuals

_MANY_ROWS = 8_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """One model of the user's data."""

    origin: Origin
    set_aside: tuple[int, ...] = ()  # positions in the user's table
    residuals: Residuals  # along the predictors that the user offered
    model: FittedModel
    log_likelihood: float  # on the response's own scale
    penalty: float  # for its parameters
    is_exact: bool  # whether its fitted values are the responses, as nearly as those were recorded

    @property
    def arguments(self) -> Arguments:
        return self.origin.arguments

    @property
    def score(self) -> float:
        return self.log_likelihood - self.penalty

    @property
    def size(self) -> int:
        return self.model._model.parameter_count

    @property
    def is_slow(self) -> bool:
        """Whether its refits are costly enough to be screened first."""
        return len(self.residuals) > _MANY_ROWS or bool(self.model._model.info.dependence)

    @cached_property
    def case(self) -> Case:
        return Case(self.residuals)

    @cached_property
    def hypotheses(self) -> list[Hypothesis]:
        return weigh(alternatives_of(self.case))


def as_independent(arguments: Arguments) -> Arguments:
    formula = Formula.parse(arguments["formula"]).without_random()
    return {**arguments, "formula": str(formula), "serial": None, "reml": False}


def key_of(arguments: Arguments) -> tuple[object, ...]:
    """Arrays are left out, since no change touches them."""
    values = ({**Call._field_defaults, **arguments}[name] for name in Call._fields)
    return tuple(value if np.ndim(value) == 0 else None for value in values)


def columns_in_play(residuals: Residuals, origin: Origin) -> pd.DataFrame:
    """The user's table without the columns that no change can bring in: each refit copies it."""
    data = origin.data
    texts = [value for value in origin.arguments.values() if isinstance(value, str)]
    texts += [each.name for each in residuals.structure.columns]
    wanted = {name for name in data.columns if any(name in text for text in texts)}
    wanted.update(residuals.predictors.columns, (axis.name for axis in residuals.all_axes))
    wanted.update(
        name for text in texts if has_tilde(text) for name in columns_of(text, data.columns)
    )
    return data.loc[:, data.columns.isin(wanted)]


def refitted(
    arguments: Arguments, table: pd.DataFrame, names: dict[str, Any], kept: Array | None = None
) -> FittedModel:
    """A fit to the rows at the positions `kept`, or to all."""
    import patsy

    if kept is not None and len(kept) < len(table):
        table = table.iloc[kept]
        arguments = {name: v[kept] if np.ndim(v) == 1 else v for name, v in arguments.items()}
    return FittedModel.of(estimate(patsy.EvalEnvironment([names]), Call(**arguments), table))
