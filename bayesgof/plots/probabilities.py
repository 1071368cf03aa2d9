"""The calibration curve: the share of successes beside the model's probability, in bins."""

from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesgof.faults.protocol import View
from bayesgof.plots.axis import LINEAR, ROOT, is_skewed, of_predictor, spanning
from bayesgof.plots.bands import envelope
from bayesgof.plots.groups import split
from bayesgof.plots.on_axes import draw_on_axes
from bayesgof.plots.panel import BLUE, Band, Line, Panel, boxes, points_by_band, segments, shortened
from bayesgof.plots.subjects import Subject, axis_named, subject_of
from uresiduals.conventions.seeds import RandomState
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import FITTED, Predictor, tie_rounding

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BINS = 16


def _bins(along: Predictor, trials: float) -> Array:
    """Each row's bin: of equal counts, or with many rows nearer to equal widths."""
    count = int(np.clip(np.sqrt(trials) / 2.5, 3, _MOST_BINS))
    if along.levels is not None or len(np.unique(along.values)) <= count:
        return np.unique(along.values, return_inverse=True)[1]
    position = along.ranks
    if trials > 2_000 and along.name == FITTED:
        position = (position + (along.values - along.values.min()) / np.ptp(along.values)) / 2
    return np.unique((position * count).astype(int), return_inverse=True)[1]


def _crossed(first: Predictor, second: Predictor) -> Predictor:
    """A level for each part of one predictor within each part of the other."""
    rows = np.arange(len(first.values))
    codes = np.full(len(rows), np.nan)
    levels: list[str] = []
    for (one, some), (other, others) in product(
        *(split(each, rows).items() for each in (first, second))
    ):
        if (some & others).any():
            codes[some & others] = len(levels)
            levels.append(f"{shortened(one, 7)}, {shortened(other, 7)}")
    if np.isnan(codes).any():  # a factor's rarer levels
        codes, levels = np.nan_to_num(codes, nan=len(levels)), [*levels, "(other)"]
    return Predictor(f"{first.name}, {second.name}", codes, tuple(levels))


def calibration_panel(subject: Subject, view: View) -> Panel:
    residuals, replicates = subject.residuals, subject.replicates
    p = replicates.probabilities
    along = Predictor(FITTED, tie_rounding(p))
    if view.along not in (None, "fitted", FITTED):
        along = axis_named(residuals, view.along)
    if view.by is not None:
        along = _crossed(axis_named(residuals, view.along), axis_named(residuals, view.by))
    trials = np.broadcast_to(replicates.units, p.shape)
    bins = _bins(along, trials.sum())
    totals = np.bincount(bins, trials)
    x, expected = (np.bincount(bins, trials * values) / totals for values in (along.values, p))

    def angles(y: Array) -> Array:
        """The scale on which a share has much the same variance everywhere."""
        return np.arcsin(np.sqrt(np.bincount(bins, y) / totals))

    limits = envelope(replicates.of(angles), least_error=0.45 / np.sqrt(totals))
    low, high = np.sin(np.clip(limits, 0, np.pi / 2)) ** 2
    observed = np.bincount(bins, replicates.y) / totals
    outside = (observed < low - 1e-12) | (observed > high + 1e-12)
    scale = ROOT if np.median(p) < 0.1 and is_skewed(p) else LINEAR
    if along.name == FITTED:
        axis = spanning("the model's probability", x, scale=scale)
    else:
        axis = of_predictor(along, residuals.specification.formula)
        if along.is_numeric:
            axis = spanning(axis.name, x, scale=axis.scale, is_date=along.is_date)
    if along.levels is None and len(x) > 1:
        band = Band(x, low, high, label="95% band")
        line = Line(x, expected, colour=BLUE, width=1.1, label="model")
    else:
        left, right = (axis.at(axis.share(x) + side * 0.3 / (len(x) + 1)) for side in (-1, 1))
        band = boxes(left, right, low, high, label="95% band")
        line = segments((left, right), (expected, expected), colour=BLUE, width=1.1, label="model")
    joined = [Line(x, observed, width=1.2, label="data")] if along.levels is None else []
    where = f"{'along' if along.is_numeric else 'by'} {shortened(along.name, 22)}"
    return Panel(
        title="Calibration" if along.name == FITTED else f"Calibration {where}",
        where="in the calibration" if along.name == FITTED else where,
        caption=(
            "The share of successes in groups of similar rows, beside the model's probability. A "
            "correct model keeps every point in the band."
        ),
        x=axis,
        y=spanning("observed share", observed, low, high, scale=scale),
        marks=[band, line, *joined, *points_by_band(x, observed, outside, size=5.0)],
        departs=bool(outside.any()),
    )


def calibration(
    subject: Any,
    predictor: str | None = None,
    *,
    of_class: Any = None,
    ax: Any = None,
    rng: RandomState = None,
) -> "Axes":
    """For a binary or binomial response, the share of successes against the model's probability.

    The rows are binned by that probability, or by `predictor`. If the model is right, every point
    stays in the band 95% of the time. For unordered classes, `of_class` names the one to show.

    Examples
    --------
    >>> import numpy as np, bayesgof
    >>> from matplotlib.figure import Figure
    >>> x, noise = np.random.default_rng(0).logistic(size=(2, 200))
    >>> model = bayesgof.fit("y ~ x", {"x": x, "y": 1 * (x > noise)}, family="binomial")
    >>> bayesgof.plots.calibration(model, ax=Figure().add_subplot()).get_title("left")
    'Calibration'
    """
    found, view = subject_of(subject, rng, predictor), View("calibration", along=predictor)
    if of_class is not None:
        view = view._replace(of_class=str(of_class))
        panel = calibration_panel(found.of_class(str(of_class)), view).of_class(str(of_class))
        return draw_on_axes(found.flagged(panel, view), ax)
    return draw_on_axes(found.flagged(calibration_panel(found, view), view), ax)
