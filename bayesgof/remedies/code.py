"""The Python that fits a repaired model: its rows, then the call as its adapter spells it."""

from typing import NamedTuple

import pandas as pd

from bayesgof.remedies.applying import Arguments
from uresiduals.adapters.spelling import Refit
from uresiduals.adapters.table import adapter_of
from uresiduals.fitting.fitted_model import FittedModel
from uresiduals.formulas.literals import literal
from uresiduals.models.origin import Origin


class Source(NamedTuple):
    """How the code gets from the table named data to the rows that the model was given."""

    query: str | None = None
    has_labels: bool = True  # whether that table has the model's row labels


def _selection(set_aside: tuple[int, ...], data: pd.DataFrame, source: Source) -> list[str]:
    """Rows that were set aside are left out by label, where that is unambiguous."""
    statements, table = [], "data"
    if source.query is not None:
        statements, table = [f"kept = data.query({literal(source.query)})"], "kept"
    if not set_aside:
        return statements
    labels = data.index[list(set_aside)].tolist()
    are_plain = data.index.is_unique and all(isinstance(label, str | int) for label in labels)
    if source.has_labels and are_plain:
        return [*statements, f"kept = {table}.drop(index={labels!r})"]
    positions = f"np.delete(np.arange(len({table})), {list(set_aside)})"
    return [*statements, f"kept = {table}.iloc[{positions}]"]


def code_for(
    model: FittedModel,
    arguments: Arguments,
    set_aside: tuple[int, ...],
    origin: Origin,
    source: Source,
) -> str:
    selection = tuple(_selection(set_aside, origin.data, source))
    refit = Refit(model=model, arguments=arguments, set_aside=set_aside, selection=selection)
    return adapter_of(origin.library).code(refit, origin)
