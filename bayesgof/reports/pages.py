"""Reports and repairs as HTML: a fragment for notebooks, and a whole page with its plots."""

import base64
import functools
from typing import TYPE_CHECKING, Any

from bayesgof import __version__
from uresiduals.conventions.notebook import STYLE
from uresiduals.conventions.records import printable

if TYPE_CHECKING:
    from bayesgof.plots.panel import Panel
    from bayesgof.reports.repair_record import Repair
    from bayesgof.reports.report import Report


def _image(panel: "Panel") -> str:
    """Each panel is its own image, so that the page can stack them on a narrow screen."""
    from bayesgof.plots.svg import svg_of

    return f"data:image/svg+xml;base64,{base64.b64encode(svg_of(panel).encode()).decode()}"


def _shown(value: object) -> object:
    """Spell out control characters, except in markup that a template has already made."""
    return value if hasattr(value, "__html__") else printable(value)


@functools.cache
def _environment() -> Any:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayesgof.reports"),
        autoescape=True,
        finalize=_shown,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(image=_image, version=__version__, shared_style=STYLE, in_full=False)
    return environment


def _render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


def report_fragment(report: "Report", *, in_full: bool = False) -> str:
    plots: dict[str, list[Panel]] = {"flagged": [], "others": [], "evidence": [], "focus": []}
    return _render("report.html", report=report, in_full=in_full, **plots)


def repair_fragment(repair: "Repair", *, in_full: bool = False) -> str:
    return _render("repair.html", repair=repair, in_full=in_full, focus=[], fits=[], effects=[])


def report_page(report: "Report") -> str:
    from bayesgof.plots.evidence_bars import evidence_panel
    from bayesgof.plots.focus_effect import focus_panels
    from bayesgof.plots.overview import Plotter

    panels = Plotter(report).panels()
    verdict = "Chains in doubt" if report.convergence else report.verdict.capitalize()
    return _render(
        "page.html",
        body="report.html",
        title=f"{verdict}: {report.subject}",
        report=report,
        focus=focus_panels(report.answer),
        flagged=[panel for panel in panels if panel.kinds],
        others=[panel for panel in panels if not panel.kinds],
        evidence=[evidence_panel(report)] if report._evidence else [],
    )


def repair_page(repair: "Repair") -> str:
    from bayesgof.plots.focus_effect import focus_panels
    from bayesgof.reports.repair_plots import effect_panels, fit_panels

    return _render(
        "page.html",
        body="repair.html",
        title=f"Repair: {repair.before.subject}",
        repair=repair,
        focus=focus_panels(repair.answer),
        fits=fit_panels(repair),
        effects=effect_panels(repair),
    )
