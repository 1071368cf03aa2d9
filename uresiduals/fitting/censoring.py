"""A censoring time for every row, so that simulated responses are censored as the data were.

The data show the time only of the rows that it censored. For the others it is drawn, beyond the
row's own time, from the reverse Kaplan-Meier estimate (the conditional bootstrap of Davison and
Hinkley, 1997). It is drawn once, and the model is then conditional on those times.
"""

import zlib

import numpy as np

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.seeds import stream
from uresiduals.conventions.validation import Array, counted


def censored_rows(event: Array) -> Array:
    bad = ~np.isin(event, (0, 1))
    if bad.any():
        raise InputError(
            "event must be 1 where the event was seen and 0 where the time is censored, but it is "
            f"something else in {counted(int(bad.sum()), 'row')}; the first such value is "
            f"{event[bad][0]:g}."
        )
    return event == 0


def censoring_times(y: Array, censored: Array, columns: Array) -> Array:
    """Infinite for a row that would not have been censored.

    The draws depend on the rows' contents, y and `columns`, and not on their order.
    """
    times, ended = np.unique(y[censored], return_counts=True)
    ordered = np.sort(y)
    # At a tie the event comes first, so its row is no longer at risk of censoring.
    at_risk = len(y) - np.searchsorted(ordered, times, side="right") + ended
    staying = np.concatenate([[1.0], np.cumprod(1 - ended / at_risk)])

    uniform = np.empty(len(y))
    order = np.lexsort([*columns.T[:8].round(8), censored, y])
    uniform[order] = stream(0, "censoring", zlib.crc32(ordered.tobytes())).random(len(y))
    passed = np.searchsorted(times, y, side="right")
    drawn = np.searchsorted(-staying[1:], -uniform * staying[passed], side="left")
    return np.where(censored, y, np.append(times, np.inf)[np.maximum(drawn, passed)])
