"""What `fit` does for unordered classes: their coefficients' names, refusals and notes."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import counted
from uresiduals.families.base import Family
from uresiduals.families.multinomial import Multinomial
from uresiduals.fitting.call import Call
from uresiduals.models.multinomial_regression import MultinomialRegression

_ROWS_A_COEFFICIENT = 5  # with fewer, estimates are biased away from zero and intervals are rough


def coefficient_names(family: Family | None, columns: Iterable[str]) -> list[str]:
    """Those of some columns of the mean's design. Each class but the first has its own."""
    columns = list(columns)
    if not isinstance(family, Multinomial):
        return columns
    return [f"{label}: {column}" for label in family.labels[1:] for column in columns]


def refuse_options(call: Call, *, has_offset: bool, is_dependent: bool) -> None:
    one_term = "One number cannot say how far to move each class. Make it a term of the formula."
    robust = "Leave it out, and use with_robust_errors({}=...)."
    for is_given, option, advice in (
        (call.exposure is not None, "exposure", one_term),
        (call.offset is not None or has_offset, "offset", one_term),
        (call.serial is not None, "serial", robust.format("time")),
        (call.reml, "reml", "It is for a Gaussian model."),
        (is_dependent, "A random term", robust.format("groups")),
    ):
        if is_given:
            raise InputError(f"{option} does not go with the multinomial family. {advice}")


def rare_class_notes(model: MultinomialRegression) -> list[str]:
    size, family = model.designs[0].size, model.family
    rare = [
        f"{label} ({counted(int(count), 'row')})"
        for label, count in zip(family.labels, family.counts(model.y), strict=True)
        if count < _ROWS_A_COEFFICIENT * size
    ]
    if not rare:
        return []
    return [
        f"These classes have few rows for {counted(size, 'coefficient')} each, so their odds are "
        f"poorly known and their intervals are rough: {', '.join(rare)}."
    ]


def reference_note(reference: object) -> str:
    return f"Each coefficient is for the log odds of its class against {reference}."


def class_notes(model: MultinomialRegression, response: pd.DataFrame) -> list[str]:
    """`response` has the columns of the user's table that the left side reads."""
    labels = model.family.labels
    notes = [reference_note(labels[0])]
    declared: Any = response.iloc[:, 0].dropna() if response.shape[1] == 1 else None
    if declared is not None and declared.isin(labels).any():
        levels = getattr(declared.dtype, "categories", None)
        levels = declared.unique() if levels is None else levels
        if empty := [str(level) for level in levels if level not in labels]:
            notes.append(f"No fitted row is of the class {' or '.join(empty)}, so it is left out.")
    return notes + rare_class_notes(model)
