"""The evidence for each kind of fault and each predictor."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesgof.diagnosis.result import Diagnosis
from bayesgof.mixture.evidence_scale import MISFIT_ODDS
from bayesgof.plots.axis import COMPRESSED, LINEAR, of_levels, spanning
from bayesgof.plots.on_axes import draw_on_axes
from bayesgof.plots.panel import FLAG, GREY, INK, Line, Panel, boxes, segments, shortened
from bayesgof.plots.subjects import diagnosis_of
from uresiduals.conventions.errors import InputError
from uresiduals.conventions.seeds import RandomState

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BARS = 9
_LONGEST_PLAIN = 25


def _label(kind: str, predictors: tuple[str, ...]) -> str:
    names = [shortened(name, (28 - len(kind)) // len(predictors) - 2) for name in predictors]
    return f"{kind}: {', '.join(names)}" if names else kind


def evidence_panel(diagnosis: Diagnosis) -> Panel:
    if not diagnosis._evidence:
        raise InputError("The mean is saturated, so there is no alternative to plot.")
    ranked = [each for each in diagnosis._evidence if np.isfinite(each.log10_bf)]
    found = {(finding.kind, finding.predictors) for finding in diagnosis.findings}
    best = {each.kind: each for each in reversed(ranked)}.values()
    needed = [each for each in ranked if each in best or each[:2] in found]
    others = [each for each in ranked if each not in needed][: max(_BARS - len(needed), 0)]
    shown = [each for each in ranked if each in needed or each in others]
    places, lengths = np.arange(len(shown)), np.array([each.log10_bf for each in shown])
    enough = np.log10([each.prior / MISFIT_ODDS for each in shown])
    is_found = np.array([each[:2] in found for each in shown])
    y = of_levels("", [_label(each.kind, each.predictors) for each in shown])
    scale = COMPRESSED if np.abs(lengths).max() > _LONGEST_PLAIN else LINEAR
    bars = [
        boxes(
            np.zeros(some.sum()),
            lengths[some],
            places[some] - 0.32,
            places[some] + 0.32,
            colour=colour,
            opacity=1.0,
        )
        for some, colour in ((~is_found, GREY), (is_found, FLAG))
    ]
    ticks = segments(
        (enough, enough),
        (places - 0.42, places + 0.42),
        colour=INK,
        width=1.4,
        label="enough for misfit",
    )
    return Panel(
        title="Evidence for each fault",
        where="in the evidence",
        caption=(
            "The model against its strongest alternatives. A bar to the left is evidence against "
            "the model, and one that passes its tick is enough alone for the verdict of misfit."
        ),
        x=spanning("log10 BF for the model", 0.5, lengths, enough, scale=scale),
        y=replace(y, limits=(y.limits[1], y.limits[0])),
        marks=[*bars, Line((0, 0), y.limits, colour=INK, width=0.8), ticks],
    )


def evidence(subject: Any, *, ax: Any = None, rng: RandomState = None) -> "Axes":
    """The model's log10 Bayes factor against each of the strongest alternatives, with the best of
    every kind. As in the report, a negative one is evidence against the model.

    The tick on each row is how far that alternative alone must reach for the verdict "misfit",
    given its share of the prior. `subject` is a diagnosis, or a model to diagnose.

    Examples
    --------
    >>> import numpy as np, bayesgof
    >>> from matplotlib.figure import Figure
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 100))
    >>> model = bayesgof.fit("y ~ x", {"x": x, "y": x + noise})
    >>> bayesgof.plots.evidence(model, ax=Figure().add_subplot()).has_data()
    True
    """
    return draw_on_axes(evidence_panel(diagnosis_of(subject, rng)), ax)
