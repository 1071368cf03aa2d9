"""The evidence for each kind of fault and each predictor."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayesgof.plots.style import FLAG, GREY, INK, literal, new_axes, title
from bayesgof.plots.subjects import diagnosis_of
from uresiduals.conventions.seeds import RandomState

_BARS = 8
_LABEL_WIDTH = 22


def _label(kind: str, names: str) -> str:
    gap = " " if len(kind + names) < _LABEL_WIDTH else "\n"
    return f"{kind}:{gap}{literal(names, _LABEL_WIDTH)}" if names else kind


def evidence(subject: Any, *, ax: Any = None, rng: RandomState = None) -> Axes:
    """The strongest alternatives, with the best of every kind, as log10 Bayes factors against the
    model.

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
    diagnosis = diagnosis_of(subject, rng)
    ranked = diagnosis._evidence
    best = {each.kind: each for each in reversed(ranked)}.values()
    others = [each for each in ranked if each not in best][: _BARS - len(best)]
    shown = [each for each in ranked if each in best or each in others]
    found = {(finding.kind, finding.predictors) for finding in diagnosis.findings}
    ax, places = new_axes(ax), np.arange(len(shown))
    lengths = [-each.log10_bf for each in shown]
    ax.barh(places, lengths, 0.65, color=[FLAG if each[:2] in found else GREY for each in shown])
    ax.scatter([1 - np.log10(each.prior) for each in shown], places, 60, INK, marker="|", zorder=3)
    ax.axvline(0, color=INK, linewidth=0.8)
    labels = [_label(each.kind, ", ".join(each.predictors)) for each in shown]
    ax.set_yticks(places, labels, fontsize=8, linespacing=0.9)
    ax.set_xlabel("log10 BF against the model\n| marks enough for misfit", fontsize=9)
    ax.set_ylim(len(shown) - 0.4, -0.6)
    if np.abs(lengths).max() > 60:
        ax.set_xscale("symlog", linthresh=10)
    title(ax, "Evidence for each fault")
    return ax
