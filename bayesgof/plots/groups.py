"""Splitting the rows by a predictor, for plots that draw one curve for each part."""

import numpy as np
import pandas as pd

from bayesgof.plots.axis import Axis
from bayesgof.plots.panel import shortened
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import Predictor

# Dashes, from light to dark, so that the parts' order survives in grey.
LINE_STYLES = ((1.8, 2.4), (6.0, 3.0), (), (9.0, 2.5, 2.0, 2.5))
# Okabe and Ito's orange, green and purple, and a dark grey.
PART_COLOURS = ("#e69f00", "#009e73", "#cc79a7", "#444444")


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
    labels = [" to ".join(dict.fromkeys(pair)) for pair in ends]
    if len(masks) > 1 and " to " in labels[0]:
        labels[0] = f"≤ {ends[0][1]}"
    if len(masks) > 1 and " to " in labels[-1]:
        labels[-1] = f"≥ {ends[-1][0]}"
    return dict(zip(labels, masks, strict=True))


def key_of(label: str, parts: int) -> str:
    """A part's label, short enough for all of them to stand in one row."""
    return shortened(label, {2: 22, 3: 17, 4: 11}.get(parts, 40))


def spread_out(x: Array, axis: Axis, half_width: float) -> Array:
    """Tied values moved evenly apart, by up to this share of the axis."""
    steps = np.arange(len(x)) * 0.618034 % 1
    return axis.at(axis.share(x) + half_width * (2 * steps - 1))
