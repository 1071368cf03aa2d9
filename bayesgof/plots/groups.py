"""Splitting the rows by a predictor, for plots that draw one curve for each part."""

import numpy as np
import pandas as pd

from bayesgof.plots.axis import Axis
from bayesgof.plots.panel import shortened
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import Predictor

# Dashes, from light to dark, so that the parts' order survives in grey.
LINE_STYLES = ((1.8, 2.4), (6.0, 3.0), (), (9.0, 2.5, 2.0, 2.5))


def value_label(axis: Predictor, value: float) -> str:
    rounded = round(value) if abs(value) >= 1000 else float(f"{value:.3g}")
    return f"{pd.Timestamp(value, unit='D'):%Y-%m-%d}" if axis.is_date else f"{rounded:g}"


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


def key_of(label: str, parts: int) -> str:
    """A part's label, short enough for all of them to stand in one row."""
    return shortened(label, 54 // parts - 3)


def spread_out(x: Array, axis: Axis, half_width: float) -> Array:
    """Tied values moved evenly apart, by up to this share of the axis."""
    steps = np.arange(len(x)) * 0.618034 % 1
    return axis.at(axis.share(x) + half_width * (2 * steps - 1))
