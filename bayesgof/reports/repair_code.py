"""The Python that fits a repaired model: its rows, then the call as its adapter spells it."""

from typing import NamedTuple

import pandas as pd

from bayesgof.remedies.candidates import Fit
from uresiduals.adapters.spelling import Refit
from uresiduals.adapters.table import adapter_of
from uresiduals.formulas.literals import literal
from uresiduals.models.origin import Origin


class Source(NamedTuple):
    """How the code gets from the table named data to the rows that the model was given."""

    query: str | None = None
    has_labels: bool = True  # whether that table has the model's row labels


def _selection(fit: Fit, data: pd.DataFrame, source: Source) -> list[str]:
    """Rows that were set aside are left out by label, where that is unambiguous."""
    statements, table = [], "data"
    if source.query is not None:
        statements, table = [f"kept = data.query({literal(source.query)})"], "kept"
    if not fit.set_aside:
        return statements
    labels = data.index[list(fit.set_aside)].tolist()
    are_plain = data.index.is_unique and all(isinstance(label, str | int) for label in labels)
    if source.has_labels and are_plain:
        return [*statements, f"kept = {table}.drop(index={labels!r})"]
    positions = f"np.delete(np.arange(len({table})), {list(fit.set_aside)})"
    return [*statements, f"kept = {table}.iloc[{positions}]"]


def code_for(fit: Fit, origin: Origin, source: Source) -> str:
    refit = Refit(
        model=fit.model,
        arguments=fit.arguments,
        set_aside=fit.set_aside,
        selection=tuple(_selection(fit, origin.data, source)),
    )
    return adapter_of(origin.library).code(refit, origin)
