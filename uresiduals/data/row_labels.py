"""Matching a second pandas object to the rows that a model used.

Rows are matched by position, unless the labels show the same rows in another order.
"""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from uresiduals.conventions.errors import GofWarning, InputError
from uresiduals.conventions.validation import Array


def labels_of(table: Any) -> pd.Index | None:
    if isinstance(table, Mapping):
        return next((each.index for each in table.values() if isinstance(each, pd.Series)), None)
    return table.index if isinstance(table, pd.DataFrame | pd.Series) else None


def places_among(rows: Array, wanted: Array) -> Array:
    """Where each wanted position is in `rows`, or −1. A row that stands for several equal ones is
    in both several times, and its copies are matched in turn."""
    if (index := pd.Index(rows)).is_unique:
        return index.get_indexer(wanted)
    have, want = (
        pd.MultiIndex.from_arrays([each, pd.Series(each).groupby(each).cumcount()])
        for each in (rows, wanted)
    )
    return have.get_indexer(want)


def in_order_of(labels: pd.Index | None, given: Any, what: str, rows: Array | None = None) -> Any:
    """`given` without its labels, reordered so that it has the rows of `labels` at the positions
    `rows`, or throughout if it has no others."""
    if isinstance(given, Mapping):
        first = labels_of(given) if labels is None else labels
        return {name: in_order_of(first, each, what, rows) for name, each in given.items()}
    index = labels_of(given)
    if labels is None or index is None:
        return given
    order = np.arange(len(index))
    places = order.copy() if rows is None or len(index) == len(labels) else rows
    if len(places) == len(labels) > 0 and places.max() < len(index):
        order[places] = _positions(labels, index, places, what)
    return given.iloc[order].reset_index(drop=True)


def _positions(labels: pd.Index, index: pd.Index, places: Array, what: str) -> Array:
    if index[places].equals(labels) or index.nlevels != labels.nlevels:
        return places
    repeats = labels[~pd.Index(places).duplicated()].has_duplicates
    if repeats != index.has_duplicates or not labels.isin(index).all():
        return places
    # The labels 0, 1, 2, ... may be the rows' own, or only what pandas gives to any new table.
    if repeats or index.equals(pd.RangeIndex(len(index))):
        raise InputError(
            f"{what} has the row labels of the model's data in another order, so its rows could be "
            "matched by label or by position. Take it from the table that was fitted, or give "
            "arrays to match by position."
        )
    warnings.warn(
        f"{what} was matched to the model's data by its row labels, which are in another order. "
        "To match by position, give arrays.",
        GofWarning,
        stacklevel=2,
    )
    return index.get_indexer(labels)
