"""The effects of a repair for unordered classes: the change in the probability of each."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from bayesgof.reports.repair_effects import Effects


def _on(predictor: str, name: str) -> str:
    return f"{predictor} on {name}"


def joined(by_class: Mapping[str, "Effects"]) -> "Effects":
    """One table, in which a predictor reads as in "income on bus"."""

    def table(field: str) -> pd.DataFrame | None:
        parts = [
            part.assign(predictor=[_on(each, name) for each in part.predictor])
            for name, effects in by_class.items()
            if (part := getattr(effects, field)) is not None
        ]
        return pd.concat(parts, ignore_index=True) if parts else None

    def predictors(field: str) -> tuple[str, ...]:
        return tuple(
            _on(each, name)
            for name, effects in by_class.items()
            for each in getattr(effects.reading, field)
        )

    first = next(iter(by_class.values()))
    return first._replace(
        table=table("table"),
        with_rows=table("with_rows"),
        response="probability",
        reading=first.reading._replace(
            nuisance=predictors("nuisance"),
            turning=predictors("turning"),
            in_parts=predictors("in_parts"),
            in_products=predictors("in_products"),
        ),
        notes=list(dict.fromkeys(note for each in by_class.values() for note in each.notes)),
    )
