"""The data on the response's own scale, with the model's mean and the band for single rows."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import special

from bayesgof.faults import scales
from bayesgof.faults.protocol import View
from bayesgof.plots.axis import LINEAR, LOG, ROOT, Axis, Scale, is_skewed, of_predictor, spanning
from bayesgof.plots.groups import spread_out
from bayesgof.plots.on_axes import draw_on_axes
from bayesgof.plots.panel import Band, Line, Mark, Panel, Points, boxes, cloud, segments, shortened
from bayesgof.plots.probabilities import calibration_panel
from bayesgof.plots.replicates import Replicates
from bayesgof.plots.subjects import Subject, axis_named, subject_of
from uresiduals.conventions.errors import InputError
from uresiduals.conventions.seeds import RandomState
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import FITTED, Predictor

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ENDS = np.array([0.025, 0.975])
_EXACT_PLACES, _BINS = 80, 16
_ROWS_FOR_A_BAND, _ROWS_FOR_A_MEAN = 5, 25
_MAX_TOTAL_VARIATION = 6.0  # of a smooth curve, as a multiple of its range
_NODES, _NODE_WEIGHTS = special.roots_hermitenorm(9)
_HALF_WIDTH = 0.36


class Expected(NamedTuple):
    """The model's mean and the ends of its band, at some places along an axis."""

    x: Array
    mean: Array
    low: Array
    high: Array


def _back_transformed(replicates: Replicates, values: Array) -> Array:
    """Undo the formula's transform. Far outside the data its inverse means nothing."""
    scale, y = replicates.scale, replicates.y
    if scale is scales.PLAIN:
        return values
    low = y.min() / 2 if scale.template.startswith(("I(", "np.sqrt")) else y.min() - np.ptp(y)
    return scale.back(np.clip(values, low, y.max() + np.ptp(y)))


def _has_own_mean(replicates: Replicates) -> bool:
    """Whether the fitted value is the mean of the response as it is drawn."""
    is_known = replicates.residuals.fitted is not None and replicates.scale is scales.PLAIN
    return is_known and not replicates.is_timed


def _by_exact_quantiles(
    replicates: Replicates, along: Predictor, x: Array, axis: Axis
) -> Expected | None:
    """From the model's own quantiles, if its distribution is a function of `along` alone."""
    residuals, model = replicates.residuals, replicates.residuals.info.regression
    if model is None or replicates.is_timed:
        return None
    if along.name != FITTED and len(residuals.encoded) > 1:
        return None
    order = np.argsort(x, kind="stable")
    for part in (*model.eta, model.weights):
        if (
            len(part) > 1
            and np.abs(np.diff(part[order])).sum() > _MAX_TOTAL_VARIATION * np.ptp(part) + 1e-9
        ):
            return None
    shares = axis.share(x[order])
    picks = shares.searchsorted(np.linspace(shares[0], shares[-1], _EXACT_PLACES))
    rows = order[np.unique(picks.clip(0, len(x) - 1))]
    *eta, weights = (part if len(part) == 1 else part[rows] for part in (*model.eta, model.weights))

    def quantiles(levels: Array) -> Array:
        values = model.family.quantile(levels[:, None] + np.zeros(len(rows)), eta, weights)
        return _back_transformed(replicates, values / weights if model.family.discrete else values)

    mean = model.fitted[rows]
    if not _has_own_mean(replicates):
        mean = _NODE_WEIGHTS @ quantiles(special.ndtr(_NODES)) / _NODE_WEIGHTS.sum()
    low, high = np.sort(quantiles(_ENDS), axis=0)
    return Expected(x[rows], mean, low, high)


def _bins(along: Predictor, x: Array, least: int) -> list[Array]:
    """The rows of each bin. Bins are smaller towards the ends, where the axis is emptier."""
    if along.levels is not None:
        return [np.flatnonzero(x == each) for each in np.unique(x)]
    count = int(np.clip(len(x) / least / 1.5, 1, _BINS))
    reach = -special.ndtri(min(0.5, max(least / len(x), 0.003)))
    edges = np.quantile(x, special.ndtr(np.linspace(-reach, reach, count - 1)))
    which = np.searchsorted(edges, x, side="right")
    return [np.flatnonzero(which == each) for each in np.unique(which)]


