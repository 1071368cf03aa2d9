"""The plots of a diagnosis: those that show its findings, then those that suit its model."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bayesgof.diagnosis.result import Diagnosis
from bayesgof.faults.protocol import View
from bayesgof.plots.along import against_panel
from bayesgof.plots.correlation import autocorrelation_panel, groups_panel, map_panel, slopes_panel
from bayesgof.plots.effects import effects_against_panel, effects_panel
from bayesgof.plots.evidence_bars import evidence_panel
from bayesgof.plots.focus_effect import focus_panels
from bayesgof.plots.frequencies import histogram_panel, rootogram_panel
from bayesgof.plots.influence import leverage_panel
from bayesgof.plots.mixture_density import density_panel
from bayesgof.plots.own_scale import prediction_panel
from bayesgof.plots.panel import Panel
from bayesgof.plots.probabilities import calibration_panel
from bayesgof.plots.quantiles import quantile_panel
from bayesgof.plots.ratios import ratios_panel
from bayesgof.plots.subjects import Subject
from bayesgof.plots.survival import survival_panel
from uresiduals.conventions.errors import InputError
from uresiduals.data.predictors import FITTED
from uresiduals.models.class_residuals import classes_of

if TYPE_CHECKING:
    from bayesgof.plots.style import NotebookFigure

_PANELS = (5, 8)  # with the evidence, either fills a grid
_MOST_FOR_A_FINDING = 2
_MOST_TERMS = 3
_OF_GROUPS = ("effects", "groups", "slopes")
_OF_A_DISTRIBUTION = ("histogram", "prediction", "rootogram", "worm")  # a Cox model claims none
_OF_THE_MEAN = ("against", "leverage")  # the plots that assume no distribution


class Plotter:
    """Makes each panel of one diagnosis once."""

    def __init__(self, diagnosis: Diagnosis) -> None:
        self.diagnosis = diagnosis
        self.subject = Subject(diagnosis.residuals, diagnosis.findings)
        self._made: dict[View, Panel | None] = {}

    def panel(self, view: View) -> Panel | None:
        """None if the view does not suit the model, or runs along an axis that it lacks."""
        if self.subject.residuals.is_mean_only and view.plot not in _OF_THE_MEAN:
            return None
        if self.subject.residuals.cox is not None and view.plot in _OF_A_DISTRIBUTION:
            return None
        if view not in self._made:
            try:
                with np.errstate(all="ignore"):
                    self._made[view] = self._drawn(view)
            except InputError:
                self._made[view] = None
        return self._made[view]

    def _drawn(self, view: View) -> Panel:
        if view.of_class is None:
            return DRAWINGS[view.plot](self, view)
        of_class = Plotter(self.diagnosis)
        of_class.subject = self.subject.of_class(view.of_class)
        return DRAWINGS[view.plot](of_class, view).of_class(view.of_class)

    @property
    def axes_by_evidence(self) -> list[str]:
        """The axes, the most suspect first."""
        axes = [axis.name for axis in self.subject.residuals.axes]
        ranked = [name for each in self.diagnosis._evidence for name in each.predictors]
        return [name for name in dict.fromkeys([*ranked, *axes]) if name in axes]

    @property
    def _least_proportional(self) -> list[str]:
        """The predictor whose effect is most likely to vary, if the model holds any constant."""
        suspects = [each for each in self.diagnosis._evidence if each.kind == "proportionality"]
        return [name for each in suspects for name in each.predictors if name != FITTED][:1]

    def of_findings(self) -> dict[View, Panel]:
        """Of each finding's views, those in which the data leave the band, or else the first."""
        chosen: dict[View, Panel] = {}
        for finding in self.subject.findings:
            made = {view: self.panel(view) for view in self.subject.views_of(finding)}
            possible = {view: panel for view, panel in made.items() if panel is not None}
            showing = [view for view, panel in possible.items() if panel.departs]
            for view in showing[:_MOST_FOR_A_FINDING] or list(possible)[:1]:
                panel = chosen.get(view, possible[view])
                kinds = tuple(dict.fromkeys([*panel.kinds, finding.kind]))
                chosen[view] = replace(panel, kinds=kinds)
        return chosen

    def _standard_views(self) -> Iterator[View]:
        """What every figure has, where the model allows."""
        replicates, residuals = self.subject.replicates, self.subject.residuals
        yield View("survival")
        yield from (View("ratios", along=name) for name in self._least_proportional)
        if classes := classes_of(residuals):
            yield from (View("calibration", of_class=name) for name in classes)
        elif replicates.is_binary or replicates.has_trials:
            yield View("calibration")
        else:
            yield View("prediction")
            yield View("rootogram")
        if residuals.structure.time is not None:
            yield View("autocorrelation")
        terms = list(dict.fromkeys(table.name for table in self.subject.effect_tables))
        yield from (View("effects", along=name) for name in terms[:_MOST_TERMS])
        if residuals.structure.groups is not None and residuals.structure.groups.name not in terms:
            yield View("groups")
        yield View("map")
        if not (replicates.is_binary or classes):  # binary residuals have no shape to get wrong
            yield View("worm")

    def _extra_views(self) -> Iterator[View]:
        classes = classes_of(self.subject.residuals)
        if classes or self.subject.replicates.is_binary:  # their residuals are mostly randomisation
            # The fit itself matches the share in each level of a factor.
            of_classes: list[str | None] = [*classes] if classes else [None]
            numeric = {axis.name for axis in self.subject.residuals.encoded if axis.is_numeric}
            yield from (
                View("calibration", along=name, of_class=each)
                for name in self.axes_by_evidence
                if name in numeric
                for each in of_classes
            )
        for name in self.axes_by_evidence:
            yield self.subject.resolved(View("against", along=name, independent=True))
        yield View("leverage")
        if not self.subject.replicates.is_discrete:
            yield View("histogram")
        yield View("worm")

    def panels(self) -> list[Panel]:
        """In order, without the evidence."""
        chosen = self.of_findings()

        def add(view: View) -> None:
            if view not in chosen and (panel := self.panel(view)) is not None:
                chosen[view] = panel

        for view in self._standard_views():
            add(view)
        has_curves = any(view.along is not None and view.plot not in _OF_GROUPS for view in chosen)
        wanted = _PANELS[0] if len(chosen) + (0 if has_curves else 1) <= _PANELS[0] else _PANELS[1]
        for view in self._extra_views():
            if len(chosen) < wanted:
                add(view)
        return list(chosen.values())


