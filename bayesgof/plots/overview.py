"""The one figure of a diagnosis: flagged panels first, then the standard views."""

from collections.abc import Callable
from functools import partial
from textwrap import wrap
from typing import Any

from bayesgof.diagnosis.result import Diagnosis
from bayesgof.faults.protocol import View
from bayesgof.plots.along import against
from bayesgof.plots.evidence_bars import evidence
from bayesgof.plots.mixture_density import density
from bayesgof.plots.quantiles import worm
from bayesgof.plots.style import INK, NotebookFigure, literal
from bayesgof.plots.subjects import views_of

Panel = Callable[..., Any]  # draws on ax=

_MOST_PANELS = 6
PANEL_SIZE = (4.2, 3.2)


def _suspected(diagnosis: Diagnosis) -> list[str]:
    """The axes, the most suspect first."""
    ranked = [name for each in diagnosis._evidence for name in each.predictors]
    return list(dict.fromkeys([*ranked, *(axis.name for axis in diagnosis.residuals.axes)]))


def _against(diagnosis: Diagnosis, view: View) -> tuple[str, Panel]:
    description = f"Residuals against {view.along}"
    if view.by is not None:
        description += f", by {view.by}"
    return description, partial(against, diagnosis, view.along, by=view.by)


def _worm(diagnosis: Diagnosis, view: View) -> tuple[str, Panel]:
    return "Worm plot of the residuals", partial(worm, diagnosis)


def _density(diagnosis: Diagnosis, view: View) -> tuple[str, Panel]:
    in_mixture = {axis.name for axis in diagnosis._mixture_residuals.axes}
    given = next((name for name in _suspected(diagnosis) if name in in_mixture), None)
    return "The mixture's density of the residuals", partial(density, diagnosis, given)


def _evidence(diagnosis: Diagnosis, view: View) -> tuple[str, Panel]:
    return "Evidence by kind and predictor", partial(evidence, diagnosis)


DRAWINGS = {"against": _against, "worm": _worm, "density": _density, "evidence": _evidence}


def panels(diagnosis: Diagnosis) -> dict[str, Panel]:
    """Each panel by a description of it, in order."""
    chosen = [view for finding in diagnosis.findings for view in views_of(diagnosis, finding)]
    standard = [View("worm"), View("density"), View("evidence")]
    for name in _suspected(diagnosis):
        if len({*chosen, *standard}) < _MOST_PANELS:
            chosen.append(View("against", along=name))
    return dict(DRAWINGS[view.plot](diagnosis, view) for view in [*chosen, *standard])


def overview(diagnosis: Diagnosis) -> NotebookFigure:
    drawings = list(panels(diagnosis).values())
    columns = 2 if len(drawings) == 4 else 3
    rows = -(-len(drawings) // columns)
    figure = NotebookFigure(
        (PANEL_SIZE[0] * columns, PANEL_SIZE[1] * rows + 0.8), layout="constrained"
    )
    for k, draw in enumerate(drawings, start=1):
        draw(ax=figure.add_subplot(rows, columns, k))
    lines = [diagnosis.headline, diagnosis.subject, *diagnosis._finding_lines()[1:2]]
    heading = "\n".join(
        literal(part, 200) for line in lines for part in wrap(line, 46 * columns)[:2]
    )
    figure.suptitle(heading, x=0.01, ha="left", fontsize=11, color=INK)
    figure.get_layout_engine().set(w_pad=0.1, h_pad=0.1)  # type: ignore[call-arg, union-attr]
    return figure
