"""How a response was recorded: to what resolution, and with which values repeated."""

from typing import NamedTuple

import numpy as np

from uresiduals.conventions.validation import Array


class RecordedValues(NamedTuple):
    values: Array  # distinct, in order
    counts: Array
    resolution: float  # the step of a grid that holds every value; 0 if there is none

    @classmethod
    def of(cls, y: Array) -> "RecordedValues":
        values, counts = np.unique(y, return_counts=True)
        return cls(values, counts, _resolution(values))

    @property
    def is_whole(self) -> bool:
        return self.resolution == 1 and float(self.values[0]).is_integer()


def _resolution(values: Array) -> float:
    gaps = np.diff(values)
    gaps = gaps[gaps > 1e-11 * np.abs(values).max()]
    if not gaps.size:
        return 0.0
    least = gaps.min()
    for step in (least, least / 2, *(10.0 ** np.arange(np.floor(np.log10(least)), -9, -1))[:3]):
        steps = gaps / step
        if steps.max() < 1e7 and np.abs(steps - np.rint(steps)).max() < 1e-4:
            return float(f"{step:.8g}")
    return 0.0
