"""The average residual in bins of a predictor, for a model that answers for its mean alone."""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesgof.faults.protocol import View
from bayesgof.plots.axis import of_predictor, of_residuals
from bayesgof.plots.bands import tail_for_each
from bayesgof.plots.groups import LINE_STYLES, PART_COLOURS, key_of, split, spread_out
from bayesgof.plots.panel import Band, Line, Mark, Panel, boxes, cloud, level, segments, shortened
from bayesgof.plots.subjects import Subject, axis_named
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import Predictor
from uresiduals.models.clustering import Clustering

_FEWEST_BINS, _MOST_BINS = 3, 12


class _Bins(NamedTuple):
    places: Array
    means: Array
    errors: Array  # the standard error of each mean


def _binned(predictor: Predictor, u: Array, rows: Array, clustering: Clustering) -> _Bins:
    x = predictor.values[rows]
    count = int(np.clip(len(rows) ** (1 / 3), _FEWEST_BINS, _MOST_BINS))
    keys = x
    if predictor.is_numeric and len(np.unique(x)) > count:
        keys = np.searchsorted(np.quantile(x, np.arange(1, count) / count), x)
    members = [rows[keys == key] for key in np.unique(keys)]

    def error(some: Array) -> float:
        shares = np.zeros((len(u), 1))
        shares[some, 0] = (u[some] - u[some].mean()) / len(some)
        # As in the evidence, never less than if the rows were independent and alike.
        return float(np.sqrt(max(clustering.covariance(shares)[0, 0], 1 / len(some))))

    return _Bins(
        places=np.array([np.median(predictor.values[some]) for some in members]),
        means=np.array([u[some].mean() for some in members]),
        errors=np.array([error(some) for some in members]),
    )


def means_panel(subject: Subject, view: View) -> Panel:
    residuals = subject.residuals
    predictor, u = axis_named(residuals, view.along), residuals.u
    x, axis = predictor.values, of_predictor(predictor, residuals.specification.formula)
    every, clustering = np.arange(len(u)), Clustering.of(residuals)
    where = f"{'along' if predictor.is_numeric else 'by'} {shortened(predictor.name, 20)}"
    parts, what = {"": every}, "average"
    if view.by is not None:
        parts = split(axis_named(residuals, view.by), every)
        where += f", by {shortened(view.by, 14)}"
        what = f"average in each part of {view.by}"
    binned = {name: _binned(predictor, u, every[rows], clustering) for name, rows in parts.items()}
    tail = tail_for_each(sum(len(bins.places) for bins in binned.values()))
    reach = -special.stdtrit(max(clustering.count - 1, 1), tail)
    bands: list[Mark] = []
    lines: list[Mark] = []
    for k, (name, bins) in enumerate(binned.items()):
        limit, opacity = reach * bins.errors, 0.2 if view.by is None else 0.11
        if predictor.is_numeric:
            bands.append(Band(bins.places, -limit, limit, opacity=opacity))
            line = Line(bins.places, bins.means, width=2.0)
        else:
            left = bins.places - 0.36 + 0.72 * k / len(parts)
            right = left + 0.72 / len(parts)
            bands.append(boxes(left, right, -limit, limit, opacity=opacity))
            line = segments((left, right), (bins.means, bins.means), width=2.2)
        if view.by is not None:
            key = key_of(name, len(parts))
            line = line._replace(colour=PART_COLOURS[k], dashes=LINE_STYLES[k], label=key)
        lines.append(line)
    if not predictor.is_numeric:
        x = spread_out(x, axis, 0.3 / abs(axis.limits[1] - axis.limits[0]))
    y_axis = of_residuals("Pearson residual", u)
    return Panel(
        title=f"Residuals {where}",
        where=where,
        caption=(
            f"The residuals against {predictor.name}, with their {what}. If the mean is right, "
            "each line stays in its band."
        ),
        x=axis,
        y=y_axis,
        marks=[
            *cloud(x, u, axis, y_axis),
            *bands,
            level(axis, 0.0),
            *lines,
            *subject.named_rows(residuals, x, u),
        ],
        departs=any((np.abs(b.means) > reach * b.errors).any() for b in binned.values()),
    )
