"""Whether the residuals of rows that are close in time, in a group or in space are alike."""

from typing import TYPE_CHECKING, Any

import numpy as np

from bayesgof.faults import groupings
from bayesgof.faults.dependence import time_of
from bayesgof.faults.protocol import View
from bayesgof.plots.axis import of_levels, of_residuals, of_whole_numbers, spanning
from bayesgof.plots.bands import shown_ranks, simultaneous_band, simultaneous_limit
from bayesgof.plots.on_axes import draw_on_axes
from bayesgof.plots.panel import (
    BLUE,
    DASHED,
    FLAG,
    GREY,
    Band,
    Line,
    Panel,
    Points,
    cells_of,
    level,
    points_by_band,
    segments,
    shortened,
)
from bayesgof.plots.subjects import Subject, subject_of
from uresiduals.conventions.errors import InputError
from uresiduals.conventions.seeds import RandomState
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import Predictor
from uresiduals.models.relevance import by_relevance
from uresiduals.models.residual_set import Residuals

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEWEST_PAIRS = 4
_MOST_SLOPES = 10
_MAP_CELLS = (40, 30)
_MAP_CUTS = (-1.3, -0.5, 0.5, 1.3)
_MAP_KEYS = {
    "below −1.3": BLUE,
    "−": "#8fc3e0",
    "near 0": "#dcdcdc",
    "+": "#f0b27f",
    "above 1.3": FLAG,
}


def _pooled(cell: Array, u: Array) -> Array:
    """One standard normal value for each cell, if the rows' are independent."""
    return np.bincount(cell, u) / np.sqrt(np.bincount(cell))


def _lagged(u: Array, time: Array, series: Array) -> tuple[Array, Array]:
    """The correlation at lags 1, 2, ... and its number of pairs. Rows at one time are pooled."""
    times, step = np.unique(time, return_inverse=True)
    keys, cell = np.unique(series.astype(np.int64) * len(times) + step, return_inverse=True)
    z, series = _pooled(cell, u - u.mean()), keys // len(times)
    found = []
    for lag in range(1, int(min(10 * np.log10(len(z)), len(z) / 3)) + 1):
        products = (z[lag:] * z[:-lag])[series[lag:] == series[:-lag]]
        if len(products) >= _FEWEST_PAIRS:
            found.append((products.mean() / np.mean(z**2), len(products)))
    correlations, pairs = np.reshape(found, (-1, 2)).T
    return correlations, pairs


def autocorrelation_panel(subject: Subject) -> Panel:
    residuals = subject.residuals.independent
    time, groups = time_of(residuals), residuals.structure.groups
    if time is None:
        raise InputError("An autocorrelation plot needs each row's time. Give it as time=.")
    where, unit = f"along {shortened(time.name, 20)}", ""
    correlations, pairs = _lagged(residuals.u, time.values, np.zeros(len(residuals)))
    if groups is not None:
        within = _lagged(residuals.u, time.values, groups.values)
        if within[1].size:
            (correlations, pairs), unit = within, f", within each {shortened(groups.name, 20)}"
    if not pairs.size:
        raise InputError(f"{time.name} has too few different values for an autocorrelation plot.")
    lags, reach = np.arange(1, len(pairs) + 1), simultaneous_limit(len(pairs)) / np.sqrt(pairs)
    outside, ends = np.abs(correlations) > reach, np.repeat(reach, 2)
    axis = of_whole_numbers(f"lag{unit}", 0.3, len(lags) + 0.7)
    return Panel(
        title=f"Autocorrelation {where}",
        where=where,
        caption=(
            f"The correlation of residuals that are 1, 2, ... steps of {time.name} apart. For "
            "independent rows, every point stays in the band."
        ),
        x=axis,
        y=spanning("autocorrelation", correlations, reach, -reach),
        marks=[
            Band(np.add.outer(lags, [-0.5, 0.5]).ravel(), -ends, ends),
            level(axis, 0.0),
            segments((lags, lags), (0.0, correlations), colour=GREY, width=1.2),
            *points_by_band(lags, correlations, outside, size=5.0),
        ],
        departs=bool(outside.any()),
    )


def _groups_of(
    residuals: Residuals, name: str | None, by: str | None = None
) -> tuple[Predictor, Array, Array]:
    """The groups, each row's code among those that occur, and their positions in the levels."""
    groups = residuals.structure.groups if name is None else groupings.named(residuals, name, by)
    if groups is None:
        raise InputError("A plot by group needs each row's group. Give it as groups=.")
    present, codes = np.unique(groups.values.astype(int), return_inverse=True)
    return groups, codes, present


def _sorted_groups(groups: Predictor, present: Array, z: Array, what: str, where: str) -> Panel:
    """Groups that differ only by chance give z the order statistics of a normal sample."""
    order, ranks = np.argsort(z), shown_ranks(len(z))
    (low, high), shown = simultaneous_band(len(z)), z[order][ranks - 1]
    outside = (shown < low) | (shown > high)
    names = [(groups.levels or ())[k] for k in present[order]]
    return Panel(
        title=f"Residuals {where}",
        where=where,
        caption=(
            f"The residuals' {what} in each {groups.name}, in standard errors and sorted. If the "
            "groups differ only by chance, every point stays in the band."
        ),
        x=of_levels(f"{shortened(groups.name, 24)} ({len(z):,} groups, sorted)", names),
        y=of_residuals(f"{shortened(what, 22)} / std. error", shown, low, high),
        marks=[
            Band(ranks - 1.0, low, high),
            Line(ranks - 1.0, (low + high) / 2, colour=GREY, width=0.8, dashes=DASHED),
            *points_by_band(ranks - 1.0, shown, outside, size=4.5 if len(z) < 60 else 3.0),
        ],
        departs=bool(outside.any()),
    )


