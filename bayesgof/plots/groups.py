"""Splitting the rows by a predictor, for plots that draw one curve for each part."""

import numpy as np
import pandas as pd

from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import Predictor

# From light to dark, so that order survives in grey.
LINE_STYLES = (":", "--", "-", "-.")


def value_label(axis: Predictor, value: float) -> str:
    return f"{pd.Timestamp(value, unit='D'):%Y-%m-%d}" if axis.is_date else f"{value:.3g}"


def split(axis: Predictor, rows: Array, parts: int = 3) -> dict[str, Array]:
    """Masks over `rows`: the commonest levels of a factor, or ranges of about equal size."""
    values = axis.values[rows]
    if axis.levels is not None:
        counts = np.bincount(values.astype(int))
        common = np.sort(np.argsort(-counts, kind="stable")[: len(LINE_STYLES)])
        return {axis.levels[k]: values == k for k in common if counts[k]}
    part = (axis.ranks[rows] * parts).astype(int)
    masks = [part == k for k in np.unique(part)]
    ends = [(value_label(axis, values[m].min()), value_label(axis, values[m].max())) for m in masks]
    return {" to ".join(dict.fromkeys(pair)): mask for pair, mask in zip(ends, masks, strict=True)}
