"""Which plots a repair has, and its figure."""

from typing import TYPE_CHECKING

from bayesgof.plots.before_after import effects_panel, pairs
from bayesgof.plots.overview import Plotter
from bayesgof.plots.panel import Panel

if TYPE_CHECKING:
    from bayesgof.plots.style import NotebookFigure
    from bayesgof.reports.repair_record import Repair


def fit_panels(repair: "Repair") -> list[Panel]:
    """Before and after in turn, or the one model's own plots if nothing was changed."""
    if not repair.steps:
        return Plotter(repair.before).panels()
    return [panel for pair in pairs(repair.before, repair.after) for panel in pair]


def effect_panels(repair: "Repair") -> list[Panel]:
    reading = repair._reading
    effects = reading.of_interest(repair.effects)
    if not repair.steps or effects.empty:
        return []
    with_rows = repair.effects_with_rows if repair.fix else None
    if with_rows is not None:
        with_rows = reading.of_interest(with_rows)
    return [effects_panel(effects, with_rows, repair.response, reading)]


def repair_figure(repair: "Repair") -> "NotebookFigure":
    from bayesgof.plots.drawing import figure_of

    if repair.answer is not None:
        return repair.before.plot()
    models = repair.before.subject
    if repair.steps:
        models = f"{repair._models()[0]}  →  {repair._repaired}"
    lines = [repair.headline, models, *filter(None, [repair.conclusion])]
    return figure_of(fit_panels(repair), lines, *effect_panels(repair))