def groups_panel(subject: Subject, name: str | None = None, by: str | None = None) -> Panel:
    residuals = subject.residuals.independent
    groups, codes, present = _groups_of(residuals, name, by)
    where = f"by {shortened(groups.name, 20)}"
    return _sorted_groups(groups, present, _pooled(codes, residuals.u), "mean", where)


def slopes_panel(subject: Subject, grouping: str | None = None) -> Panel:
    """Along the predictor whose slope differs most from group to group."""
    residuals = subject.residuals.independent
    (groups, codes, present), found = _groups_of(residuals, grouping), []
    within = np.sum(
        (residuals.u - (np.bincount(codes, residuals.u) / np.bincount(codes))[codes]) ** 2
    )
    u = residuals.u / np.sqrt(within / max(len(codes) - len(present), 1))
    candidates = [each for each in by_relevance(residuals) if len(each.levels or ()) <= 2]
    for axis in candidates[:_MOST_SLOPES]:
        x = axis.values - (np.bincount(codes, axis.values) / np.bincount(codes))[codes]
        squares = np.bincount(codes, x * x)
        varies = squares > 1e-10 * axis.values.var()
        if varies.sum() > 1:
            z = np.bincount(codes, x * u)[varies] / np.sqrt(squares[varies])
            found.append((np.sum(z**2 - 1) / np.sqrt(len(z)), axis.name, present[varies], z))
    if not found:
        raise InputError(f"No predictor varies within the groups of {groups.name}.")
    _, name, present, z = max(found, key=lambda each: each[0])
    where = f"by {shortened(groups.name, 14)}: slopes"
    return _sorted_groups(groups, present, z, f"slope along {name}", where)


def map_panel(subject: Subject) -> Panel:
    residuals = subject.residuals.independent
    if len(residuals.structure.space) < 2:
        raise InputError("A map needs each row's two coordinates. Give them as space=.")
    east, north = residuals.structure.space[:2]
    x, y = (spanning(each.name, each.values, is_date=each.is_date) for each in (east, north))
    cell, counts = cells_of(x.share(east.values), y.share(north.values), _MAP_CELLS)
    across, up = (np.bincount(cell, each.values) / counts for each in (east, north))
    shade = np.searchsorted(_MAP_CUTS, _pooled(cell, residuals.u))
    size = 7.0 if len(counts) < 150 else 5.2
    return Panel(
        title="Map of the residuals",
        where="on the map",
        caption=(
            "The residuals by place, pooled where rows are very close. For independent rows the "
            "colours mix at random, and each dark one takes a tenth; patches mean correlation."
        ),
        x=x,
        y=y,
        marks=[
            Points(across[shade == k], up[shade == k], colour=colour, size=size, label=label)
            for k, (label, colour) in enumerate(_MAP_KEYS.items())
        ],
    )


def autocorrelation(
    subject: Any, time: Any = None, *, groups: Any = None, ax: Any = None, rng: RandomState = None
) -> "Axes":
    """The residuals' correlation at each lag, within `groups` if there are any.

    `time` and `groups` are as in `check`, and a report keeps those that it was given. A lag is one
    step from an observed time to the next.

    Examples
    --------
    >>> import numpy as np, bayesgof
    >>> from matplotlib.figure import Figure
    >>> data = {"day": np.arange(100), "y": np.random.default_rng(0).normal(size=100).cumsum()}
    >>> model = bayesgof.fit("y ~ 1", data)
    >>> bayesgof.plots.autocorrelation(model, "day", ax=Figure().add_subplot()).get_title("left")
    'Autocorrelation along day'
    """
    found = subject_of(subject, rng, time=time, groups=groups)
    return draw_on_axes(found.flagged(autocorrelation_panel(found), View("autocorrelation")), ax)


def by_group(
    subject: Any, groups: Any = None, *, ax: Any = None, rng: RandomState = None
) -> "Axes":
    """Each group's mean residual over its standard error, sorted, in the band that chance gives.

    `groups` is as in `check`, and a report keeps those that it was given.

    Examples
    --------
    >>> import numpy as np, bayesgof
    >>> from matplotlib.figure import Figure
    >>> data = {"site": np.arange(100) % 10, "y": np.random.default_rng(0).normal(size=100)}
    >>> model = bayesgof.fit("y ~ 1", data)
    >>> bayesgof.plots.by_group(model, "site", ax=Figure().add_subplot()).get_xlabel()
    'site (10 groups, sorted)'
    """
    found = subject_of(subject, rng, groups=groups)
    return draw_on_axes(found.flagged(groups_panel(found), View("groups")), ax)


def residual_map(
    subject: Any, space: Any = None, *, ax: Any = None, rng: RandomState = None
) -> "Axes":
    """The residuals by place, where patches of one colour show correlation in space.

    `space` is a pair of coordinates as in `check`, and a report keeps those that it was given.

    Examples
    --------
    >>> import numpy as np, bayesgof
    >>> from matplotlib.figure import Figure
    >>> east, north, y = np.random.default_rng(0).normal(size=(3, 100))
    >>> model = bayesgof.fit("y ~ 1", {"east": east, "north": north, "y": y})
    >>> ax = bayesgof.plots.residual_map(model, ("east", "north"), ax=Figure().add_subplot())
    >>> ax.get_ylabel()
    'north'
    """
    found = subject_of(subject, rng, space=space)
    return draw_on_axes(found.flagged(map_panel(found), View("map")), ax)
