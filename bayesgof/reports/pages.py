"""A report as HTML: a fragment for notebooks, and a whole page with its plots."""

import base64
import functools
from typing import TYPE_CHECKING, Any

from bayesgof import __version__
from uresiduals.conventions.records import printable

if TYPE_CHECKING:
    from bayesgof.reports.report import Report


@functools.cache
def _environment() -> Any:
    import jinja2

    return jinja2.Environment(
        loader=jinja2.PackageLoader("bayesgof.reports"),
        autoescape=True,
        finalize=printable,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def _render(template: str, report: "Report", images: dict[str, str]) -> str:
    return (
        _environment()
        .get_template(template)
        .render(report=report, images=images, version=__version__)
    )


def report_fragment(report: "Report") -> str:
    return _render("report.html", report, {})


def report_page(report: "Report") -> str:
    """Each panel is its own image, so that the page can stack them on a narrow screen."""
    from bayesgof.plots.overview import PANEL_SIZE, panels
    from bayesgof.plots.style import NotebookFigure

    images = {}
    for description, draw in panels(report).items():
        figure = NotebookFigure(PANEL_SIZE, layout="constrained")
        draw(ax=figure.add_subplot())
        images[description] = base64.b64encode(figure.image("png", 180)).decode()
    return _render("page.html", report, images)
