"""The columns and rows behind a Bambi model."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import as_table


def components(model: Any) -> dict[str, Any]:
    """Each parameter of the response, by name. Bambi has renamed this attribute."""
    return model.parameters if hasattr(model, "parameters") else model.components


def designs(model: Any) -> list[Any]:
    return [each.design for each in components(model).values() if hasattr(each, "design")]


def response_design(model: Any) -> Any:
    return components(model)[model.family.likelihood.parent].design.response


class Columns(NamedTuple):
    response: list[str]
    predictors: list[str]
    factors: list[str]  # the predictors that are taken as categories
    groups: list[list[str]]  # the columns of each grouping factor, however it is spelled
    as_fitted: pd.DataFrame  # their values when the model was made, without the dropped rows

    @classmethod
    def of(cls, model: Any) -> "Columns":
        matrices = [m for d in designs(model) for m in (d.common, d.group) if m is not None]
        response = response_design(model)
        kept = {name: column for m in (response, *matrices) for name, column in m.data.items()}

        def columns_of(piece: Any) -> list[str]:
            return sorted(name for name in piece.var_names if name in kept)

        predictors, factors, groups = [], [], []
        for term in (term for matrix in matrices for term in matrix.terms.values()):
            predictors += columns_of(getattr(term, "expr", term))
            if hasattr(term, "factor"):
                groups.append(columns_of(term.factor))
                predictors += groups[-1]
                factors += groups[-1]
            for part in getattr(getattr(term, "expr", term), "components", ()):
                # A call such as I(x > 0) is a category too, but x is not.
                plain = not hasattr(part, "call") or part.name.startswith(("C(", "T(", "S("))
                if part.kind == "categoric" and plain:
                    factors += columns_of(part)
        return cls(
            response=columns_of(response.term),
            predictors=list(dict.fromkeys(predictors)),
            factors=list(dict.fromkeys(factors)),
            groups=groups,
            as_fitted=as_table(kept, "The model's data"),
        )

    @property
    def used(self) -> list[str]:
        return list(dict.fromkeys(self.response + self.predictors))

    def rows_in(self, table: pd.DataFrame) -> Array | None:
        """The positions of the fitted rows; None if the table, which Bambi shares, has changed."""
        if not set(self.used) <= set(table.columns):
            return None
        rows = np.flatnonzero(table[self.used].notna().all(axis=1))
        now = table[self.used].iloc[rows].to_numpy(object)
        return rows if np.array_equal(now, self.as_fitted[self.used].to_numpy(object)) else None