def _by_simulation(replicates: Replicates, along: Predictor, x: Array, axis: Axis) -> Expected:
    """From the pooled replicates of the rows in each bin, moved along the bin's own trend."""
    simulated, fitted = replicates.first / replicates.units, replicates.residuals.fitted
    centres = simulated.mean(axis=0) if fitted is None or replicates.is_timed else fitted
    position = along.values if along.name == FITTED else axis.share(x)
    # Along the fitted value the mean is known, unless each row is censored at its own time.
    is_known = along.name == FITTED and not replicates.is_timed
    bins, found = _bins(along, x, _ROWS_FOR_A_BAND if is_known else _ROWS_FOR_A_MEAN), []
    for k, rows in enumerate(bins):
        rows = rows[np.argsort(x[rows], kind="stable")]
        offset, slope = position[rows] - position[rows].mean(), 0.0
        if np.ptp(position[rows]) > 0:
            slope = offset @ centres[rows] / (offset @ offset)
        picks = [0 if k == 0 else len(rows) // 2, -1 if k == len(bins) - 1 else len(rows) // 2]
        for pick in dict.fromkeys(np.mod(picks, len(rows))):
            values = simulated[:, rows] + slope * (offset[pick] - offset)
            values = _back_transformed(replicates, values.clip(simulated.min(), simulated.max()))
            mean = values.mean()
            if _has_own_mean(replicates):
                mean = centres[rows].mean() + slope * offset[pick]
            found.append([x[rows[pick]], mean, *np.quantile(values, _ENDS)])
    return Expected(*np.array(found).T)


def _response_scale(y: Array) -> Scale:
    above = y[y > y.min()]
    if y.min() < 0 or len(above) < 2 or not is_skewed(above) or np.median(y) > y.max() / 2:
        return LINEAR
    return LOG if y.min() > 0 and y.max() > 100 * y.min() else ROOT


def _model_marks(expected: Expected, along: Predictor) -> tuple[Band, Line]:
    x, mean, low, high = expected
    if along.levels is None:
        return Band(x, low, high, label="95% band"), Line(x, mean, label="model's mean")
    left, right = x - _HALF_WIDTH, x + _HALF_WIDTH
    return (
        boxes(left, right, low, high, label="95% band"),
        segments((left, right), (mean, mean), label="model's mean"),
    )


def prediction_panel(subject: Subject, view: View, y_scale: Scale | None = None) -> Panel:
    residuals, replicates = subject.residuals, subject.replicates
    if residuals.cox is not None or residuals.is_cox_on_new_rows:
        raise InputError("A Cox model predicts no time to draw. Its plot is of survival curves.")
    if replicates.is_binary and view.along is None and len(residuals.encoded) != 1:
        return calibration_panel(subject, view)
    if replicates.is_binary:  # every band would run from 0 to 1
        return calibration_panel(
            subject, view._replace(along=axis_named(residuals, view.along).name)
        )
    along, y = (
        axis_named(residuals, view.along),
        _back_transformed(replicates, replicates.y / replicates.units),
    )
    name = replicates.name if np.all(replicates.units == 1) else f"{replicates.name} / weight"
    name = "share of successes" if replicates.has_trials else shortened(name, 22)
    recorded = f"{name}, as censored" if replicates.is_timed else name
    y_scale = y_scale or _response_scale(y)
    if along.name == FITTED:
        x = _back_transformed(replicates, along.values)
        axis = spanning(
            f"fitted {name}", x, scale=ROOT if y_scale is LOG and x.min() <= 0 else y_scale
        )
    else:
        x, axis = along.values, of_predictor(along, residuals.specification.formula)
    caption = "About 95% of the points should be in the band, evenly about the line."
    behind: list[Mark] = []
    if replicates.can_simulate:
        expected = _by_exact_quantiles(replicates, along, x, axis) or _by_simulation(
            replicates, along, x, axis
        )
        band, line = _model_marks(expected, along)
        behind, front = [band], [line]
        reach = np.clip([expected.low, expected.high], y.min() - np.ptp(y), y.max() + np.ptp(y))
        # Off a linear scale, a band that nears or passes zero would leave no room for the data.
        y_axis = spanning(
            recorded, y, reach if y_scale is LINEAR else reach[reach >= y.min() / 5], scale=y_scale
        )
    else:
        caption = "There is no band, since only the model's residuals and fitted values were kept."
        front, y_axis = _fitted_alone(replicates, along, x), spanning(name, y, scale=y_scale)
    if along.levels is not None:
        x = spread_out(x, axis, 0.7 * _HALF_WIDTH / np.ptp(axis.limits))
    return Panel(
        title="The data and the model",
        where="in the data",
        caption=f"The data on their own scale, with what the model expects. {caption}",
        x=axis,
        y=y_axis,
        marks=[*behind, *cloud(x, y, axis, y_axis), *front, *subject.named_rows(residuals, x, y)],
    )


def _fitted_alone(replicates: Replicates, along: Predictor, x: Array) -> list[Any]:
    fitted = replicates.residuals.fitted
    if fitted is None:
        return []
    rows = np.argsort(x)[np.linspace(0, len(x) - 1, min(len(x), 500)).astype(int)]
    values, label = (
        _back_transformed(replicates, fitted[rows]),
        "fitted value (no band is available)",
    )
    if along.name == FITTED or (along.is_numeric and len(replicates.residuals.encoded) == 1):
        return [Line(x[rows], values, label=label)]
    return [Points(x[rows], values, size=3.0, is_diamond=True, label=label)]


def prediction(
    subject: Any, predictor: str | None = None, *, ax: Any = None, rng: RandomState = None
) -> "Axes":
    """The data against a predictor or "fitted", with the model's mean and 95% band for a row.

    A log or a power of the response in the formula is undone. With several predictors, the mean
    and the band are over the rows near each value of this one. A binary response is shown as in
    `calibration`.

    Examples
    --------
    >>> import numpy as np, bayesgof
    >>> from matplotlib.figure import Figure
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 100))
    >>> model = bayesgof.fit("np.log(y) ~ x", {"x": x, "y": np.exp(3 + (x + noise) / 5)})
    >>> bayesgof.plots.prediction(model, "x", ax=Figure().add_subplot()).get_ylabel()
    'y'
    """
    found = subject_of(subject, rng, predictor)
    return draw_on_axes(prediction_panel(found, View("prediction", along=predictor)), ax)
