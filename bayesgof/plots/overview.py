"""The one figure of a diagnosis: flagged panels first, then the standard views."""

from collections.abc import Callable
from functools import partial
from textwrap import wrap
from typing import Any

from bayesgof.diagnosis.result import Diagnosis
from bayesgof.plots.along import against
from bayesgof.plots.evidence_bars import evidence
from bayesgof.plots.mixture_density import density
from bayesgof.plots.quantiles import worm
from bayesgof.plots.style import INK, NotebookFigure, literal

Panel = Callable[..., Any]  # draws on ax=

_MOST_PANELS = 6
PANEL_SIZE = (4.2, 3.2)


def panels(diagnosis: Diagnosis) -> dict[str, Panel]:
    """Each panel by a description of it, in order."""
    axes = {axis.name: axis for axis in diagnosis.residuals.axes}
    ranked = [name for each in diagnosis._evidence for name in each.predictors]
    suspects = list(dict.fromkeys([*ranked, *axes]))
    in_mixture = {axis.name for axis in diagnosis._mixture_residuals.axes}

    def along(name: str) -> dict[str, Panel]:
        return {f"Residuals against {name}": partial(against, diagnosis, name)}

    shape: dict[str, Panel] = {"Worm plot of the residuals": partial(worm, diagnosis)}
    given = next((name for name in suspects if name in in_mixture), None)
    mixture: dict[str, Panel] = {
        "The mixture's density of the residuals": partial(density, diagnosis, given)
    }
    chosen: dict[str, Panel] = {}
    for finding in diagnosis.findings:
        if finding.kind == "interaction":
            first, second = sorted(finding.predictors, key=lambda name: not axes[name].is_numeric)
            chosen[f"Residuals against {first}, by {second}"] = partial(
                against, diagnosis, first, by=second
            )
        elif finding.predictors:
            for name in finding.predictors:
                chosen |= along(name)
        else:
            chosen |= mixture if finding.kind == "other" else shape
    standard = shape | mixture | {"Evidence by kind and predictor": partial(evidence, diagnosis)}
    for name in suspects:
        if len(chosen | standard) < _MOST_PANELS:
            chosen |= along(name)
    return chosen | standard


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