def _density(plotter: Plotter, view: View) -> Panel:
    in_mixture = {axis.name for axis in plotter.diagnosis._mixture_residuals.axes}
    given = next((name for name in plotter.axes_by_evidence if name in in_mixture), None)
    return density_panel(plotter.diagnosis, given)


DRAWINGS: dict[str, Callable[[Plotter, View], Panel]] = {
    "against": lambda plotter, view: against_panel(plotter.subject, view),
    "autocorrelation": lambda plotter, _: autocorrelation_panel(plotter.subject),
    "calibration": lambda plotter, view: calibration_panel(plotter.subject, view),
    "density": _density,
    "effects": lambda plotter, view: effects_panel(plotter.subject, view),
    "effects against": lambda plotter, view: effects_against_panel(plotter.subject, view),
    "groups": lambda plotter, view: groups_panel(plotter.subject, view.along, view.by),
    "histogram": lambda plotter, _: histogram_panel(plotter.subject),
    "leverage": lambda plotter, _: leverage_panel(plotter.subject),
    "map": lambda plotter, _: map_panel(plotter.subject),
    "prediction": lambda plotter, view: prediction_panel(plotter.subject, view),
    "ratios": lambda plotter, view: ratios_panel(plotter.subject, view),
    "rootogram": lambda plotter, _: rootogram_panel(plotter.subject),
    "slopes": lambda plotter, view: slopes_panel(plotter.subject, view.along),
    "survival": lambda plotter, view: survival_panel(plotter.subject, view),
    "worm": lambda plotter, _: quantile_panel(plotter.subject),
}


def overview(diagnosis: Diagnosis) -> "NotebookFigure":
    from bayesgof.plots.drawing import figure_of

    lines = [diagnosis.headline, diagnosis.subject, *diagnosis._finding_lines()[1:2]]
    if diagnosis.answer is not None:
        lines.insert(1, diagnosis.answer._in_one_line)
    own, of_focus = Plotter(diagnosis).panels(), focus_panels(diagnosis.answer)
    evidence = [evidence_panel(diagnosis)] if diagnosis._evidence else []
    # The focus takes the place of the last general plots, so that the grid stays full.
    if not classes_of(diagnosis.residuals):  # each class keeps its plot
        own = own[: max(len(own) - len(of_focus), 1)]
    return figure_of([*of_focus, *own, *evidence], lines)
