"""A random term's effects: their QQ plot, and their trend along a predictor."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from bayesgof.faults.evidence.effect_patterns import stray_groups
from bayesgof.faults.evidence.effect_tables import FEWEST_GROUPS, EffectTable
from bayesgof.faults.protocol import View
from bayesgof.plots.axis import of_residuals, spanning
from bayesgof.plots.bands import shown_ranks, simultaneous_band
from bayesgof.plots.on_axes import draw_on_axes
from bayesgof.plots.panel import (
    DASHED,
    FLAG,
    GREY,
    Band,
    Line,
    Mark,
    Names,
    Panel,
    Points,
    points_by_band,
    shortened,
)
from bayesgof.plots.subjects import Subject, axis_named, subject_of
from uresiduals.conventions.errors import InputError, unknown_name
from uresiduals.conventions.seeds import RandomState

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 1_000
_CLEARLY_STRAY = np.log(10)


def _panel(table: EffectTable) -> Panel:
    n, scores = len(table), table.scores
    order, normal = np.argsort(scores), np.empty(n)
    normal[order] = special.ndtri((np.arange(n) + 0.5) / n)
    shown, (lower, upper) = order[shown_ranks(n) - 1], simultaneous_band(n)
    outside = (scores[shown] < lower) | (scores[shown] > upper)
    marks: list[Mark] = [
        Band(normal[shown], lower, upper),
        Line(normal[shown], normal[shown], colour=GREY, width=0.8, dashes=DASHED),
        *points_by_band(normal[shown], scores[shown], outside, size=4.5 if n < 60 else 3.0),
    ]
    strays = stray_groups(table)
    if has_strays := strays.log_ratio > _CLEARLY_STRAY:
        x, y, labels = normal[strays.groups], scores[strays.groups], table.labels
        names = [shortened(labels[k], 18) for k in strays.groups]
        marks += [Points(x, y, colour=FLAG, size=5.0), Names(x, y, names)]
    name, what = shortened(table.name, 20), "effects" if table.along is None else "slopes"
    return Panel(
        title=f"Random {what} of {name}",
        where=f"in the {what} of {name}",
        caption=(
            f"The estimated {table.what} of {table.name}, one for each group, standardised and "
            "sorted beside normal quantiles. A correct model keeps them all in the band; a step "
            "means two clumps. Any stray group is labelled."
        ),
        x=spanning("normal quantile", normal),
        y=of_residuals(f"standardised {what[:-1]}", scores, lower, upper),
        marks=marks,
        departs=bool(outside.any() or has_strays),
    )


def effects_panel(subject: Subject, view: View) -> Panel:
    """Of the grouping `view.along`, and of its slopes along `view.by`.

    Without `view.by`, it is of the first effect that leaves its band, or else of the first.
    """
    tables = subject.effect_tables
    if not tables:
        raise InputError(
            f"A plot of random effects needs a random term with at least {FEWEST_GROUPS} groups, "
            "whose variance is clearly above zero."
        )
    name = tables[0].name if view.along is None else view.along
    own = [table for table in tables if table.name == name]
    if not own:
        raise unknown_name("grouping", name, list(dict.fromkeys(each.name for each in tables)))
    panels = [_panel(table) for table in own if view.by in (None, table.along)]
    if not panels:
        raise InputError(f"The model has no random slope along {view.by} for {name} to plot.")
    return next((panel for panel in panels if panel.departs), panels[0])


def effects_against_panel(subject: Subject, view: View) -> Panel:
    """The levels of the grouping `view.by`, along their averages of the predictor `view.along`."""
    levels = (each for each in subject.effect_tables if each.along is None)
    table = next((each for each in levels if each.name == view.by), None)
    if table is None:
        raise InputError(f"The model has no random level for {view.by} to plot.")
    axis = axis_named(subject.residuals, view.along)
    shown = np.linspace(0, len(table) - 1, min(len(table), _MOST_POINTS)).astype(int)
    x, y = table.averages(axis.values)[shown], table.scores[shown]
    ends, name = np.array([x.min(), x.max()]), shortened(table.name, 14)
    return Panel(
        title=f"Effects of {name} along {shortened(axis.name, 14)}",
        where=f"in the effects of {name}",
        caption=(
            f"The standardised effect of each {table.name}, along its average {axis.name}. A "
            "correct model leaves no trend; a slope means that the slopes within and between the "
            "groups differ."
        ),
        x=spanning(f"group's average {shortened(axis.name, 20)}", x, is_date=axis.is_date),
        y=of_residuals("standardised effect", y),
        marks=[
            Line(ends, np.zeros(2), colour=GREY, width=0.8, dashes=DASHED),
            Points(x, y, size=4.5 if len(x) < 60 else 3.0),
        ],
    )


def random_effects(
    subject: Any,
    groups: str | None = None,
    *,
    slope: str | None = None,
    ax: Any = None,
    rng: RandomState = None,
) -> "Axes":
    """A QQ plot of a random term's effects, in a band, with stray groups labelled.

    `groups` names the term's grouping, by default the first. `slope` picks the slopes along that
    predictor. Without it the plot is of the levels, unless only the slopes leave their band.

    Examples
    --------
    >>> import numpy as np, bayesgof
    >>> from matplotlib.figure import Figure
    >>> rng, site = np.random.default_rng(0), np.arange(200) % 20
    >>> data = {"site": site, "y": rng.normal(size=20)[site] + rng.normal(size=200)}
    >>> model = bayesgof.fit("y ~ 1 + (1 | site)", data)
    >>> bayesgof.plots.random_effects(model, ax=Figure().add_subplot()).get_title("left")
    'Random effects of site'
    """
    found = subject_of(subject, rng)
    panel = effects_panel(found, View("effects", along=groups, by=slope))
    view = View("effects", along=groups or found.effect_tables[0].name)
    return draw_on_axes(found.flagged(panel, view), ax)
